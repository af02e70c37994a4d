"""Pooling several splits into folds, so that the answer does not depend on the seed.

Each row's prediction is the mean of those of several models, none of which saw it. The splits
share one influence function, so the pooled models are scored, and tested at the full level, once.
"""

import dataclasses
import math
from collections.abc import Callable, Mapping
from concurrent.futures import Executor
from dataclasses import dataclass
from functools import partial
from itertools import count
from typing import Any

import numpy as np

from kbias.data.study import Study
from kbias.estimation.designs.outcome import Outcome
from kbias.estimation.models import Models, Pooled, fit_models, influences
from kbias.estimation.plan import Plan
from kbias.estimation.scores.features import study_features
from kbias.estimation.scores.folds import Fitters, make_fitters
from kbias.estimation.scores.observational import ArmModels
from kbias.estimation.scores.overlap import require_overlap
from kbias.estimation.scores.support import Support, find_support
from kbias.estimation.scores.trial import TrialFit
from kbias.estimation.survival.hazard_ratio import FollowUpModels
from kbias.numerics.arrays import Floats
from kbias.numerics.sampling import child_seed

STEADY = 0.15
"""The aim for an estimate's sd over seeds, as a share of its standard error. It adds 2% to the
variance, and leaves room under the quarter that the calibration allows."""
TINY, STEADY_IF_TINY = 600, 0.1
"""Under this size a split costs little, and a subgroup's few rows move far more than everyone's."""
MOST_SPLITS = 32
"""Enough for splits that each move an estimate by over half of its standard error."""
LARGE = 20_000
"""From this many rows, as the geometric mean of the studies' sizes, one split is enough."""


def pool_splits(
    study: Study,
    plan: Plan,
    pool: Executor,
    progress: Callable[[str], None] = lambda stage: None,
    support: Support | None = None,
) -> Pooled:
    """Decide who is compared, and add splits until the Monte Carlo error is small."""
    settings, arms = plan.settings, plan.design.obs_arms(study)
    sizes = [rows for rows in np.bincount(study.in_trial).tolist() if rows]
    features = study_features(study, arms)
    support = support or find_support(study, arms, pool, features)
    if len(sizes) == 2:
        require_overlap(study, support.used, arms, settings.max_outside)

    def split(number: int) -> tuple[Fitters, Models]:
        progress("Fitting the models" + (f" (split {number + 1})" if number else ""))
        seed = child_seed(settings.seed, f"split {number}")
        fitters = make_fitters(study, arms, plan.learner, settings.folds, seed, pool, features)
        return fitters, fit_models(study, plan, fitters)

    fitters, pooled = split(0)
    found = partial(Pooled, support=support, fitters=fitters)
    size = math.prod(sizes) ** (1 / len(sizes))
    aim = STEADY_IF_TINY if size < TINY else STEADY
    least = most = plan.splits or settings.repeats
    if not plan.splits and plan.recipe.adds_splits and size < LARGE:
        most = max(least, MOST_SPLITS)
    if most == 1:
        return found(models=pooled, splits=1, relative_error=None)
    spreads = [_Spread(each, float(each @ each)) for each in influences(study, pooled)]
    for splits in count(2):
        models = split(splits - 1)[1]
        pooled = _blended(pooled, models, 1 / splits, {})
        pairs = zip(spreads, influences(study, models), strict=True)
        spreads = [_Spread(s.total + each, s.squares + float(each @ each)) for s, each in pairs]
        error = max(spread.relative_error(splits) for spread in spreads)
        if splits >= (least if error <= aim else most):
            break
    return found(models=pooled, splits=splits, relative_error=error)


@dataclass(frozen=True)
class _Spread:
    """Sums over the splits of each row's influence, and of all their squares."""

    total: Floats
    squares: float

    def relative_error(self, splits: int) -> float:
        """Given the models, a change of split moves each row's score independently of the others.

        So the variance over splits, summed over the rows, is that of their sum.
        """
        pooled = float(self.total @ self.total) / splits**2
        between = max(self.squares - splits * pooled, 0.0) / (splits - 1)
        return math.sqrt(between / splits / pooled) if pooled else 0.0


def _blended(mean: Any, new: Any, share: float, done: dict[int, Any]) -> Any:
    """A running mean of every prediction. A list that has two names stays one list."""
    if isinstance(mean, np.ndarray) and mean.dtype.kind == "f" and mean is not new:
        return mean + share * (new - mean)
    if isinstance(mean, list):
        if id(mean) not in done:
            done[id(mean)] = [_blended(*pair, share, done) for pair in zip(mean, new, strict=True)]
        return done[id(mean)]
    if isinstance(mean, Mapping):
        return {key: _blended(value, new[key], share, done) for key, value in mean.items()}
    if isinstance(mean, Models | Outcome | ArmModels | TrialFit | FollowUpModels):
        return dataclasses.replace(mean, **_blended(vars(mean), vars(new), share, done))
    return mean
