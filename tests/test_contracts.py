from dataclasses import dataclass

import pytest

from bilevel import components as parts
from bilevel.settings.composer import Composer
from bilevel.settings.typed import build
from bilevel.settings.variant import SEAMS

COMPOSER = Composer()


@pytest.mark.parametrize(("group", "name"), [(group, name) for group in SEAMS for name in COMPOSER.options(group)])
def test_each_shipped_option_keeps_its_contract(group, name):
    component = build(object, COMPOSER.config({group: name})[group], group, [])
    assert isinstance(component, SEAMS[group])
    parts.check_contract(component)


class Product(parts.SmoothingFunction):
    def residual(self, g, h, eps):
        return g * h - eps**2


class Generous(parts.AcceptanceRule):
    def reference(self, merits):
        return max(merits) + 1


class Downhill(parts.StepSolver):
    def tangential(self, subproblem, gradient, radius):
        return -gradient


@dataclass(frozen=True)
class Idle(parts.NLPSolver):
    def prepare(self, program):
        return lambda task: parts.Solution(task.start, task.start, parts.Stop.CONVERGED, 0, 1)


@pytest.mark.parametrize(
    ("component", "rule"),
    [(Product(), "nowhere else"), (Generous(), "among the merits"), (Downhill(), "radius"), (Idle(), "the solution")],
)
def test_a_broken_component_is_told_the_rule(component, rule):
    with pytest.raises(AssertionError, match=rule):
        parts.check_contract(component)
