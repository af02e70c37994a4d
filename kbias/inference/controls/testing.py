"""The tests of negative controls: from a summary, over imputed copies, and over studies."""

import math
from collections import defaultdict
from collections.abc import Iterable, Mapping, Sequence

import numpy as np
from msgspec import Struct
from msgspec.structs import replace

from kbias.data.cells.spelling import listing
from kbias.data.merging import not_analysed
from kbias.data.summaries.model import EVERYONE, Summary
from kbias.errors import Notice
from kbias.estimation.plan import Plan
from kbias.estimation.pooling import Shared, pool, pool_effects, precision_weights
from kbias.estimation.types import Effect
from kbias.inference.controls import outside
from kbias.inference.controls.calibration import MOST_RATIO, agree, calibrated, is_separated
from kbias.inference.controls.outside import Outside
from kbias.inference.noise import p_value_of
from kbias.inference.several import Control, ControlSubgroup, NegativeControls
from kbias.inference.types import Corrected
from kbias.numerics.arrays import Floats
from kbias.numerics.units import Estimate

SUM = ""
"""The name of the controls together."""
MOST_NAMED = 5
# A summary does not say how its controls, measured on the same people, are correlated. Their mean
# is tested as if each pair had this correlation. By judgement: unrelated diagnoses have less.
CORRELATION = 0.1

_EXTREME = f"a ratio beyond {1 / MOST_RATIO} or {MOST_RATIO}, as when an arm has no events"
RARE = "Negative controls with too few events are left out"
UNCALIBRATED = f"Negative controls with {_EXTREME}, are tested but left out of the calibration"
_UNTESTED = f"Negative controls with {_EXTREME}, are left out of the tests and the calibration"


class Place(Struct, frozen=True, kw_only=True):
    """A group in which a control may show bias."""

    rule: str
    share: float
    effect: Effect | None
    score: Estimate
    """The mean that is tested."""
    df: float | None = None
    log_multiplicity: float = 0.0


class Searched(Struct, frozen=True, kw_only=True):
    """What one control, or the `SUM` of them, shows in one copy of one study."""

    name: str
    failure: str | None = None
    """Why it was not tested."""
    warning: str | None = None
    """What is said of it, together with any others of its kind."""
    missing: int = 0
    effect: Effect | None = None
    p_value: float = 1.0
    """It allows for the search, but not for the other controls."""
    places: list[Place] = []


class OneCopy(Struct, frozen=True):
    """What all the controls show in one copy of one study."""

    searched: list[Searched]
    covered: dict[str, Effect | None] = {}
    """Each control's ratio among the people whom the trial covers."""
    outside: Outside | None = None


class Shown(Struct, frozen=True):
    """What they show in one study, or in a pool."""

    found: NegativeControls
    covered: dict[str, Effect | None]

    def beside(self, corrected: Corrected | None, plan: Plan) -> NegativeControls:
        """With whether they agree with the trial's correction."""
        calibrated = self.found.calibrated
        if calibrated is None or corrected is None:
            return self.found
        ratios = [each for each in self.covered.values() if each]
        return replace(self.found, agrees_with_trial=agree(calibrated, corrected, ratios, plan))


def share_of(name: str, count: int) -> float:
    """A control's share of the controls' level. Their sum, which finds a shared bias, has half."""
    if count == 1:
        return 1.0
    return 0.5 if name == SUM else 0.5 / count


def from_summary(summary: Summary, plan: Plan) -> OneCopy:
    """A summary's controls are tested in everyone. So is their inverse-variance mean.

    A fit that separated has a standard error that means nothing, so it takes part in neither.
    """
    scale, found, usable = plan.scale, [], []

    def tested(name: str, estimate: Estimate) -> Searched:
        effect = scale.effect(estimate, None, plan.settings.alpha)
        place = Place(rule=EVERYONE, share=1.0, effect=effect, score=estimate)
        return Searched(name=name, effect=effect, p_value=p_value_of(estimate), places=[place])

    for each in summary.negative_controls:
        linked = float(scale.link(float(each.effect.estimate)))
        if is_separated(linked, scale):
            found.append(Searched(name=each.name, failure=f"It has {_EXTREME}.", warning=_UNTESTED))
        else:
            usable.append(Estimate(linked, each.effect.standard_error(ratio=summary.ratio)))
            found.append(tested(each.name, usable[-1]))
    if len(usable) > 1:
        errors = np.array([each.se for each in usable])
        shared = Shared.wholly(math.sqrt(CORRELATION) * errors)
        mean = pool(usable, [None] * len(usable), precision_weights(errors), shared)
        found.append(tested(SUM, Estimate(mean.estimate, mean.se)))
    return OneCopy(found, {each.name: each.effect for each in found if each.name != SUM})


def in_one_study(
    copies: Sequence[OneCopy], claim: Effect, plan: Plan, share: float
) -> tuple[Shown, list[Notice]]:
    """A study's controls over its copies, and their notices. They have a `share` of alpha."""
    alpha, count = plan.settings.alpha, sum(each.name != SUM for each in copies[0].searched)
    controls, subgroups, p_values, pooled = [], [], [], []
    shares = {each.name: share * share_of(each.name, count) for each in copies[0].searched}
    for same in zip(*(each.searched for each in copies), strict=False):
        own_share = shares[same[0].name]
        pooled.append(each := _over_copies(same, plan, alpha * own_share))
        p_value = min(each.p_value / own_share, 1.0)
        rejected = None if each.failure else p_value <= alpha
        p_values.append(None if each.failure else p_value)
        subgroups += [
            ControlSubgroup(
                rule=place.rule,
                control=each.name or None,
                share=place.share,
                effect=place.effect,
                p_value=p_value,
            )
            for place in (each.places if rejected else ())
        ]
        if each.name != SUM:
            kept = {key: getattr(each, key) for key in ("name", "effect", "missing", "failure")}
            controls.append(Control(rejected=rejected, **kept))
    found = _concluded(controls, subgroups, p_values, claim, plan)
    if found.p_value is not None:
        there = outside.over_copies([each.outside for each in copies], shares, found.p_value, plan)
        found = replace(found, not_covered=there)
    covered = {
        name: _pooled([each.covered.get(name) for each in copies], plan)
        for name in copies[0].covered
    }
    return Shown(found, covered), notices_of(pooled)


def notices_of(found: Iterable[Searched]) -> list[Notice]:
    """One warning for each kind of control that was left out, and a doubt for any other failure."""
    doubts, warned = [], defaultdict(list)
    for each in found:
        if each.warning and each.name != SUM:
            warned[each.warning].append(each.name)
        elif each.failure:
            doubts.append(
                not_analysed(f"The negative control {each.name!r}", each.name, each.failure)
            )
    return doubts + [
        Notice("small-sample", f"{warning}: {listing(names)}.", column="negative-controls")
        for warning, names in warned.items()
    ]


def _over_copies(copies: Sequence[Searched], plan: Plan, level: float) -> Searched:
    """Rubin's rules. A rule that the first copy's search found must hold over all the copies."""
    first = next((each for each in copies if each.failure), copies[0])
    figures = [(each.effect, [place.score for place in each.places]) for each in copies]
    if first.failure or all(each == figures[0] for each in figures):
        return first
    p_value, places = 1.0, []
    for same in zip(*(each.places for each in copies), strict=True):
        score = pool([each.score for each in same], [each.df for each in same])
        own = p_value_of(Estimate(score.estimate, score.se), score.df)
        own *= math.exp(same[0].log_multiplicity)
        p_value = min(p_value, max(own, first.p_value))
        if own <= level:
            places.append(replace(same[0], effect=_pooled([each.effect for each in same], plan)))
    return replace(
        first,
        effect=_pooled([each.effect for each in copies], plan),
        warning=next((each.warning for each in copies if each.warning), None),
        p_value=p_value,
        places=places,
    )


def over_studies(
    shown: Mapping[str, Shown], weights: Mapping[str, float], claim: Effect, plan: Plan
) -> Shown:
    """Each control is pooled with the claim's `weights`, and only then is the claim calibrated.

    The tests stay those of the single studies, whose biases could cancel in the pool.
    """
    studies, shares = {name: each.found for name, each in shown.items()}, np.r_[*weights.values()]
    by_name: dict[str, dict[str, Control]] = {}
    for study, found in studies.items():
        for each in found.controls:
            by_name.setdefault(each.name, {})[study] = each
    controls, covered = [], {}
    for name, same in by_name.items():
        ratios = [shown[study].covered.get(name) if study in same else None for study in weights]
        covered[name] = _pooled(ratios, plan, shares)
        effects = [same[study].effect if study in same else None for study in weights]
        tested = [each.rejected for each in same.values() if each.rejected is not None]
        failures = [f"{study}: {each.failure}" for study, each in same.items() if each.failure]
        controls.append(
            Control(
                name=name,
                effect=_pooled(effects, plan, shares),
                rejected=any(tested) if tested else None,
                missing=sum(each.missing for each in same.values()),
                failure=" ".join(failures) or None,
            )
        )
    subgroups = [replace(g, study=key) for key, study in studies.items() for g in study.subgroups]
    pooled = _concluded(controls, subgroups, [s.p_value for s in studies.values()], claim, plan)
    there = outside.over_studies([each.not_covered for each in studies.values()], plan)
    return Shown(replace(pooled, not_covered=there), covered)


def _pooled(
    effects: Sequence[Effect | None], plan: Plan, weights: Floats | None = None
) -> Effect | None:
    return pool_effects(effects, plan.scale, plan.settings.alpha, weights)


def _concluded(
    controls: list[Control],
    subgroups: Sequence[ControlSubgroup],
    p_values: Sequence[float | None],
    claim: Effect,
    plan: Plan,
) -> NegativeControls:
    """Each p-value allows for all the others. What the controls show together is named first."""
    p_value = min((each for each in p_values if each is not None), default=None)
    ranked = sorted(subgroups, key=lambda each: (each.control is not None, each.p_value))
    found = NegativeControls(
        rejected=None if p_value is None else p_value <= plan.settings.alpha,
        p_value=p_value,
        subgroups=ranked[:MOST_NAMED],
        controls=controls,
    )
    return calibrated(found, claim, plan)
