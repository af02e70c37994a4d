"""Signs that one study is the other with a column turned round or rescaled.

In each arm of each study, the outcome is regressed on the covariates. A bias moves the treated
against the controls. A slip in coding also negates or multiplies the controls' slopes.
"""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from itertools import islice

import numpy as np

from kbias.data import remedies
from kbias.data.cells.spelling import number_text
from kbias.data.checks.base import Advice, Loaded, doubt
from kbias.data.checks.follow_up import person_time
from kbias.data.checks.regression import (
    MOST_TERMS,
    Estimates,
    Regression,
    leading,
    terms_of,
    without_extremes,
)
from kbias.data.checks.values import SAMPLE, present, two_values
from kbias.data.roles.variables import Variable
from kbias.data.study import DesignColumns
from kbias.errors import Notice
from kbias.numerics.arrays import Floats, Ints

_MOST_SLOPES, _ROWS_A_TERM = 60, 10
"""A limit on the cost, and the convention for a regression that is not overfitted."""
_LEAST_FACTOR = 1.9
"""Pounds are 2.2 to the kilogram. Smaller ratios of spread arise between populations."""


@dataclass(frozen=True)
class _Fit:
    """One study's regressions, a row for each arm, the controls' first."""

    levels: Estimates
    """The outcome of the trial's average control."""
    slopes: Estimates
    """Of each covariate's main term."""
    variances: Estimates
    """Of the outcome about the regression."""

    @property
    def scatter(self) -> float:
        """The controls' standard deviation about their regression."""
        return math.sqrt(self.variances.values[0])

    @property
    def effect(self) -> Estimates:
        """Empty, with external controls."""
        variances = self.levels.variances
        return Estimates(np.diff(self.levels.values), variances[1:] + variances[:-1])


class _Regressions:
    """Samples of each arm of each study, with terms that are centred on the trial's controls."""

    def __init__(self, loaded: Loaded) -> None:
        design = self.design = loaded.design
        arms = [~design.treated]
        if design.treated[~design.in_trial].any():
            arms.append(design.treated)
        self.cells = list(zip(*(loaded.samples(arm, SAMPLE // 2) for arm in arms), strict=True))
        self.horizon = loaded.settings.horizon or np.inf
        smallest = min(len(rows) for study in self.cells for rows in study)
        self.room = min(smallest // _ROWS_A_TERM, _MOST_SLOPES)
        varied = (c for c in loaded.trusted() if terms_of(c.take(self.cells[0][0])))
        self.shared = list(islice(varied, self.room))
        names = {column.name for column in loaded.shared}
        self.own = [column for column in loaded.covariates if column.name not in names]

    def fits(self) -> tuple[_Fit, _Fit] | None:
        trial, obs = map(self._fit, self.cells)
        return None if trial is None or obs is None else (trial, obs)

    def opposed(self) -> int | None:
        """How many covariates clearly point opposite ways in the studies; None if any agrees.

        A column of two values may itself be the one that is turned round, so a number that is
        beyond doubt counts double.
        """
        total = 0
        for column in self.shared:
            trial, obs = (self._evidence(column, arms) for arms in self.cells)
            weaker = min(abs(trial), abs(obs))
            if trial * obs > 0 and weaker > 3:
                return None
            if trial * obs < 0 and weaker > 3.5:
                is_number = column.kind == "number" and not two_values(column.values)
                total += 2 if is_number and weaker > 4.5 else 1
        return total

    def _evidence(self, column: Variable, arms: Sequence[Ints]) -> float:
        """The column's own slope over both arms, in standard errors; 0 unless controls show it."""
        scores = []
        for rows in arms:
            own = self.design.take(rows)
            outcome = without_extremes(own.outcome) if own.event is None else 1.0 * own.event
            terms = terms_of(column.take(self.cells[0][0]), column.values[rows])[:3]
            scores.append(float(Regression(terms, own).coefficients(outcome).scores[1]))
        together = sum(scores) / math.sqrt(len(scores))
        return together if scores[0] * np.sign(together) > 2 else 0.0

    def flexible(self) -> _Fit | None:
        """The observational study's, with steps in every number and with its own covariates."""
        return self._fit(self.cells[1], flexible=True)

    def _terms(self, rows: Ints, *, flexible: bool) -> list[Floats]:
        columns = [(column, self.cells[0][0]) for column in self.shared]
        if flexible:
            columns += [(column, np.concatenate(self.cells[1])) for column in self.own]
        terms = []
        for column, reference in columns:
            centre, values = column.take(reference), column.values[rows]
            terms.append(terms_of(centre, values))
            if flexible and column.kind != "levels" and len(known := present(centre.values)):
                cuts = np.unique(np.quantile(known, np.arange(1, 10) / 10))
                terms[-1] += [(values > cut) - np.mean(centre.values > cut) for cut in cuts]
        room = min(len(rows) // _ROWS_A_TERM, MOST_TERMS) if flexible else self.room
        return leading(terms, room)

    def _fit(self, arms: Sequence[Ints], *, flexible: bool = False) -> _Fit | None:
        found, squares, kept = [], [], 1 + len(self.shared)
        for rows in arms:
            own = self.design.take(rows)
            outcome = without_extremes(
                own.outcome if own.event is None else _hazards(own, self.horizon)
            )
            regression = Regression(self._terms(rows, flexible=flexible), own)
            squares.append(regression.residual(outcome) ** 2)
            if squares[-1].mean() <= 1e-8 * outcome.var() or np.ptp(outcome) == 0:
                return None
            found.append(regression.coefficients(outcome))
        both = Estimates(
            np.array([each.values[:kept] for each in found]),
            np.array([each.variances[:kept] for each in found]),
        )
        variances = Estimates(
            np.array([each.mean() for each in squares]),
            np.array([each.var() / len(each) for each in squares]),
        )
        return _Fit(both[:, 0], both[:, 1:], variances)


def reversals(loaded: Loaded) -> Advice:
    """An outcome, an event, a treatment or a covariate that means the opposite in one study."""
    design, settings = loaded.design, loaded.settings
    if len(loaded.sources) == 1 or loaded.not_people:
        return
    if loaded.doubted(settings.outcome) or loaded.doubted(settings.event):
        return
    regressions = _Regressions(loaded)
    fits = regressions.fits()
    if design.event is not None or two_values(design.outcome) == [0, 1]:
        found = _reversed_event(loaded, regressions.opposed())
    else:
        found = _altered_outcome(loaded, regressions, *fits) if fits else None
    if found:
        yield found
    if found or fits is None:
        return
    trial, obs = fits
    # Confounding by a covariate can exchange the arms too, unless it is well adjusted for.
    if _are_exchanged(trial, obs) and _are_exchanged(trial, regressions.flexible() or obs):
        yield _exchanged_arms(loaded, trial, obs)
        return
    for at, column in enumerate(regressions.shared):
        pair = two_values(column.values) if column.kind != "date" else None
        clear = min(abs(fit.slopes.scores[0, at]) for fit in fits) > 3
        if pair and clear and _is_multiplied(trial.slopes[:, at], obs.slopes[:, at], -1):
            codes = (column.levels[int(v)] if column.levels else number_text(v) for v in pair)
            yield doubt(
                "different-coding",
                column.name,
                f"Column {column.name!r} may be coded the other way round in one study: the value "
                "that goes with a higher outcome in one goes with a lower in the other, even among "
                f"controls. If so, give both one meaning, as with {_swap(column.name, *codes)}.",
            )


def _exchanged_arms(loaded: Loaded, trial: _Fit, obs: _Fit) -> Notice:
    """A doubt if the variances rule out a confounder as the cause, and otherwise a warning.

    To move the gap between the arms by twice the effect d, a confounder must move 4p(1 - p)d^2 of
    the outcome's variance from within the arms to between them, where p is the treated share.
    The variance of a yes-or-no outcome or a time follows from its mean, and tells nothing.
    """
    design, name = loaded.design, loaded.settings.treatment or ""
    share = design.treated[~design.in_trial].mean()
    due = 4 * share * (1 - share) * trial.effect.values[0] ** 2
    drop = trial.variances.values.mean() - obs.variances.values.mean()
    noise = math.sqrt(trial.variances.variances.sum() + obs.variances.variances.sum()) / 2
    swap = _swap(name, *(loaded.sources[1].arms or ["TREATED", "CONTROL"]))
    seen = "The treated of each study fare just as the controls of the other do"
    if design.event is None and not two_values(design.outcome) and drop < due - 2.5 * noise:
        return doubt(
            "different-coding",
            name,
            f"{seen}, and vary as much, so {name!r} may be coded the other way round in one. Check "
            f"which value is the treatment in each file, and swap one study's, as with {swap}.",
        )
    return Notice(
        "unadjusted-confounder",
        f"{seen}. Either a strong confounder reverses the effect, or {name!r} is coded the other "
        "way round in one study, and the data cannot tell which. Check which value is the "
        "treatment in each file, and swap one study's with --rename if need be.",
        column=name,
        decisive=True,
    )


def _swap(name: str, one: str, other: str) -> str:
    return remedies.rename(name, {one: other, other: one}, "obs")


def _reversed_event(loaded: Loaded, opposed: int | None) -> Notice | None:
    """An event that is coded the other way round: its share and its predictors are mirrored."""
    design, settings = loaded.design, loaded.settings
    event = design.outcome == 1 if design.event is None else design.event
    trial, obs = (float(event[rows].mean()) for rows in loaded.samples())
    gap, from_mirror = abs(trial - obs), abs(trial + obs - 1)
    # Longer follow-up alone may turn a fifth with the event into four fifths.
    by_shares = design.event is None and gap > 0.6 and from_mirror < 0.1
    if opposed is None or not (
        by_shares or opposed > 1 or (opposed and gap > max(from_mirror, 0.15))
    ):
        return None
    name = settings.event or loaded.outcome
    remedy = remedies.derive(name, "1 - {}", "obs")
    if design.event is not None:
        codes = "rct:CODE,obs:CODE" if settings.event_value else "rct:1,obs:0"
        remedy = f"--event-value {codes}"
    predictors = (
        ", and what predicts it in one predicts its absence in the other" if opposed else ""
    )
    message = (
        f"Column {name!r} may be coded the other way round in one study: it marks {trial:.0%} of "
        f"{loaded.sources[0].title} and {obs:.0%} of {loaded.sources[1].title}{predictors}. If it "
        f"is the observational study, add {remedy}; if it is the trial, exchange rct and obs in "
        "that."
    )
    return doubt("different-coding", name, message)


def _is_multiplied(ours: Estimates, theirs: Estimates, factor: float) -> bool:
    """Whether theirs are clearly not ours, but are much like `factor` times ours.

    Both must be well away from zero, and the factor must remove most of a misfit of over five
    standard errors. The rest allows for populations that differ a little.
    """

    def misfit(times: float) -> float:
        gaps = theirs.values - times * ours.values
        return float((gaps**2 / (theirs.variances + times**2 * ours.variances)).sum()) - gaps.size

    clear = min(float((each.scores**2).sum()) for each in (ours, theirs)) > ours.values.size + 12
    return clear and misfit(1) > 30 and misfit(factor) < 0.15 * misfit(1)


def _altered_outcome(
    loaded: Loaded, regressions: _Regressions, trial: _Fit, obs: _Fit
) -> Notice | None:
    """A numeric outcome that one study has negated, or multiplied."""
    name = loaded.outcome
    if _is_multiplied(trial.slopes, obs.slopes, -1) and (opposed := regressions.opposed()):
        effects = trial.effect.scores, obs.effect.scores
        if opposed > 1 or ((effects[0] * effects[1] < 0).any() and np.abs(effects).min() > 3):
            return doubt(
                "different-coding",
                name,
                f"The outcome {name!r} may run the other way in one study, as a fall does against "
                "a change: what raises it in one lowers it in the other, even among controls. If "
                f"so, give both one meaning, as with {remedies.derive(name, '-{}', 'obs')}.",
            )
    controls, factor = loaded.design.outcome[regressions.cells[0][0]], obs.scatter / trial.scatter
    times, larger = (factor, loaded.sources[1]) if factor > 1 else (1 / factor, loaded.sources[0])
    # Costs and counts are skewed. Sicker people multiply those, in the same units.
    is_skewed = np.mean((controls - controls.mean()) ** 3) > controls.std() ** 3
    if (
        is_skewed
        or times < _LEAST_FACTOR
        or not _is_multiplied(trial.slopes[0], obs.slopes[0], factor)
    ):
        return None
    return doubt(
        "possible-units",
        name,
        f"The outcome {name!r} may be in other units in one study: among controls, its scatter and "
        f"its dependence on the covariates are both about {float(f'{times:.2g}'):,g} times as "
        f"large in {larger.title}. If so, {remedies.convert(name)}.",
    )


def _are_exchanged(trial: _Fit, obs: _Fit) -> bool:
    """Whether each arm's mean is just where the other arm's should be, as bias seldom puts it."""
    if not obs.effect.values.size or min(abs(fit.effect.scores[0]) for fit in (trial, obs)) < 5:
        return False
    size = abs(trial.effect.values[0])
    gaps = np.abs(trial.levels.values - obs.levels.values[::-1])
    noise = np.sqrt(trial.levels.variances + obs.levels.variances[::-1])
    mirrored = abs(trial.effect.values[0] + obs.effect.values[0]) < size / 3
    return bool(mirrored and (gaps < np.clip(2.5 * noise, 0.05 * size, 0.25 * size)).all())


def _hazards(arm: DesignColumns, horizon: float) -> Floats:
    """The arm's event rate plus each row's influence on it: an outcome free of censoring."""
    event, at_risk = person_time(arm, horizon)
    if (usual := np.average(at_risk, weights=arm.weight)) == 0:
        return np.zeros(len(event))
    rate = np.average(event, weights=arm.weight) / usual
    return np.asarray(rate + (event - rate * at_risk) / usual)
