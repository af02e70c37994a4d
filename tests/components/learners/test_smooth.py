"""The default learner against simulated truths, among many columns that do nothing."""

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy.special import expit

import kbias
from kbias.components.learners.penalised import PenalisedModel
from kbias.components.learners.smooth import fit_smooth

ROWS = 2500


def wide(rng, rows, numbers=80, codes=70):
    x = 0.4 * rng.normal(size=(rows, 1)) + 0.9 * rng.normal(size=(rows, numbers + codes))
    x[:, numbers:] = x[:, numbers:] > np.linspace(0.4, 2.2, codes)
    x[:, 9] = np.exp(1.3 * x[:, 9])
    return x.astype(np.float32)


TRUTHS = {
    "product": lambda x: 0.8 * x[:, 3] * x[:, 50],
    "number times code": lambda x: 1.6 * x[:, 7] * (x[:, 85] - 0.3),
    "three factors": lambda x: 1.4 * x[:, 0] * x[:, 1] * x[:, 80],
    "curves": lambda x: np.sin(2 * x[:, 11]) + np.abs(x[:, 60]),
    "threshold": lambda x: 2.0 * (x[:, 30] > 0.71),
    "two thresholds": lambda x: 2.5 * (x[:, 30] > 0.2) * (x[:, 31] < 0.3),
    "logarithm": lambda x: 0.7 * np.log(x[:, 9]),
    "surface": lambda x: 1.2 * np.abs(x[:, 4] - x[:, 5]),
    "wave in a sum": lambda x: 1.3 * np.sin(0.8 * (x[:, 12] + x[:, 13] - x[:, 14] + x[:, 15])),
    "bent sum": lambda x: np.abs(x[:, 10:30].sum(axis=1) / 9 + 0.8) + x[:, 10:30].sum(axis=1) / 9,
}


@pytest.mark.parametrize("name", TRUTHS)
def test_a_shape_is_learned_among_150_columns(name):
    rng = np.random.default_rng(0)
    x, new, truth = wide(rng, ROWS), wide(rng, ROWS), TRUTHS[name]
    y = truth(x) + rng.normal(size=ROWS)

    def error(learner):
        fitted = learner.fit(x, (y - y.mean()) / y.std(), binary=False, seed=0)(new)
        return np.mean((y.mean() + y.std() * fitted - truth(new)) ** 2)

    assert error(kbias.LightGBM()) < min(0.12, error(kbias.Linear()) / 3)


def test_a_strong_term_of_the_log_odds_is_not_shrunk():
    rng = np.random.default_rng(1)
    x, new = wide(rng, 2 * ROWS), wide(rng, ROWS)
    event = 1.0 * (rng.random(len(x)) < expit(TRUTHS["product"](x) - 1))
    model, index = fit_smooth(x, event, None, binary=True)
    assert np.polyfit(TRUTHS["product"](new), model(new), 1) == pytest.approx([1, -1], abs=0.15)
    assert model(x) == pytest.approx(index, abs=1e-4)


def test_500_useless_columns_cost_almost_nothing():
    rng = np.random.default_rng(2)
    x, new = wide(rng, 1200, 300, 200), wide(rng, 1200, 300, 200)
    model, _ = fit_smooth(x, x[:, 0] + rng.normal(size=1200), None, binary=False)
    # Least squares would leave 500 / (1200 - 500) = 0.7.
    assert np.mean((model(new) - new[:, 0]) ** 2) < 0.03


def test_the_chance_patterns_of_a_few_clusters_are_not_learned():
    rng = np.random.default_rng(3)
    cluster = np.arange(3000) // 75
    x = rng.normal(size=(40, 12))[cluster]
    y = rng.normal(size=40)[cluster] + rng.normal(size=3000)
    model, _ = fit_smooth(x, y, None, binary=False)
    assert model(rng.normal(size=(500, 12))).var() < 0.3


def test_a_penalised_model_is_weighted_least_squares():
    rng = np.random.default_rng(4)
    x, weight = rng.normal(size=(3, 4000)).astype(np.float32), rng.uniform(0.2, 1.8, 4000)
    y = x[0] ** 2 * weight + x[1] + rng.normal(size=4000)
    model = PenalisedModel(y, weight, binary=False)
    model.add(x, 1e-6)
    root = np.sqrt(weight)
    expected = np.linalg.lstsq((np.vstack([np.ones(4000), x]) * root).T, y * root)[0]
    assert model.slopes == pytest.approx(expected, abs=1e-4)


KINDS = {
    "constant": lambda rng, rows: np.ones(rows),
    "one row": lambda rng, rows: np.arange(rows) == 0,
    "levels": lambda rng, rows: rng.integers(3, size=rows),
    "mostly zero": lambda rng, rows: rng.exponential(size=rows) * (rng.random(rows) < 0.03),
    "wild": lambda rng, rows: rng.standard_cauchy(rows) ** 3,
    "the same": lambda rng, rows: np.sin(np.arange(rows)),
}


@settings(max_examples=40, deadline=None, derandomize=True)
@given(
    kinds=st.lists(st.sampled_from(list(KINDS)), min_size=1, max_size=14),
    noise=st.sampled_from([0, 1]),
    binary=st.booleans(),
    weighted=st.booleans(),
)
def test_awkward_columns_and_perfect_fits_give_finite_predictions(kinds, noise, binary, weighted):
    rng = np.random.default_rng(len(kinds))
    x = np.column_stack([KINDS[kind](rng, 400) for kind in kinds]).astype(np.float32)
    y = np.tanh(x[:, 0]) + noise * rng.normal(size=400) + (np.arange(400) < 3)
    y = 1.0 * (y > np.median(y[:300])) if binary else (y - y.mean()) / y.std()
    y[:2] = [0, 1]
    weight = rng.exponential(size=300) if weighted else None
    model, _ = fit_smooth(x[:300], y[:300], weight, binary=binary)
    assert np.abs(model(x)).max() < 200


@pytest.mark.parametrize("codes", [1, 3])
@pytest.mark.parametrize("effect", [0, 1])
def test_no_link_is_made_up_from_a_few_codes(codes, effect):
    rng = np.random.default_rng(5)
    for _ in range(5):
        x = 1.0 * (rng.random((600, codes)) < 0.4)
        event = 1.0 * (rng.random(600) < expit(effect * x.sum(axis=1) - 1))
        assert fit_smooth(x, event, None, binary=True)[0].link is None
