# The primary config. What it leaves out has the default of its Python class, so that a default stands in one place.
defaults:
  - _self_
  - algorithm: null
  - smoothing: null
  - solver: null
  - acceptance: null
  - step: null
  - derivatives: null
  - inequalities: null
  - problems: paper
  - method: default
  - experiment@_global_: null
  - override hydra/hydra_logging: none
  - override hydra/job_logging: none

# A study keeps its own records, in its own folder.
hydra:
  run: {dir: ""}
  sweep: {dir: ""}
  job: {name: bilevel, chdir: false}
  output_subdir: null
