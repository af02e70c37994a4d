"""The observational study's side of the comparison: its estimates, and a tolerance's bounds."""

from collections.abc import Callable
from dataclasses import fields, replace

import numpy as np

from kbias.components.guard import blaming, fault, finite_array
from kbias.data.study import Study
from kbias.designs.outcome import Outcome
from kbias.learners.crossfit import CrossFitter
from kbias.numerics.arrays import Floats
from kbias.scores.nuisances import Nuisances
from kbias.tolerances.base import AbstractTolerance, Arm, Bounds, Estimates


def estimate(
    study: Study, outcome: Outcome, nuisances: Nuisances, fitter: CrossFitter
) -> Estimates:
    """The difference of the arms' outcome models, and its doubly robust pseudo-outcome."""
    external = len(nuisances.obs_arms) == 1
    arms = []
    for sign, member, mean, chance, floor in zip(
        [1] if external else [-1, 1],
        nuisances.obs_arms,
        nuisances.obs_means,
        nuisances.obs_chances,
        nuisances.chance_floors,
        strict=True,
    ):
        # Rows under the floor never enter the tests. They do enter the study's own claim.
        bounded = np.maximum(chance, floor)
        # External controls stand in for trial patients, none of whom is among them.
        seen = np.zeros(len(mean)) if external else bounded
        arms.append(Arm(sign, member, mean, member / bounded, seen))
    zero = np.zeros(len(outcome.values))
    effect = sum((arm.sign * arm.mean for arm in arms), zero)
    correction = sum((arm.sign * arm.weight * (outcome.values - arm.mean) for arm in arms), zero)
    return Estimates(
        effect=effect,
        pseudo_outcome=effect + correction,
        in_trial=study.in_trial,
        outcome=outcome.values,
        binary=outcome.binary,
        outcome_range=outcome.range,
        arms=tuple(arms),
        columns=study.extra,
        fitter=fitter,
    )


def dr_learner(estimates: Estimates) -> Estimates:
    """The paper's effect at the trial's rows: a regression of the pseudo-outcome (Kennedy 2023)."""
    fitter, trial = estimates.fitter, estimates.in_trial
    model = fitter.fit(estimates.pseudo_outcome, fitter.order[~trial[fitter.order]], "DR-learner")
    effect = estimates.effect.copy()
    effect[trial] = model(fitter.features[trial])
    pseudo_outcome = np.where(trial, effect, estimates.pseudo_outcome)
    return replace(estimates, effect=effect, pseudo_outcome=pseudo_outcome)


def checked_bounds(
    tolerance: AbstractTolerance, estimates: Estimates
) -> tuple[Callable[[float], Bounds], float]:
    """The tolerance's bounds, checked at every strength that is asked for, and its step."""
    with blaming("tolerance", tolerance):
        unchecked = tolerance.fit(estimates)
        step = float(tolerance.step(estimates))
    if not 0 < step < np.inf:
        raise fault("tolerance", tolerance, f"gave a step of {step}, which must be positive")
    effect = estimates.effect
    rounding = 1e-6 * estimates.outcome_sd

    def bounds(strength: float) -> Bounds:
        with blaming("tolerance", tolerance):
            raw = unchecked(strength)
            arrays: list[Floats] = [getattr(raw, field.name) for field in fields(Bounds)]
        checked = Bounds(*(finite_array("tolerance", tolerance, a, effect.shape) for a in arrays))
        where = f"at {tolerance.strength_name} = {strength:g}"
        if (checked.lower - checked.upper).max() > rounding:
            raise fault("tolerance", tolerance, f"returned crossed bounds {where}")
        if max((checked.lower - effect).max(), (effect - checked.upper).max()) > rounding:
            raise fault("tolerance", tolerance, f"returned bounds that miss the estimate {where}")
        return checked

    at_null = bounds(tolerance.null_strength)
    if (at_null.upper - at_null.lower).max() > rounding:
        raise fault("tolerance", tolerance, "returned unequal bounds at its null strength")
    return bounds, step
