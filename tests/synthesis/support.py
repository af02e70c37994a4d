"""Small simulated databases, and the stop that reading them gives."""

import numpy as np
import polars as pl
import pytest

import kbias
from kbias.analysis import preview
from tests.support import result_of, settings_of, study

QUICK = {"covariates": "x,sex", "learner": "linear"}


def table(seed, rows=400, *, trial=False):
    """With a second number `z`, a yes-or-no outcome `died`, and two controls."""
    rng = np.random.default_rng(seed)
    flags = {name: (rng.random(rows) < 0.3).astype(int) for name in ("died", "nc_fall", "nc_rash")}
    more = pl.DataFrame(flags | {"z": rng.normal(size=rows)})
    return study(rng, rows, trial=trial).hstack(more)


TRIAL = table(0, trial=True)
DATABASES = {name: table(seed) for seed, name in enumerate(("north", "south", "west"), start=1)}


def coded(frame, column="y", every=20):
    """With -99 for missing."""
    is_missing = pl.int_range(pl.len()) % every == 0
    return frame.with_columns(pl.when(is_missing).then(-99).otherwise(column).alias(column))


def check(rct, obs, **keywords):
    return preview(settings_of(rct, obs, **QUICK | keywords))


def run(rct, obs, **keywords):
    test = {} if rct is None else {"test": "ate"}
    return result_of(rct, obs, **QUICK | test | keywords).to_dict()


def stop_of(command, rct, obs, **keywords):
    with pytest.raises(kbias.DataError) as stop:
        command(rct, obs, **keywords)
    return stop.value


def named(stop):
    return [(doubt.code, doubt.column) for doubt in stop.doubts]
