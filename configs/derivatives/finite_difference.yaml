# Differences of the smoothed problem's values.
_target_: bilevel.components.FiniteDifference
