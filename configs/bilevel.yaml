# The primary config. What it leaves out has the default of its Python class, so that a default stands in one place.
defaults:
  - _self_
  - smoothing: null
  - solver: null
  - acceptance: null
  - step: null
  - derivatives: null
  - inequalities: null
  - problems: paper
  - method: default
  - experiment@_global_: null
