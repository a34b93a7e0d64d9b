# The public surface of release 0.1.0 (commit 7ab0fd0). It is never edited: later releases must keep all of it.
names:
  bilevel.InputError:
    arguments: ''
    members: ''
  bilevel.Method:
    arguments: smoothing= solver= continuation= search=
    members: continuation search smoothing solver
  bilevel.Problem:
    arguments: name= source= tags= best_known=
    members: add_follower dual from_functions parameter parameters with_parameters
  bilevel.Result:
    arguments: status reason values= leader_objective= follower_objectives= violation= regrets= regret_basis= duals=
      stop= starts= iterations= evaluations= seconds= history=
    members: duals evaluations follower_objectives history iterations leader_objective reason regret_basis regrets
      seconds starts status stop to_dict to_frame values verified violation
  bilevel.Status:
    arguments: ''
    members: FOLLOWER_DEVIATES FOLLOWER_INFEASIBLE FOLLOWER_UNBOUNDED INFEASIBLE NOT_FOUND UNBOUNDED UNDEFINED VERIFIED
  bilevel.check:
    arguments: problem values
    members: ''
  bilevel.load:
    arguments: source parameters
    members: ''
  bilevel.load_runs:
    arguments: folders
    members: ''
  bilevel.solve:
    arguments: problem method= seed= start= time_limit= callback=
    members: ''
  bilevel.components.CHKS:
    arguments: ''
    members: residual
  bilevel.components.AcceptanceRule:
    arguments: ''
    members: reference
  bilevel.components.AugmentedLagrangian:
    arguments: weight= growth= contraction=
    members: contraction growth initial prepare update weight
  bilevel.components.Automatic:
    arguments: sparse_from=
    members: factorize for_size normal scaled_hessian sparse sparse_from tangential
  bilevel.components.CasADi:
    arguments: ''
    members: compile
  bilevel.components.Continuation:
    arguments: first= last= factor= tolerance= scaling= follower_box=
    members: factor first follower_box last scaling stages tolerance
  bilevel.components.DerivativeBackend:
    arguments: ''
    members: compile
  bilevel.components.Evaluation:
    arguments: x objective equalities inequalities gradient equality_jacobian inequality_jacobian
    members: equalities equality_jacobian gradient inequalities inequality_jacobian lagrangian_gradient objective
      x
  bilevel.components.Evaluator:
    arguments: ''
    members: begin evaluate evaluations hessian
  bilevel.components.Exact:
    arguments: ''
    members: factorize for_size normal scaled_hessian sparse tangential
  bilevel.components.FiniteDifference:
    arguments: step=
    members: compile step
  bilevel.components.FischerBurmeister:
    arguments: ''
    members: residual
  bilevel.components.InequalityHandler:
    arguments: ''
    members: initial prepare update
  bilevel.components.Ipopt:
    arguments: max_iterations= warm_barrier=
    members: max_iterations prepare warm_barrier
  bilevel.components.Iteration:
    arguments: objective error radius
    members: error objective radius
  bilevel.components.MaxRecent:
    arguments: memory=
    members: memory reference
  bilevel.components.MoLiuYan:
    arguments: weight=
    members: reference weight
  bilevel.components.Monotone:
    arguments: ''
    members: reference
  bilevel.components.NLPSolver:
    arguments: ''
    members: prepare
  bilevel.components.Penalty:
    arguments: weight shift violation=
    members: forces shift value violation weight
  bilevel.components.PenaltyProgress:
    arguments: forces violation violation_slope subproblem_error tangential_decrease radius
    members: forces radius subproblem_error tangential_decrease violation violation_slope
  bilevel.components.Program:
    arguments: x objective equalities= inequalities= parameters=
    members: constraints equalities inequalities objective parameters x
  bilevel.components.QuadraticPenalty:
    arguments: weight= growth=
    members: growth initial prepare update weight
  bilevel.components.QuasiNewton:
    arguments: gradients=
    members: compile gradients
  bilevel.components.Search:
    arguments: starts= patience= vary_smoothing= responses= sharpen= neighbours= cuts= ties= direct_search=
    members: cuts direct_search neighbours patience responses sharpen starts ties vary_smoothing
  bilevel.components.Slacks:
    arguments: ''
    members: initial prepare update
  bilevel.components.Slsqp:
    arguments: max_iterations=
    members: max_iterations prepare
  bilevel.components.SmoothingFunction:
    arguments: ''
    members: residual
  bilevel.components.Solution:
    arguments: x multipliers stop iterations evaluations history= memory=
    members: evaluations history iterations memory multipliers stop x
  bilevel.components.Sparse:
    arguments: ''
    members: factorize for_size normal scaled_hessian sparse tangential
  bilevel.components.Steihaug:
    arguments: tolerance=
    members: factorize for_size normal scaled_hessian sparse tangential tolerance
  bilevel.components.StepSolver:
    arguments: ''
    members: factorize for_size normal scaled_hessian sparse tangential
  bilevel.components.Stop:
    arguments: ''
    members: CALLBACK CONVERGED DIVERGED FAILED ITERATION_LIMIT NO_PROGRESS SMALL_STEP START_LIMIT TIME_LIMIT UNDEFINED
  bilevel.components.Subproblem:
    arguments: gradient hessian residual factorization
    members: change factorization gradient hessian linearized normal_cauchy_step residual
  bilevel.components.Task:
    arguments: start lower upper tolerance= parameters= previous= deadline= is_probe=
    members: deadline is_probe lower parameters previous start tolerance upper
  bilevel.components.TrustRegion:
    arguments: acceptance= step= derivatives= inequalities= max_iterations= step_tolerance= accept_ratio= expand_ratio=
      shrink= expand= normal_share= min_radius= max_radius_factor= penalty_margin= patience= escapes= first_radius=
      horizon= bend_at_bounds=
    members: accept_ratio acceptance bend_at_bounds derivatives escapes expand expand_ratio first_radius horizon
      inequalities max_iterations max_radius_factor min_radius normal_share patience penalty_margin prepare shrink
      step step_tolerance
  bilevel.components.check_contract:
    arguments: component
    members: ''
options:
  smoothing: chks fischer_burmeister
  solver: ipopt paper slsqp trust_region
  acceptance: max_recent mo_liu_yan monotone
  step: automatic exact sparse steihaug
  derivatives: casadi finite_difference quasi_newton
  inequalities: augmented_lagrangian penalty slacks
  method: default fb_monotone ipopt paper
  problems: constrained large mixed nonconvex paper paper_forms quadratic rugged small smd
  experiment: acceptance claims derivatives inequalities ingredients paper schedule smoothing solvers step
settings:
  '':
    mode=local starts=10 seeds=3 seed=0 time_limit=null acceptance.weight=0.85 step.sparse_from=150 solver.max_iterations=200
    solver.step_tolerance=1e-12 solver.accept_ratio=0.01 solver.expand_ratio=0.75 solver.shrink=0.25 solver.expand=2.0
    solver.normal_share=0.95 solver.min_radius=0.001 solver.max_radius_factor=inf solver.penalty_margin=0.1 solver.patience=30
    solver.escapes=8 solver.first_radius=1.0 solver.horizon=1.0 solver.bend_at_bounds=true continuation.first=0.3
    continuation.last=0.001 continuation.factor=0.1 continuation.tolerance=1e-08 continuation.scaling=true continuation.follower_box=true
    search.starts=100 search.patience=12 search.vary_smoothing=true search.responses=true search.sharpen=true search.neighbours=true
    search.cuts=true search.ties=true search.direct_search=true
  solver=ipopt: solver.max_iterations=200 solver.warm_barrier=1e-08
  solver=paper: solver.max_iterations=200 solver.step_tolerance=1e-12 solver.accept_ratio=0.01 solver.expand_ratio=0.75
    solver.shrink=0.5 solver.expand=2.0 solver.normal_share=0.8 solver.min_radius=0.001 solver.max_radius_factor=1000.0
    solver.penalty_margin=0.1 solver.patience=1000 solver.escapes=0 solver.first_radius=0.0 solver.horizon=inf solver.bend_at_bounds=false
  solver=slsqp: solver.max_iterations=200
  solver=trust_region: solver.max_iterations=200 solver.step_tolerance=1e-12 solver.accept_ratio=0.01 solver.expand_ratio=0.75
    solver.shrink=0.25 solver.expand=2.0 solver.normal_share=0.95 solver.min_radius=0.001 solver.max_radius_factor=inf
    solver.penalty_margin=0.1 solver.patience=30 solver.escapes=8 solver.first_radius=1.0 solver.horizon=1.0 solver.bend_at_bounds=true
  acceptance=max_recent: acceptance.memory=5
  acceptance=mo_liu_yan: acceptance.weight=0.85
  step=automatic: step.sparse_from=150
  step=steihaug: step.tolerance=1e-12
  derivatives=finite_difference: derivatives.step=6e-06
  derivatives=quasi_newton: derivatives.gradients._target_=bilevel.components.CasADi
  inequalities=augmented_lagrangian: inequalities.weight=10.0 inequalities.growth=10.0 inequalities.contraction=0.25
  inequalities=penalty: inequalities.weight=1.0 inequalities.growth=2.0

