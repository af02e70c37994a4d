"""The observational study's side of the comparison: its models, and a tolerance's bounds."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property, lru_cache

import numpy as np

from kbias.components.guard import blaming
from kbias.components.learners.crossfit import CrossFitter
from kbias.components.tolerances.base import AbstractTolerance, Arm, Estimates
from kbias.components.tolerances.checked import Reach, reach_of
from kbias.data.study import Study
from kbias.errors import Notice
from kbias.estimation.designs.outcome import Outcome
from kbias.estimation.scales.base import Interval, Mean, MeanScale, Quotient
from kbias.estimation.scores.folds import Fitters
from kbias.estimation.scores.support import RARE_ARM
from kbias.estimation.scores.trial import continuous
from kbias.numerics.arrays import Floats, Mask


@dataclass(frozen=True)
class ArmModels:
    """Out-of-fold estimates at every row of both studies. Arms are listed control first."""

    members: list[Mask]
    """The observational rows in each arm. An external control has only the first."""
    means: list[Floats]
    shared_means: list[Floats]
    """The means, averaged over the covariates that the trial lacks."""
    propensities: list[Floats]
    """Those behind the weights, which may have been tilted to balance this sample."""
    held_out_propensities: list[Floats]
    """Those by which overlap and the quality of fit are judged."""
    floors: list[float]
    """The propensity under which each arm is all but absent."""

    def arms(self, seen: Callable[[Floats], Floats] = np.asarray) -> list[Arm]:
        """As a tolerance sees them. `seen` is the design's."""
        signs = [-1, 1][-len(self.members) :]
        propensities = map(np.maximum, self.propensities, self.floors)
        parts = zip(signs, self.members, self.means, propensities, strict=True)
        return [Arm(sign, rows, mean, rows / p, seen(p)) for sign, rows, mean, p in parts]


@dataclass(frozen=True)
class ObservationalFit:
    """What the study says at each row, at any strength of the tolerance."""

    models: ArmModels
    interval: Interval
    reach: Reach
    notices: tuple[Notice, ...]
    """The tolerance's."""

    @cached_property
    def effect(self) -> Quotient:
        """With no tolerance."""
        return self.interval(self.reach.null)[0]


def start_arms(
    study: Study,
    outcome: Floats,
    members: list[Mask],
    fitters: Fitters,
    scale: MeanScale,
    start_propensity: Callable[[CrossFitter, Study, Mask, Mask], Callable[[], Floats]],
) -> Callable[[], ArmModels]:
    """Begin the study's fits, and return a function that waits for them."""
    obs = ~study.in_trial
    pending = [fitters.full.start(outcome, member) for member in members]
    two_arms = len(members) == 2
    treatment = start_propensity(fitters.full, study, study.treated, obs) if two_arms else None

    def wait() -> ArmModels:
        means = shared = [scale.usable(mean()) for mean in pending]
        if fitters.shared is not fitters.full:
            averaging = [continuous(fitters.shared).start(mean, obs) for mean in means]
            shared = [scale.usable(mean()) for mean in averaging]
        propensity = np.zeros(len(outcome)) if treatment is None else treatment()
        sizes = [float(study.units.weigh(member).sum()) for member in members]
        floors = [RARE_ARM * size / sum(sizes) for size in sizes]
        propensities = [1 - propensity, propensity][: len(members)]
        return ArmModels(members, means, shared, propensities, propensities, floors)

    return wait


def weighted_residual(arms: list[Arm], outcome: Floats) -> Floats:
    """What corrects the fitted effect at each row: its residual, over its arm's propensity."""
    each = (arm.sign * arm.weight * (outcome - arm.mean) for arm in arms)
    return sum(each, np.zeros(len(outcome)))


def estimate(
    study: Study,
    outcome: Outcome,
    models: ArmModels,
    fitter: CrossFitter,
    seen: Callable[[Floats], Floats],
) -> Estimates:
    """The difference of the arms' outcome models, and its doubly robust pseudo-outcome."""
    arms = models.arms(seen)
    effect = sum((arm.sign * arm.mean for arm in arms), np.zeros(len(outcome.values)))
    return Estimates(
        effect=effect,
        pseudo_outcome=effect + weighted_residual(arms, outcome.values),
        in_trial=study.in_trial,
        outcome=outcome.values,
        binary=outcome.binary,
        outcome_range=outcome.range,
        arms=tuple(arms),
        columns=study.extra,
        fitter=fitter,
        censored=outcome.censored,
        weight=study.weight,
    )


def bound(
    models: ArmModels, estimates: Estimates, tolerance: AbstractTolerance, scale: MeanScale
) -> ObservationalFit:
    """The estimates, with the tolerance's bounds around them."""
    interval = own = scale.interval(tolerance, estimates)
    if models.shared_means is not models.means:
        old, new = (scale.combine(means, 1.0) for means in (models.means, models.shared_means))

        def averaged(quotient: Quotient) -> Quotient:
            # The pseudo-outcomes keep the study's own covariates, and so correct the averaging.
            parts = zip(quotient, old, new, strict=True)
            return Quotient(*(Mean(scale.moved(m.fitted, a, b), m.pseudo) for m, a, b in parts))

        def shared(strength: float) -> tuple[Quotient, Quotient]:
            lower, upper = own(strength)
            return averaged(lower), averaged(upper)

        interval = shared
    with blaming("tolerance", tolerance):
        notices = tuple(tolerance.notices(estimates))
    return ObservationalFit(models, lru_cache(1)(interval), reach_of(tolerance, estimates), notices)
