"""Columns that hold weights, entry times or the treatment, though no flag says so."""

import re

import numpy as np

from kbias.data.checks.spare import Spare, is_whole
from kbias.data.roles.identifiers import words
from kbias.data.roles.values import holds
from kbias.data.roles.variables import Variable
from kbias.data.sql.conditions import quote_name
from kbias.errors import DataError
from kbias.numerics.arrays import Floats
from kbias.settings.fields import DataSettings

_W = "(?:weights?|wt|wgt|wght|wts)"
_SAMPLING = re.compile(
    rf"(.* )?(sampl(e|ing)|samp|survey|svy|design|selection|inclusion|case cohort|subcohort|raking"
    rf"|calibration|expansion|non ?response|post ?strat\w*|inverse probability) ?({_W}|w)( .*)?"
    rf"|{_W} (sampl(e|ing)|survey|design)|[ps]weight|(per|fnl|final|pers?on|hh|asec)(wt|wgt)\w*"
    r"|wt(mec|int|saf|fa|finl)\w*|llcpwt|ipsw"
)
_ANY_WEIGHT = re.compile(rf"(.* )?({_W}|w|sw|gewicht|poids|peso)( ?[0-9]+)?")
_NOT_SAMPLING = re.compile(
    r"\b(ipt?w|iptcw|ipcw|att|ate|ato|smr|ps|propensity|overlap|match\w*|drg|birth|body|tumou?r)\b"
)
_CHANCE = re.compile(r"\b(p|pi|pr|prob\w*|fraction|frac)\b")
_INVERSE = re.compile(rf"inv|{_W}")
_ENTRY = re.compile(
    r"(.* )?(entry|enter(ed)?|t? ?start|begin|t ?0|time ?0|trunc\w*|delay(ed)?|enrol\w*)( .*)?"
)
_OTHER_TIME = re.compile(
    r"dur|treat|trt|therap|expos|drug|dose|recur|relaps|prog|[pder]fs|resp|visit|stay|\blos\b|cycle"
)


def check_columns(spare: Spare, settings: DataSettings, known: set[str]) -> set[str]:
    """Stop or warn, and return the columns' names. `known` ones show that rows are not people.

    Until they are, a visit's day would pass for a time of entry.
    """
    source, found = spare.source, set()
    _refuse_second_treatment(spare)
    if settings.weights is not None:
        _warn_of_chances(spare, settings.weights)
    for column, values in spare.numbers():
        if column.name not in known and (
            (not holds(source, settings.weights) and _check_weights(spare, column, values))
            or (
                not holds(source, settings.entry)
                and not known
                and _check_entry(spare, column, values)
            )
        ):
            found.add(column.name)
    return found


def _check_weights(spare: Spare, column: Variable, values: Floats) -> bool:
    name, design = words(column.name), spare.design
    if _NOT_SAMPLING.search(name):
        return False
    known = ~np.isnan(values)
    values, named = values[known], _ANY_WEIGHT.fullmatch(name) is not None
    outcome = (design.outcome if design.event is None else design.event)[spare.sample][known]
    if _SAMPLING.fullmatch(name):
        sign = "is named like a sampling weight"
    elif _sampled_by_outcome(values, outcome * 1.0, named=named):
        sign = "follows the outcome as the weights of a case-control or case-cohort sample do"
    elif named and _unlike_a_body(values, lettered=name.rstrip(" 0123456789") == "w"):
        sign = "looks like a sampling weight, and not a body's"
    else:
        return False
    spare.source.log.warn(
        "undeclared-weights",
        f"{spare.source.where(column.name)} {sign}, but every row was counted alike. If so, add "
        f"--weights {column.name!r}: otherwise the way of sampling may be reported as bias.",
        decisive=True,
    )
    return True


def _warn_of_chances(spare: Spare, name: str) -> None:
    """The chance of being sampled, given for its inverse, doubles the distortion of the sample."""
    design = spare.design
    assert design.weight is not None
    values = design.weight[spare.sample]
    if not values.min() < values.max() <= 1:
        return
    outcome = (design.outcome if design.event is None else design.event)[spare.sample]
    cases = values[outcome == 1] if np.isin(outcome, (0, 1)).all() else values[:0]
    named = _CHANCE.search(words(name)) and not _INVERSE.search(words(name))
    if named or (len(cases) >= 10 and (cases == 1).all() and np.mean(values < 1) > 0.2):
        inverse = f"{spare.source.role}:{name}=1 / {quote_name(name)}"
        spare.source.log.warn(
            "inverted-weights",
            f"{spare.source.where(name)} looks like the chance of being sampled, but --weights is "
            f"the number of people that a row stands for. If so, add --derive {inverse!r}: "
            "otherwise the way of sampling may be reported as bias.",
            decisive=True,
        )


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
    """Bodies neither average exactly 1, nor heap on 1, nor differ tenfold.

    A column with only a letter for a name may be anything, so its spread says nothing.
    """
    low, middle, high = np.quantile(values, [0.05, 0.5, 0.95])
    few = len(np.unique(values))
    if few <= 6 and is_whole(values) and np.ptp(values) + 1 == few:
        return False  # classes of weight
    heaped = values.min() == 1 and (values == 1).mean() > 0.05
    # Children's weights spread widely too, but around a middle of some kilograms or pounds.
    spread = not lettered and high > 8 * low > 0 and not 5 < middle < 150
    return bool(abs(values.mean() - 1) < 0.03 or heaped or spread)


def _check_entry(spare: Spare, column: Variable, values: Floats) -> bool:
    """Nobody leaves before entering, which two unrelated times would often seem to do."""
    if spare.design.event is None:
        return False
    known = ~np.isnan(values)
    entry, end = values[known], spare.design.outcome[spare.sample][known]
    name = words(column.name)
    by_chance = float(np.searchsorted(np.sort(end), entry).mean()) / len(end)
    late, tied = (entry > end).mean(), ((entry == end) & (entry > 0)).mean()
    if _ENTRY.fullmatch(name) and not _OTHER_TIME.search(name):
        likely = by_chance * len(end) >= 3 and late <= 0.1 * by_chance and tied < 0.2
    else:
        likely = by_chance >= 0.03 and by_chance * len(end) >= 20 and late == 0 and tied < 0.02
        # The same time in other units, or a count of things that happen during it.
        likely = likely and not _OTHER_TIME.search(name) and np.corrcoef(entry, end)[0, 1] < 0.8
        likely = likely and len(np.unique(entry)) > 12
    if likely:
        spare.source.log.warn(
            "undeclared-entry",
            f"{spare.source.where(column.name)} lies within each row's follow-up, as a time of "
            "entry does, but everyone was taken to be at risk from time zero. If people joined "
            f"then, add --entry {column.name!r}: otherwise their survival until then may be "
            "reported as bias.",
            decisive=True,
        )
    return bool(likely)


def _refuse_second_treatment(spare: Spare) -> None:
    """A covariate that gives away the arm leaves nobody to compare with."""
    treated = spare.design.treated[spare.sample]
    if min(treated.sum(), (~treated).sum()) < 10:
        return
    for column in spare.covariates:
        values = np.nan_to_num(column.values[spare.sample], nan=-np.inf)
        arms = [np.unique(values[rows]) for rows in (treated, ~treated)]
        fewest, most = sorted(map(len, arms))
        # Many values in each arm are measurements or randomised clusters.
        few = fewest == 1 or (most <= 3 and spare.design.cluster is None)
        if few and not np.isin(arms[0], arms[1]).any():
            raise DataError(
                f"{spare.source.where(column.name)} tells every row's arm, so it is the treatment "
                "under another name, or follows from it. It cannot be adjusted for: name the "
                "other columns in --covariates."
            )
