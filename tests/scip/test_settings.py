"""Each of SCIP's settings at work. A test fails when a setting that it `shows` is taken out of its group.

Where no program is known that goes wrong without a setting, its test reads SCIP's statistics.
"""

import json
import math
import re
import signal
import tempfile
import time
from pathlib import Path

import casadi as ca
import numpy as np
import pyscipopt as scip
import pytest
import trees
from helpers import CASES, program
from scipy import sparse

import bilevel
from bilevel.algorithms.bounding.relaxed import Relaxed
from bilevel.model.standard import standardize
from bilevel.scip import settings
from bilevel.scip.lazy import Action, LazyTree
from bilevel.scip.milp import Milp, MilpSolver, NodeBudget
from bilevel.scip.settings import CUTS, HEURISTICS, PRESOLVING
from bilevel.scip.tree import Tree
from bilevel.solving.workspace import Workspace

PATIENCE = 10  # seconds, so that a cycle fails its test and does not hang the suite
TESTS = {}  # the table from a group and a setting to its test


def shows(group, *names):
    def enter(test):
        TESTS.update({(group, name): test for name in names})
        return test

    return enter


def test_every_setting_has_a_test():
    groups = {name: group for name, group in vars(settings).items() if name.isupper() and isinstance(group, dict)}
    assert TESTS.keys() == {(name, setting) for name, group in groups.items() for setting in group}


def grown(tree, nodes=100, plain=False):
    """A program is first made into a tree."""
    tree = tree if isinstance(tree, Tree) else Tree(tree, 1.0, math.inf, plain=plain)
    tree.grow(nodes, math.inf, time.monotonic() + PATIENCE)
    return tree


def written(write):
    with tempfile.TemporaryDirectory() as folder:
        write(str(path := Path(folder) / "statistics"))
        return path.read_text()


def statistics(solver):
    return json.loads(written(solver.model.writeStatisticsJson))


def runs(tree):
    return int(re.search(r"number of runs *: *(\d+)", written(tree.model.writeStatistics))[1])


def active(solver, kind, count="calls"):
    """The plug-ins of one kind whose count is not zero."""
    return {name for name, counts in statistics(solver)[kind]["plugins"].items() if counts.get(count)}


def presolvers(solver):
    """SCIP lists the propagators among them, with their calls in the tree."""
    return (active(solver, "presolver") - active(solver, "propagator")) | active(solver, "presolver", "presol_calls")


def replaced_variables(tree):
    variables = map(tree.model.getTransformedVar, tree.translation.variables.values())
    return [each for each in variables if each.getStatus() in ("AGGREGATED", "MULTAGGR")]


def milp(cost, matrix, rhs, upper, equalities=0, continuous=0):
    """The first rows are the equalities, and the last variables are the continuous ones."""
    cost, matrix, rhs = (np.array(each, float) for each in (cost, matrix, rhs))
    lower, integer = np.zeros(len(cost)), np.arange(len(cost)) < len(cost) - continuous
    return Milp(cost, sparse.csr_array(matrix), rhs, np.arange(len(rhs)) < equalities, lower, lower + upper, integer)


def knapsacks(size=12, count=3):
    weights = np.random.default_rng(0).integers(20, 100, (count, size))
    return milp(-weights.sum(axis=0) - 10, weights, weights.sum(axis=1) // 2, 1)


def market_split(size, count):
    """Equations in binaries that are hard to meet, although every other variable at 1 meets them."""
    weights = np.random.default_rng(0).integers(1, 100, (count, size))
    return milp(np.arange(size), weights, weights[:, 1::2].sum(axis=1), 1, equalities=count)


def as_program(problem, copies=1):
    """The copies of the mixed-integer program have no variable in common."""
    size, matrix = len(problem.cost) * copies, sparse.block_diag([problem.matrix] * copies).toarray()
    rhs, is_equality = np.tile(problem.rhs, copies), np.tile(problem.is_equality, copies)

    def rows(chosen):
        return (lambda *v: [matrix[chosen] @ ca.vcat(v) - rhs[chosen]]) if chosen.any() else None

    bounds, cost = [(0, high) for high in np.tile(problem.upper, copies)], np.tile(problem.cost, copies)
    return program(bounds, lambda *v: ca.dot(cost, ca.vcat(v)), rows(~is_equality), rows(is_equality), range(size))


def lazy_tree(problem, look=lambda node: None):
    """The tree's further constraint holds nowhere, so it visits every point."""

    def enforce(node):
        look(node)
        if not node.is_integral:
            return Action.NOTHING
        free = np.flatnonzero(problem.integer & (node.lower < node.upper))
        return node.branch(free[0]) if len(free) else Action.PRUNED

    return LazyTree(problem, enforce, NodeBudget(math.inf), [])


def solved(problem, nodes):
    (solver := MilpSolver(problem, NodeBudget(math.inf))).solve(problem.rhs, nodes)
    return solver


def waves():
    """A nonconvex program that needs many rounds of tangents, and then a tree."""
    return program(
        [(-3, 3)] * 4,
        lambda a, b, c, d: a * b + c * d - b * c + a - 0.3 * d,
        lambda a, b, c, d: [ca.exp(a) + ca.exp(-b) + c**4 + d**4 - 9, a + b + c - 1, a * d - 1],
    )


# Every model


@shows("ALWAYS", "numerics/feastol")
def test_a_row_is_held_more_tightly_than_the_check_holds_it():
    assert grown(program([(0, 1)] * 2, lambda x, y: x, lambda x, y: [x + y + 5e-7])).bound == math.inf


@shows("ALWAYS", "misc/catchctrlc")
def test_python_hears_ctrl_c_during_a_solve():
    heard = []
    before = signal.signal(signal.SIGINT, lambda *_: heard.append(True))
    try:
        grown(lazy_tree(knapsacks(), lambda node: node.visits or signal.raise_signal(signal.SIGINT)), nodes=1)
    finally:
        signal.signal(signal.SIGINT, before)
    assert heard


@shows("ALWAYS", "presolving/maxrounds")
def test_presolving_does_not_cycle():
    """This is the relaxation of traps/balance.yaml."""
    balance = milp([1, 2, 0], [[-1, -2, 3]], [-3], [3, 6, 9], equalities=1, continuous=1)
    assert grown(lazy_tree(balance)).is_finished


@shows("ALWAYS", "constraints/components/nodelimit")
def test_independent_parts_do_not_escape_the_limit_on_nodes():
    """Each part takes about a thousand nodes, so the presolver must give it up."""
    tree = grown(as_program(market_split(20, 3), copies=2), nodes=1)
    assert "components" in presolvers(tree)
    assert "components" not in active(tree, "presolver", "fixed_vars")


@shows("ALWAYS", "constraints/SOS1/boundcutsfreq")
def test_a_slack_in_a_complementary_pair_loses_no_point():
    form = standardize(bilevel.load(CASES / "traps" / "surplus.yaml"))
    relaxed = Relaxed(Workspace(form, bilevel.Method()), True, False)
    assert grown(relaxed.program).bound == pytest.approx(-16, abs=1e-3)


@shows("ALWAYS", "misc/usesymmetry")
def test_no_symmetry_is_sought():
    alike = milp(-np.ones(5), 2 + 3 * np.eye(5), np.full(5, 23), 3)
    assert "symmetry" not in active(grown(as_program(alike)), "presolver", "added_constraints")


@shows("ALWAYS", "separating/aggregation/freq", "separating/gomory/freq")
def test_no_cuts_are_sought_from_sums_of_rows():
    separators = active(grown(as_program(knapsacks()), nodes=1), "separator")
    assert separators
    assert not separators & {"aggregation", "gomory"}


# Nonlinear programs


@shows("NONLINEAR", "nlp/disable")
def test_scip_calls_no_nonlinear_solver_and_tightens_no_bound_by_an_lp():
    tree = grown(waves(), nodes=1)
    assert not active(tree, "heuristics") & {"subnlp", "multistart", "nlpdiving"}
    assert "obbt" not in active(tree, "propagator")


@shows("NONLINEAR", "constraints/nonlinear/tightenlpfeastol")
def test_the_lp_solver_prints_nothing_on_a_steep_objective(capfd):
    grown(program([(0, 1.1), (0, 1.2)], lambda x, y: 1e5 * y * (0.2 - x), zero=lambda x, y: [x + 0.5 * y**4 - 1.1]))
    assert capfd.readouterr() == ("", "")


@shows("NONLINEAR", "nlhdlr/quotient/enabled")
def test_a_negative_denominator_loses_no_point():
    quotient = program([(-3, -2), (-1, 2)], lambda a, b: -b / a - 0.4 * b)
    assert grown(quotient).bound == pytest.approx(-2 / 15, abs=1e-5)


@shows("NONLINEAR", "expr/pow/expandmaxexponent")
def test_a_square_bounds_its_free_variables():
    free = (-math.inf, math.inf)
    disc = program([free, free], lambda x, y: x * y, lambda x, y: [(x - 3) ** 2 + (y - x) ** 2 - 1])
    angles = np.linspace(0, 2 * np.pi, 10_000)
    optimum = min((3 + np.cos(angles)) * (3 + np.cos(angles) + np.sin(angles)))
    assert grown(disc, plain=True).bound == pytest.approx(optimum, abs=1e-4)


@shows("NONLINEAR", "expr/log/minzerodistance")
def test_a_logarithm_may_have_a_tiny_argument():
    tiny = program([(0, 1), (0, 30)], lambda x, y: -y, lambda x, y: [y + ca.log(x)])
    assert grown(tiny, nodes=20).bound == pytest.approx(-30)  # at x = 9e-14


@shows("NONLINEAR", "expr/pow/minzerodistance")
def test_a_negative_power_may_have_a_tiny_argument():
    tiny = program([(0, 1), (0, 500)], lambda x, y: -y, lambda x, y: [y - x**-0.25])
    assert grown(tiny, nodes=20).bound == pytest.approx(-500)  # at x = 2e-11


@shows("NONLINEAR", "numerics/epsilon")
def test_a_steep_equation_keeps_its_solution():
    for root in np.arange(5.1, 7, 0.2):
        steep = program([(0, 10)], lambda x: -x, zero=lambda x, root=root: [x**5 - 4 * x - (root**5 - 4 * root)])
        assert grown(steep).bound == pytest.approx(-root, abs=1e-4)


@shows("NONLINEAR", "constraints/nonlinear/varboundrelax", "constraints/nonlinear/varboundrelaxamount")
def test_a_curve_is_evaluated_well_beyond_an_epsilon_from_the_bounds_whatever_their_size(monkeypatch):
    """The bound that presolving derives for y = x^2 tells how far beyond its own bound x was taken."""
    monkeypatch.setattr("bilevel.scip.model.ROOM", 0.0)  # which would hide the setting
    for top in (0.5, 100.5):
        square = program(
            [(0, top), (0, 1e6)], lambda x, y: ca.sin(9 * x) + ca.sin(90 * y), zero=lambda x, y: [x**2 - y]
        )
        (tree := Tree(square, 1.0, math.inf)).model.presolve()
        beyond = math.sqrt(tree.model.getTransformedVar(tree.translation.variables[1]).getUbGlobal()) - top
        assert 50 < beyond / tree.model.epsilon() < 500


@shows("NONLINEAR", "presolving/donotaggr", "presolving/donotmultaggr")
def test_no_slack_takes_the_place_of_a_variable():
    slacks = program(
        [(-3, 3)] * 3 + [(0, math.inf)] * 2,
        lambda x, y, z, s, t: x * y + ca.sin(z) + s * t,
        zero=lambda x, y, z, s, t: [x + s - 2, x + y + z + t - 1],
    )
    assert not replaced_variables(grown(slacks, nodes=1))


@shows("PARTLY_UNDEFINED", "misc/allowstrongdualreds")
def test_no_variable_is_fixed_at_a_pole():
    pole = program([(-2, 2), (0, 4)], lambda x, u: x**4 - 2 * x**2, lambda x, u: [ca.log(u) - x - 2])
    assert -1.1 < grown(pole).bound < -1 + 1e-6


@shows("PARTLY_UNDEFINED", "nlhdlr/convex/enabled")
@pytest.mark.parametrize("lower", [0, 0.1])
def test_no_tangent_of_a_convex_function_is_taken_next_to_a_pole(lower):
    contest = program([(lower, 2), (lower, 2)], lambda x, y: x - x * y, lambda x, y: [(x - 0.3) / (x + y) ** 2 - 0.2])
    assert ("convex" in active(grown(contest, nodes=1), "nlhdlr", "ndetectsall")) == (lower > 0)


# The second tree


@shows("PLAIN", PRESOLVING)
def test_a_plain_tree_does_not_presolve():
    assert not presolvers(grown(waves(), nodes=1, plain=True))


@shows("ALWAYS", "separating/disjunctive/freq")
def test_no_disjunctive_cut_removes_the_optimum(monkeypatch):
    monkeypatch.delitem(settings.NONLINEAR, "nlhdlr/quadratic/enabled")  # with it, the search goes another way
    workspace = Workspace(standardize(bilevel.load(CASES / "traps" / "corner.yaml")), bilevel.Method())
    (tree := Tree(Relaxed(workspace, True, True).program, 1.0, 8.0)).grow(100, 7.9995, math.inf)
    assert tree.bound <= -48 + 1e-5


@shows("NONLINEAR", "nlhdlr/quadratic/enabled")
def test_a_cut_that_is_zero_but_for_rounding_removes_no_point(monkeypatch):
    monkeypatch.setattr("bilevel.reformulation.value_cuts.ROUNDING", 0.0)  # our own guard against it
    result = bilevel.solve(bilevel.load(CASES / "traps" / "contract.yaml"))
    assert (result.optimal, result.leader_objective) == (True, pytest.approx(3575, rel=1e-4))


@shows("NONLINEAR", "propagating/probing/maxprerounds")
@pytest.mark.parametrize("seed", [1905, 4625])
def test_no_tree_ends_with_a_branch_still_open(seed):
    assert trees.trial(seed) is False


@shows("LARGE", HEURISTICS)
def test_a_large_tree_searches_no_neighbourhoods(monkeypatch):
    monkeypatch.setattr(settings, "LARGE_FROM", 1)
    assert not active(grown(as_program(knapsacks())), "heuristics") & {"alns", "rens", "rins"}


def test_the_root_of_a_steep_equation_is_not_lost():
    for root in np.random.default_rng(0).uniform(15, 29, 20):
        side = round(root**4 - 5 * root, 4)
        steep = program([(0, 30)], lambda x: -x, zero=lambda x, side=side: [x**4 - 5 * x - side])
        assert grown(steep).bound <= -root + 1e-5


@shows("PLAIN", HEURISTICS)
def test_a_plain_tree_searches_no_neighbourhoods():
    assert not active(grown(as_program(knapsacks()), plain=True), "heuristics") & {"alns", "rens", "rins"}


@shows("PLAIN", "misc/allowstrongdualreds", "misc/allowweakdualreds")
def test_a_plain_tree_does_not_argue_from_the_objective():
    assert not active(grown(as_program(knapsacks()), plain=True), "propagator") & {"dualfix", "redcost", "pseudoobj"}


@shows("PLAIN", "conflict/enable")
def test_a_plain_tree_learns_no_conflicts():
    conflicts = statistics(grown(as_program(market_split(12, 2)), plain=True))["conflict"]
    assert conflicts["propagation_calls"] == conflicts["infeasible_lp_calls"] == 0


@shows("PLAIN", "constraints/SOS1/sepafreq")
def test_a_plain_tree_derives_no_cuts_from_complementary_pairs():
    (paired := waves()).pairs.append(({(0,): 1.0, (): 3.0}, {(1,): 1.0, (): 3.0}))
    assert active(grown(paired, plain=True), "constraint", "separation_calls") & {"nonlinear", "SOS1"} == {"nonlinear"}


@shows("PLAIN", "constraints/SOS1/implprop")
def test_a_plain_tree_derives_no_implications_from_complementary_pairs():
    """Only the pair tells that x + y is at most 5, so the root's bound is that of the LP."""
    either = program([(0, 5), (0, 5), (0, 10)], lambda x, y, u: -u, lambda x, y, u: [u - x - y])
    either.pairs.append(({(0,): 1.0}, {(1,): 1.0}))
    assert grown(either, nodes=1, plain=True).bound == pytest.approx(-10)


@shows("PLAIN", "separating/maxroundsroot")
def test_a_plain_tree_makes_few_rounds_of_cuts_at_its_root():
    ball = program(
        [(-3, 3)] * 6, lambda *v: ca.dot(range(1, 7), ca.vcat(v)), lambda *v: [sum(ca.exp(x) + x**4 for x in v) - 9]
    )
    assert (
        0 < statistics(grown(ball, nodes=1, plain=True))["constraint"]["plugins"]["nonlinear"]["separation_calls"] < 10
    )


@shows("PLAIN", *(f"nlhdlr/{name}/enabled" for name in ("bilinear", "quadratic", "quotient", "soc")))
def test_a_plain_tree_knows_no_special_structure(monkeypatch):
    monkeypatch.delitem(settings.NONLINEAR, "nlhdlr/quotient/enabled")  # the second tree does not rely on it
    structures = program(
        [(0, 3), (1, 3), (1, 3), (0, 1)],
        lambda x, y, z, on: x * y + x * x - y * z + z / y + on,
        lambda x, y, z, on: [x - 3 * on, ca.exp(x) - y - 2 * on, ca.sqrt(y**2 + z**2) - x - 2, y + z - 5],
        integer=[3],
    )
    handlers = active(grown(structures, nodes=1, plain=True), "nlhdlr", "ndetectsall")
    assert {"default"} <= handlers <= {"default", "convex", "concave", "signomial"}


@shows("PLAIN", "nlhdlr/perspective/enabled")
def test_a_plain_tree_makes_no_perspective_cuts(monkeypatch):
    monkeypatch.delitem(settings.PLAIN, PRESOLVING)  # or SCIP would not know that a and b are switches
    switched = program(
        [(0, 3), (0, 3), (0, 1), (0, 1)],
        lambda x, y, a, b: x**2 + y**2 + 3 * a + 4 * b,
        lambda x, y, a, b: [x - 3 * a, y - 3 * b, 2 - x - y],
        integer=[2, 3],
    )
    assert active(grown(switched, nodes=1, plain=True), "nlhdlr", "ndetectsall") == {"default"}


@shows("PLAIN_LINEAR", CUTS)
def test_a_plain_linear_tree_makes_no_cuts():
    assert not active(grown(as_program(knapsacks()), plain=True), "separator")


# A tree with a constraint that SCIP does not see


@shows("LAZY", HEURISTICS)
def test_a_lazy_tree_runs_no_heuristic():
    assert not active(grown(lazy_tree(knapsacks()), nodes=5), "heuristics")


@shows("LAZY", "misc/allowstrongdualreds")
def test_a_lazy_tree_drops_no_point_for_one_that_is_as_good():
    seen = set()
    twins = milp([1, 1, 2], [[2, 2, 3], [-3, -3, -1]], [7, -2], 2)
    tree = grown(lazy_tree(twins, lambda node: seen.add(tuple(node.point.round(6)))))
    assert seen >= {point for point in np.ndindex(3, 3, 3) if (twins.matrix @ point <= twins.rhs).all()}
    assert not active(tree, "presolver") & {"dualfix", "domcol"}


@shows("LAZY", "constraints/components/maxprerounds")
def test_a_lazy_tree_solves_no_part_by_itself(monkeypatch):
    monkeypatch.delitem(settings.LAZY, "misc/allowstrongdualreds")  # in SCIP 10 it stops this presolver too
    parts = milp([-2, -3, -2, -3], [[3, 5, 0, 0], [0, 0, 4, 7]], [11, 13], 3)
    assert "components" not in presolvers(grown(lazy_tree(parts), nodes=1))


@shows("LAZY", "presolving/milp/maxrounds")
def test_a_lazy_tree_is_not_presolved_by_papilo():
    if "presolving/milp/maxrounds" not in scip.Model().getParams():
        pytest.skip("this SCIP was built without PaPILO")
    assert "milp" not in presolvers(grown(lazy_tree(knapsacks()), nodes=1))


@shows("LAZY", "presolving/donotaggr", "presolving/donotmultaggr")
def test_each_variable_of_a_lazy_tree_stays_a_column():
    for row, rhs in (([1, 0, 0, 2], 5), ([1, 1, 1, -1], 0)):
        defined = milp([-1, -2, -3, 1], [row], [rhs], [3, 3, 3, math.inf], equalities=1, continuous=1)
        assert not replaced_variables(grown(lazy_tree(defined), nodes=1))


@shows("LAZY", "propagating/probing/maxprerounds")
def test_a_lazy_tree_does_not_probe():
    """The last variable is at least 3 whichever value the first takes, and only trying both shows that."""
    rows = [[3, -1, 0, 0], [-4, 0, -1, 0], [0, 1, 1, -1]]
    tree = grown(lazy_tree(milp([0, 0, 0, 1], rows, [0, -4, 0], [1, 9, 9, 9], continuous=3)), nodes=1)
    assert "probing" not in active(tree, "presolver", "changed_bounds")


@shows("LAZY", "constraints/linear/sepafreq")
def test_a_lazy_tree_derives_no_cuts_from_general_rows():
    tree = grown(lazy_tree(market_split(12, 2)), nodes=1)
    assert "linear" in active(tree, "constraint", "max_active_constraints")
    assert "linear" not in active(tree, "constraint", "separation_calls")


@shows("LAZY", "presolving/maxrestarts")
def test_a_lazy_tree_does_not_restart_when_the_root_fixes_variables():
    rng = np.random.default_rng(0)
    weights, profits = rng.integers(20, 100, (1, 30)), rng.integers(1, 100, 30)
    tree = lazy_tree(knapsack := milp(-profits, weights, weights.sum(axis=1) // 2, 1))
    tree.grow(5, solved(knapsack, nodes=300).model.getObjVal() + 10, math.inf)
    assert runs(tree) == 1


@shows("LAZY", "estimation/restarts/restartpolicy")
def test_a_lazy_tree_does_not_restart_when_it_looks_large():
    """No program is known on which SCIP 10 makes such a restart, so there this test passes without the setting too."""
    tree = lazy_tree(market_split(20, 3))
    eager = {"minnodes": 5, "hitcounterlim": 1, "restartfactor": 1.0}  # the defaults wait for 1,000 nodes
    tree.model.setParams({f"estimation/restarts/{name}": value for name, value in eager.items()})
    assert runs(grown(tree, nodes=200)) == 1


# The programs at its nodes


@shows("QUICK", PRESOLVING, CUTS, HEURISTICS)
def test_a_small_program_is_solved_by_branching_alone():
    solver = solved(knapsacks(), nodes=100)
    assert not presolvers(solver) | active(solver, "separator") | active(solver, "heuristics")


@shows("THOROUGH", PRESOLVING, CUTS, HEURISTICS)
def test_a_harder_program_gets_only_the_cheap_plug_ins():
    solver = solved(market_split(20, 3), nodes=301)
    kinds = presolvers(solver), active(solver, "separator"), active(solver, "heuristics")
    assert all(kinds)
    assert not set.union(*kinds) & {"domcol", "mcf", "alns"}
