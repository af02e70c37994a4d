"""Signs that one study is the other with a column turned round or rescaled.

In each arm of each study, the outcome is regressed on the covariates. A bias moves some slopes. A
slip in coding negates or multiplies a whole set of them, and after it is undone they agree.
"""

import math
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from kbias.data.cells.spelling import number_text
from kbias.data.checks.spare import SAMPLE
from kbias.data.log import Log
from kbias.data.roles.design import Design
from kbias.data.roles.variables import Variable
from kbias.data.sql.conditions import quote_name
from kbias.numerics.arrays import Floats, Ints
from kbias.numerics.sampling import thin
from kbias.settings.fields import DataSettings

_MOST_TERMS = 60
_ROWS_A_TERM = 10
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
        """Whether the other's are clearly not these, but are much like `factor` times these."""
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


def warn_of_mirrors(
    design: Design, covariates: Sequence[Variable], settings: DataSettings, log: Log
) -> None:
    arms = [~design.treated, design.treated][: 1 + bool(design.treated[~design.in_trial].any())]
    cells = [
        [thin(np.flatnonzero(design.rows_of(role) & arm), SAMPLE // 2) for arm in arms]
        for role in ("rct", "obs")
    ]
    room = min(min(len(rows) for study in cells for rows in study) // _ROWS_A_TERM, _MOST_TERMS)
    terms = _choose_terms(covariates, np.concatenate(cells[0]))[:room]
    trial, obs = (_fit(design, terms, study, settings.horizon) for study in cells)
    if trial is None or obs is None:
        return
    measured = design.event is None and len(np.unique(design.outcome[cells[0][0]])) > 2
    if measured and _warn_of_outcome(trial, obs, settings.outcome or "", log):
        return
    if len(arms) == 2 and _arms_are_exchanged(trial, obs):
        log.warn(
            "reversed-arms",
            f"Column {settings.treatment!r} may be coded the other way round in one study: the "
            "treated of each fare as the controls of the other do. Check which value is the "
            "treatment in each file, and swap one study's with --rename "
            f"{f'obs:{settings.treatment}:OLD=NEW'!r} for both values. If they are right, the "
            "difference is real.",
            decisive=True,
        )
        return
    for at, term in enumerate(terms):
        if term.pair and trial.slopes[:, at].is_multiplied(obs.slopes[:, at], -1):
            name, (one, other) = term.column.name, term.pair
            swap = f"obs:{name}:{one}={other},obs:{name}:{other}={one}"
            log.warn(
                "reversed-covariate",
                f"Column {name!r} may be coded the other way round in one study: the value that "
                "goes with a higher outcome in one goes with a lower in the other. If so, give "
                f"both one meaning, as with --rename {swap!r}, or it may be reported as bias.",
                decisive=True,
            )


def _warn_of_outcome(trial: _Fit, obs: _Fit, name: str, log: Log) -> bool:
    scores = [np.append(fit.slopes.scores[0], fit.effect.scores) for fit in (trial, obs)]
    clear = np.minimum(*np.abs(scores)) > 3
    signs = (scores[0] * scores[1])[clear]
    # One slope alone may be turned round by its own column.
    if len(signs) > 1 and (signs < 0).all() and trial.slopes.is_multiplied(obs.slopes, -1):
        log.warn(
            "reversed-outcome",
            f"The outcome {name!r} may run the other way in one study, as a fall does against a "
            "change: what raises it in one lowers it in the other. If so, give both one meaning, "
            f"as with --derive {f'obs:{name}=-{quote_name(name)}'!r}, or it will be reported as "
            "bias.",
            decisive=True,
        )
        return True
    factor = obs.scatter / trial.scatter
    times = max(factor, 1 / factor)
    if times < _LEAST_FACTOR or not trial.slopes[0].is_multiplied(obs.slopes[0], factor):
        return False
    if not any(notice.code == "outcome-units" for notice in log.notices):
        log.warn(
            "outcome-units",
            f"The outcome {name!r} may be in other units in one study: among controls, its scatter "
            f"and its dependence on the covariates are both about {float(f'{times:.2g}'):,g} times "
            f"as large in the {'observational study' if factor > 1 else 'trial'}. If so, convert "
            "one of them, or the difference will be reported as bias.",
            decisive=True,
        )
    return True


def _arms_are_exchanged(trial: _Fit, obs: _Fit) -> bool:
    """A bias may reverse an effect, but seldom puts each arm just where the other should be."""
    if min(abs(fit.effect.scores[0]) for fit in (trial, obs)) < 5:
        return False
    gaps = np.abs(trial.levels.values - obs.levels.values[::-1])
    noise = np.sqrt(trial.levels.variances + obs.levels.variances[::-1])
    size = abs(trial.effect.values[0])
    mirrored = abs(trial.effect.values[0] + obs.effect.values[0]) < size / 3
    return bool(mirrored and (gaps < np.clip(2.5 * noise, 0.1 * size, 0.3 * size)).all())


@dataclass(frozen=True)
class _Term:
    column: Variable
    level: float | None
    """The level that it marks, or None for the number itself."""
    centre: float
    spread: float
    pair: tuple[str, str] | None = None
    """The column's values, if it has just two."""

    def at(self, rows: Ints) -> Floats:
        values = self.column.values[rows]
        if self.level is not None:
            marked = np.where(np.isnan(values), self.centre, values == self.level)
            return np.asarray((marked - self.centre) / self.spread)
        return np.asarray(np.clip(np.nan_to_num((values - self.centre) / self.spread), -4, 4))


def _choose_terms(covariates: Sequence[Variable], trial: Ints) -> list[_Term]:
    """Centred on the trial's rows. Those for columns of many levels come last."""
    first, further = [], []
    for column in covariates:
        values = column.values[trial]
        known = values[~np.isnan(values)]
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


def _hazards(arm: Design, horizon: float) -> Floats:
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
    design: Design, terms: Sequence[_Term], arms: Sequence[Ints], horizon: float | None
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
