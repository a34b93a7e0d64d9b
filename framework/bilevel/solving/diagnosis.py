"""Why there is no answer, in the modeller's terms."""

from itertools import islice

import numpy as np

from bilevel.arrays import largest
from bilevel.local.solver import LocalSolution, LocalSolver
from bilevel.local.starts import Starts
from bilevel.solving.incumbent import Incumbent
from bilevel.solving.responses import Responses
from bilevel.verification.checker import describe
from bilevel.verification.verdict import Status, Verdict

RADII = (1e4, 1e6)  # times 1 + |start|


def falls_without_limit(incumbent: Incumbent, solver: LocalSolver, runaway: LocalSolution) -> str | None:
    """The evidence, if checked points ever farther along a runaway solve keep gaining."""
    form, size = solver.form, 1 + largest(solver.form.start)
    ends = [solver.on_piece(runaway, runaway.active_set, radius=radius * size) for radius in RADII]
    near, far = (incumbent.judge(end.z, end) for end in ends)
    costs = near.costs[0], far.costs[0], incumbent.cost(runaway.z, runaway)
    gains = costs[0] - costs[1], costs[1] - costs[2]
    if not (near.verified and far.verified and gains[1] > gains[0] > 1e-3 * abs(costs[0])):
        return None
    return (
        f"the leader's objective {'falls' if form.leader.sign > 0 else 'rises'} without limit: "
        f"it is {form.leader.sign * costs[1]:.6g} at the checked point {describe(form.names, far.z)}"
    )


def explain(incumbent: Incumbent, responses: Responses, starts: Starts, count: int) -> tuple[Status, str]:
    """Judge the followers' response at a few feasible decisions. One may yet pass, and is then in the incumbent."""
    form, seen = responses.form, []
    for start in islice(starts, count):
        if responses.solver.out_of_time:
            return Status.NOT_FOUND, "the time limit was reached before any point passed the check"
        z = responses.nearest_feasible(start).x
        seen.append(verdict := incumbent.judge(z))
        if verdict.violation < 1e-4 and (answered := responses.at(z)) is not None:
            seen.append(incumbent.judge(answered))

    def where(verdict: Verdict) -> str:
        leader = form.leader.index
        return f", at {describe(form.names[: len(leader)], verdict.z[leader])}" if len(leader) else ""

    def least(verdicts: list[Verdict]) -> Verdict:
        return min(verdicts, key=lambda verdict: verdict.violation)

    defined = [verdict for verdict in seen if verdict.status is not Status.UNDEFINED and verdict.violation < np.inf]
    if not defined:
        return Status.UNDEFINED, f"no point was found at which the problem is defined: {seen[0].reason}{where(seen[0])}"
    if (best := least(defined)).status in (Status.INFEASIBLE, Status.FOLLOWER_INFEASIBLE):
        return best.status, f"no point was found that meets all constraints: {best.reason}{where(best)}"
    if optimal := [
        v for v in defined if v.status is Status.INFEASIBLE and np.less_equal(v.regrets, v.tolerances).all()
    ]:
        best = least(optimal)
        lead = "no decision of the leader was found at which the followers' best response meets its constraints"
        return Status.INFEASIBLE, f"{lead}: {best.reason}{where(best)}"
    for verdict in defined:
        if verdict.status is Status.FOLLOWER_UNBOUNDED:
            return verdict.status, f"{verdict.reason}{where(verdict)}, and no decision was found that prevents it"
    return Status.NOT_FOUND, f"no point passed the check: {best.reason}{where(best)}"
