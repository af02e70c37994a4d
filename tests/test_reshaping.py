"""A setting that only reshapes the input gives the numbers of the plain tables. Simulated data.

Each setting that is marked `reshapes` needs a recipe, which disguises the plain tables in a way
that the setting undoes. Every recipe is run alone, and with each of the other settings' recipes.
No pair of these settings is refused.
"""

from dataclasses import dataclass, field, replace
from functools import cache
from itertools import combinations

import numpy as np
import polars as pl
import pytest
from scipy.special import expit

from kbias.analysis import analyse
from kbias.settings.checks import make_settings
from kbias.settings.fields import SETTINGS

ANALYSIS = {
    "treatment": "t",
    "outcome": ["score", "time"],
    "event": [None, "died"],
    "horizon": 2,
    "covariates": "age,sex",
    "negative_controls": "fall",
    "scale": "difference",
    "learner": "linear",
    "test": "scan",
}
ROW = pl.int_range(pl.len())


def people(seed, rows, *, trial=False):
    """Every column has few values, so that many people are alike. The study is biased in men."""
    rng = np.random.default_rng(seed)
    age, sex = rng.integers(5, 9, rows), rng.integers(0, 2, rows)
    t = 1 * (rng.random(rows) < (0.5 if trial else expit(0.4 * (age - 6.5))))
    score = 0.5 * age + t * (1 if trial else 1 + 2 * sex) + rng.normal(size=rows)
    death, lost = rng.geometric(0.3 - 0.1 * t), rng.integers(1, 5, rows)
    return pl.DataFrame(
        {
            "age": 10 * age,
            "sex": sex,
            "t": t,
            "score": score.round().astype(int),
            "time": np.minimum(death, lost),
            "died": 1 * (death <= lost),
            "fall": 1 * (rng.random(rows) < 0.3),
        }
    )


@dataclass(frozen=True)
class Input:
    """The tables by name, the trial's first, and the settings beside `ANALYSIS`."""

    tables: dict
    settings: dict = field(default_factory=dict)

    def reshaped(self, change=lambda table: table, **settings):
        tables = {name: change(table) for name, table in self.tables.items()}
        return Input(tables, self.settings | settings)


def shuffled(*tables):
    return pl.concat(tables, how="diagonal_relaxed").sample(fraction=1, shuffle=True, seed=0)


def interleaved(tables, column):
    """One row of each in turn, so that each table's rows keep their order."""
    marked = [t.with_columns(pl.lit(name).alias(column), row=ROW) for name, t in tables.items()]
    return pl.concat(marked, how="diagonal_relaxed").sort("row", maintain_order=True).drop("row")


def coded_columns(given):
    """A covariate, the arm and an outcome are each to be computed."""

    def change(table):
        coded = {"decades": pl.col("age") // 10, "untreated": 1 - pl.col("t")}
        return table.with_columns(score=-pl.col("score"), **coded).drop("age", "t")

    return given.reshaped(change, derive=["age=10 * decades", "t=1 - untreated", "score=-score"])


def ineligible_people(given):
    def change(table):
        others = table.head(150).with_columns(score=pl.col("score") + 3, consent=pl.lit("no"))
        return shuffled(table.with_columns(consent=pl.lit("yes")), others)

    return given.reshaped(change, where="consent = 'yes'")


def counted_people(given):
    def change(table):
        return table.group_by(table.columns, maintain_order=True).len("n")

    return given.reshaped(change, counts="n")


def visits(given):
    """The outcomes are on a person's second row, and all else on the first."""
    later = ["score", "time", "died", "fall"]

    def change(table):
        table = table.with_columns(id=ROW)
        return shuffled(table.drop(later), table.select("id", *later))

    return given.reshaped(change, person="id")


def periods(given):
    """A row for each unit of time. Death is marked in the last, and a fall in any one of them."""

    def change(table):
        table = table.with_columns(id=ROW, end="time")
        table = table[np.repeat(np.arange(len(table)), table["end"])]
        table = table.with_columns(time=ROW.over("id") + 1)
        died = pl.col("died") * (pl.col("time") == pl.col("end"))
        fall = pl.col("fall") * (pl.col("time") == 1 + pl.col("id") % pl.col("end"))
        return shuffled(table.with_columns(died, fall).drop("end"))

    return given.reshaped(change, person="id")


def in_two_copies(table):
    return interleaved({1: table, 2: table}, "copy")


def copies_of_the_studies(given):
    copied = given.reshaped(in_two_copies, imputation="copy")
    return replace(copied, tables=copied.tables | {"rct": given.tables["rct"]})


def copies_of_the_trial_too(given):
    return given.reshaped(in_two_copies, imputation="copy", accept="missing-values")


def stacked_studies(given):
    studies = {name: table for name, table in given.tables.items() if name != "rct"}
    tables = {"rct": given.tables["rct"], "obs": interleaved(studies, "site")}
    return replace(given, tables=tables).reshaped(source="site")


def one_table(given):
    tables = {"data": interleaved(given.tables, "design")}
    return replace(given, tables=tables).reshaped(study="design", rct_value="rct")


def two_processes(given):
    return given.reshaped(jobs=2)


def on_a_cluster(given):
    return given.reshaped(scheduler="the address of the `cluster`")


RECIPES = {
    "derive": [coded_columns],
    "where": [ineligible_people],
    "counts": [counted_people],
    "person": [visits, periods],
    "imputation": [copies_of_the_studies, copies_of_the_trial_too],
    "source": [stacked_studies],
    "data": [one_table],
    "jobs": [two_processes],
    "scheduler": [on_a_cluster],
}
"""In the order in which they are applied: from the innermost disguise."""

STEPS = [(key, recipe) for key, recipes in RECIPES.items() for recipe in recipes]
PAIRS = [pair for pair in combinations(STEPS, 2) if pair[0][0] != pair[1][0]]
CASES = [dict(steps) for steps in (*zip(STEPS), *PAIRS)]


@pytest.fixture(scope="module")
def cluster(tmp_path_factory):
    """The address of a Dask scheduler on this machine, with one worker in its own process."""
    distributed = pytest.importorskip("distributed")
    local = {"host": "127.0.0.1", "dashboard_address": "127.0.0.1:0"}
    local["local_directory"] = tmp_path_factory.mktemp("dask")
    with distributed.LocalCluster(n_workers=1, threads_per_worker=1, **local) as started:
        yield started.scheduler_address


@pytest.fixture(scope="module")
def answer(tmp_path_factory):
    """The values in the result, by their path, after some recipes."""

    @cache
    def answer(*recipes, studies, scheduler=None):
        tables = {"rct": people(0, 500, trial=True), "north": people(1, 700)}
        given = Input(tables | {"south": people(2, 600)} if studies == 2 else tables)
        for recipe in recipes:
            given = recipe(given)
        folder = tmp_path_factory.mktemp("tables")
        paths = {name: str(folder / f"{name}.csv") for name in given.tables}
        for name, table in given.tables.items():
            table.write_csv(paths[name])
        files = {key: paths.pop(key, None) for key in ("rct", "data")}
        files["obs"] = [*paths.values()] or None
        settings = ANALYSIS | files | given.settings | {"scheduler": scheduler}
        return dict(flattened(analyse(make_settings(**settings)).to_dict()))

    return answer


OF_THE_FILES = {
    *("settings", "matched", "ignored", "rows_read", "left_out", "imputations"),
    *("message", "sentences", "accepted"),
}


def flattened(value, path=""):
    """All but what tells of the files themselves."""
    if isinstance(value, dict | list):
        for key, each in value.items() if isinstance(value, dict) else enumerate(value):
            if key not in OF_THE_FILES:
                yield from flattened(each, f"{path}.{key}")
    else:
        yield path, value


def test_every_setting_that_reshapes_has_a_recipe():
    assert RECIPES.keys() == {key for key, setting in SETTINGS.items() if setting.reshapes}


@pytest.mark.parametrize(
    "case", CASES, ids=lambda case: "+".join(recipe.__name__ for recipe in case.values())
)
def test_the_numbers_are_those_of_the_plain_tables(case, answer, request):
    studies = 2 if "source" in case else 1
    scheduler = request.getfixturevalue("cluster") if "scheduler" in case else None
    found = answer(*case.values(), studies=studies, scheduler=scheduler)
    assert found == pytest.approx(answer(studies=studies))
    assert found[".lower_bound"] > 0
