"""Cheap scores of every line, curve and product against the residuals, to find a few worth a fit.

Each function returns terms with the squared z that each must reach. That hurdle grows with the log
of the number of terms like it, so useless columns cost little. It is lower for terms of columns
that are already in the model, which are few.
"""

from collections.abc import Sequence

import numpy as np

from kbias.components.learners import terms
from kbias.components.learners.terms import Curve, Product, Term
from kbias.numerics.arrays import Floats, Ints, Mask

Nominees = dict[Term, float]
# For speed, by judgement: the terms of a kind that are tested in full, and a product's factors.
MOST_NOMINEES = 40
MOST_FACTORS = 3
# A screening score is rough, so a term is nominated at this share of its hurdle.
LENIENCE = 0.6
# The bins cover four standard deviations either way.
BINS, BINS_PER_UNIT = 64, 8
# About how many independent tests one column's smooth shapes amount to, and its steps.
SMOOTH_TESTS, STEP_TESTS = 15, 80

_EDGES = (np.arange(BINS + 1) - BINS / 2) / BINS_PER_UNIT
_CENTRES = (_EDGES[1:] + _EDGES[:-1]) / 2
_KNOTS: dict[terms.Shape, Floats] = {
    terms.square: np.zeros(1),
    terms.bump: _EDGES[8:-8:2],
    terms.hinge: _EDGES[12:-12:2],
    terms.step: _EDGES[1:-1],
}


def hurdle(rivals: Floats | float) -> Floats:
    """The squared z that the best of so many useless terms reaches about one time in ten."""
    return np.asarray(2 + 2 * np.log(np.maximum(rivals, 2)))


def lines(scaled: Floats, logs: list[Term], residual: Floats, noise: Floats) -> Nominees:
    """The columns themselves, and their logarithms. `noise` is the variance of each residual."""
    every = [*(Curve(column) for column in range(len(scaled))), *logs]
    values = terms.evaluate(every, scaled)
    values -= values.mean(axis=1, keepdims=True)
    scores = terms.dot(values, residual) ** 2 / (terms.dot(values**2, noise) + noise.mean())
    best = np.argsort(-scores, kind="stable")[:MOST_NOMINEES]
    return {every[place]: float(hurdle(len(every))) for place in best}


def curves(
    scaled: Floats, numeric: Mask, residual: Floats, noise: Floats, chosen: Sequence[Term]
) -> Nominees:
    """The best knot of each shape in each numeric column, from sums over bins."""
    columns = np.flatnonzero(numeric)
    sums, mass = np.empty((2, len(columns), BINS))
    for row, column in enumerate(columns):
        bins = (scaled[column] * BINS_PER_UNIT + BINS / 2).clip(0, BINS - 1).astype(np.intp)
        sums[row], mass[row] = np.bincount(bins, residual, BINS), np.bincount(bins, noise, BINS)
    total = mass.sum(axis=1, keepdims=True)
    sums -= mass * sums.sum(axis=1, keepdims=True) / total
    # A shape is scored by what it adds to its column's line.
    trend = _CENTRES - (mass @ _CENTRES)[:, None] / total
    trend /= np.sqrt((mass * trend**2).sum(axis=1, keepdims=True) + 1e-9 * total)
    sums -= mass * trend * (sums * trend).sum(axis=1, keepdims=True)

    known = np.isin(columns, terms.columns_of(chosen))
    rivals = np.where(known, known.sum(), len(columns))
    found: list[tuple[float, Curve, float]] = []
    for shape, knots in _KNOTS.items():
        hurdles = hurdle(rivals * (STEP_TESTS if shape is terms.step else SMOOTH_TESTS))
        values = np.column_stack([shape(_CENTRES, knot) for knot in knots])
        variance = mass @ values**2 - (mass @ values) ** 2 / total - (mass * trend @ values) ** 2
        scores = (sums @ values) ** 2 / (np.maximum(variance, 0) + noise.mean())
        merit = scores.max(axis=1) / hurdles
        for row in _best(merit):
            term = Curve(int(columns[row]), shape, float(knots[scores[row].argmax()]))
            found.append((merit[row], term, float(hurdles[row])))
    found.sort(key=lambda entry: -entry[0])
    return {
        _exact(term, scaled[term.column], residual, noise) if term.shape is terms.step else term: h
        for _, term, h in found[:MOST_NOMINEES]
    }


def _exact(term: Curve, values: Floats, residual: Floats, noise: Floats) -> Curve:
    """Move a step to its best place nearby. Rows on the wrong side of it would stay confounded."""
    reach = 1.5 / BINS_PER_UNIT
    near = np.flatnonzero(np.abs(values - term.knot) <= reach)
    near = near[np.argsort(values[near], kind="stable")]
    cuts = np.flatnonzero(np.diff(values[near]) > 0)
    if len(cuts) == 0:
        return term
    trend = values - np.average(values, weights=noise)
    trend /= np.sqrt(noise @ trend**2)
    left = residual - noise * (residual.sum() / noise.sum() + trend * (residual @ trend))
    beyond = values >= values[near[0]]
    score, mass, moment = (
        part @ beyond - np.cumsum(part[near])[cuts] for part in (left, noise, noise * trend)
    )
    variance = np.maximum(mass - mass**2 / noise.sum() - moment**2, 0) + noise.mean()
    cut = cuts[np.argmax(score**2 / variance)]
    return Curve(term.column, terms.step, float(values[near[cut : cut + 2]].mean()))


def products(scaled: Floats, residual: Floats, noise: Floats, chosen: Sequence[Term]) -> Nominees:
    """Every pair among the columns and the chosen terms, scored by two matrix products."""
    lines: list[Term] = [Curve(column) for column in range(len(scaled))]
    derived = [t for t in chosen if t != Curve(t.columns[0]) and len(t.columns) < MOST_FACTORS]
    factors = lines + derived
    values = terms.evaluate(factors, scaled)
    means = np.r_[np.zeros(len(lines)), values[len(lines) :].mean(axis=1)].astype(np.float32)
    values -= means[:, None]
    values.clip(-terms.BOUND, terms.BOUND, out=values)
    sums = terms.inner(values, residual, values)
    variance = terms.inner(np.square(values, out=values), noise)
    scores = np.triu(sums**2 / (variance + noise.mean()), 1)

    known = np.zeros(len(factors), dtype=np.intp)
    known[terms.columns_of(chosen)] = known[len(lines) :] = 1
    count = known.sum()
    hurdles = hurdle(np.array([len(factors) ** 2 / 2, count * len(factors), count**2 / 2]))
    needed = hurdles[known[:, None] + known]
    nominees: Nominees = {}
    for i, j in zip(*np.unravel_index(_best((scores / needed).ravel()), scores.shape), strict=True):
        if len(factors[i].columns + factors[j].columns) <= MOST_FACTORS:
            term = Product(factors[i], factors[j], float(means[i]), float(means[j]))
            nominees[term] = float(needed[i, j])
    return nominees


def _best(merit: Floats) -> Ints:
    passed = np.flatnonzero(merit > LENIENCE)
    return passed[np.argsort(-merit[passed], kind="stable")[:MOST_NOMINEES]]
