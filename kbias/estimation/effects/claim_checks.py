"""Whether `--claim` is a possible effect, on the scale that is compared. No model is needed.

The yardstick is the study's crude effect. Confounding may put an honest claim far from it, so a
claim is doubted only if it fits as another kind of figure, or is implausibly unlike that.
"""

import math
from dataclasses import dataclass, replace
from decimal import Decimal

import numpy as np

from kbias.data.study import Study
from kbias.data.summaries.effect_lines import read_claim
from kbias.data.summaries.misprints import leans
from kbias.data.summaries.model import USUAL_LEVEL, Effect
from kbias.data.summaries.risks import FAR_APART, LIKE, UNLIKE, is_like
from kbias.data.summaries.units import outcomes_of
from kbias.errors import Notice, UsageError
from kbias.estimation.plan import Plan, make_plan
from kbias.numerics.arrays import Floats
from kbias.numerics.units import Estimate
from kbias.settings.consistency import check_together

# All by judgement. Estimates are far apart beyond this many standard errors.
FAR = 3.0
# Adjustment or weighting seldom changes a standard error by this factor.
ADJUSTED_ERRORS = 3.0
# No adjustment or clustering changes a standard error by this factor. Percentage points do by 100.
UNLIKE_ERRORS = 20.0
# Adjustment seldom moves a ratio by this factor. A risk ratio is at least 4 times its risk
# difference, and over 5 times unless the treated risk is above 80%.
UNLIKE_EFFECTS = 5.0
# The treated risk that a ratio implies may pass 1 by this much, as the crude control risk is rough.
HIGHEST_RISK = 1.1
_PER_CENT = 'a risk difference of 3% (1% to 5%) is "0.03 (0.01 to 0.05)"'


@dataclass(frozen=True, kw_only=True)
class _Yardstick:
    """What is known of the study without a fit. `None` is for what is not known."""

    difference: Estimate | None = None
    log_ratio: Estimate | None = None
    """Of odds or of rates, if that is the scale."""
    control_risk: float = 0.0
    printed: bool = False
    """Whether the effect is a summary's, and not the crude one of rows."""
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
        problem = _misread_ratio(claim, known, plan)
    else:
        problem = _misread_difference(claim, known, plan)
    if problem is None:
        return []
    message = f"--claim {plan.settings.claim!r} is read on the {plan.scale.name} scale, {problem}"
    return [Notice("possible-units", message + _of_the_cap(plan), column="claim")]


def _refuse_impossible(claim: Effect, known: _Yardstick, plan: Plan) -> None:
    settings, size = plan.settings, abs(float(claim.estimate))
    if plan.scale.name == "ratio" and size > known.largest_ratio:
        limit = "a risk over 100%" if known.of_risks else "a mean time beyond the horizon"
        remedy = _rescale(plan, known, "odds-ratio", "hazard-ratio")
        problem = (
            f"given the controls' outcomes, the treated would have {limit}. If it is another kind "
            f"of ratio, {remedy}"
        )
    elif plan.scale.logarithmic or size <= known.largest_difference:
        return
    elif known.of_risks:
        problem = (
            f"a difference of two risks lies between -1 and 1, so {_PER_CENT}. If it is a ratio, "
            + _rescale(plan, known, "ratio")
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
    raise UsageError(f"--claim {settings.claim!r} is impossible: {problem}.{_of_the_cap(plan)}")


def _misread_difference(claim: Effect, known: _Yardstick, plan: Plan) -> str | None:
    if known.difference is None:
        return None
    own, ratio = known.difference, known.log_ratio
    typed = Estimate(float(claim.estimate), claim.standard_error(ratio=False))
    far = _is_far(typed, own)
    if far and _looks_like_ratio(claim, typed, own, known):
        remedy = _rescale(plan, known, "ratio", "odds-ratio", "hazard-ratio")
        return (
            f"but it looks like a ratio: the study's own difference is about {own.estimate:.2g}. "
            f"If so, {remedy}."
        )
    if far and ratio is not None and _fits_better(typed, ratio, typed, own):
        if _can_run(plan, known, "ratio"):
            return _as_logarithm(claim) + ", with --scale ratio."
        return f"but it looks like the logarithm of a ratio. If so, {_rescale(plan, known)}."
    # Other units change an estimate and its standard error by one factor.
    converted = far and is_like(typed.estimate / typed.se, own.estimate / own.se)
    if _misfit(typed, own) <= (UNLIKE_EFFECTS if converted else UNLIKE_ERRORS):
        return None
    remedy = "Give it in the units of the outcome."
    if known.of_risks and typed.se > UNLIKE_ERRORS * own.se:
        shares = claim.times(Decimal("0.01"))
        remedy = f"If it is in percentage points, give --claim {_typed(shares)}."
    return (
        f"but its standard error is {typed.se:.2g}, and the study's own is about {own.se:.2g}. "
        + remedy
    )


def _looks_like_ratio(claim: Effect, typed: Estimate, own: Estimate, known: _Yardstick) -> bool:
    """Of a claim that, `typed` as a difference, is far from the study's `own`."""
    lowest, ratio = float(claim.interval[0]) if claim.interval else typed.estimate, known.log_ratio
    if lowest <= 0:
        return False
    if known.of_risks:
        like = ratio is None or is_like(typed.estimate, math.exp(ratio.estimate))
        return like and lowest > own.estimate + FAR_APART
    logged = Estimate(math.log(claim.estimate), claim.standard_error(ratio=True))
    if ratio is not None:
        return _fits_better(logged, ratio, typed, own)
    # A summary may not say that it is of risks. On any scale, an effect has about the same z, and
    # a risk ratio lies several times the difference above it.
    z, own_z = logged.estimate / logged.se, own.estimate / own.se
    large = typed.estimate - own.estimate > 4 * abs(own.estimate) and typed.se > own.se
    return known.printed and large and (is_like(z, own_z) or abs(z - own_z) < FAR)


def _misread_ratio(claim: Effect, known: _Yardstick, plan: Plan) -> str | None:
    """A ratio's interval is symmetric on the log scale. A logarithm's or a difference's is not."""
    if known.log_ratio is None:
        return None
    own, difference = known.log_ratio, known.difference
    typed = Estimate(math.log(claim.estimate), claim.standard_error(ratio=True))
    plain = Estimate(float(claim.estimate), claim.standard_error(ratio=False))
    if not _is_far(typed, own) and _misfit(typed, own) <= UNLIKE_ERRORS:
        return None
    # Rounding makes a narrow interval symmetric on both scales. Then only its width can tell.
    as_ratio = _is_symmetric(claim, ratio=True) and _misfit(typed, own) < ADJUSTED_ERRORS
    misshapen = _is_symmetric(claim, ratio=False) and not as_ratio
    if misshapen and difference is not None:
        remedy = _rescale(plan, known, "difference")
        if _fits_better(plain, difference, typed, own):
            return f"but it looks like a difference. If so, {remedy}."
        points = Estimate(plain.estimate / 100, plain.se / 100)
        if known.of_risks and _fits_better(points, difference, typed, own):
            if _can_run(plan, known, "difference"):
                remedy += f" --claim {_typed(claim.times(Decimal('0.01')))}"
            return f"but it looks like a difference in percentage points. If so, {remedy}."
    if misshapen and _fits_better(plain, own, typed, own):
        return _as_logarithm(claim) + "."
    # Confounding may put a crude effect further off than a summary's, which is adjusted.
    most = UNLIKE_EFFECTS if known.printed else UNLIKE
    if misshapen or plain.estimate * known.control_risk > 1:
        most = LIKE
    near = abs(typed.estimate - own.estimate) < math.log(most)
    if near and not (misshapen and leans(claim, ratio=True)):
        return None
    return (
        f"but the study's own ratio is about {math.exp(own.estimate):.2g}. If it is a difference, "
        f"in percentage points or not, {_rescale(plan, known, 'difference')}."
    )


def _rescale(plan: Plan, known: _Yardstick, *scales: str) -> str:
    """The remedy for a claim that is on one of these scales."""
    if usable := [scale for scale in scales if _can_run(plan, known, scale)]:
        return f"give --scale {' or '.join(usable)}"
    fixed = [f", which is that of {paper.source}" for paper in plan.summaries.values()]
    return f"give your estimate on the {plan.scale.name} scale{''.join(fixed[:1])}"


def _can_run(plan: Plan, known: _Yardstick, scale: str) -> bool:
    """Whether the outcome, any summary and the other settings allow this scale."""
    needs = {"odds-ratio": known.of_risks, "hazard-ratio": plan.settings.event is not None}
    if plan.summaries or not needs.get(scale, True):
        return False
    try:
        check_together(settings := replace(plan.settings, scale=scale))
        make_plan(settings, plan.components)
    except UsageError:
        return False
    return True


def _of_the_cap(plan: Plan) -> str:
    cap = next((paper.cap for paper in plan.summaries.values() if paper.cap), None)
    return f" The claim too must be on the outcome capped {cap}." if cap else ""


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
        of_risks = any(p.estimand or p.effects[0].proportion for p in papers)
        largest = 1.0 if of_risks else math.inf
    else:
        of_risks, largest = bool(np.isin(values, (0, 1)).all()), float(np.ptp(values))
    if (paper := plan.summaries.get("obs")) is None:
        assert study is not None
        assert values is not None
        return _of_rows(plan, study, values, of_risks, largest)
    effect = paper.effects[0].as_share() if of_risks else paper.effects[0]
    link = math.log if paper.ratio else float
    printed = Estimate(link(effect.estimate), effect.standard_error(ratio=paper.ratio))
    return _Yardstick(
        difference=None if paper.ratio else printed,
        log_ratio=printed if paper.ratio else None,
        printed=True,
        of_risks=of_risks,
        largest_difference=largest,
    )


def _of_rows(
    plan: Plan, study: Study, values: Floats, of_risks: bool, largest: float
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
    if of_risks and plan.scale.name == "odds-ratio":
        odds = means / (1 - means)
        log_ratio = Estimate(math.log(odds[1] / odds[0]), math.hypot(*errors / means / (1 - means)))
    if of_risks and plan.scale.of_hazards:
        followed = np.minimum(study.outcome, plan.settings.horizon or np.inf)
        rates = means / [study.units.average(followed, arm) for arm in arms]
        events = np.array([values[arm].sum() for arm in arms])
        log_ratio = Estimate(math.log(rates[1] / rates[0]), math.hypot(*events**-0.5))
    if (of_risks or study.event is not None) and (lowest := means[0] - 2 * errors[0]) > 0:
        largest_ratio = HIGHEST_RISK * largest / lowest
    return _Yardstick(
        difference=Estimate(means[1] - means[0], math.hypot(*errors)),
        log_ratio=log_ratio,
        control_risk=means[0] if of_risks and plan.scale.name == "ratio" else 0.0,
        of_risks=of_risks,
        largest_difference=largest,
        largest_ratio=largest_ratio,
    )
