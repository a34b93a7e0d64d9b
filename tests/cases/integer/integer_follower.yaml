source: after a model of a user of PAO; the value is an infimum (x down to 10/3, k = 4), not attained
leader:
  variables:
    x: {lower: 0}
  minimize: x - 4*k
follower:
  variables:
    k: {lower: 0, integer: true}
  minimize: k
  subject_to: [x + k >= 3, k <= 2*x, 2*x + k <= 12, 3*x - 2*k <= 4]
best_known: {leader: -12.6666667}
