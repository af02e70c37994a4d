"""The default scale follows the outcome."""

import numpy as np
import polars as pl
import pytest

import kbias
from kbias.errors import UsageError
from kbias.estimation.scales.default import default_scale
from tests.support import record_of, settings_of

QUICK = {"test": "ate", "learner": "linear"}


def healthier_trial():
    """The drug halves the risk in both, and the study's people run four times the trial's."""
    rng = np.random.default_rng(0)

    def study(rows, risk):
        age, t = rng.normal(0, 1, rows), rng.integers(0, 2, rows)
        y = rng.random(rows) < risk * np.exp(0.1 * age) * 0.5**t
        return pl.DataFrame({"age": age, "t": t, "y": y * 1})

    return study(3000, 0.1), study(4000, 0.4)


def test_a_healthier_trial_is_no_bias_by_default():
    record = record_of(*healthier_trial(), **QUICK)
    assert (record["scale"], record["settings"]["scale"]) == ("ratio", "ratio")
    assert (record["conclusion"], record["lower_bound"]) == ("upheld", 1)
    assert record_of(*healthier_trial(), scale="difference", **QUICK)["lower_bound"] > 0.05


def scale_for(kinds, tolerance=None, figures=(), **keywords):
    settings = settings_of("rct.csv", "obs.csv", **keywords)
    return default_scale(kinds, settings, tolerance or kbias.Constant(), figures)


class OnlyDifferences(kbias.Constant):
    def on_ratios(self):
        return None


def test_each_kind_of_outcome():
    assert scale_for(["continuous"]) == scale_for(["rmst"]) == "difference"
    assert scale_for(["binary"]) == scale_for(["risk", "binary"]) == "ratio"
    assert scale_for(["binary"], kbias.MSM(gamma=2), critical_value=2) == "ratio"
    assert scale_for(["binary"], preset="paper") == "difference"
    assert scale_for(["binary"], OnlyDifferences(delta=0.1)) == "difference"
    assert scale_for(["continuous"], kbias.Constant(delta=1), claim="1 (0 to 2)") == "difference"


@pytest.mark.parametrize(
    ("given", "flag"),
    [
        ({"tolerance": kbias.Constant(delta=2)}, "--delta"),
        ({"critical_value": 1.2}, "--critical-value"),
        ({"claim": "0.8 (0.7 to 0.9)"}, "--claim"),
        ({"figures": ["--bias"]}, "--bias"),
    ],
)
def test_a_figure_that_could_be_on_either_scale_needs_one(given, flag):
    with pytest.raises(UsageError, match=f"{flag} could be .* --scale ratio"):
        scale_for(["binary"], **given)


def test_outcomes_whose_defaults_differ_need_one():
    with pytest.raises(UsageError, match="Give --scale"):
        scale_for(["binary", "continuous"])
