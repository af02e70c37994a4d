"""Covariates that give away the arm or the outcome. Adjusting for one erases every effect."""

from itertools import product

import numpy as np

from kbias.data import remedies
from kbias.data.checks.base import Advice, Loaded, doubt
from kbias.data.checks.names import Named
from kbias.data.checks.one_study import OneStudy
from kbias.data.checks.regression import Adjusted, Regression
from kbias.data.checks.values import present
from kbias.data.roles.variables import Variable
from kbias.data.study import DesignColumns
from kbias.numerics.arrays import Floats, Mask
from kbias.numerics.sampling import thin

_FEWEST = 20
"""With fewer rows on either side, a strong predictor may well make no mistake."""
_SAME_TIME = 0.97
"""The correlation that a time keeps with itself when it is rounded to a few whole years."""


def giveaways(loaded: Loaded) -> Advice:
    """Covariates that tell the arm, or tell the outcome alone or as a pair."""
    of_arm, of_outcome = {}, {}
    for study in reversed(loaded.studies):
        pair = _parts_of_outcome(study)
        for column in study.covariates:
            name, where = column.name, study.source.where(column.name)
            if _tells_the_arm(column, study.design):
                of_arm[name] = (
                    f"{where} tells every row's arm, so it is the treatment under another name, "
                    "or follows from it. It cannot be adjusted for:"
                )
            elif sign := pair.get(name) or sign_of_outcome(column, study.design):
                of_outcome[name] = (
                    f"{where} {sign}. Adjusting for what came after treatment hides both effect "
                    "and bias, so"
                )
    for name, seen in (of_outcome | of_arm).items():
        remedy = remedies.without_covariates([name], loaded.settings)
        yield doubt("unfit-covariate", name, f"{seen} {remedy}.")


def _tells_the_arm(column: Variable, design: DesignColumns) -> bool:
    """Whether the arms have no value in common, which leaves nobody to compare with."""
    values = np.nan_to_num(column.values, nan=-np.inf)
    arms = values[design.treated], values[~design.treated]
    if min(map(len, arms)) < 10:
        return False
    treated, control = map(np.unique, arms)
    fewest, most = sorted((len(treated), len(control)))
    # Many values in each arm are measurements or randomised clusters.
    few = fewest == 1 or (most <= 3 and design.cluster is None)
    return few and not np.isin(treated, control).any()


def _parts_of_outcome(study: OneStudy) -> dict[str, str]:
    """Of two covariates that make up the outcome, as a change's ends do, the later one."""
    design, numbers = study.design, [c for c in study.covariates if c.kind == "number"]
    rows = thin(np.arange(len(design.outcome)), 60)
    outcome = design.outcome[rows]
    if design.event is not None or len(numbers) < 2 or len(np.unique(outcome)) < 8:
        return {}
    table, rounding = np.array([c.values[rows] for c in numbers]), 0.05 * outcome.std()
    for at, sign in product(range(len(table)), (1, -1)):
        rest = outcome - table[at]
        # The first rows rule out nearly every pair, which spares reading the others.
        others = np.flatnonzero(~(np.abs(rest[:4] + sign * table[:, :4]) > rounding).any(axis=1))
        gaps = np.abs(rest + sign * table[others])
        fits = ~(gaps > rounding).any(axis=1) & ((gaps <= rounding).sum(axis=1) >= _FEWEST)
        for other in others[fits & (others != at)]:
            # Treatment moves the later of the two, unless their names tell which that is.
            later, earlier = sorted(
                (numbers[at], numbers[other]),
                key=lambda c: (Named.EARLIER.fits(c.name), -_gap_between_arms(c, design)),
            )
            return {later.name: f"makes up the outcome, with {earlier.name!r}"}
    return {}


def _gap_between_arms(column: Variable, design: DesignColumns) -> float:
    filled = np.nan_to_num(column.values, nan=float(np.nanmean(column.values)))
    return abs(float(Adjusted(design, []).gap(filled).values))


def sign_of_outcome(column: Variable, design: DesignColumns) -> str:
    """How one study's column tells its outcome, if it does."""
    values, outcome = column.values, design.outcome
    blank = np.isnan(values)
    if blank.all():
        return ""
    if column.kind != "levels" and _keeps_order(values[~blank], outcome[~blank]):
        return "rises or falls with the outcome without exception"
    if column.kind == "number" and _times_the_events(values, design):
        return "gives the time of each event, up to its units and rounding"
    event, what = design.event, "outcome" if design.event is None else "event"
    if event is None:
        event = outcome == outcome.max()
        if (outcome[~event] != outcome.min()).any():
            return _named_and_telling(column, outcome > outcome.mean(), design, what)
    fewer = min(int(event.sum()), int((~event).sum()))
    if fewer < _FEWEST:
        return ""
    for how, side in _splits(column).items():
        wrong = min(int((side != event).sum()), int((side == event).sum()))
        if wrong <= 0.05 * fewer:
            return f"{how} according to the {what}, in {'nearly every' if wrong else 'every'} row"
    # A cause of death tells only a part of a composite outcome, and is not always recorded.
    rarer = event if event.sum() == fewer else ~event
    if (~blank).sum() >= _FEWEST and rarer[~blank].all():
        return f"is filled in only for rows with one value of the {what}"
    return _named_and_telling(column, event, design, what)


def _times_the_events(values: Floats, design: DesignColumns) -> bool:
    """Whether the values track the events' times. With delayed entry, a baseline age may."""
    if design.event is None or (design.entry is not None and design.entry.any()):
        return False
    rows = design.event & np.isfinite(values)
    values, times = values[rows], design.outcome[rows]
    if len(values) < _FEWEST or min(len(np.unique(own)) for own in (values, times)) < 4:
        return False
    return bool(np.corrcoef(values, times)[0, 1] > _SAME_TIME)


def _splits(column: Variable) -> dict[str, Mask]:
    """The rows that are blank, and those of each of the commonest values."""
    distinct, rows = np.unique(present(column.values), return_counts=True)
    common = distinct[np.argsort(-rows)[:3]]
    if column.kind == "levels" and not column.levels:
        common = common[:0]
    return {"is blank or filled in": np.isnan(column.values)} | {
        f"holds {column.show(code)} or not": column.values == code for code in common
    }


def _named_and_telling(column: Variable, event: Mask, design: DesignColumns, what: str) -> str:
    if not Named.LATER.fits(column.name):
        return ""
    sides = list(_splits(column).values())
    if column.kind != "levels":
        sides.append(column.values < np.nanmedian(column.values))
    scores = (Regression([1.0 * s], design).coefficients(1.0 * event).scores[1] for s in sides)
    if max(map(abs, scores)) <= 5:
        return ""
    return f"is named like something that came after treatment, and tells the {what}"


def is_monotone(values: Floats, outcome: Floats) -> bool:
    """Whether the values that are known rise or fall with the outcome without exception."""
    values, outcome = values[~np.isnan(values)], outcome[~np.isnan(values)]
    # The first rows nearly always settle it, and are far quicker to sort.
    return any(
        all((np.diff(own[:n][np.lexsort((own[:n], outcome[:n]))]) >= 0).all() for n in (200, None))
        for own in (values, -values)
    )


def _keeps_order(values: Floats, outcome: Floats) -> bool:
    """Whether the values are the outcome banded or converted, or the measurement behind it."""
    if not is_monotone(values, outcome):
        return False
    varied = [len(own) - np.unique(own, return_counts=True)[1].max() for own in (values, outcome)]
    if min(varied) < 2.5 * _FEWEST:
        return False
    # One must fix the other. Else a common trait would pass, if all with a rare outcome have it.
    pairs = len(np.unique(np.column_stack([values, outcome]), axis=0))
    return pairs in (len(np.unique(values)), len(np.unique(outcome)))
