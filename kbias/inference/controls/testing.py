"""Negative controls: their tests over copies and studies, and the claim that they calibrate."""

import math
from collections.abc import Mapping, Sequence

import numpy as np
from msgspec import Struct
from msgspec.structs import replace
from scipy.special import stdtr

from kbias.data.summaries.model import Summary
from kbias.estimation.random_effects import fit_random_effects
from kbias.estimation.rubin import pool_copies
from kbias.estimation.scales.base import Scale
from kbias.estimation.types import Effect
from kbias.inference.several import Control, ControlSubgroup, NegativeControls, Null
from kbias.numerics.units import Estimate

EVERYONE = "TRUE"
FEWEST_TO_CALIBRATE = 5
MOST_NAMED = 5
# A summary does not say how its controls, measured on the same people, are correlated. Their mean
# is tested as if each pair had this correlation. By judgement: unrelated diagnoses have less.
CORRELATION = 0.1

Measure = tuple[float, float, float | None]
"""An estimate after the scale's link, its standard error, and its degrees of freedom."""


class Place(Struct, frozen=True, kw_only=True):
    """A group in which a control shows bias."""

    rule: str
    share: float
    effect: Measure | None
    score: Measure
    """The mean that is tested."""
    log_multiplicity: float = 0.0


class Searched(Struct, frozen=True, kw_only=True):
    """What one control shows in one study. The controls' sum has an empty name."""

    name: str
    failure: str | None = None
    rare: bool = False
    """Whether it failed only for having too few events, which is ordinary among many."""
    missing: int = 0
    effect: Measure | None = None
    p_value: float = 1.0
    """It allows for the search, but not for the other controls."""
    places: list[Place] = []


def weight_of(name: str, count: int) -> float:
    """A control's share of the controls' level. Their sum, which finds a shared bias, has half."""
    return 1.0 if count == 1 else 0.5 / count if name else 0.5


def p_value_of(measure: Measure) -> float:
    estimate, se, df = measure
    return 2 * float(stdtr(df or np.inf, -abs(estimate) / se)) if se > 0 else 1.0


def from_summary(summary: Summary, scale: Scale, alpha: float) -> list[Searched]:
    """A summary's controls are tested in everyone. So is their inverse-variance mean."""
    measures: dict[str, Measure] = {
        each.name: (
            float(scale.link(float(each.effect.estimate))),
            each.effect.standard_error(ratio=summary.ratio),
            None,
        )
        for each in summary.negative_controls
    }
    count = len(measures)
    if count > 1:
        values, errors = np.array([each[:2] for each in measures.values()]).T
        weights = errors**-2 / (errors**-2).sum()
        variance = (1 - CORRELATION) * weights**2 @ errors**2 + CORRELATION * (
            weights @ errors
        ) ** 2
        measures[""] = float(weights @ values), math.sqrt(variance), None
    return [
        Searched(
            name=name,
            effect=each,
            p_value=p_value_of(each),
            places=[Place(rule=EVERYONE, share=1.0, effect=each, score=each)]
            * (p_value_of(each) <= alpha * weight_of(name, count)),
        )
        for name, each in measures.items()
    ]


def over_copies(copies: Sequence[Sequence[Searched]], alpha: float) -> list[Searched]:
    """Rubin's rules. A rule that the first copy's search found must hold over all the copies."""
    if len(copies) == 1:
        return [*copies[0]]
    count, pooled = sum(bool(each.name) for each in copies[0]), []
    for same in zip(*copies, strict=False):
        first = same[0]
        if failed := next((each for each in same if each.failure), None):
            pooled.append(failed)
            continue
        p_value, places = 1.0, []
        for place in zip(*(each.places for each in same), strict=True):
            score = _pooled([each.score for each in place]) or (0.0, 0.0, None)
            own = p_value_of(score) * math.exp(place[0].log_multiplicity)
            p_value = min(p_value, max(own, first.p_value))
            if own <= alpha * weight_of(first.name, count):
                effect = _pooled([each.effect for each in place])
                places.append(replace(place[0], score=score, effect=effect))
        effect = _pooled([each.effect for each in same])
        pooled.append(replace(first, effect=effect, p_value=p_value, places=places))
    return pooled


def _pooled(measures: Sequence[Measure | None]) -> Measure | None:
    known = [each for each in measures if each is not None]
    if len(known) < len(measures):
        return None
    pooled = pool_copies([Estimate(*each[:2]) for each in known], known[0][2])
    return pooled.estimate, pooled.se, pooled.df


def in_one_study(
    found: Sequence[Searched], claim: Effect | None, scale: Scale, alpha: float, share: float
) -> NegativeControls:
    """`share` is the part of alpha that this study's controls have."""
    count = sum(bool(each.name) for each in found)
    tested = [each for each in found if each.failure is None]
    p_values = {e.name: min(e.p_value / weight_of(e.name, count) / share, 1.0) for e in tested}

    def effect(measure: Measure | None) -> Effect | None:
        return measure and scale.effect(Estimate(*measure[:2]), measure[2], alpha)

    controls = [
        Control(
            name=each.name,
            effect=effect(each.effect),
            rejected=None if each.failure else p_values[each.name] <= alpha,
            missing=each.missing,
            failure=each.failure,
        )
        for each in found
        if each.name
    ]
    subgroups = [
        ControlSubgroup(
            rule=place.rule,
            control=each.name or None,
            share=place.share,
            effect=effect(place.effect),
            p_value=p_values[each.name],
        )
        for each in sorted(tested, key=lambda each: (bool(each.name), p_values[each.name]))
        if p_values[each.name] <= alpha
        for place in each.places
    ]
    return _concluded(controls, subgroups, [*p_values.values()], claim, scale, alpha)


def over_studies(
    studies: Mapping[str, NegativeControls],
    weights: Mapping[str, float],
    claim: Effect | None,
    scale: Scale,
    alpha: float,
) -> NegativeControls:
    """Each control is pooled with the claim's `weights`, and only then is the claim calibrated.

    The tests stay those of the single studies, whose biases could cancel in the pool.
    """
    controls = []
    for name in dict.fromkeys(each.name for study in studies.values() for each in study.controls):
        same = {key: c for key, study in studies.items() for c in study.controls if c.name == name}
        tested = [each.rejected for each in same.values() if each.rejected is not None]
        effects = {key: c.effect for key, c in same.items() if c.effect and key in weights}
        pooled = None
        if effects.keys() == weights.keys():
            linked = [scale.linked(effects[key]) for key in weights]
            values, errors = np.array([(each.estimate, each.se) for each in linked]).T
            shares = np.array([*weights.values()])
            estimate = Estimate(float(shares @ values), float(np.linalg.norm(shares * errors)))
            pooled = scale.effect(estimate, min(e.df or np.inf for e in effects.values()), alpha)
        failures = [f"{key}: {each.failure}" for key, each in same.items() if each.failure]
        controls.append(
            Control(
                name=name,
                effect=pooled,
                rejected=any(tested) if tested else None,
                missing=sum(each.missing for each in same.values()),
                failure=" ".join(failures) or None,
            )
        )
    subgroups = [replace(g, study=key) for key, study in studies.items() for g in study.subgroups]
    subgroups.sort(key=lambda each: (each.control is not None, each.p_value))
    p_values = [study.p_value for study in studies.values() if study.p_value is not None]
    return _concluded(controls, subgroups, p_values, claim, scale, alpha)


def _concluded(
    controls: list[Control],
    subgroups: list[ControlSubgroup],
    p_values: list[float],
    claim: Effect | None,
    scale: Scale,
    alpha: float,
) -> NegativeControls:
    found = NegativeControls(
        rejected=min(p_values) <= alpha if p_values else None,
        p_value=min(p_values, default=None),
        subgroups=subgroups[:MOST_NAMED],
        controls=controls,
    )
    linked = [scale.linked(each.effect) for each in controls if each.effect]
    usable = [(each.estimate, each.se**2) for each in linked if each.se > 0]
    # Differences are in each outcome's own units, so only ratios can share an error.
    if not scale.logarithmic or len(usable) < FEWEST_TO_CALIBRATE:
        return found
    values, variances = np.array(usable).T
    plug_in = fit_random_effects(values, variances, restricted=False)
    found = replace(found, null=Null(mean=plug_in.mean, sd=plug_in.tau))
    if claim is None or not scale.linked(claim).se > 0:
        return found
    calibrated, df = fit_random_effects(values, variances).calibrated(scale.linked(claim))
    df = min(df, claim.df or np.inf)
    return replace(
        found,
        calibrated=scale.effect(calibrated, df, alpha),
        calibrated_p_value=p_value_of((calibrated.estimate, calibrated.se, df)),
    )
