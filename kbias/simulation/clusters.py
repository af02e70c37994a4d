"""Clusters in a simulated study: drawn whole, with outcomes as alike as the real ones are."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from scipy.special import ndtr

from kbias.data.study import Study
from kbias.numerics.arrays import Floats, Ints, Mask
from kbias.simulation.donors import Donors

LINKS = (0.0, 0.05, 0.15, 0.3, 0.5, 0.7, 0.85, 1.0)
PAIRS = 20_000


@dataclass(frozen=True)
class Clusters:
    """A Gaussian copula, with one term that a cluster shares and one for each of its arms."""

    number: Ints
    """Each row's cluster."""
    randomised: bool
    """Whether the trial treats whole clusters."""
    across: Floats
    """At each row, the copula's correlation with a row of the cluster's other arm."""
    within: Floats
    """The same for a row of its own arm, which is no smaller."""

    def ranks(self, rows: Ints, treated: Mask, rng: np.random.Generator) -> Floats:
        """Where each row's outcome falls in its own law: uniform, but alike within a cluster."""
        number, across, within = self.number[rows], self.across[rows], self.within[rows]
        terms = rng.standard_normal((int(number.max()) + 1, 3))
        shared = np.sqrt(across) * terms[number, 2]
        shared += np.sqrt(within - across) * terms[number, treated.astype(int)]
        return np.asarray(ndtr(shared + np.sqrt(1 - within) * rng.standard_normal(len(rows))))


def fit_clusters(
    study: Study, real: Mask, values: Floats, arms: Sequence[Donors], rng: np.random.Generator
) -> Clusters:
    """Match each study's correlations between the residuals of its `real` rows."""
    number, in_trial, treated = study.cluster, study.in_trial, study.treated
    assert number is not None
    residual = values - np.where(treated, arms[1].mean(), arms[0].mean())
    across, within = np.zeros((2, len(number)))
    for own in (in_trial, ~in_trial):
        rows = np.flatnonzero(own & real)
        seen = _correlations(residual[rows], number[rows], treated[rows])
        links = np.interp(seen, _reached(rng.choice(rows, PAIRS), treated, arms, rng), LINKS)
        across[own], within[own] = min(links), links[1]
    mixed = np.intersect1d(number[in_trial & treated], number[in_trial & ~treated])
    return Clusters(number, len(mixed) == 0, across, within)


def _correlations(residual: Floats, number: Ints, treated: Mask) -> tuple[float, float]:
    """That of two rows of a cluster in different arms, and in the same arm."""
    arm = treated.astype(int)
    centred = residual - (np.bincount(arm, residual) / np.bincount(arm))[arm]
    cell, cells = 2 * number + arm, 2 * int(number.max()) + 2
    sums, sizes = (np.bincount(cell, w, cells).reshape(-1, 2) for w in (centred, None))
    variance = max(float(centred.var()), 1e-300)
    across = sums.prod(axis=1).sum() / max(sizes.prod(axis=1).sum(), 1)
    within = ((sums**2).sum() - (centred**2).sum()) / max((sizes * (sizes - 1)).sum(), 1)
    return across / variance, within / variance


def _reached(rows: Ints, treated: Mask, arms: Sequence[Donors], rng: np.random.Generator) -> Floats:
    """The correlation of two outcomes at each of the copula's. Rare events reach far less."""
    mean = np.where(treated, arms[1].mean(), arms[0].mean())[rows]
    first, other = rng.standard_normal((2, len(rows)))

    def residual(normal: Floats) -> Floats:
        control, active = (law.draw(rows, rng, ndtr(normal)) for law in arms)
        return np.asarray(np.where(treated[rows], active, control) - mean)

    base = residual(first)
    products = [base @ residual(link * first + np.sqrt(1 - link**2) * other) for link in LINKS[1:]]
    return np.maximum.accumulate([0.0, *(np.array(products) / max(float(base @ base), 1e-300))])
