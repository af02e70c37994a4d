import json
import subprocess
import sys

import numpy as np
import polars as pl
import pytest
from kbias_relative import Relative

import kbias
from kbias.testing import check_tolerance

pytestmark = pytest.mark.filterwarnings("ignore::kbias.KbiasWarning")


def analyse(trial_effect, obs_effect, seed=0, **settings):
    rng = np.random.default_rng(seed)

    def study(effect):
        x, treated = rng.uniform(-1, 1, 4000), rng.integers(0, 2, 4000)
        return pl.DataFrame(
            {"x": x, "t": treated, "y": treated * effect(x) + rng.normal(size=4000)}
        )

    tables = study(trial_effect), study(obs_effect)
    columns = {"treatment": "t", "outcome": "y", "covariates": "x"}
    return kbias.run(*tables, **columns, test="ate", learner="linear", **settings)


def test_keeps_the_contract():
    check_tolerance(Relative())


@pytest.mark.parametrize("sign", [1, -1])
def test_bounds_a_known_share(sign):
    result = analyse(lambda x: 2.0 * sign, lambda x: 4.0 * sign, tolerance="relative")
    assert result.lower_bound == pytest.approx(0.48, abs=0.04)
    assert result.to_dict()["critical"]["value"] == pytest.approx(1, abs=0.02)


def test_the_margin_protects_a_study_whose_effects_have_unknown_signs():
    def stripes(x):
        return 0.15 * np.sign(np.cos(4 * np.pi * x))

    def rejections(tolerance):
        return sum(
            analyse(lambda x: stripes(x) + 0.15, stripes, seed, tolerance=tolerance).rejected
            for seed in range(10)
        )

    assert rejections(Relative(share=1.0, margin=0.0)) >= 3
    assert rejections(Relative(share=1.0)) == 0


def test_its_strength_is_a_flag(tmp_path):
    words = ["run", "--tolerance", "relative", "--share", "0.1", "--test", "scan", "--json"]
    output = subprocess.check_output([sys.executable, "-m", "kbias", *words], cwd=tmp_path)
    record = json.loads(output)
    assert record["settings"]["components"]["tolerance"]["package"] == "kbias-relative"
    assert record["tolerance"]["strength"] == 0.1
    assert record["rejected"]
