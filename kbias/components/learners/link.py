"""A single-index model (Ichimura 1993): g(b'x), with g a penalised linear spline.

It is for many small causes that act through their sum, such as a count of diagnoses that levels
off, which bends no single column enough to be seen.
"""

from dataclasses import dataclass

import numpy as np

from kbias.components.learners.penalised import PenalisedModel
from kbias.components.learners.terms import dot, inner
from kbias.numerics.arrays import Floats

# By judgement: the spline's knots, the log Bayes factor that it must earn, and the refits of b.
QUANTILES = (0.0, 0.05, 0.2, 0.35, 0.5, 0.65, 0.8, 0.95, 1.0)
LEAST_GAIN = 4.0
REFITS = 3


@dataclass(frozen=True)
class Link:
    """Adds a broken line to an index."""

    knots: Floats
    heights: Floats

    def __call__(self, index: Floats) -> Floats:
        return np.asarray(index + np.interp(index, self.knots, self.heights))


def fit_link(model: PenalisedModel) -> tuple[Floats, Link | None, Floats]:
    """The model's slopes, their link if one is called for, and the linked index at its rows."""
    slopes, index = model.slopes, model.index
    link, loss = _best_link(model, index, model.own_influence(model.design))
    if link is None:
        return slopes, None, index
    for _ in range(REFITS):
        # Gauss-Newton: rows where the link is flat say little about the slopes.
        width = index.std() / 4
        steepness = (link(index + width) - link(index - width)) / (2 * width)
        design = model.design * steepness.astype(np.float32)
        moved = model.refitted(design, link(index) - steepness * index, slopes)
        moved_index = dot(model.design.T, moved.slopes)
        moved_link, moved_loss = _best_link(model, moved_index, moved.own_influence(model.design))
        if moved_link is None or moved_loss > loss - model.dispersion:
            break
        slopes, index, link, loss = moved.slopes, moved_index, moved_link, moved_loss
    return slopes, link, link(index)


def _best_link(
    model: PenalisedModel, index: Floats, influence: Floats | float
) -> tuple[Link | None, float]:
    """Judged without each row's `influence` on its own index, which would call for a wild link."""
    centre, spread = index.mean(), index.std()
    knots = np.quantile(index[:10_000], QUANTILES)
    # That influence gives the target away, so neither the index nor a segment may be so narrow.
    knots = knots[np.diff(knots, prepend=-np.inf) > spread / 10]
    if spread < max(3 * float(np.std(influence)), 1e-6) or len(knots) < 3:
        return None, np.inf
    index = index - influence
    line, hinges = _basis((index - centre) / spread, (knots - centre) / spread)
    # Only the bends are judged: the index's own slope is already fitted.
    trend = np.linalg.lstsq(inner(line, model.curvature), inner(line, model.curvature, hinges))[0]
    bends = hinges - trend.T.astype(np.float32) @ line
    bent = model.refitted(line[:1], index, np.zeros(1))
    penalty, gain = bent.best_penalty(bends)
    if gain < LEAST_GAIN:
        return None, np.inf
    bent.add(bends, penalty)
    line, hinges = _basis((knots - centre) / spread, (knots - centre) / spread)
    return Link(knots, bent.slopes[0] + bent.slopes[1:] @ (hinges - trend.T @ line)), bent.loss


def _basis(index: Floats, knots: Floats) -> tuple[Floats, Floats]:
    index = index.clip(knots[0], knots[-1]).astype(np.float32)
    hinges = np.maximum(index - knots[1:-1, None].astype(np.float32), 0)
    return np.array([np.ones_like(index), index]), hinges
