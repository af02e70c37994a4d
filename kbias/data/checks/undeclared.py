"""Columns that hold weights, entry times or clusters, though no flag says so."""

from dataclasses import replace

import numpy as np

from kbias.data import remedies
from kbias.data.cells.spelling import fold, pasted
from kbias.data.checks.base import Advice, Loaded, doubt
from kbias.data.checks.names import Named, words
from kbias.data.checks.one_study import OneStudy, is_amount, twin_of
from kbias.data.checks.regression import Adjusted, groups_differ
from kbias.data.checks.values import is_whole, present
from kbias.data.roles.values import holds
from kbias.data.roles.variables import Variable
from kbias.numerics.arrays import Floats
from kbias.settings.fields import DataSettings

_CHANCE = 1e-4
"""How often, over all columns, one that does nothing may be taken for clusters."""
_CLUSTERS = range(12, 1001)
"""Fewer groups are more likely a rating scale, and more a measurement."""


def weights_and_entry(loaded: Loaded) -> Advice:
    """Weights and entry times, among the unused columns and the covariates of a pattern."""
    for study in loaded.fits.values():
        for column in filter(is_amount, study.columns):
            name = column.name
            unexplained = fold(name) not in study.asked or Named.TREATMENT_WEIGHT.fits(name)
            if unexplained and (message := _role_of(column, study, loaded.settings)):
                yield doubt("undeclared-design", name, f"{study.source.where(name)} {message}")


def _role_of(column: Variable, study: OneStudy, settings: DataSettings) -> str:
    """What the column seems to be, with the remedy; or nothing."""
    name, design, known = column.name, study.design, ~np.isnan(column.values)
    if _balances_arms(column, study):
        if not study.adjusts_for(column):
            return ""
        return (
            "looks like a weight from an earlier matching or weighting, which depends on the arm. "
            f"kbias does its own adjustment, so {remedies.without_covariates([name], settings)}."
        )
    values, outcome = column.values[known], design.outcome[known]
    sign = _sign_of_weights(
        name, values, outcome if design.event is None else 1.0 * design.event[known]
    )
    if sign and not holds(study.source, settings.weights):
        return f"{sign}, but every row was counted alike. If so, add --weights {pasted(name)}."
    may_enter = design.event is not None and not holds(study.source, settings.entry)
    if may_enter and _is_entry(name, values, outcome):
        return (
            "lies within each row's follow-up, as a time of entry does, but everyone was taken to "
            f"be at risk from time zero. If people joined then, add --entry {pasted(name)}."
        )
    return ""


def inverted_weights(loaded: Loaded) -> Advice:
    """A --weights column that holds the probability of being sampled, and not its inverse."""
    name = loaded.settings.weights or ""
    for study in loaded.studies:
        design = study.design
        if (weight := design.weight) is None or not weight.min() < weight.max() <= 1:
            continue
        outcome = design.outcome if design.event is None else design.event
        cases = weight[outcome == 1] if np.isin(outcome, (0, 1)).all() else weight[:0]
        all_cases = len(cases) >= 10 and (cases == 1).all() and np.mean(weight < 1) > 0.2
        if all_cases or Named.PROBABILITY.fits(name):
            inverse = remedies.derive(name, "1 / {}", study.source.role)
            yield doubt(
                "undeclared-design",
                name,
                f"{study.source.where(name)} looks like the chance of being sampled, but --weights "
                f"is the number of people that a row stands for. If so, add {inverse}.",
            )


def clusters(loaded: Loaded) -> Advice:
    """Groups that the studies do not share, and whose outcomes differ beyond chance."""
    fits = list(loaded.fits.values()) if loaded.settings.cluster is None else []
    candidates = [
        (fit, column)
        for fit in fits
        for column in (fit.columns if len(fits) == 2 else fit.unused)
        if fold(column.name) not in {*fit.asked, *loaded.tied} and _may_be_clusters(column)
        if not loaded.doubted(column.name)
    ]
    for fit, column in candidates:
        others = [column for other in fits if other is not fit for column in other.columns]
        twin = twin_of(column, others)
        if twin is not None and np.isin(column.values, twin).mean() > 0.3:
            continue
        adjusted, level = fit.adjusted, _CHANCE / len(candidates)
        groups = column
        main = contrast = groups_differ(groups, adjusted.outcome)
        if main < level:  # Its values are then known to be codes, which makes a sharper test.
            groups = replace(column, kind="levels")
        if adjusted.design.treated.any():
            # With two arms, a cluster's own level cancels, unless it is also treated differently.
            contrast = groups_differ(groups, adjusted.outcome * adjusted.treatment)
        if contrast < level or (main < level and contrast < 1e-3):
            yield doubt(
                "undeclared-design",
                column.name,
                f"{fit.source.where(column.name)} divides the rows into groups that the "
                "studies do not share, and whose outcomes differ beyond chance, so the luck of "
                "which ones each study drew would pass for bias. If they are sites, schools or the "
                f"like, add --cluster {pasted(column.name)}.",
            )
            return


def _may_be_clusters(column: Variable) -> bool:
    known = present(column.values)
    if column.kind == "date" or len(known) < 0.8 * len(column.values) or not is_whole(known):
        return False
    groups = len(np.unique(known))
    return groups in _CLUSTERS and len(known) >= 4 * groups


def _balances_arms(column: Variable, fit: OneStudy) -> bool:
    """Whether a weight was made from the chance of treatment, and not by the way of sampling.

    Such a weight is constant in one arm, or else follows that chance one way in each.
    """
    if Named.TREATMENT_WEIGHT.fits(column.name):
        return len(np.unique(column.values)) > 2
    if not Named.WEIGHT.fits(column.name) or not fit.design.treated.any():
        return False
    design, values = fit.design, np.nan_to_num(column.values)
    arms = (design.treated, ~design.treated)
    if sum((values[arm] == 1).all() for arm in arms) == 1:
        return True
    others = [other for other in fit.covariates if other is not column]
    chance = design.treated - Adjusted(design, others).treatment
    if min(np.ptp(own[arm]) for own in (values, chance) for arm in arms) < 1e-9:
        return False
    treated, control = (np.corrcoef(values[arm], chance[arm])[0, 1] for arm in arms)
    return bool(min(-treated, control) > max(0.1, 4 / np.sqrt(min(map(np.sum, arms)))))


def _sign_of_weights(name: str, values: Floats, outcome: Floats) -> str:
    named = Named.WEIGHT.fits(name)
    if Named.BODY_WEIGHT.fits(name):
        return ""
    if Named.SAMPLING_WEIGHT.fits(name):
        return "is named like a sampling weight"
    if _sampled_by_outcome(values, outcome, named=named):
        return "follows the outcome as the weights of a case-control or case-cohort sample do"
    unlike = named and _unlike_a_body(values, lettered=words(name).rstrip(" 0123456789") == "w")
    return "looks like a sampling weight, and not a body's" if unlike else ""


def _sampled_by_outcome(values: Floats, outcome: Floats, *, named: bool) -> bool:
    """Whether those with one of two outcomes were all kept, and the rest stand for several."""
    first = outcome == outcome.min()
    if first.all() or np.ptp(outcome[~first]) > 0 or values.min() <= 0:
        return False
    kept, thinned = sorted((values[first], values[~first]), key=np.mean)
    if min(len(kept), len(thinned)) < 10 or np.ptp(kept) > 0 or thinned.min() <= kept[0]:
        return False
    # Codes of the outcome count on from 1, or use 9 for "does not apply".
    coded = is_whole(thinned) and (thinned.min() == kept[0] + 1 or thinned.min() in (9, 99, 999))
    return named or (not coded and (kept[0] == 1 or abs(values.mean() - 1) < 0.01))


def _unlike_a_body(values: Floats, *, lettered: bool) -> bool:
    """Whether the mean is 1, many values are exactly 1, or they spread eightfold.

    Sampling weights are often so, and body weights are not. A column with only a letter for a
    name may be anything, so its spread says nothing.
    """
    low, middle, high = np.quantile(values, [0.05, 0.5, 0.95])
    few = len(np.unique(values))
    if few <= 6 and is_whole(values) and np.ptp(values) + 1 == few:
        return False  # classes of weight
    heaped = values.min() == 1 and (values == 1).mean() > 0.05
    # Children's weights spread widely too, but around a middle of some kilograms or pounds.
    spread = not lettered and high > 8 * low > 0 and not 5 < middle < 150
    return bool(abs(values.mean() - 1) < 0.03 or heaped or spread)


def _is_entry(name: str, entry: Floats, end: Floats) -> bool:
    """Whether these times precede the end of follow-up far more often than unrelated ones."""
    if Named.OTHER_TIME.fits(name):
        return False
    by_chance = float(np.searchsorted(np.sort(end), entry).mean()) / len(end)
    late, tied = (entry > end).mean(), ((entry == end) & (entry > 0)).mean()
    if Named.ENTRY.fits(name):
        return bool(by_chance * len(end) >= 3 and late <= 0.1 * by_chance and tied < 0.2)
    likely = by_chance >= 0.03 and by_chance * len(end) >= 20 and late == 0 and tied < 0.02
    # Not the same time in other units, nor a count of things that happen during it.
    return bool(likely and np.corrcoef(entry, end)[0, 1] < 0.8 and len(np.unique(entry)) > 12)
