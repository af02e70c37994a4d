"""The covariates of simulated rows, where the real ones cannot simply be kept."""

import numpy as np
import polars as pl

from kbias.components.learners.crossfit import CrossFitter
from kbias.data.study import Study
from kbias.numerics.arrays import Ints, Mask
from kbias.numerics.codes import numbers
from kbias.simulation.donors import neighbours

# A copied row's numbers move by about this share of the ranks; those with few values stay put.
JITTER = 0.03
FEW_VALUES = 10
# A trial row has this many draws of what it lacks, so that no one draw biases every run alike.
VERSIONS = 8


def jittered(study: Study, source: Ints, copies: Ints, rng: np.random.Generator) -> pl.DataFrame:
    """The covariates of the `source` rows, with each copy's numbers swapped for nearby real ones.

    Exact copies would fall in different folds, and the model of who is in the trial would learn
    them by heart.
    """
    columns = []
    for column in study.covariates:
        rows, values = source.copy(), numbers(column)
        known = values[study.in_trial & ~np.isnan(values)]
        if len(copies) and column.dtype != pl.Enum and len(np.unique(known)) > FEW_VALUES:
            pool = np.flatnonzero((values >= known.min()) & (values <= known.max()))
            pool = pool[np.argsort(values[pool], kind="stable")]
            moved = copies[~np.isnan(values[source[copies]])]
            low = np.searchsorted(values[pool], values[source[moved]], "left")
            high = np.searchsorted(values[pool], values[source[moved]], "right")
            rank = rng.uniform(low, high) / len(pool) + rng.normal(0, JITTER, len(moved))
            reflected = 1 - np.abs(1 - np.abs(rank))
            rows[moved] = pool[np.minimum((reflected * len(pool)).astype(int), len(pool) - 1)]
        columns.append(column[rows])
    return pl.DataFrame(columns)


def redrawn(
    shared: CrossFitter, in_trial: Mask, treated: Mask, rng: np.random.Generator
) -> tuple[Ints, Ints]:
    """Versions of the rows, and for each the row that lends it the covariates that the trial lacks.

    Both studies borrow from observational rows with the same chance of treatment, given the shared
    covariates, so that what they borrow is distributed alike. An observational row borrows within
    its arm, which keeps the confounding.
    """
    trial, obs = np.flatnonzero(in_trial), np.flatnonzero(~in_trial)
    chance = shared.fit(treated, rng.permutation(obs), "treatment")(shared.features)
    rows = np.concatenate([np.tile(trial, VERSIONS), obs])
    arm = np.where(in_trial[rows], rng.random(len(rows)) < chance[rows], treated[rows])
    lenders = np.zeros(len(rows), np.int64)
    for level in (False, True):
        pool = rng.permutation(obs[treated[obs] == level])
        pool = pool[np.argsort(chance[pool], kind="stable")]
        near = rng.integers(*neighbours(chance[pool], chance[rows[arm == level]]))
        lenders[arm == level] = pool[near]
    return rows, lenders
