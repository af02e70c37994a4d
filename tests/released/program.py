"""A user's program, written against the manual of kbias 0.1.0. It must never need a change.

Run it in a folder that `kbias example` wrote.
"""

import pickle
import warnings
from dataclasses import dataclass

import numpy as np
import polars as pl
from scipy.special import ndtr

import kbias
from kbias.testing import check_learner, check_test, check_tolerance


@dataclass(frozen=True)
class PerDecade(kbias.AbstractTolerance):
    """The tolerated bias grows with age."""

    name = "per-decade"
    strength_name = "slope"
    slope: float | None = kbias.option(None, "The bias to tolerate for each ten years of age.")

    def columns(self):
        return ("age",)

    def step(self, estimates):
        return estimates.outcome_sd / 10

    def explain(self, strength):
        return f"{strength:.2f} for each decade"

    def fit(self, estimates):
        [control, treated] = estimates.arms
        assert np.allclose(treated.mean - control.mean, estimates.effect)
        assert np.isfinite(estimates.fitter.predict(estimates.outcome, control.member)).all()
        decades = estimates.columns["age"].to_numpy() / 10
        return lambda slope: kbias.Bounds.around(estimates, slope * decades)


@dataclass(frozen=True)
class LeastSquares(kbias.AbstractLearner):
    """A straight line."""

    name = "least-squares"
    penalty: float = kbias.option(1.0, "The ridge.")

    def fit(self, features, target, *, binary, seed):
        centre, mean = features.mean(axis=0), target.mean()
        design = features - centre
        gram = design.T @ design + self.penalty * np.eye(len(centre))
        slopes = np.linalg.solve(gram, design.T @ (target - mean))
        limits = (0.02, 0.98) if binary else (-np.inf, np.inf)
        return lambda new: np.clip(mean + (new - centre) @ slopes, *limits)


class PreparedMean(kbias.PreparedTest):
    def __init__(self, scores):
        self.scores = scores

    def evaluate(self, strength):
        everyone = np.ones(len(self.scores.in_trial), dtype=bool)
        above, below = (self.scores.mean(each, everyone) for each in self.scores.at(strength))
        z = max(-above.estimate / above.se, below.estimate / below.se)
        return kbias.Evidence(z, min(2 * float(ndtr(-z)), 1.0))

    def diagnostics(self):
        return {"columns": self.scores.by.columns}

    def notices(self):
        return [kbias.Notice("own", "A warning of the test's own.")]


@dataclass(frozen=True)
class Mean(kbias.AbstractTest):
    """Compares the two averages."""

    name = "mean"

    def prepare(self, scores, context):
        return PreparedMean(scores)


def main():
    check_tolerance(PerDecade())
    check_learner(LeastSquares())
    check_test(Mean())
    own = {"learner": LeastSquares(), "test": Mean(), "by": ["age", "diabetes"]}
    with warnings.catch_warnings(record=True) as issued:
        warnings.simplefilter("always", kbias.KbiasWarning)
        result = kbias.run(config="kbias.toml", group="", tolerance=PerDecade(), slope=3, **own)
    assert "A warning of the test's own." in [str(each.message) for each in issued]
    assert "own" in [warning.code for warning in result.warnings]
    assert (result.rejected, result.unbounded, result.discard) == (False, False, False)
    trial = pl.read_csv("trial.csv")
    bias = 8 * ((trial["age"] >= 65) & (trial["diabetes"] == "yes")).mean()
    found = result.average["bias"]
    assert abs(found["estimate"] - bias) < 3 * found["se"]
    assert 0 < result.lower_bound < bias / (trial["age"].mean() / 10) < result.critical_value
    assert result.tests["mean"]["diagnostics"]["columns"] == ["age", "diabetes"]
    assert result.tolerance["strength_meaning"] == "3.00 for each decade"
    assert result.settings["components"]["learner"]["options"] == {"penalty": 1.0}
    assert result.subgroups.columns[:3] == ["rule", "rct_rows", "obs_rows"]
    assert pickle.loads(pickle.dumps(result)).to_dict() == result.to_dict()

    warnings.simplefilter("ignore", kbias.KbiasWarning)
    plan = {"reps": 1, "bias": 20, "n_rct": 400, "jobs": 1, "group": ""}
    study = kbias.power(config="kbias.toml", tolerance=PerDecade(slope=1), **plan, **own)
    assert (study.false_alarm_rate, study.rejection_rate, study.curve.height) == (0, 1, 2)


if __name__ == "__main__":
    main()
