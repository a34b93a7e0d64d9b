source: after a model of a user of BilevelJuMP
leader:
  variables:
    n: {upper: 10, integer: true}
    s: {lower: 0, upper: 1, integer: true}
  minimize: 2*n - 4*y + 10*s
  subject_to: [2*y + 5*s - 3*n <= 12, n + 2*y <= 20]
follower:
  variables:
    y: {}
  minimize: y
  subject_to: [y >= 2*n + 3*s - 7, 4*y - 2*n <= 16, y <= 5]
best_known: {leader: -8.0}
