"""Whether `--claim` is a possible effect, on the scale that is compared. No model is needed.

The yardstick is the study's crude effect. Confounding may put an honest claim far from it, so a
claim is doubted only if it fits as another kind of figure, or its interval is absurdly unlike.
"""

import math
from dataclasses import dataclass
from decimal import Decimal

import numpy as np

from kbias.data.study import Study
from kbias.errors import Notice, UsageError
from kbias.numerics.arrays import Floats
from kbias.numerics.units import Estimate
from kbias.plan import Plan
from kbias.summaries.effect_lines import read_claim
from kbias.summaries.model import USUAL_LEVEL, Effect
from kbias.summaries.reading import leans
from kbias.summaries.risks import FAR_APART, is_like
from kbias.summaries.units import outcomes_of

# All by judgement. Estimates are far apart beyond this many standard errors.
FAR = 3.0
# Adjustment or weighting seldom changes a standard error by this factor.
ADJUSTED_ERRORS = 3.0
# No adjustment or clustering changes a standard error by this factor. Percentage points do by 100.
UNLIKE_ERRORS = 20.0
# The treated risk that a ratio implies may pass 1 by this much, as the crude control risk is rough.
HIGHEST_RISK = 1.1
_PER_CENT = 'a risk difference of 3% (1% to 5%) is "0.03 (0.01 to 0.05)"'


@dataclass(frozen=True, kw_only=True)
class _Yardstick:
    """What is known of the study without a fit. `None` is for what is not known."""

    difference: Estimate | None = None
    log_ratio: Estimate | None = None
    of_risks: bool = False
    largest_difference: float = math.inf
    largest_ratio: float = math.inf


def claimed(plan: Plan) -> Effect:
    """The figures of `--claim`, on the plan's scale."""
    text = plan.settings.claim or ""
    printed = read_claim(text, plan.scale.name)
    if printed.percent:
        raise UsageError(
            f"--claim {text!r} is in per cent. Give it in the units of the outcome: {_PER_CENT}."
        )
    return printed


def check_claim(plan: Plan, study: Study | None) -> list[Notice]:
    """Refuse a claim that the outcome cannot have, and doubt one that is on another scale."""
    if plan.settings.claim is None:
        return []
    claim, known = claimed(plan), _yardstick(plan, study)
    _refuse_impossible(claim, known, plan)
    if plan.scale.logarithmic:
        problem = _misread_ratio(claim, known)
    else:
        problem = _misread_difference(claim, known)
    if problem is None:
        return []
    message = f"--claim {plan.settings.claim!r} is read on the {plan.scale.name} scale, {problem}"
    return [Notice("possible-units", message, column="claim")]


def _refuse_impossible(claim: Effect, known: _Yardstick, plan: Plan) -> None:
    settings, size = plan.settings, abs(float(claim.estimate))
    if plan.scale.name == "ratio" and size > known.largest_ratio:
        limit = "a risk over 100%" if known.of_risks else "a mean time beyond the horizon"
        problem = (
            f"given the controls' outcomes, the treated would have {limit}. If it is an odds or "
            "hazard ratio, give that as --scale"
        )
    elif plan.scale.logarithmic or size <= known.largest_difference:
        return
    elif known.of_risks:
        problem = (
            f"a difference of two risks lies between -1 and 1, so {_PER_CENT}. If it is a ratio, "
            "give --scale ratio"
        )
    elif _is_restricted_mean(plan):
        problem = (
            "a difference of restricted mean times cannot exceed the horizon of "
            f"{known.largest_difference:g}. Give it in the units of the horizon"
        )
    else:
        problem = (
            f"it is larger than the whole range of {settings.outcome!r}. Give it in that column's "
            "units"
        )
    raise UsageError(f"--claim {settings.claim!r} is impossible: {problem}.")


def _misread_difference(claim: Effect, known: _Yardstick) -> str | None:
    if known.difference is None:
        return None
    own, ratio = known.difference, known.log_ratio
    typed = Estimate(float(claim.estimate), claim.standard_error(ratio=False))
    lowest = float(claim.interval[0]) if claim.interval else typed.estimate
    if _is_far(typed, own) and lowest > 0:
        logged = Estimate(math.log(claim.estimate), claim.standard_error(ratio=True))
        if known.of_risks:
            like = ratio is None or is_like(typed.estimate, math.exp(ratio.estimate))
            is_ratio = like and lowest > own.estimate + FAR_APART
        else:
            is_ratio = ratio is not None and _fits_better(logged, ratio, typed, own)
        if is_ratio:
            return (
                f"but it looks like a ratio: the study's own difference is about "
                f"{own.estimate:.2g}. Give --scale ratio, odds-ratio or hazard-ratio."
            )
    if _is_far(typed, own) and ratio is not None and _fits_better(typed, ratio, typed, own):
        return _as_logarithm(claim) + ", with --scale ratio."
    if _misfit(typed, own) <= UNLIKE_ERRORS:
        return None
    remedy = "Give it in the units of the outcome."
    if known.of_risks and typed.se > own.se:
        shares = claim.times(Decimal("0.01"))
        remedy = f"If it is in percentage points, give --claim {_typed(shares)}."
    return (
        f"but its standard error is {typed.se:.2g}, and the study's own is about {own.se:.2g}. "
        + remedy
    )


def _misread_ratio(claim: Effect, known: _Yardstick) -> str | None:
    """A ratio's interval is symmetric on the log scale. A logarithm's or a difference's is not."""
    if known.log_ratio is None:
        return None
    own, difference = known.log_ratio, known.difference
    typed = Estimate(math.log(claim.estimate), claim.standard_error(ratio=True))
    plain = Estimate(float(claim.estimate), claim.standard_error(ratio=False))
    if not (_is_far(typed, own) and _is_symmetric(claim, ratio=False)):
        return None
    # Rounding makes a narrow interval symmetric on both scales. Then only its width can tell.
    if _is_symmetric(claim, ratio=True) and _misfit(typed, own) < ADJUSTED_ERRORS:
        return None
    if difference is not None and _fits_better(plain, difference, typed, own):
        return "but it looks like a difference. Give --scale difference."
    if _fits_better(plain, own, typed, own) or leans(claim, ratio=True):
        return _as_logarithm(claim) + "."
    return None


def _as_logarithm(claim: Effect) -> str:
    reach = 1.96 * claim.standard_error(ratio=False)
    figures = float(claim.estimate) + np.array([0, -reach, reach])
    if claim.interval is not None and claim.level == USUAL_LEVEL:
        figures[1:] = claim.interval
    ratio = "{:.3g} ({:.3g} to {:.3g})".format(*np.exp(np.minimum(figures, 700)))
    return f'but it looks like the logarithm of a ratio. If so, give --claim "{ratio}"'


def _typed(effect: Effect) -> str:
    if effect.interval is None:
        return f'"{effect.estimate:f} (SE {effect.se:f})"'
    return f'"{effect.estimate:f} ({effect.interval[0]:f} to {effect.interval[1]:f})"'


def _is_symmetric(claim: Effect, *, ratio: bool) -> bool:
    """Whether the estimate is in the middle of its interval, to within their rounding."""
    if claim.interval is None:
        return True
    low, high = map(float, claim.interval)
    middle = math.sqrt(low * high) if ratio else (low + high) / 2
    return abs(middle - float(claim.estimate)) < 1.001 * claim.rounding


def _is_far(one: Estimate, other: Estimate) -> bool:
    return abs(one.estimate - other.estimate) > FAR * math.hypot(one.se, other.se)


def _misfit(one: Estimate, other: Estimate) -> float:
    """The factor by which their standard errors differ."""
    return max(one.se / other.se, other.se / one.se)


def _fits_better(reread: Estimate, other: Estimate, typed: Estimate, own: Estimate) -> bool:
    """Whether the claim, `reread`, is like the study's `other` kind of effect, in its size and in
    its error. It must fit clearly better than it does, as `typed`, the study's `own`."""
    near = is_like(reread.estimate, other.estimate) or not _is_far(reread, other)
    misfit = _misfit(reread, other)
    return near and misfit < min(ADJUSTED_ERRORS, _misfit(typed, own) / 1.5)


def _is_restricted_mean(plan: Plan) -> bool:
    papers = plan.summaries.values()
    return plan.settings.estimand == "rmst" or any(each.estimand == "rmst" for each in papers)


def _yardstick(plan: Plan, study: Study | None) -> _Yardstick:
    papers = plan.summaries.values()
    horizon = plan.settings.horizon or next((p.horizon for p in papers if p.horizon), None)
    values = None if study is None else outcomes_of(study, plan.settings)
    if _is_restricted_mean(plan):
        of_risks, largest = False, horizon or math.inf
    elif values is None:
        of_risks = any(p.estimand or p.effects[0].of_one for p in papers)
        largest = 1.0 if of_risks else math.inf
    else:
        of_risks, largest = bool(np.isin(values, (0, 1)).all()), float(np.ptp(values))
    if (paper := plan.summaries.get("obs")) is None:
        assert study is not None
        assert values is not None
        return _of_rows(study, values, of_risks, largest, bounded=study.event is not None)
    effect = paper.effects[0].as_share() if of_risks else paper.effects[0]
    link = math.log if paper.ratio else float
    printed = Estimate(link(effect.estimate), effect.standard_error(ratio=paper.ratio))
    return _Yardstick(
        difference=None if paper.ratio else printed,
        log_ratio=printed if paper.ratio else None,
        of_risks=of_risks,
        largest_difference=largest,
    )


def _of_rows(
    study: Study, values: Floats, of_risks: bool, largest: float, *, bounded: bool
) -> _Yardstick:
    """From the arms' crude means in `--group`. External controls meet the trial's treated."""
    own = study.group & ~study.in_trial
    treated = study.treated & (own if (own & study.treated).any() else study.group)
    arms = [own & ~study.treated, treated]
    if not all(arm.any() and np.ptp(values[arm]) > 0 for arm in arms):
        return _Yardstick(of_risks=of_risks, largest_difference=largest)
    means = np.array([study.units.average(values, arm) for arm in arms])
    errors = np.array([values[arm].std() / math.sqrt(arm.sum()) for arm in arms])
    log_ratio, largest_ratio = None, math.inf
    if values.min() >= 0:
        log_ratio = Estimate(math.log(means[1] / means[0]), math.hypot(*errors / means))
    if (of_risks or bounded) and (lowest := means[0] - 2 * errors[0]) > 0:
        largest_ratio = HIGHEST_RISK * largest / lowest
    return _Yardstick(
        difference=Estimate(means[1] - means[0], math.hypot(*errors)),
        log_ratio=log_ratio,
        of_risks=of_risks,
        largest_difference=largest,
        largest_ratio=largest_ratio,
    )
