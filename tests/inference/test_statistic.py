"""The kernel statistic against reference values and a plain NumPy version."""

from dataclasses import replace

import jax
import numpy as np
import polars as pl
import pytest
from hypothesis import given
from hypothesis import strategies as st

import kbias
from kbias.components.kernels.factor import exact_factor, low_rank_factor
from kbias.inference.kernel.encoder import UnitEncoder
from kbias.inference.kernel.statistic import Collapsed, Halves, cross_statistic
from kbias.numerics.sampling import split, stream
from kbias.simulation import hillstrom
from tests.support import comparison_of, context, scores_of


def dense_statistic(scores, kernel, seed=0):
    """The definition, with the whole block of the kernel matrix between the halves."""
    first = split(scores.cell, scores.cluster, 2, stream(seed, "halves")) == 0
    x = UnitEncoder(scores.by, scores.in_trial, ranks=False)(np.arange(len(first)))
    psi = scores.gap
    pieces = np.array_split(x[first], 16)
    h = psi[first] * np.concatenate([kernel(piece, x[~first]) @ psi[~first] for piece in pieces])
    if scores.cluster is not None:
        h = np.array([h[scores.cluster[first] == c].sum() for c in set(scores.cluster[first])])
    return abs(np.sqrt(len(h)) * h.mean() / h.std())


def dense_complete_statistic(scores, kernel):
    """The same with no halves, from the matrix of `psi_i k(x_i, x_j) psi_j` between units."""
    x = UnitEncoder(scores.by, scores.in_trial, ranks=False)(np.arange(len(scores.gap)))
    unit = np.arange(len(x)) if scores.cluster is None else scores.cluster
    psi = (unit[:, None] == np.unique(unit)) * scores.gap[:, None]
    products = psi.T @ kernel(x, x) @ psi
    centred = products - products.mean(axis=0) - products.mean(axis=1)[:, None] + products.mean()
    variance = len(products) * products.sum(axis=1).var() + (centred**2).sum()
    return (products.sum() - np.trace(products)) / np.sqrt(variance)


def test_all_reference_values_are_matched(shared_data):
    rows = pl.read_csv(shared_data / "statistic/rows.csv", infer_schema_length=None)
    expected = pl.read_csv(shared_data / "statistic/expected.csv")
    x = rows.select("x1", "x2", "x3").to_numpy().astype(float)
    t, y, tau, g = (rows[name].to_numpy() for name in ("t", "y", "tau_obs", "g"))
    assert expected.height == 12
    for name, parameter, delta, statistic in expected.iter_rows():
        kernel = {"laplacian": kbias.Laplacian, "gaussian": kbias.Gaussian}[name](parameter)
        factor = exact_factor(kernel, x)(x)
        psi = y * (t / t.mean() - (1 - t) / (1 - t.mean())) - (tau + delta * (2 * g - 1))
        none = np.zeros(factor.shape[1])
        with jax.enable_x64():
            found = cross_statistic(
                jax.numpy.asarray(psi),
                Halves(factor[:200].T, factor[200:].T, None, 200),
                Collapsed(none, none, np.diag(none)),
            )
        assert float(found) == pytest.approx(statistic, abs=1e-6)


@pytest.mark.parametrize("clustered", [False, True])
@pytest.mark.parametrize("preset", [None, "paper"])
def test_collapsed_observational_rows_give_the_dense_statistic(clustered, preset):
    rng = np.random.default_rng(1)
    x, trial = rng.random((240, 2)), np.arange(240) < 90
    cluster = np.arange(240) // 3 if clustered else None
    scores = scores_of(x, rng.normal(size=240) + x[:, 0], rng.random(240) < 0.5, trial, cluster)
    prepared = kbias.KernelTest(exact=True).prepare(scores, replace(context(), preset=preset))
    expected = (dense_statistic if preset else dense_complete_statistic)(scores, kbias.Laplacian())
    assert expected > 2
    assert prepared.evaluate(0.0).statistic == pytest.approx(expected, rel=1e-4)


def test_low_rank_is_within_two_percent_on_a_hillstrom_trial(shared_data):
    rct, obs = hillstrom.scenario(shared_data / "hillstrom/hillstrom.csv", 2, seed=0)
    full = comparison_of(rct, obs, **hillstrom.COLUMNS).scored.scores
    trial = full.in_trial
    scores = scores_of(full.by.filter(trial), full.gap[trial], full.treated[trial])
    paper = replace(context(), preset="paper")
    found = kbias.KernelTest().prepare(scores, paper).evaluate(0.0).statistic
    assert found == pytest.approx(dense_statistic(scores, kbias.Laplacian()), rel=0.02)


@given(
    seed=st.integers(0, 1000),
    rank=st.integers(1, 40),
    kernel=st.sampled_from([kbias.Laplacian(2.0), kbias.Gaussian(0.3), kbias.Polynomial(2)]),
)
def test_the_factor_never_exceeds_the_kernel_and_is_exact_at_full_rank(seed, rank, kernel):
    rng = np.random.default_rng(seed)
    x = rng.random((30, 3))
    factor = low_rank_factor(kernel, x, rank, rng)(x)
    remainder = kernel(x, x) - factor @ factor.T
    assert np.linalg.eigvalsh(remainder).min() > -1e-6
    assert rank < 30 or np.abs(remainder).max() < 1e-5


def test_the_exact_mode_refuses_a_large_sample():
    rng = np.random.default_rng(0)
    scores = scores_of(rng.random((6000, 1)), rng.normal(size=6000), rng.random(6000) < 0.5)
    with pytest.raises(kbias.UsageError, match="rank=512"):
        kbias.KernelTest(exact=True).prepare(scores, context())
