"""Databases that hold the same people. All are simulated."""

import re
import shlex

import numpy as np
import polars as pl
import pytest
from hypothesis import given
from hypothesis import strategies as st

from kbias.data.cases import double_counting
from kbias.data.cases.double_counting import People, Sample, doubt_sharing
from kbias.settings.fields import DataSettings
from tests.support import doubts_of
from tests.synthesis.support import DATABASES, TRIAL, check, named, stop_of, table

NORTH, SOUTH, WEST = DATABASES.values()


def numbered(frame, name="patient_id", start=1):
    return frame.with_row_index(name, start)


def coarse(frame):
    """With so few different rows that many are equal by chance."""
    return frame.with_columns((30 * pl.col("x")).round())


def test_identical_rows_stop_and_the_remedy_analyses_one_study():
    parts = {"claims": NORTH[:300], "ehr": NORTH[200:], "registry": SOUTH}
    obs = pl.concat(rows.with_columns(db=pl.lit(name)) for name, rows in parts.items())
    [doubt] = stop_of(check, TRIAL, obs, source="db").doubts
    assert (doubt.code, doubt.column) == ("shared-rows", "db")
    assert re.search("'claims' and 'ehr' .* about (49|50)%", doubt.message)
    [where] = shlex.split(re.search("--where (.*) in place", doubt.message)[1])
    assert not doubts_of(TRIAL, obs, covariates="x,sex", where=where)
    assert len(check(TRIAL, obs, source="db", accept="shared-rows:db")["studies"]) == 3


def test_rows_are_the_same_in_any_order_spelling_and_precision():
    one = NORTH.with_columns(sex=pl.col("sex").replace_strict({0: "f", 1: "m"}))
    other = one.with_columns(pl.col("sex").str.to_uppercase(), pl.col("x", "y").cast(pl.Float32))
    stop = stop_of(check, None, {"one": one, "other": other.reverse()})
    assert named(stop) == [("shared-rows", "obs")]


@pytest.mark.parametrize(("name", "flags"), [("patient_id", {}), ("nhs", {"person": "nhs"})])
def test_an_identifier_finds_people_whose_measurements_differ(name, flags):
    people = numbered(coarse(NORTH), name).with_columns(pl.format("P{}", name).alias(name))
    again = people[100:].with_columns(y=SOUTH["y"][100:], z=SOUTH["z"][100:])
    studies = {"claims": people[:200], "ehr": again.sample(fraction=1, shuffle=True, seed=0)}
    stop = stop_of(check, None, studies, covariates="x,sex,z", **flags)
    assert named(stop) == [("shared-rows", name)]


@pytest.mark.parametrize("order", [["z"], ["sex", "x"], ["x", "sex"], ["t", "sex"]])
def test_identifiers_that_restart_are_other_people_even_in_sorted_files(order):
    studies = {f"db{k}": numbered(coarse(table(k, 2000)).sort(order)) for k in (1, 2, 3)}
    assert len(check(None, studies, outcome="died")["studies"]) == 3


def test_a_sample_of_large_studies_holds_the_same_people(monkeypatch):
    monkeypatch.setattr(double_counting, "MOST_OF_ONE", 300)
    people = table(1, 6000)
    stop = stop_of(check, None, {"small": people[:1500], "large": people[750:]})
    assert 35 < int(re.search(r"about (\d+)%", str(stop))[1]) < 65


def test_coarse_rows_are_found_by_being_too_evenly_shared():
    people = coarse(table(1, 3000))
    stop = stop_of(check, None, {"a": people[:2700], "b": people[300:]}, outcome="died")
    assert named(stop) == [("shared-rows", "obs")]


@given(
    st.integers(0, 1000),
    st.lists(st.integers(20, 20_000), min_size=2, max_size=4),
    st.floats(0.5, 7),
    st.floats(0, 1),
)
def test_independent_studies_never_stop_whatever_their_size_and_grain(seed, sizes, digits, shift):
    rng, studies = np.random.default_rng(seed), {}
    for k, size in enumerate(sizes):
        kinds = pl.Series((rng.normal(k * shift, 1, size) * 10**digits).round())
        studies[f"db{k}"] = People(Sample.of(kinds.hash().to_numpy(), 5000), [])
    assert doubt_sharing(studies, DataSettings()) == []
