"""Whether a summary's effect on a risk would fit the rows far better if it meant something else."""

import math

import numpy as np

from kbias.data.log import Log
from kbias.data.remedies import derive
from kbias.data.study import Study
from kbias.data.summaries.model import Summary
from kbias.numerics.arrays import Floats, Mask

# Figures agree within the first factor, and are unlike beyond the second.
LIKE, UNLIKE = 2.0, 8.0
# Two differences of risks are unlike if they are this far apart.
FAR_APART = 0.2


def if_ratios(summary: Summary) -> str:
    """A sentence to add to a doubt about differences, if their figures could all be ratios."""
    lowest = min((effect.interval or [effect.estimate])[0] for effect in summary.effects)
    advice = ' If these are ratios, write scale = "ratio", "odds-ratio" or "hazard-ratio".'
    return advice if lowest > 0 else ""


def doubt_scale(summary: Summary, study: Study, events: Mask, log: Log) -> bool:
    """Doubt a ratio that was typed as a difference of risks."""
    effect, (control, treated) = summary.effects[0], _arm_risks(study, events)
    estimate, se = float(effect.estimate), effect.standard_error(ratio=False)
    far = estimate - 2 * se > treated - control + FAR_APART
    if not (far and if_ratios(summary) and is_like(estimate, treated / control)):
        return False
    log.doubt(
        "possible-units",
        summary.source,
        f'{summary.source} has scale = "difference", so {effect.entry}, {effect.printed}, is read '
        f"as {estimate * 100:.0f} percentage points more risk. That is far from the rows' "
        f"difference, and near their ratio.{if_ratios(summary)}",
    )
    return True


def doubt_direction(summary: Summary, study: Study, outcome: str, log: Log) -> None:
    """Doubt a risk ratio whose interval implies the complement of the rows' risk."""
    if summary.scale != "ratio" or summary.rows is None or study.event is not None:
        return
    if not np.isin(study.outcome, (0, 1)).all():
        return
    risks = _arm_risks(study, study.outcome == 1)
    odds = risks / (1 - risks)
    own, opposite = (2 * float(each.sum()) / summary.rows for each in (1 / odds, odds))
    printed = summary.effects[0].standard_error(ratio=True) ** 2
    if is_like(printed, opposite) and not is_like(printed, own, UNLIKE):
        reversal = derive(outcome, "1 - {}")
        log.doubt(
            "different-coding",
            outcome,
            f"{outcome!r} is 1 in about {risks.mean():.0%} of the rows, but the "
            f"interval and size in {summary.source} fit the opposite share. If the paper counts "
            f"what the rows code as 0, such as deaths against survivors, add {reversal}.",
        )


def _arm_risks(study: Study, events: Mask) -> Floats:
    """The crude risks, control first, with half an event added to each arm."""
    arms = (~study.treated, study.treated)
    return np.array(
        [(study.units.average(events, arm) * arm.sum() + 0.5) / (arm.sum() + 1) for arm in arms]
    )


def is_like(one: float, other: float, factor: float = LIKE) -> bool:
    """Whether two figures have the same sign, and are within this factor of each other."""
    return one * other > 0 and abs(math.log(one / other)) < math.log(factor)
