import ast
import importlib
import os
import random
import warnings
from dataclasses import dataclass
from pathlib import Path

import numpy as np
import polars as pl
import pytest
from sklearn.linear_model import LogisticRegression, Ridge

import kbias
from kbias.report.methods import methods
from kbias.report.verdict import Verdict

pytestmark = pytest.mark.filterwarnings("ignore::kbias.KbiasWarning")
COLUMNS = {"treatment": "arm", "treated": "drug", "control": "usual care", "outcome": "sbp_fall"}
COLUMNS["covariates"] = "*"
QUICK = COLUMNS | {"test": "ate", "learner": "linear"}


@dataclass(frozen=True)
class Doubled(kbias.AbstractTolerance):
    name = "doubled"
    strength_name = "half"
    half: float | None = kbias.option(None, "Half the bias.")

    def fit(self, estimates):
        return lambda half: kbias.Bounds.around(estimates, 2 * half)


def test_every_kind_of_table_gives_the_same_bound(study, frames):
    bound = kbias.run(*frames, **QUICK).lower_bound
    assert bound > 0
    assert kbias.run(Path("trial.csv"), frames[1].lazy(), **QUICK).lower_bound == bound
    assert kbias.run(frames[0].to_pandas(), "registry.csv", **QUICK).lower_bound == bound


@pytest.mark.parametrize(("treated", "control"), [(1, 0), (True, False), ([1.0], np.array([0]))])
def test_arms_may_be_named_by_numbers(frames, treated, control):
    coded = [frame.with_columns((pl.col("arm") == "drug").cast(pl.Int8)) for frame in frames]
    result = kbias.run(*coded, **QUICK | {"treated": treated, "control": control})
    assert result.lower_bound == kbias.run(*frames, **QUICK).lower_bound


def test_an_object_needs_no_packaging(frames):
    result = kbias.run(*frames, **QUICK, tolerance=Doubled(), half=0.1)
    assert result.rejected
    assert 2 * result.lower_bound == pytest.approx(kbias.run(*frames, **QUICK).lower_bound, 0.01)
    settings = result.to_dict()["settings"]
    assert settings["components"]["tolerance"]["options"] == {"half": 0.1}
    assert eval(settings["command"], globals(), {"rct": frames[0], "obs": frames[1]}) == result


def test_a_component_words_its_own_part_of_the_methods(frames):
    class Mine(kbias.Linear):
        name = "mine"
        in_methods = "my own regression {cite[none]} {name.__class__}"

    keywords = COLUMNS | {"test": "ate"}
    paragraphs, _ = methods(Verdict(kbias.run(*frames, learner=Mine(), **keywords).to_dict()))
    paragraph = " ".join(paragraphs)
    assert Mine.in_methods in paragraph


def test_a_scikit_learn_estimator_is_a_learner(frames):
    estimator = Ridge(alpha=3.0)
    record = kbias.run(*frames, **QUICK | {"learner": estimator}).to_dict()
    assert record["lower_bound"] > 0
    assert "learner=Ridge(alpha=3.0)" in record["settings"]["command"]
    assert record["settings"]["components"]["learner"]["package"] == "scikit-learn"
    assert not hasattr(estimator, "coef_")


def test_a_classifier_serves_a_binary_outcome_alone(frames):
    binary = [frame.with_columns(pl.col("sbp_fall") > 10) for frame in frames]
    found, linear = (
        kbias.run(*binary, **QUICK | {"learner": learner}).average["bias"]
        for learner in (LogisticRegression(max_iter=1000), "linear")
    )
    assert found["estimate"] == pytest.approx(linear["estimate"], abs=linear["se"] / 2)
    with pytest.raises(kbias.UsageError, match='learner="linear"'):
        kbias.run(*frames, **QUICK | {"learner": LogisticRegression()})


@pytest.mark.parametrize(
    ("predict", "message"),
    [
        (lambda x: np.full(len(x), np.nan), "NaN"),
        (lambda x: np.zeros(3), "shape"),
        (lambda x: 1 / 0, "ZeroDivisionError"),
    ],
)
def test_a_learner_that_breaks_its_contract_is_named(frames, predict, message):
    @dataclass(frozen=True)
    class Broken(kbias.AbstractLearner):
        name = "broken"

        def fit(self, features, target, *, binary, seed):
            return predict

    with pytest.raises(kbias.PluginError, match=f"learner 'broken'.*{message}"):
        kbias.run(*frames, **QUICK | {"learner": Broken()})


def test_the_results_warnings_are_issued_at_the_caller(frames):
    with warnings.catch_warnings(record=True) as issued:
        warnings.simplefilter("always")
        result = kbias.run(*frames, **QUICK, group="age = 60")
    assert result.warnings
    assert [str(each.message) for each in issued] == [each.message for each in result.warnings]
    assert {(each.category, each.filename) for each in issued} == {(kbias.KbiasWarning, __file__)}


def test_a_file_is_read_only_when_it_is_named(study):
    study('test = "ate"\nlearner = "linear"\ndelta = 1')
    assert kbias.run(config="kbias.toml", tolerance=kbias.Constant(50)).rejected is False
    assert kbias.run(test="ate", learner="linear").to_dict()["simulated"]


@pytest.mark.parametrize(
    ("keywords", "message"),
    [
        ({"covariate": "age"}, "Did you mean 'covariates'"),
        ({"tolerance": kbias.MSM(gamma=0.5)}, "at least 1"),
        ({"tolerance": kbias.MSM(gamma=2), "gamma": 3}, "given twice"),
        ({"tolerance": kbias.MSM}, r"write MSM\(\)"),
        ({"kernel": kbias.MSM()}, "kbias.AbstractKernel"),
        ({"learner": len}, "scikit-learn estimator"),
        ({"seed": 1.5}, "whole number"),
        ({"group": pl.col("age") > 60}, "must be one piece of text, not Expr"),
        ({"min_cell": -1}, "--min-cell must be 0 or more"),
    ],
)
def test_bad_keywords(frames, keywords, message):
    with pytest.raises(kbias.UsageError, match=message):
        kbias.run(*frames, **QUICK | keywords)


def test_a_run_changes_no_global_state(frames):
    import jax

    def state():
        seeds = random.getstate(), np.random.get_state()[1].tolist()  # noqa: NPY002
        return seeds, dict(os.environ), dict(jax.config.values), pl.Config.state()

    before = state()
    kbias.run(*frames, **COLUMNS)
    assert state() == before


def test_type_checkers_see_the_public_names_that_exist():
    imports = ast.walk(ast.parse(Path(kbias.__file__).read_bytes()))
    for_type_checkers = {
        alias.asname: getattr(importlib.import_module(node.module), alias.name)
        for node in imports
        if isinstance(node, ast.ImportFrom) and node.module.startswith("kbias.")
        for alias in node.names
    }
    assert for_type_checkers == {name: getattr(kbias, name) for name in kbias.__all__}
    assert not hasattr(kbias, "nothing")
