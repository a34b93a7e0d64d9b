"""Every setting of SCIP's that we change, each with its reason. tests/scip/test_settings.py shows each at work."""

from collections.abc import Mapping
from contextlib import suppress

import pyscipopt as scip

# These stand among the parameters, and each sets all the plug-ins of its kind, whatever was set before.
PRESOLVING, CUTS, HEURISTICS = "setPresolve", "setSeparating", "setHeuristics"
OFF, FAST = scip.SCIP_PARAMSETTING.OFF, scip.SCIP_PARAMSETTING.FAST

ALWAYS = {
    "numerics/feastol": 1e-7,  # the check allows 1e-6; this is the least that the LP solver can tighten in trouble
    "misc/catchctrlc": False,  # Python hears Ctrl-C
    "presolving/maxrounds": 200,  # presolving can cycle for ever, and no limit on the nodes stops that
    "constraints/components/nodelimit": 300,  # the trees of this presolver escape our limit on the nodes
    "separating/disjunctive/freq": -1,  # these cuts, from the tableau of an SOS1 pair, remove optima now and then
    "constraints/SOS1/boundcutsfreq": -1,  # these cuts remove feasible points when a slack is not aggregated
    "separating/gomory/freq": -1,  # these cuts inherit the rounding of the LP's tableau, and save no time
    # On our programs these cost more time than they save.
    "misc/usesymmetry": 0,
    "separating/aggregation/freq": -1,
}

NONLINEAR = {
    # The caller sharpens points, and the IPOPT inside SCIP can crash the process. This also stops SCIP from tightening
    # bounds by LPs, which would make the LP solver print complaints unless propagating/obbt/dualfeastol were 1e-7.
    "nlp/disable": True,
    "constraints/nonlinear/tightenlpfeastol": False,  # or the LP solver prints complaints
    "nlhdlr/quadratic/enabled": False,  # it propagates what rounding leaves of terms that cancel, and loses points
    "nlhdlr/quotient/enabled": False,  # it cuts off points where a denominator is negative
    "expr/pow/expandmaxexponent": 1,  # (x - a)^2 bounds x, and x^2 - 2 a x does not show that
    "expr/log/minzerodistance": 0.0,  # or an argument below 1e-9 would count as infeasible
    "expr/pow/minzerodistance": 0.0,
    # SCIP fixes a variable whose bounds are an epsilon apart. Unless the bounds are widened by much more than that
    # where a steep curve is evaluated, it loses the isolated solutions of a nonlinear equation. Even so it can lose
    # one at which the equation's slope exceeds about 1e4.
    "numerics/epsilon": 1e-10,  # the least that the LP solver takes without a complaint
    "constraints/nonlinear/varboundrelax": "a",
    "constraints/nonlinear/varboundrelaxamount": 1e-8,
    "presolving/donotaggr": True,  # it has also lost solutions after putting a slack in a variable's place
    "presolving/donotmultaggr": True,
    "propagating/probing/maxprerounds": 0,  # after probing, one infeasible branch of an SOS1 pair can end the tree
}

# For a program with a function that is undefined on a part of the box.
PARTLY_UNDEFINED = {
    "misc/allowstrongdualreds": False,  # dual fixing moves a variable there, and finds no feasible point
    "nlhdlr/convex/enabled": False,  # next to a pole its tangent is too steep for SCIP, which keeps the constant alone
}

# The trees of SCIP's own heuristics escape our count of work, and on a large program one of them takes seconds.
LARGE = {HEURISTICS: FAST}
LARGE_FROM = 3_000  # terms

# A second tree should share none of the first one's mistakes, so it only branches and bounds.
PLAIN = {
    PRESOLVING: OFF,
    HEURISTICS: FAST,
    "misc/allowstrongdualreds": False,
    "misc/allowweakdualreds": False,
    "conflict/enable": False,
    "constraints/SOS1/sepafreq": -1,
    "constraints/SOS1/implprop": False,
    "separating/maxroundsroot": 5,
    **{f"nlhdlr/{name}/enabled": False for name in ("bilinear", "perspective", "quadratic", "quotient", "soc")},
}

PLAIN_LINEAR = {CUTS: OFF}  # a nonlinear tree needs the tangents that its constraints separate

# For a tree with a constraint that SCIP does not see.
LAZY = {
    HEURISTICS: OFF,  # it accepts none of their points
    # It may not argue that one solution is as good as another.
    "misc/allowstrongdualreds": False,
    "constraints/components/maxprerounds": 0,
    "presolving/milp/maxrounds": 0,
    # Each column of the LP must stay one of the program's variables.
    "presolving/donotaggr": True,
    "presolving/donotmultaggr": True,
    "presolving/maxrestarts": 0,
    "estimation/restarts/restartpolicy": "n",
    # On long rows these take seconds before the first node.
    "propagating/probing/maxprerounds": 0,
    "constraints/linear/sepafreq": -1,
}

# For the many small programs at the nodes of such a tree, where presolving, cuts and heuristics do not pay.
QUICK = {PRESOLVING: OFF, CUTS: OFF, HEURISTICS: OFF}

# For the programs that plain branching does not finish. They are solved often, so the dear plug-ins stay off.
THOROUGH = {PRESOLVING: FAST, CUTS: FAST, HEURISTICS: FAST}


def apply(
    model: scip.Model, is_linear: bool = True, is_defined: bool = True, is_plain: bool = False, size: int = 0
) -> None:
    """Set up a new model for a tree."""
    set_known(model, ALWAYS if is_linear else ALWAYS | NONLINEAR)
    if not is_defined:
        set_known(model, PARTLY_UNDEFINED)
    if size >= LARGE_FROM:
        set_known(model, LARGE)
    if is_plain:
        set_known(model, PLAIN_LINEAR | PLAIN if is_linear else PLAIN)


def reset(model: scip.Model, is_quick: bool) -> None:
    """Set up a model that is solved again and again, whatever its settings were."""
    model.resetParams()
    set_known(model, ALWAYS | QUICK if is_quick else THOROUGH | ALWAYS)


def set_known(model: scip.Model, settings: Mapping[str, object]) -> None:
    """Apply the settings in their order. Not every build of SCIP has every plug-in, and a missing one needs none."""
    for name, value in settings.items():
        if name in (PRESOLVING, CUTS, HEURISTICS):
            getattr(model, name)(value)
        else:
            with suppress(KeyError):
                model.setParam(name, value)
