import math
import re
import tomllib

import numpy as np
import polars as pl
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from kbias.api.summarise import summarise
from kbias.data.load import load_one
from kbias.errors import DataError, UsageError
from kbias.settings.checks import make_data_settings
from kbias.summarising.disclosure import Rules
from kbias.summarising.tabulation import tabulate
from tests.summaries.trials import patients, roles, run

pytestmark = pytest.mark.filterwarnings("ignore::kbias.KbiasWarning")
rng = np.random.default_rng(5)
TRIAL = patients(rng, 4000, trial=True)
REGISTRY = patients(rng, 12_000, trial=False, bias=0.6)
PLAIN = {"treatment": "t", "outcome": "y", "covariates": "*", "learner": "linear"}
SMALL = TRIAL.head(600).select("age", "sex", "t", "y")


def written(table, **keywords):
    return tomllib.loads(summarise(table, **PLAIN | keywords))


@pytest.mark.parametrize("scale", ["difference", "ratio", "odds-ratio", "hazard-ratio"])
def test_the_file_gives_the_forest_of_the_rows(tmp_path, scale):
    keywords = roles(scale) | {"scale": scale, "group": "age >= 75"}
    summarise(TRIAL, out=tmp_path / "trial.toml", **keywords)
    of_file = run(tmp_path / "trial.toml", REGISTRY, **keywords).to_dict()["forest"]
    test = None if "-" in scale else "ate"
    of_rows = run(TRIAL, REGISTRY, test=test, **keywords).to_dict()["forest"]
    assert [row["rule"] for row in of_file] == [row["rule"] for row in of_rows]
    link = float if scale == "difference" else math.log
    for ours, theirs in zip(of_file, of_rows, strict=True):
        assert ours["rct_rows"] == pytest.approx(theirs["rct_rows"], rel=0.02)
        gap = link(ours["bias"]["estimate"]) - link(theirs["bias"]["estimate"])
        assert abs(gap) < 0.6 * theirs["bias"]["se"]
        assert ours["bias"]["se"] == pytest.approx(theirs["bias"]["se"], rel=0.2)


def test_the_trials_design_is_kept():
    rng = np.random.default_rng(0)
    site, complies = rng.integers(0, 2, 6000), rng.random(6000) < 0.5
    assigned = rng.random(6000) < np.where(site, 0.8, 0.2)
    y = 5 * site + 2 * (assigned & complies) + rng.normal(size=6000)
    table = pl.DataFrame({"site": site, "t": assigned, "took": assigned & complies, "y": y})
    table = table.with_columns(x=rng.normal(size=6000))
    for more, truth in (({"accept": "undeclared-design:took"}, 1), ({"received": "took"}, 2)):
        [everyone] = written(table, strata="site", covariates="x", by=[], **more)["effects"]
        assert everyone["estimate"] == pytest.approx(truth, abs=0.2)


def test_nothing_is_one_persons():
    table = SMALL.with_row_index().with_columns(
        site=pl.Series(["Tinyville"] * 2 + [f"site {row % 3}" for row in range(598)]),
        cost=pl.when(pl.col("index") == 7).then(987654.0).otherwise(pl.col("age") * 1.37),
    )
    text = summarise(table.drop("index"), **PLAIN)
    baseline = tomllib.loads(text)["baseline"]
    assert "Tinyville" not in text
    assert "cost" not in baseline
    # Otherwise the rest of the rows would be Tinyville's two.
    assert sum(name.startswith("site") for name in baseline) == 2
    assert not re.search(r"\b(min|max)", text)


def test_counts_are_rounded_and_the_file_still_runs(tmp_path):
    table = TRIAL.head(403).with_columns(pl.when(pl.int_range(403) >= 30).then("frailty"))
    found = written(table.drop("time", "event"), round_to=10, min_cell=8, out=tmp_path / "t.toml")
    lines = [found, *found["baseline"].values(), *found["effects"]]
    counts = [line[key] for line in lines for key in ("rows", "count") if key in line]
    assert len(counts) > 6
    assert all(count % 10 == 0 for count in counts)
    assert run(tmp_path / "t.toml", REGISTRY, **roles("ratio")).upper_bound > 1


@settings(max_examples=25)
@given(st.lists(st.integers(0, 40), min_size=4, max_size=4), st.integers(2, 11), st.integers(0, 99))
def test_no_small_cell_can_be_got_by_subtraction(sizes, min_cell, seed):
    rng = np.random.default_rng(seed)
    level = rng.permutation(np.repeat(["a", "b", "c", "", "d", "e"], [*sizes, 90, 110]))
    rows = len(level)
    table = pl.DataFrame({"k": level, "t": np.arange(rows) % 2, "y": 1 * (rng.random(rows) < 0.3)})
    columns = {"treatment": "t", "outcome": "y", "covariates": "k"}
    study = load_one(make_data_settings(trial_only=True, rct=table, **columns), "rct")
    event = study.outcome == 1
    tables = tabulate(study, None, Rules(min_cell, 1, study.treated, event))

    known = rows - sizes[3]
    counts = [line.count or round(float(line.share) * known) for line in tables.baseline]
    for published in (counts, list(tables.sizes.values())):
        left = [rows - sum(published), *[known - sum(published)] * (sizes[3] >= min_cell)]
        assert not any(0 < count < min_cell for count in [*published, *left])
    for inside in tables.groups.values():
        for group in (inside, ~inside):
            assert np.bincount((2 * study.treated + event)[group], minlength=4).min() >= min_cell
    rest = rows - sum(int(inside.sum()) for inside in tables.groups.values())
    assert not 0 < rest < min_cell


def test_a_group_that_all_but_repeats_another_is_withheld():
    table = SMALL.with_columns(age=pl.int_range(600) / 10)
    cut = written(table)["effects"][1]["group"]
    assert cut == "age <= 20"
    assert cut not in [e.get("group") for e in written(table, group="age < 20")["effects"]]


def test_too_few_events_are_refused():
    with pytest.raises(DataError, match="under 100 people, or events"):
        written(SMALL, min_cell=100)
    with pytest.raises(DataError, match="--group 'age > 84'"):
        written(SMALL, group="age > 84")


def test_the_longest_follow_up_is_not_the_horizon():
    table = TRIAL.head(600).drop("y").with_columns(pl.col("time") * (1 + pl.col("frailty").abs()))
    horizon = written(table, **roles("hazard-ratio"), scale="hazard-ratio")["horizon"]
    assert (table["time"] >= horizon).sum() >= 5
    assert horizon == float(f"{horizon:.2g}")


def test_the_command_writes_or_prints_and_keeps_the_old_file_on_failure(cli, tmp_path):
    SMALL.write_csv("trial.csv")
    line = "summarise --rct trial.csv --treatment t --outcome y --learner linear --name Mine"
    assert "--covariates" in cli(line).stderr
    line += " --covariates age,sex"
    assert cli(f"{line} --out trial.toml").exit_code == 0
    assert cli(f"{line} --out trial.toml --min-cell 500").exit_code == 1
    assert (tmp_path / "trial.toml").read_text() == cli(line).stdout
    assert tomllib.loads(cli(line).stdout)["name"] == "Mine"
    for name in ("trial.csv", "kbias.toml"):
        with pytest.raises(UsageError, match="--out"):
            written(SMALL, out=name)
