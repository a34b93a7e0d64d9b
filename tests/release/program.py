"""A program that was written against release 0.1.0, and ran there. It is never edited."""

import sys
from dataclasses import dataclass

import casadi as ca

import bilevel
from bilevel import components as parts


@dataclass(frozen=True)
class Halfway(parts.SmoothingFunction):
    def residual(self, g, h, eps):
        return g + h - ca.sqrt(g**2 + h**2 - g * h + 3 * eps**2)


class Recent(parts.AcceptanceRule):
    def reference(self, merits):
        return max(merits[-2:])


problem = bilevel.Problem("pricing")
seller, buyer = problem.leader, problem.add_follower("buyer")
value = problem.parameter("value", 4)
price, amount = seller.variable("price", 2, lower=0, upper=9, start=1), buyer.variable("amount", 2, lower=0)
seller.maximize(ca.dot(price, amount))
buyer.maximize(ca.dot(value - price, amount) - ca.sumsqr(amount) / 2)
buyer.subject_to(ca.sum1(amount) <= 10, name="store")

for component in (Halfway(), Recent()):
    parts.check_contract(component)
own = bilevel.Method(Halfway(), parts.TrustRegion(Recent()), parts.Continuation(0.1), parts.Search(5, 3, ties=False))
for method in ("default", "paper", "fb_monotone", "ipopt", bilevel.Method(), own):
    seen = []
    result = bilevel.solve(problem, method, seed=1, start={"price": [3, 3]}, time_limit=60, callback=seen.append)
    assert result.verified and result.status == bilevel.Status.VERIFIED and seen[-1].values == result.values
    assert abs(result.leader_objective - 8) < 1e-4 and abs(result["price"] - 2).max() < 1e-3
    assert result.regret_basis == ["proved"] and abs(result.duals["store"]) < 1e-4
    assert result.to_dict()["verified"] and list(result.to_frame().columns) == ["level", "value"]
assert abs(bilevel.solve(problem.with_parameters(value=6)).leader_objective - 18) < 1e-6
assert bilevel.check(problem, {"price": [2, 2], "amount": [1, 1]}).status == "follower_deviates"
assert abs(bilevel.solve(bilevel.load("quadratic", n=2, seed=1)).follower_objectives[0]) < 10

runs = bilevel.load_runs(sys.argv[1])
assert runs.groupby("variant", observed=True)["solved"].size().tolist() == [2, 2]
try:
    bilevel.load("tp99")
except bilevel.InputError:
    print("all is as it was")
