import subprocess
import sys

import jax
import numpy as np
import polars as pl
import pytest
from kbias_additive.additive import Additive, Sum

import kbias
from kbias.testing import check_g_class


@pytest.mark.parametrize("knots", [2, 6])
def test_keeps_the_contract(knots):
    check_g_class(Additive(knots=knots))


def test_the_parts_add_up_to_g():
    rng = np.random.default_rng(0)
    g = Sum(*(jax.numpy.asarray(rng.normal(0, 0.1, shape)) for shape in [(), (2,), (2, 4)]))
    parts = Additive().describe(g, ["a", "b"])
    rows, knots = rng.random((50, 2)), np.linspace(0, 1, 6)
    total = np.interp(rows[:, 0], knots, parts["a"]) + np.interp(rows[:, 1], knots, parts["b"])
    bias = 1 - 2 * np.asarray(jax.vmap(g)(rows))
    assert bias == pytest.approx(parts["(baseline)"][0] + total, abs=1e-5)


def test_by_name_it_shows_the_column_that_carries_the_bias():
    rng = np.random.default_rng(0)

    def study(rows, bias):
        x, noise, treated = rng.random(rows), rng.random(rows), rng.integers(0, 2, rows)
        y = treated * (1 + bias * (2 * x - 1)) + rng.normal(size=rows)
        return pl.DataFrame({"x": x, "noise": noise, "t": treated, "y": y})

    with pytest.warns(kbias.KbiasWarning):
        record = kbias.run(
            study(3000, 0),
            study(6000, 3),
            treatment="t",
            outcome="y",
            covariates="x,noise",
            g_class="additive",
            test="kernel",
        ).to_dict()
    parts = record["witness"]["parts"]
    assert record["settings"]["components"]["g_class"]["package"] == "kbias-additive"
    assert 1.5 < record["lower_bound"] <= 3
    assert parts["x"][-1] - parts["x"][0] > 3 * np.ptp(parts["noise"])


def test_loading_the_plugin_does_not_import_jax():
    code = "import sys, kbias_additive; sys.exit('jax' in sys.modules)"
    assert subprocess.run([sys.executable, "-c", code], check=False).returncode == 0
