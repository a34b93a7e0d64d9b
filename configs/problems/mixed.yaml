# The suites paper, smd, quadratic and nonconvex together: 52 problems.
defaults: [paper, smd, quadratic, nonconvex]
