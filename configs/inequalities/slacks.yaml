# Slack variables, which the interior-point scaling keeps positive.
_target_: bilevel.components.Slacks
