# Chen and Mangasarian's smoothing of min(multiplier, slack).
_target_: bilevel.components.Softplus
