"""Each check passes on the built-in components, and fails on a broken one."""

from dataclasses import dataclass, replace

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
import pytest

import kbias
from kbias import testing

pytestmark = pytest.mark.usefixtures("one_split")


@pytest.mark.parametrize(
    ("check", "component"),
    [
        (testing.check_kernel, kbias.Laplacian()),
        (testing.check_kernel, kbias.Gaussian()),
        (testing.check_kernel, kbias.Polynomial()),
        (testing.check_g_class, kbias.MLP()),
        (testing.check_g_class, kbias.LinearG()),
        (testing.check_g_class, kbias.ConstantG()),
        (testing.check_learner, kbias.LightGBM()),
        (testing.check_learner, kbias.Forest(trees=10)),
        (testing.check_learner, kbias.Linear()),
        (testing.check_tolerance, kbias.Constant()),
        (testing.check_tolerance, kbias.Column(width="age / 50")),
        (testing.check_tolerance, kbias.MSM()),
        (testing.check_test, kbias.KernelTest()),
        (testing.check_test, kbias.Scan()),
        (testing.check_test, kbias.AverageTest()),
    ],
    ids=lambda value: getattr(value, "name", "check"),
)
def test_the_built_in_components_pass(check, component):
    check(component)


def make(base, **methods):
    return type("Broken", (base,), {"name": "broken", **methods})()


smooth = kbias.Gaussian()


@pytest.mark.parametrize(
    ("kernel", "message"),
    [
        (lambda a, b: smooth(a, b) + a[:, :1], "not symmetric"),
        (lambda a, b: 1 - smooth(a, b), "not positive semi-definite"),
        (lambda a, b: np.exp(5 * a @ b.T), "not bounded"),
        (lambda a, b: np.where(smooth(a, b) == 1, np.inf, 1), "infinite"),
        (lambda a, b: smooth(a, b) / len(a), "depends on the other rows"),
        (lambda a, b: smooth(a, a), "shape"),
    ],
)
def test_a_broken_kernel_fails(kernel, message):
    with pytest.raises(AssertionError, match=message):
        testing.check_kernel(make(kbias.AbstractKernel, __call__=staticmethod(kernel)))


class Member(eqx.Module):
    weights: jax.Array
    link: object = eqx.field(static=True)

    def __call__(self, row):
        return self.link(row @ self.weights)


@pytest.mark.parametrize(
    ("link", "message"),
    [
        (lambda z: 0.5 + z, r"leaves \[0, 1\]"),
        (lambda z: 1.0 if z > 0 else 0.0, "does not compile"),
        (lambda z: jnp.where(z > 0, 1.0, 0.0), "no gradients"),
        (lambda z: jnp.tanh(jnp.sqrt(z * z)), "NaN gradients"),
        (lambda z: jax.nn.sigmoid(z)[None], "shape"),
    ],
)
def test_a_broken_g_class_fails(link, message):
    def build(self, columns, key):
        return Member(jnp.full(columns, 0.01), link)

    with pytest.raises(AssertionError, match=message):
        testing.check_g_class(make(kbias.AbstractGClass, build=build))


@pytest.mark.parametrize(
    ("predict", "message"),
    [
        (lambda new: new[:, 0] + np.random.default_rng().normal(0, 1e-9, len(new)), "repeatable"),
        (lambda new: new[:, 0], "probability"),
        (lambda new: np.zeros(len(new)), "no better than the mean"),
        (lambda new: new, "shape"),
    ],
)
def test_a_broken_learner_fails(predict, message):
    with pytest.raises(AssertionError, match=message):
        testing.check_learner(make(kbias.AbstractLearner, fit=lambda *_, **__: predict))


around = kbias.Bounds.around


@pytest.mark.parametrize(
    ("bounds", "message"),
    [
        (lambda found, s: around(found, -s), "do not contain the estimate"),
        (lambda found, s: around(found, s * np.exp(-s)), "do not widen"),
        (lambda found, s: around(found, 0), "do not widen"),
        (lambda found, s: around(found, s + 1), "at the null strength"),
        (lambda found, s: around(found, np.nan), "NaN"),
        (lambda found, s: replace(around(found, s), upper_pseudo_outcome=found.effect), "pseudo"),
        (lambda found, s: replace(around(found, 0), lower=found.effect - s), "not follow lower"),
        (
            lambda found, s: replace(around(found, s / 2), upper=found.effect + s),
            "not follow upper",
        ),
        (lambda found, s: replace(around(found, s), upper=found.effect), "not follow upper"),
    ],
)
def test_a_broken_tolerance_fails(bounds, message):
    @dataclass(frozen=True)
    class Broken(kbias.Constant):
        def fit(self, estimates):
            return lambda strength: bounds(estimates, strength)

    with pytest.raises(AssertionError, match=message):
        testing.check_tolerance(Broken())


def test_a_fixed_width_must_be_the_real_one():
    @dataclass(frozen=True)
    class Broken(kbias.MSM):
        def fixed_width(self, strength):
            return strength

    with pytest.raises(AssertionError, match="fixed_width"):
        testing.check_tolerance(Broken())


def test_a_tolerance_that_serves_on_ratios_is_checked_there():
    @dataclass(frozen=True)
    class Broken(kbias.MSM):
        def fit_arms(self, estimates):
            arms = super().fit_arms(estimates)
            return lambda gamma: [replace(b, lower=b.lower / gamma**2) for b in arms(gamma)]

    with pytest.raises(AssertionError, match=r"on ratios.*not follow lower"):
        testing.check_tolerance(Broken())


@pytest.mark.parametrize(
    ("p_value", "message"), [(1.0, "misses a bias"), (0.0, "rejects a bias"), (np.nan, "p-value")]
)
def test_a_broken_test_fails(p_value, message):
    prepared = make(kbias.PreparedTest, evaluate=lambda *_: kbias.Evidence(1.0, p_value))
    with pytest.raises(AssertionError, match=message):
        testing.check_test(make(kbias.AbstractTest, prepare=lambda *_: prepared))
