"""The smooth model that boosting starts from: a few strong terms, and blocks of weak ones.

Strong terms are found by screening, and are not shrunk, since what shrinkage leaves of a confounder
is reported as bias. Weak terms share a ridge penalty with others of their kind, which
is chosen by marginal likelihood (MacKay 1992). Then come curves in a sum of columns, and a link.
"""

from collections.abc import Iterable, Iterator
from dataclasses import dataclass
from itertools import chain, combinations
from typing import ClassVar

import numpy as np

from kbias.components.learners import screening, terms
from kbias.components.learners.base import Predictor
from kbias.components.learners.index import IndexLearner
from kbias.components.learners.linear import fit_linear_index
from kbias.components.learners.link import Link, fit_link
from kbias.components.learners.penalised import SLIGHT, PenalisedModel
from kbias.components.learners.pursuit import Score, find_score
from kbias.components.learners.terms import Curve, Hill, Product, Scaler, Term
from kbias.numerics.arrays import Floats, Ints, Mask
from kbias.numerics.sampling import thin

# These were set by judgement, for speed unless they say otherwise.
FEWEST_ROWS = 100
"""With fewer, no shape can be told from noise, and the fit is linear."""
MOST_SCREENED_ROWS, MOST_STRONG_TERMS, ROUNDS = 30_000, 100, 5
ROWS_PER_TERM = 8
"""Near the usual rule of ten events for each unpenalised term."""
CORE_COLUMNS = 10
"""So many of the columns that matter get a whole basis of curves, and all their products."""
MOST_SURFACES, HILLS = 6, 15
"""A surface is a sum of so many hills for each of its columns."""
MOST_SCORES, MOST_SUMMED = 2, 16
"""Sums of columns that are bent, and the columns in each."""
LEAST_LINEAR_GAIN, LEAST_CURVED_GAIN = 0.25, 2.0
"""The log Bayes factor that a block must earn. Lines are likely beforehand, and curves are not."""


@dataclass(frozen=True)
class Smooth:
    """A fitted index: the mean, or the log-odds of a binary target."""

    scaler: Scaler
    terms: list[Term]
    slopes: Floats
    """The intercept comes first."""
    link: Link | None
    ranking: Ints
    """The columns, from the most useful to the least."""
    scores: list[Score]

    def __call__(self, features: Floats) -> Floats:
        index = self.slopes[0] + terms.combine(self.terms, self.slopes[1:], self.scaler, features)
        return index if self.link is None else self.link(index)

    def for_trees(self, features: Floats, most: int) -> Floats:
        """The most useful columns, and any sums of columns that the model bends."""
        columns = features[:, np.sort(self.ranking[:most])]
        if not self.scores:
            return columns
        scaled = self.scaler(features)
        return np.column_stack([columns, *(score(scaled) for score in self.scores)])


@dataclass(frozen=True)
class SmoothLearner(IndexLearner):
    """The smooth model alone. It draws no random numbers."""

    name: ClassVar[str] = "smooth"
    caution: float = 1.0
    """Multiplies the squared z that a strong term must reach."""

    def fit_index(
        self, features: Floats, target: Floats, weight: Floats | None, binary: bool, seed: int
    ) -> Predictor:
        if len(target) < FEWEST_ROWS:
            return fit_linear_index(features, target, binary=binary, weight=weight)
        return fit_smooth(features, target, weight, binary=binary, caution=self.caution)[0]


def fit_smooth(
    features: Floats, target: Floats, weight: Floats | None, *, binary: bool, caution: float = 1.0
) -> tuple[Smooth, Floats]:
    """The model, and its index at the training rows."""
    scaler = Scaler.of(features)
    scaled = scaler(features)
    strong, model, fitted = _search(scaled, scaler, target, weight, binary, caution)
    if model.design.shape != (1 + len(fitted), len(target)):
        # With more rows, or with less taken for noise, the penalties are chosen again.
        model = PenalisedModel(target, weight, binary)
        model.add(terms.evaluate(strong, scaled), SLIGHT)
        fitted = strong + _add_blocks(
            model, scaled, _linear_blocks(scaler, strong), LEAST_LINEAR_GAIN
        )
    blocks = _curved_blocks(scaled, scaler.numeric, strong)
    fitted += _add_blocks(model, scaled, blocks, LEAST_CURVED_GAIN)

    scores: list[Score] = []
    core = _ranking(len(scaled), fitted, model.slopes, strong)[:MOST_SUMMED].tolist()
    while len(scores) < MOST_SCORES and (
        score := find_score(model, scaled, core, MOST_SCREENED_ROWS)
    ):
        # Each weight was fitted to these residuals, and must pay for itself.
        least_gain = caution * (LEAST_CURVED_GAIN + 2 * len(core))
        if not (bumps := _add_blocks(model, scaled, [score.bumps()], least_gain)):
            break
        fitted += bumps
        scores.append(score)
    slopes, link, index = fit_link(model)
    ranking = _ranking(len(scaled), fitted, slopes, strong)
    return Smooth(scaler, fitted, slopes, link, ranking, scores), index


def _ranking(columns: int, fitted: list[Term], slopes: Floats, strong: list[Term]) -> Ints:
    """The columns by the size of their terms' slopes, with those of strong terms first."""
    use, firm = np.zeros(columns), set(strong)
    for term, size in zip(fitted, np.abs(slopes[1:]), strict=True):
        use[list(term.columns)] += size * (100 if term in firm else 1)
    return np.argsort(-use, kind="stable")


def plausible_terms(
    scaled: Floats, scaler: Scaler, member: Mask, weight: Floats | None
) -> list[Term]:
    """The strong terms of a propensity, with every curve and surface of their columns."""
    strong = _search(scaled, scaler, member.astype(np.float64), weight, binary=True)[0]
    blocks = _curved_blocks(scaled, scaler.numeric, strong) if strong else ()
    return list(dict.fromkeys(chain(strong, *blocks)))


def _search(
    scaled: Floats,
    scaler: Scaler,
    target: Floats,
    weight: Floats | None,
    binary: bool,
    caution: float = 1.0,
) -> tuple[list[Term], PenalisedModel, list[Term]]:
    """The strong terms, the model of a sample that found them, and its terms before the rounds."""
    rows = _screened_rows(target, binary)
    sample = np.ascontiguousarray(scaled[:, rows])
    model = PenalisedModel(target[rows], None if weight is None else weight[rows], binary)
    rarer = min(target[rows].mean(), 1 - target[rows].mean()) if binary else 0.5
    most = min(MOST_STRONG_TERMS, int(2 * rarer * model.rows / ROWS_PER_TERM))

    nominees = screening.lines(sample, scaler.logs, model.residual, model.noise)
    strong = _select(model, sample, nominees, [], most)
    first = strong + _add_blocks(model, sample, _linear_blocks(scaler, strong), LEAST_LINEAR_GAIN)
    for _ in range(ROUNDS):
        residual, noise = model.residual, model.noise
        nominees = screening.curves(sample, scaler.numeric, residual, noise, strong)
        nominees |= screening.products(sample, residual, noise, strong)
        found = _select(model, sample, {t: caution * z for t, z in nominees.items()}, strong, most)
        if not found:
            break
        strong += found
    return strong, model, first


def _screened_rows(target: Floats, binary: bool) -> Ints | slice:
    """A sample of the rows, in their order. A rare class stays whole."""
    if not binary or len(target) <= MOST_SCREENED_ROWS:
        return slice(MOST_SCREENED_ROWS)
    classes = [thin(np.flatnonzero(target == value), MOST_SCREENED_ROWS // 2) for value in (0, 1)]
    return np.sort(np.concatenate(classes))


def _select(
    model: PenalisedModel,
    scaled: Floats,
    nominees: screening.Nominees,
    strong: list[Term],
    most: int,
) -> list[Term]:
    """Add the nominees that clear their hurdles, with the lines of their columns."""
    fresh = [term for term in nominees if term not in strong]
    if not fresh:
        return []
    hurdles = np.array([nominees[term] for term in fresh])
    picks = model.select(terms.evaluate(fresh, scaled), hurdles, most - len(strong))
    found = [fresh[pick] for pick in picks]
    lines = [Curve(column) for column in terms.columns_of(found)]
    found += [line for line in lines if line not in strong + found]
    if found:
        model.add(terms.evaluate(found, scaled), SLIGHT)
    return found


def _add_blocks(
    model: PenalisedModel, scaled: Floats, blocks: Iterable[list[Term]], least_gain: float
) -> list[Term]:
    added: list[Term] = []
    for block in filter(None, blocks):
        values = terms.evaluate(block, scaled)
        penalty, gain = model.best_penalty(values)
        if gain > least_gain:
            model.add(values, penalty)
            added += block
    return added


def _linear_blocks(scaler: Scaler, strong: list[Term]) -> Iterator[list[Term]]:
    taken = set(strong)
    for kind in (scaler.numeric, ~scaler.numeric):
        lines = (Curve(int(column)) for column in np.flatnonzero(kind))
        yield [line for line in lines if line not in taken]
    yield [log for log in scaler.logs if log not in taken]


def _curved_blocks(scaled: Floats, numeric: Mask, strong: list[Term]) -> Iterator[list[Term]]:
    narrow = len(scaled) <= CORE_COLUMNS
    # Columns that are known to act in a curve or a product come first.
    bent = [term for term in strong if term != Curve(term.columns[0])]
    core = list(range(len(scaled))) if narrow else terms.columns_of(bent + strong)[:CORE_COLUMNS]
    yield [Curve(int(column), terms.square) for column in np.flatnonzero(numeric)]
    yield [
        Curve(column, terms.bump, float(knot))
        for column in core
        if numeric[column]
        for knot in np.unique(np.quantile(scaled[column, :2000], [0.05, 0.25, 0.5, 0.75, 0.95]))
    ]
    yield [Product(Curve(left), Curve(right)) for left, right in combinations(core, 2)]
    for group in _interacting(numeric, strong)[:MOST_SURFACES]:
        tops = np.unique(scaled[list(group), : HILLS * len(group)].T, axis=0)
        yield [Hill(group, tuple(top)) for top in tops.tolist()]


def _interacting(numeric: Mask, strong: list[Term]) -> list[tuple[int, ...]]:
    """Groups of numbers that act together: those of one product, or of two with a shared column."""
    sets = ({column for column in term.columns if numeric[column]} for term in strong)
    groups = [group for group in sets if len(group) > 1]
    groups += [a | b for a, b in combinations(groups, 2) if len(a | b) == 3]
    return list(dict.fromkeys(tuple(sorted(group)) for group in groups))
