# The smoothing schedule: where eps begins, and how fast it falls.
defaults:
  - override /problems: mixed

title: The smoothing schedule
variants:
  - continuation.first=0.3,0.001,0.01,0.1,1,3
  - continuation.factor=0.01,0.3
