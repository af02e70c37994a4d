"""A covariate that the studies record to different precision. All data are simulated."""

import numpy as np
import polars as pl
import pytest

import kbias
from kbias.errors import DataError

AGE, ROW = pl.col("age"), pl.int_range(pl.len())
EXACT = AGE + (ROW % 89 - 44) / 100
COLUMNS = {"treatment": "t", "outcome": "y", "covariates": "*"}

pytestmark = pytest.mark.usefixtures("one_split")


@pytest.fixture(scope="module")
def pair(people):
    return people(1000, 1), people(3000, 2)


def rounded(study):
    return [sentence for sentence in study.summary["matched"] if "was rounded" in sentence]


@pytest.mark.parametrize("finer", [0, 1])
def test_the_finer_study_is_rounded_to_the_other(load, pair, finer):
    frames = list(pair)
    frames[finer] = frames[finer].with_columns(EXACT)
    study = load(*frames)
    assert sorted(study.covariates.rows()) == sorted(load(*pair).covariates.rows())
    assert len(rounded(study)) == 1
    assert not study.notices


def test_a_large_study_is_rounded_in_any_order(load, people, pair, contents):
    obs = people(30_000, 2).with_columns(EXACT)
    assert contents(load(pair[0], obs)) == contents(load(pair[0], obs.reverse()))
    assert load(pair[0], obs).covariates["age"].n_unique() == 40


def test_converted_units_leave_every_row_comparable(pair):
    rct, obs = pair
    obs = obs.with_columns((EXACT * 1.0929).round())
    record = kbias.run(rct, obs, derive=["obs:age=age / 1.0929"], **COLUMNS).to_dict()
    assert record["data"]["rct"]["rows_used"] >= 0.99 * len(rct)


@pytest.mark.parametrize(
    "change",
    [
        pl.when(AGE.is_between(50, 55)).then(AGE + 10).otherwise(AGE),
        pl.when(ROW % 2 == 0).then(AGE // 5 * 5).otherwise(AGE),
        pl.when(ROW % 4 == 0).then(59.37).otherwise(AGE),
    ],
    ids=["a hole", "a liking for round numbers", "an imputed mean"],
)
def test_one_precision_is_left_alone(load, pair, codes, change):
    obs = pair[1].with_columns(age=change)
    study = load(pair[0], obs)
    assert not rounded(study)
    assert "coarse-values" not in codes(study)
    assert np.array_equal(np.sort(study.covariates["age"])[-9:], [79] * 9)


def test_wide_bands_are_named_and_the_remedy_works(load, pair, codes):
    rct, obs = pair[0], pair[1].with_columns(AGE // 10 * 10)
    remedy = 'rct:age=FLOOR("age" / 10) * 10'
    with pytest.raises(DataError, match="'age' goes in steps of 10") as error:
        kbias.run(rct, obs, max_outside=0.3, **COLUMNS)
    assert remedy.replace('"', "") in str(error.value).replace('"', "")
    assert not codes(load(rct, obs, derive=[remedy]))
