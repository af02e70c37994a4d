"""Measurements written as a limit, in simulated studies."""

import re

import numpy as np
import polars as pl
import pytest

from kbias.errors import DataError
from kbias.settings.values import split_list

LAB, ROW = pl.col("lab"), pl.int_range(pl.len())


@pytest.fixture(scope="module")
def pair(people):
    lab = pl.when(ROW % 50 > 0).then((pl.col("score") * 20 + 70).abs().round(1))
    return [people(800, seed).with_columns(lab=lab).drop("score") for seed in (1, 2)]


@pytest.mark.parametrize(
    ("cells", "low", "high"),
    [
        ({">90": LAB > 90}, None, 90),
        ({">=60": LAB >= 60}, None, 60),
        ({"95+": LAB >= 95}, None, 95),
        ({"< 40,5": LAB < 40.5}, 40.5, None),
        ({"≤30": LAB <= 30, "<45": (LAB < 45) & (ROW % 2 == 0), ">90": LAB > 90}, 45, 90),
    ],
)
def test_the_advice_cuts_both_studies_off_and_keeps_the_gaps(cells, low, high, pair, load):
    rct, obs = pair
    written = pl.coalesce(
        *(pl.when(rows).then(pl.lit(cell)) for cell, rows in cells.items()), LAB.cast(pl.String)
    )
    with pytest.raises(DataError, match=r"'lab' .* not a missing value") as caught:
        load(rct, obs.with_columns(lab=written))
    assert "--na" not in str(caught.value)
    flags = dict(re.findall(r"--(\w+) '(.*?)'", str(caught.value)))
    study = load(
        rct,
        obs.with_columns(lab=written),
        rename=split_list(flags["rename"]),
        derive=[flags["derive"]],
    )
    expected = pl.concat(pair)["lab"].clip(low, high).sort().to_numpy()
    np.testing.assert_array_equal(study.covariates["lab"].sort().to_numpy(), expected)
    assert study.notices == ()


def test_bands_stay_levels(pair, load):
    upper = pl.when(LAB > 90).then(pl.lit(">90")).otherwise(pl.lit("60-90"))
    band = pl.when(LAB < 60).then(pl.lit("<60")).otherwise(upper)
    study = load(*(frame.with_columns(lab=band) for frame in pair))
    assert set(study.covariates["lab"].drop_nulls()) == {"<60", "60-90", ">90"}
