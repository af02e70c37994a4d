"""Signs that one study is the other with a column turned round or rescaled.

In each arm of each study, the outcome is regressed on the covariates. A bias moves some slopes. A
slip in coding negates or multiplies a whole set of them, and after it is undone they agree.
"""

import math
from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from kbias.checks.base import Advice, Loaded
from kbias.data.align.outcome_leakage import standard_score
from kbias.data.align.unused_columns import SAMPLE, present
from kbias.data.cells.spelling import number_text, pasted
from kbias.data.roles.design import DesignColumns
from kbias.data.roles.variables import Variable
from kbias.data.sql.conditions import quote_name
from kbias.numerics.arrays import Floats, Ints

_MOST_TERMS, _ROWS_A_TERM = 60, 10
"""A limit on the cost, and the convention for a regression that is not overfitted."""
_LEAST_FACTOR = 1.9
"""Pounds are 2.2 to the kilogram. Smaller ratios of spread arise between populations."""


@dataclass(frozen=True)
class _Estimates:
    values: Floats
    variances: Floats

    def __getitem__(self, at: int | tuple[slice, int | slice]) -> "_Estimates":
        return _Estimates(self.values[at], self.variances[at])

    @property
    def scores(self) -> Floats:
        return np.asarray(self.values / np.sqrt(self.variances))

    def distance(self, other: "_Estimates", factor: float) -> float:
        """The chi-square of the other's being `factor` times these."""
        gaps = other.values - factor * self.values
        return float((gaps**2 / (other.variances + factor**2 * self.variances)).sum())

    def is_multiplied(self, other: "_Estimates", factor: float) -> bool:
        """Whether the other's are clearly not these, but are much like `factor` times these.

        Both must be well away from zero, and the factor must remove most of a misfit of over five
        standard errors. The rest allows for populations that differ a little.
        """
        chance = self.values.size
        gain = self.distance(other, 1) - chance
        clear = min(float((each.scores**2).sum()) for each in (self, other)) > chance + 12
        return clear and gain > 30 and self.distance(other, factor) - chance < 0.15 * gain


@dataclass(frozen=True)
class _Fit:
    """One study's regressions, a row for each arm, the controls' first."""

    levels: _Estimates
    """The outcome of the trial's average patient."""
    slopes: _Estimates
    scatter: float
    """Of the controls about their regression."""

    @property
    def effect(self) -> _Estimates:
        """Empty, with external controls."""
        variances = self.levels.variances
        return _Estimates(np.diff(self.levels.values), variances[1:] + variances[:-1])


def reversals(loaded: Loaded) -> Advice:
    """An outcome, a treatment or a covariate that means the opposite in one study."""
    if len(loaded.sources) == 1 or loaded.told("different-coding"):
        return  # There is nothing to compare, or the cause has been named.
    design, settings = loaded.design, loaded.settings
    if message := _reversed_event(loaded):
        yield "different-coding", message
        return
    arms = [~design.treated, design.treated][: 1 + bool(design.treated[~design.in_trial].any())]
    cells = list(zip(*(loaded.samples(arm, SAMPLE // 2) for arm in arms), strict=True))
    room = min(min(len(rows) for study in cells for rows in study) // _ROWS_A_TERM, _MOST_TERMS)
    terms = _choose_terms(loaded.covariates, np.concatenate(cells[0]))[:room]
    trial, obs = (_fit(design, terms, study, settings.horizon) for study in cells)
    if trial is None or obs is None:
        return
    name, factor = settings.outcome or "", obs.scatter / trial.scatter
    measured = design.event is None and len(np.unique(design.outcome[cells[0][0]])) > 2
    if measured and _outcome_is_negated(trial, obs):
        yield (
            "different-coding",
            f"The outcome {name!r} may run the other way in one study, as a fall does against a "
            "change: what raises it in one lowers it in the other. If so, give both one meaning, "
            f"as with --derive {pasted(f'obs:{name}=-{quote_name(name)}')}, or it will be reported "
            "as bias.",
        )
    elif measured and _outcome_is_rescaled(trial, obs, factor):
        if not loaded.told("possible-units"):
            yield (
                "possible-units",
                f"The outcome {name!r} may be in other units in one study: among controls, its "
                "scatter and its dependence on the covariates are both about "
                f"{float(f'{max(factor, 1 / factor):.2g}'):,g} times as large in the "
                f"{'observational study' if factor > 1 else 'trial'}. If so, convert one of them, "
                "or the difference will be reported as bias.",
            )
    elif (
        len(arms) == 2 and _arms_are_exchanged(trial, obs) and _stay_so(loaded, terms, cells, trial)
    ):
        yield (
            "different-coding",
            f"Column {settings.treatment!r} may be coded the other way round in one study: the "
            "treated of each fare as the controls of the other do. Check which value is the "
            "treatment in each file, and swap one study's with --rename "
            f"{f'obs:{settings.treatment}:OLD=NEW'!r} for both values. If they are right, the "
            "difference is real.",
        )
    else:
        for at, term in enumerate(terms):
            if term.pair and trial.slopes[:, at].is_multiplied(obs.slopes[:, at], -1):
                name, (one, other) = term.column.name, term.pair
                swap = f"obs:{name}:{one}={other},obs:{name}:{other}={one}"
                yield (
                    "different-coding",
                    f"Column {name!r} may be coded the other way round in one study: the value "
                    "that goes with a higher outcome in one goes with a lower in the other. If so, "
                    f"give both one meaning, as with --rename {pasted(swap)}, or it may be "
                    "reported as bias.",
                )


def _reversed_event(loaded: Loaded) -> str:
    """A yes that means no in one study mirrors its share, and what the covariates say of it."""
    design, timed = loaded.design, loaded.design.event is not None
    event = design.outcome == 1 if design.event is None else design.event
    if not timed and design.outcome[~event].any():
        return ""
    samples, alike, opposed = loaded.samples(), 0, 0
    trial, obs = (float(event[rows].mean()) for rows in samples)
    for column in loaded.covariates:
        if column.kind == "number" or len(column.levels) == 2:
            one, other = (standard_score(column.values[rows], event[rows]) for rows in samples)
            alike += one * other > 0 and min(abs(one), abs(other)) > 3
            opposed += one * other < 0 and min(abs(one), abs(other)) > 3.5
    gap, mirrored = abs(trial - obs), abs(trial + obs - 1)
    # Longer follow-up alone may turn a fifth with the event into four fifths.
    by_shares = not timed and gap > 0.4 and mirrored < 0.15
    if alike or not (by_shares or opposed > 1 or (opposed and gap > max(mirrored, 0.15))):
        return ""
    name = (loaded.settings.event if timed else loaded.settings.outcome) or ""
    recode = f"obs:{name}=1 - {quote_name(name)}"
    remedy = "--event-value rct:CODE,obs:CODE" if timed else f"--derive {pasted(recode)}"
    return (
        f"Column {name!r} may be coded the other way round in one study: it marks {trial:.0%} of "
        f"the trial and {obs:.0%} of the observational study"
        + ", and what predicts it in one predicts its absence in the other" * bool(opposed)
        + f". If so, give both one meaning, as with {remedy}, or it will be reported as bias."
    )


def _outcome_is_negated(trial: _Fit, obs: _Fit) -> bool:
    scores = [np.append(fit.slopes.scores[0], fit.effect.scores) for fit in (trial, obs)]
    signs = (scores[0] * scores[1])[np.minimum(*np.abs(scores)) > 3]
    # One slope alone may be turned round by its own column.
    return bool(len(signs) > 1 and (signs < 0).all() and trial.slopes.is_multiplied(obs.slopes, -1))


def _outcome_is_rescaled(trial: _Fit, obs: _Fit, factor: float) -> bool:
    wide = max(factor, 1 / factor) >= _LEAST_FACTOR
    return wide and trial.slopes[0].is_multiplied(obs.slopes[0], factor)


def _arms_are_exchanged(trial: _Fit, obs: _Fit) -> bool:
    """A bias may reverse an effect, but seldom puts each arm just where the other should be."""
    if min(abs(fit.effect.scores[0]) for fit in (trial, obs)) < 5:
        return False
    gaps = np.abs(trial.levels.values - obs.levels.values[::-1])
    noise = np.sqrt(trial.levels.variances + obs.levels.variances[::-1])
    size = abs(trial.effect.values[0])
    mirrored = abs(trial.effect.values[0] + obs.effect.values[0]) < size / 3
    return bool(mirrored and (gaps < np.clip(2.5 * noise, 0.1 * size, 0.3 * size)).all())


def _stay_so(
    loaded: Loaded, terms: Sequence["_Term"], cells: Sequence[Sequence[Ints]], trial: _Fit
) -> bool:
    """Confounding can exchange the arms too, so allow for steps and the study's own columns."""
    ours, theirs = (np.concatenate(study) for study in cells)
    own = [each for each in loaded.covariates if not len(present(each.values[ours]))]
    lines, steps = [*_choose_terms(own, theirs), *terms], []
    for line in (each for each in lines if each.level is None):
        known = present(
            line.column.values[theirs if any(line.column is each for each in own) else ours]
        )
        for cut in np.unique(np.quantile(known, np.arange(1, 10) / 10)):
            if 0 < (share := float(np.mean(known > cut))) < 1:
                steps.append(replace(_marker(line.column, cut, share), above=True))
    room = min(map(len, cells[1])) // _ROWS_A_TERM
    obs = _fit(loaded.design, [*lines, *steps][:room], cells[1], loaded.settings.horizon)
    return obs is None or _arms_are_exchanged(trial, obs)


@dataclass(frozen=True)
class _Term:
    column: Variable
    level: float | None
    """The level that it marks, or None for the number itself."""
    centre: float
    spread: float
    pair: tuple[str, str] | None = None
    """The column's values, if it has just two."""
    above: bool = False
    """Whether it marks all values above the level."""

    def at(self, rows: Ints) -> Floats:
        values = self.column.values[rows]
        if self.level is not None:
            meets = values > self.level if self.above else values == self.level
            marked = np.where(np.isnan(values), self.centre, meets)
            return np.asarray((marked - self.centre) / self.spread)
        return np.asarray(np.clip(np.nan_to_num((values - self.centre) / self.spread), -4, 4))


def _choose_terms(covariates: Sequence[Variable], trial: Ints) -> list[_Term]:
    """Centred on the trial's rows. Those for columns of many levels come last."""
    first, further = [], []
    for column in covariates:
        known = present(column.values[trial])
        distinct, rows = np.unique(known, return_counts=True)
        if len(distinct) == 2:
            one, other = (
                column.levels[int(value)] if column.levels else number_text(value)
                for value in distinct
            )
            pair = (one, other) if min(rows) >= _ROWS_A_TERM and column.kind != "date" else None
            first.append(_marker(column, distinct[1], rows[1] / len(known), pair))
        elif len(distinct) > 2 and column.kind != "levels":
            first.append(_Term(column, None, float(known.mean()), float(known.std())))
        else:
            common = np.argsort(-rows, kind="stable")[1:6]
            further += [_marker(column, distinct[at], rows[at] / len(known)) for at in common]
    return first + further


def _marker(
    column: Variable, level: float, share: float, pair: tuple[str, str] | None = None
) -> _Term:
    return _Term(column, level, share, math.sqrt(share * (1 - share)), pair)


def _hazards(arm: DesignColumns, horizon: float) -> Floats:
    """Each row's part in the arm's rate of events, which censoring leaves alone."""
    assert arm.event is not None
    event = (arm.event & (arm.outcome <= horizon)) * 1.0
    start = 0 if arm.entry is None else np.minimum(arm.entry, horizon)
    at_risk = np.minimum(arm.outcome, horizon) - start
    if (usual := np.average(at_risk, weights=arm.weight)) == 0:
        return np.zeros(len(event))
    rate = np.average(event, weights=arm.weight) / usual
    return np.asarray(rate + (event - rate * at_risk) / usual)


def _fit(
    design: DesignColumns, terms: Sequence[_Term], arms: Sequence[Ints], horizon: float | None
) -> _Fit | None:
    values, variances, scatters = [], [], []
    for rows in arms:
        own = design.take(rows)
        outcome = own.outcome if own.event is None else _hazards(own, horizon or np.inf)
        outcome = np.clip(outcome, *np.quantile(outcome, [0.002, 0.998]))
        if np.ptp(outcome) == 0:
            return None
        matrix = np.column_stack([np.ones(len(rows)), *(term.at(rows) for term in terms)])
        weighted = matrix if own.weight is None else matrix * own.weight[:, None]
        # The ridge leaves a term that is constant or repeated here with a vast variance.
        inverse = np.linalg.inv(weighted.T @ matrix + 1e-6 * np.eye(matrix.shape[1]))
        values.append(inverse @ (weighted.T @ outcome))
        residual = outcome - matrix @ values[-1]
        influence = (weighted * residual[:, None]) @ inverse
        if own.cluster is not None:
            cluster = np.unique(own.cluster, return_inverse=True)[1]
            influence = np.column_stack([np.bincount(cluster, each) for each in influence.T])
        scatters.append(math.sqrt(np.average(residual**2, weights=own.weight)))
        if scatters[-1] <= 1e-4 * outcome.std():
            return None
        # A rare level without events would have a robust variance near zero.
        plain = np.diag(inverse) * scatters[-1] ** 2
        variances.append(np.maximum((influence**2).sum(axis=0), plain))
    both = _Estimates(np.array(values), np.array(variances))
    return _Fit(both[:, 0], both[:, 1:], scatters[0])
