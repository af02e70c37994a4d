"""One study's negative controls, read from its rows and searched for bias."""

from collections.abc import Callable, Iterable, Mapping, Sequence
from dataclasses import dataclass, replace

import numpy as np

from kbias.components.bias_tests.base import Context, Subgroup
from kbias.components.bias_tests.scores import Scores
from kbias.components.learners.crossfit import CrossFitter
from kbias.components.learners.linear import Linear
from kbias.data.cells.spelling import listing
from kbias.data.merging import not_analysed
from kbias.data.sql.conditions import evaluate
from kbias.data.study import Study
from kbias.errors import DataError, Notice
from kbias.estimation.scales.known import DEFAULT
from kbias.estimation.scores.folds import fitting_pool, make_fitters
from kbias.estimation.scores.support import find_support
from kbias.estimation.survival.horizon import outcome_at_horizon
from kbias.inference.controls.scores import ControlModels, Residuals
from kbias.inference.controls.testing import EVERYONE, Measure, Place, Searched, weight_of
from kbias.inference.scan.component import Scan
from kbias.inference.scan.multiplicity import log_multiplicity
from kbias.numerics.arrays import Floats, Mask
from kbias.settings.fields import Settings
from kbias.settings.registry import resolve

DEPTH_OF_ONE = 2
"""The most conditions in a rule for a single control. Their sum gets the whole search."""
# With no --horizon, a control's risk is taken at the time by which this share of its follow-up has
# ended. By judgement: late enough to hold most events, while many people are still followed.
FOLLOWED = 0.75
FEWEST_VALUES = 5
"""A control is left out if fewer rows than this differ from its usual value. A convention."""


class _RareError(DataError):
    """A control reads well, but has too few events to estimate."""


@dataclass(frozen=True)
class Checked:
    """What reading a study's controls showed."""

    notices: Sequence[Notice] = ()
    negative: Sequence[str] = ()
    """The controls with values below 0, which have no ratio."""


def check_controls(study: Study, settings: Settings) -> Checked:
    """Read each control of a study that was loaded alone, and fit nothing."""
    reader, failed, negative = _Reader(study, settings), [], []
    notices: list[Notice] = []
    for name in study.controls:
        try:
            if np.nanmin(reader.values(name)) < 0:
                negative.append(name)
        except DataError as error:
            failed.append(_failed(name, error))
    if rare := [each.name for each in failed if each.rare]:
        message = f"Negative controls with too few events are left out: {listing(rare)}."
        notices.append(Notice("small-sample", message, column="negative-controls"))
    return Checked(notices, negative)


def doubt_controls(found: Iterable[Searched]) -> list[Notice]:
    """A doubt for each control that failed, unless it merely has too few events."""
    return [
        not_analysed(f"The negative control {each.name!r}", each.name, each.failure)
        for each in found
        if each.failure and not each.rare
    ]


def _failed(name: str, error: DataError) -> Searched:
    return Searched(name=name, failure=str(error), rare=isinstance(error, _RareError))


def search_rows(
    study: Study,
    settings: Settings,
    alpha: float,
    rules: Mapping[str, Sequence[str]] | None = None,
) -> list[Searched]:
    """Each control of a study that was loaded alone, and then their sum, whose name is empty.

    `alpha` is for all of them together. `rules`, by name, take the place of the search.
    """
    reader, names = _Reader(study, settings), settings.negative_controls
    total, failures = np.zeros(len(study.treated)), {}
    for name in names:
        try:
            values = reader.values(name)
            total += np.nan_to_num((values - np.nanmean(values)) / np.nanstd(values))
        except DataError as error:
            failures[name] = error
    if len(failures) == len(names):
        return [_failed(name, failures[name]) for name in names]

    parts, scale = resolve(settings), settings.scale or DEFAULT
    with fitting_pool() as pool:
        arms = [~study.treated, study.treated]
        fitter = make_fitters(study, arms, parts.learner, settings.folds, settings.seed, pool).full
        models = ControlModels.fit(study, find_support(study, arms, pool).either_arm, fitter, total)

        def search(name: str, outcome: Residuals, scale: str, depth: int) -> Searched:
            level = alpha * weight_of(name, len(names))
            context = Context(
                alpha=level, seed=settings.seed, kernel=parts.kernel, g_class=lambda: parts.g_class
            )
            own = None if rules is None else rules.get(name, ())
            return _search(name, models, outcome, scale, Scan(depth=depth), context, own)

        found, summed = [], Residuals(0 * total, 0 * total, np.zeros(len(total), dtype=bool))
        for name in names:
            try:
                if name in failures:
                    raise failures[name]
                values = reader.values(name)
                shown = scale if _suits(values, scale) else ""
                outcome = models.residuals(reader.values(name, replace(fitter, learner=Linear())))
            except DataError as error:
                found.append(_failed(name, error))
                continue
            found.append(search(name, outcome, shown, DEPTH_OF_ONE if names[1:] else Scan.depth))
            summed = summed.plus(outcome, 1 / float(np.nanstd(values)) / len(names))
        if names[1:] and summed.recorded.any():
            found.append(search("", summed, scale if scale == DEFAULT else "ratio", Scan.depth))
    return found


def control_events(study: Study, settings: Settings) -> Callable[[str], Mask]:
    """From a control's name to the rows in which it does not have its usual value."""
    reader = _Reader(study, settings)

    def events(name: str) -> Mask:
        values = reader.values(name)
        return np.asarray(np.abs(values - np.nanquantile(values, 0.5, method="lower")) > 0)

    return events


def _suits(values: Floats, scale: str) -> bool:
    """Whether a control has an effect on the claim's scale. If not, it is still tested."""
    known = values[~np.isnan(values)]
    return bool(scale == DEFAULT or (known.min() >= 0 and (scale == "ratio" or known.max() <= 1)))


def _search(
    name: str,
    models: ControlModels,
    outcome: Residuals,
    scale: str,
    scan: Scan,
    context: Context,
    rules: Sequence[str] | None,
) -> Searched:
    study, scores = models.study, models.scores(outcome)
    everyone = scores.in_trial
    effect: Callable[[Mask], Measure | None]
    effect = (lambda rows: models.effect(outcome, rows, scale)) if scale else (lambda rows: None)
    p_value, groups = 0.0, {}
    if rules is None:
        prepared = scan.prepare(scores, context)
        p_value = prepared.evaluate(0.0).p_value
        groups = _apart(prepared.subgroups(), scores)
    for rule in rules or ():
        is_all = rule == EVERYONE
        groups[rule] = everyone if is_all else evaluate(scores.by, rule, what="A rule").to_numpy()
    places = [
        Place(
            rule=rule,
            share=study.units.average(rows, everyone),
            effect=effect(rows),
            score=(mean.estimate, mean.se, scores.df),
            log_multiplicity=log_multiplicity(scores, rule) if rules is None else 0.0,
        )
        for rule, rows in groups.items()
        for mean in [scores.mean(scores.gap, rows)]
    ]
    return Searched(
        name=name,
        missing=int((~outcome.recorded).sum()),
        effect=effect(study.group),
        p_value=p_value,
        places=places,
    )


def _apart(found: Sequence[Subgroup], scores: Scores) -> dict[str, Mask]:
    """The clearest first, and none that lies mostly within those before it."""
    means = {each.rule: scores.mean(scores.gap, each.rows) for each in found}
    groups, covered = {}, np.zeros(len(scores.in_trial), dtype=bool)
    for each in sorted(found, key=lambda g: -abs(means[g.rule].estimate) / means[g.rule].se):
        if covered[each.rows].mean() < 0.5:
            groups[each.rule], covered = each.rows, covered | each.rows
    return groups


@dataclass(frozen=True)
class _Reader:
    """The controls' columns, on the study's rows. One is held as numbers at a time."""

    study: Study
    settings: Settings

    def values(self, name: str, fitter: CrossFitter | None = None) -> Floats:
        """NaN where missing. With a fitter, an event is corrected for censoring."""
        if name in self.study.unread_controls:
            raise DataError(self.study.unread_controls[name])
        control = self.study.controls[name]
        values = control.floats()
        if control.event is not None:
            values = self._at_horizon(values, control.event, fitter)
        known = values[~np.isnan(values)]
        if len(known) == 0 or np.count_nonzero(known != np.median(known)) < FEWEST_VALUES:
            raise _RareError(f"{name!r} has too few events to estimate.")
        return values

    def _at_horizon(self, time: Floats, event: Mask, fitter: CrossFitter | None) -> Floats:
        study, recorded = self.study, ~np.isnan(time)
        values, rows = np.full(len(time), np.nan), np.flatnonzero(recorded)
        if len(rows) == 0:
            return values
        horizon = self.settings.horizon or float(np.quantile(time[rows], FOLLOWED))
        values[rows] = (event & (time <= horizon))[rows]
        if fitter is not None:
            own = replace(study, outcome=time, event=event, competing=None).take(rows)
            place = np.cumsum(recorded) - 1
            fitter = replace(
                fitter,
                features=fitter.features[rows],
                fold=fitter.fold[rows],
                order=place[fitter.order[recorded[fitter.order]]],
                weight=own.weight,
            )
            estimand = "rmst" if self.settings.estimand == "rmst" else "risk"
            values[rows] = outcome_at_horizon(own, horizon, estimand, fitter).values
        return values
