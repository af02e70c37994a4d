"""The search for the bound, against tests whose edge is known."""

import math
from dataclasses import dataclass
from typing import ClassVar

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

import kbias
from kbias.inference.bisection import Inversion
from kbias.inference.decision import decide
from tests.support import context, scores_of

SCORES = scores_of({}, np.linspace(-1, 1, 40), np.arange(40) % 2 == 0)


class Step(kbias.PreparedTest):
    def __init__(self, edge, screen_edge):
        self.edge, self.screen_edge, self.calls = edge, screen_edge, 0

    def evaluate(self, strength):
        self.calls += 1
        return kbias.Evidence(5.0, 0.001) if strength < self.edge else kbias.Evidence(0.0, 1.0)

    def screen(self, strength):
        rejected = strength < self.screen_edge
        return kbias.Evidence(5.0, 0.001) if rejected else kbias.Evidence(0.0, 1.0)


@dataclass(frozen=True)
class Edge(kbias.AbstractTest):
    name: ClassVar[str] = "edge"
    edge: float = 1.0
    overreach: float = 1.0

    def prepare(self, scores, context):
        return Step(self.edge, self.edge * self.overreach)


@given(edge=st.floats(0.05, 900), overreach=st.sampled_from([1, 1.01, 1.3, 50, math.inf]))
def test_the_bound_is_a_confirmed_rejection_just_under_the_edge(edge, overreach):
    inversion = Inversion(Edge(edge, overreach), SCORES, context())
    assert 0.995 * edge <= inversion.lower_bound() < edge
    assert inversion.prepared.calls < 80


def test_nothing_rejected_gives_the_null_strength_and_nothing_accepted_no_number():
    assert Inversion(Edge(0.0), SCORES, context()).lower_bound() == 0
    assert Inversion(Edge(math.inf), SCORES, context()).lower_bound() == math.inf


@given(edge=st.floats(0.5, 20), ratio=st.floats(0.98, 1.02))
def test_a_strength_is_rejected_exactly_when_it_is_within_the_bound(edge, ratio):
    strength = edge * ratio
    decision = decide([Edge(edge)], SCORES, context(), strength, find_bound=True, progress=str)
    assert decision.rejected == (strength < edge) == (strength <= decision.lower_bound)


def test_tests_share_alpha_and_the_average_is_shown_at_the_full_level():
    decision = decide([Edge(3), kbias.Scan()], SCORES, context(), 1, find_bound=True, progress=str)
    levels = {f.inversion.test.name: (f.inversion.alpha, f.decides) for f in decision.findings}
    assert levels == {"edge": (0.025, True), "scan": (0.025, True), "ate": (0.05, False)}
    assert decision.p_value == 0.002
    assert decision.lower_bound == pytest.approx(3, rel=0.005)
