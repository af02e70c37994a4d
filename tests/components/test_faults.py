"""A component that breaks its contract during a run is named."""

from dataclasses import dataclass
from typing import ClassVar

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
import pytest

import kbias
from kbias.inference.bisection import Inversion
from tests.support import context, scores_of

RNG = np.random.default_rng(0)
SCORES = scores_of(RNG.random((300, 2)), RNG.normal(3, 1, 300), RNG.random(300) < 0.5)


@dataclass(frozen=True)
class Kernel(kbias.AbstractKernel):
    name: ClassVar[str] = "odd"
    spoil: object = None

    def __call__(self, left, right):
        return self.spoil(kbias.Laplacian()(left, right))


class Member(eqx.Module):
    weight: jax.Array
    spoil: object = eqx.field(static=True)

    def __call__(self, row):
        return self.spoil(jax.nn.sigmoid(self.weight @ row))


@dataclass(frozen=True)
class Family(kbias.AbstractGClass):
    name: ClassVar[str] = "odd"
    spoil: object = None

    def build(self, columns, key):
        return Member(jnp.ones(columns), self.spoil)


@pytest.mark.parametrize(
    ("spoil", "problem"),
    [(lambda k: k * np.nan, "NaN"), (lambda k: k[0], "shape"), (lambda k: -k, "not positive")],
)
def test_a_faulty_kernel(spoil, problem):
    with pytest.raises(kbias.PluginError, match=f"kernel 'odd'.*{problem}"):
        Inversion(kbias.KernelTest(), SCORES, context(kernel=Kernel(spoil))).evaluate(1.0)


@pytest.mark.parametrize(
    ("spoil", "problem"),
    [(lambda g: g * jnp.nan, "NaN"), (lambda g: g[None], "shape"), (lambda g: 3 * g, "outside")],
)
def test_a_faulty_g_class(spoil, problem):
    with pytest.raises(kbias.PluginError, match=f"g-class 'odd'.*{problem}"):
        Inversion(kbias.KernelTest(), SCORES, context(g_class=Family(spoil))).evaluate(1.0)


def test_a_test_that_gives_no_probability():
    class Prepared(kbias.PreparedTest):
        def evaluate(self, strength):
            return kbias.Evidence(1.0, float("nan"))

    @dataclass(frozen=True)
    class Odd(kbias.AbstractTest):
        name: ClassVar[str] = "odd"

        def prepare(self, scores, context):
            return Prepared()

    with pytest.raises(kbias.PluginError, match="test 'odd'"):
        Inversion(Odd(), SCORES, context()).lower_bound()
