"""A written summary tells of people, and not of rows; and of no one person's outcome."""

import tomllib

import numpy as np
import polars as pl

from kbias.settings.fields import Settings
from kbias.summarising.disclosure import Rules
from kbias.summarising.release import release

ROLES = {"treatment": "t", "outcome": "y", "covariates": ("*",), "learner": "linear"}


def patients(rows=400):
    rng = np.random.default_rng(0)
    columns = {"age": rng.integers(40, 80, rows), "t": rng.integers(2, size=rows)}
    return pl.DataFrame(columns | {"y": rng.lognormal(6, 0.4, rows)})


def test_one_persons_many_rows_are_not_a_count():
    people = patients().with_row_index("id")
    people = people.with_columns(
        dx=pl.when(pl.col("id") == 7)
        .then(pl.lit("rare"))
        .otherwise(pl.format("d{}", pl.col("id") % 2))
    )
    eyes = pl.concat([people.with_columns(pl.col("y") + k) for k in range(8)])
    text, notices = release(Settings(rct=eyes, cluster="id", **ROLES), min_cell=5, round_to=1)
    assert "withheld" in {notice.code for notice in notices}
    counts = [line["count"] for line in tomllib.loads(text)["baseline"].values() if "count" in line]
    assert "rare" not in text
    assert len(eyes) - sum(counts) > 5 * 8


def test_an_extreme_outcome_cannot_be_read_off_the_effects():
    def written(cost):
        rows = patients().with_columns(patients()["y"].scatter(3, cost))
        text, notices = release(
            Settings(rct=rows, accept=("stray-outcomes:y",), **ROLES), min_cell=5, round_to=1
        )
        assert "withheld" in {notice.code for notice in notices}
        return text

    assert written(2e5) == written(9e5)


def test_counts_that_subtract_to_a_few_people_are_found():
    rules, place = Rules(5, 1, np.zeros(100, bool), None), np.arange(100)
    everyone, first, second = place >= 0, place < 40, place >= 43
    assert rules.exposing([everyone, first]) == rules.exposing([everyone, second]) == []
    assert rules.exposing([everyone, first, second, place % 2 == 0]) == [0, 1, 2]
