"""Columns that hold weights or entry times, though no flag says so."""

import re

import numpy as np

from kbias.checks.base import Advice, Loaded
from kbias.data.align.unused_columns import is_whole
from kbias.data.cells.spelling import pasted
from kbias.data.roles.identifiers import words
from kbias.data.roles.values import holds
from kbias.data.sql.conditions import quote_name
from kbias.numerics.arrays import Floats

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
_PROBABILITY = re.compile(r"\b(p|pi|pr|prob\w*|fraction|frac)\b")
_INVERSE = re.compile(rf"inv|{_W}")
_ENTRY = re.compile(
    r"(.* )?(entry|enter(ed)?|t? ?start|begin|t ?0|time ?0|trunc\w*|delay(ed)?|enrol\w*)( .*)?"
)
_OTHER_TIME = re.compile(
    r"dur|treat|trt|therap|expos|drug|dose|recur|relaps|prog|[pder]fs|resp|visit|stay|\blos\b|cycle"
)


def weights_and_entry(loaded: Loaded) -> Advice:
    """Until rows are people, a visit's day would pass for a time of entry, so none is sought."""
    for study in loaded.studies:
        source, design, settings = study.source, study.design.take(study.sample), loaded.settings
        stacked, weighted = loaded.stacked[source.role], holds(source, settings.weights)
        may_enter = design.event is not None and not stacked and not holds(source, settings.entry)
        outcome = design.outcome if design.event is None else design.event * 1.0
        for column, values in study.numbers():
            name, known = column.name, ~np.isnan(values)
            if name in stacked:
                continue
            if not weighted and (sign := _sign_of_weights(name, values[known], outcome[known])):
                yield (
                    "undeclared-design",
                    f"{source.where(name)} {sign}, but every row was counted alike. If so, add "
                    f"--weights {pasted(name)}: otherwise the way of sampling may be reported as "
                    "bias.",
                )
            elif may_enter and _is_entry(words(name), values[known], design.outcome[known]):
                yield (
                    "undeclared-design",
                    f"{source.where(name)} lies within each row's follow-up, as a time of entry "
                    "does, but everyone was taken to be at risk from time zero. If people joined "
                    f"then, add --entry {pasted(name)}: otherwise their survival until then may be "
                    "reported as bias.",
                )
            else:
                continue
            loaded.explained.add(name)


def inverted_weights(loaded: Loaded) -> Advice:
    """The chance of being sampled, given for its inverse, doubles the distortion of the sample."""
    name = loaded.settings.weights or ""
    for study in loaded.studies:
        design = study.design.take(study.sample)
        if (weight := design.weight) is None or not weight.min() < weight.max() <= 1:
            continue
        outcome = design.outcome if design.event is None else design.event
        cases = weight[outcome == 1] if np.isin(outcome, (0, 1)).all() else weight[:0]
        named = _PROBABILITY.search(words(name)) and not _INVERSE.search(words(name))
        if named or (len(cases) >= 10 and (cases == 1).all() and np.mean(weight < 1) > 0.2):
            inverse = f"{study.source.role}:{name}=1 / {quote_name(name)}"
            yield (
                "undeclared-design",
                f"{study.source.where(name)} looks like the chance of being sampled, but --weights "
                "is the number of people that a row stands for. If so, add --derive "
                f"{pasted(inverse)}: otherwise the way of sampling may be reported as bias.",
            )


def _sign_of_weights(column: str, values: Floats, outcome: Floats) -> str:
    named = _ANY_WEIGHT.fullmatch(name := words(column)) is not None
    if _NOT_SAMPLING.search(name):
        return ""
    if _SAMPLING.fullmatch(name):
        return "is named like a sampling weight"
    if _sampled_by_outcome(values, outcome, named=named):
        return "follows the outcome as the weights of a case-control or case-cohort sample do"
    unlike = named and _unlike_a_body(values, lettered=name.rstrip(" 0123456789") == "w")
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


def _is_entry(name: str, entry: Floats, end: Floats) -> bool:
    """Nobody leaves before entering, which two unrelated times would often seem to do."""
    if _OTHER_TIME.search(name):
        return False
    by_chance = float(np.searchsorted(np.sort(end), entry).mean()) / len(end)
    late, tied = (entry > end).mean(), ((entry == end) & (entry > 0)).mean()
    if _ENTRY.fullmatch(name):
        return bool(by_chance * len(end) >= 3 and late <= 0.1 * by_chance and tied < 0.2)
    likely = by_chance >= 0.03 and by_chance * len(end) >= 20 and late == 0 and tied < 0.02
    # Not the same time in other units, nor a count of things that happen during it.
    return bool(likely and np.corrcoef(entry, end)[0, 1] < 0.8 and len(np.unique(entry)) > 12)
