# Every step must lower the merit.
_target_: bilevel.components.Monotone
