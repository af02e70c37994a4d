"""A claim, calibrated by the errors that its negative controls show (Schuemie et al. 2014)."""

import math
from collections.abc import Sequence

import numpy as np
from msgspec.structs import replace

from kbias.estimation.plan import Plan
from kbias.estimation.random_effects import fit_random_effects
from kbias.estimation.scales.base import Scale
from kbias.estimation.types import Effect
from kbias.inference.noise import p_value_of
from kbias.inference.several import NegativeControls, Null
from kbias.inference.types import Corrected
from kbias.numerics.arrays import Floats

FEWEST_TO_CALIBRATE = 5
MOST_RATIO = 100
"""A ratio beyond this, or its inverse, is taken for a fit that separated. It is OHDSI's limit."""


def is_separated(linked: float, scale: Scale) -> bool:
    """Whether a control lacks a ratio that can be believed, as when an arm has no events."""
    return scale.logarithmic and not abs(linked) <= math.log(MOST_RATIO)


def calibrated(found: NegativeControls, claim: Effect, plan: Plan) -> NegativeControls:
    """With the empirical null and the calibrated claim, if there are enough controls."""
    scale = plan.scale
    ratios = [each.effect for each in found.controls if each.effect]
    # Differences are in each outcome's own units, so only ratios can share an error.
    if not scale.logarithmic or len(ratios) < FEWEST_TO_CALIBRATE:
        return found
    values, variances = _logs(ratios, scale)
    null = fit_random_effects(values, variances, restricted=False)
    estimate, df = fit_random_effects(values, variances).calibrated(scale.linked(claim))
    df = min(df, claim.df or np.inf)
    return replace(
        found,
        null=Null(mean=null.mean, sd=null.tau),
        calibrated=scale.effect(estimate, df, plan.settings.alpha),
        calibrated_p_value=p_value_of(estimate, df),
    )


def agree(calibrated: Effect, corrected: Corrected, ratios: Sequence[Effect], plan: Plan) -> bool:
    """Whether the two corrections differ only by chance. `ratios` are the controls', if covered.

    Both start from the study's estimate, so among the people whom the trial covers they differ
    as the trial's bias does from the controls'. That is tested, since elsewhere the effect and the
    bias may both be different. Intervals that do not meet never agree, whatever the reason.
    """
    ends = np.array([calibrated.interval, corrected.interval], dtype=float)
    if ends[:, 0].max() > ends[:, 1].min():
        return False
    if len(ratios) < 2 or (bias := corrected.bias) is None:
        return True
    gap, df = fit_random_effects(*_logs(ratios, plan.scale)).calibrated(plan.scale.linked(bias))
    return p_value_of(gap, min(df, bias.df or np.inf)) > plan.settings.alpha


def _logs(ratios: Sequence[Effect], scale: Scale) -> tuple[Floats, Floats]:
    """And their variances."""
    values, errors = np.array([(each.estimate, each.se) for each in map(scale.linked, ratios)]).T
    return values, errors**2
