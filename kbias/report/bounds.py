"""How large the bias is at least and at most, and whether that could explain the finding away."""

import math

from kbias.report import formats
from kbias.report.reading import Reading

_ANY = 20
"""A factor beyond any bias that is met in practice."""


def bounds(reading: Reading) -> str:
    """The lower bound, the upper bound with the row that sets it, and what neither covers."""
    return f"{_at_least(reading)} {_at_most(reading)}" if reading.bounded else ""


def _at_least(reading: Reading) -> str:
    record, tolerance = reading.record, reading.record["tolerance"]
    if record["unbounded"]:
        end = tolerance["max_strength"]
        searched = "" if end is None else f" up to {formats.number(end)}"
        why = record["settings"]["components"]["tolerance"]["if_unbounded"]
        why = why or "The bias lies where this tolerance allows too little, or none."
        return f"No {reading.symbol}{searched} explains the gap between the studies. {why}"
    worst, shown = "worst" if reading.by_subgroup else "average", reading.bound(record)
    if record["lower_bound"] <= tolerance["null_strength"]:
        return f"The {worst} bias could be none (lower bound {shown})."
    return f"The {worst} bias is at least {reading.sized(shown)} (lower bound)."


def _at_most(reading: Reading) -> str:
    record, verdict = reading.record, reading.record["verdict"]
    if not reading.forest:
        return "No upper bound was estimated."
    if record["upper_bound"] is None:
        return "The data put no upper limit on it."
    where = "In the groups checked it" if reading.forest[1:] else "On average it"
    said = f"{where} is at most {reading.sized(reading.upper)}"
    if verdict["limiting"] and reading.forest[1:]:
        everyone = verdict["limiting"] == formats.EVERYONE
        said += f", as set by {'the average' if everyone else verdict['limiting']}"
    if (record["lower_bound"] or -math.inf) > record["upper_bound"]:
        return f"{said}; the worst lies in a narrower group."
    if (hidden := verdict["could_hide"]) is not None:
        risks = record["data"]["outcome_kind"] in ("binary", "risk")
        most = _ANY if reading.scale.is_ratio else 1 if risks else math.inf
        # Beside bounds in another unit, such as Gamma, it must say that it is a bias.
        words = reading.scale.size if record["tolerance"]["fixed_width"] else reading.scale.a_bias
        size = words.format(formats.number(hidden, 2))
        said += f"; a group of 5% could hide {'any bias' if hidden > most else size}"
    return f"{said}."


def critical(reading: Reading) -> str:
    """The rule of De Bartolomeis et al.: the lower bound against the critical value."""
    record, found = reading.record, reading.record["critical"]
    if found["value"] is None:
        return f"No {reading.symbol} could explain the finding away: there is no critical value."
    meaning = reading.meaning("critical", reading.critical)
    if record["tolerance"]["fixed_width"]:
        meaning = reading.scale.a_bias.format(reading.critical)
        meaning += "" if found["given"] else " everywhere"
    if found["given"]:
        said = f"Your critical value is {meaning}"
    elif reading.side(reading.claim):
        said = f"{formats.capital(meaning)} could explain the finding away (critical value)"
    else:
        said = f"The study shows no effect to explain away (critical value {reading.critical})"
        return said + ("; the lower bound reaches that value." if found["discard"] else ".")
    if found["discard"]:
        return f"{said}. The lower bound reaches that, so the study alone does not establish it."
    if record["upper_bound"] is not None and record["upper_bound"] < found["value"]:
        return f"{said}. The upper bound is under that."
    return said + (". The lower bound does not reach that." if reading.bounded else ".")


def given(reading: Reading) -> str:
    """The test of the margin that the user gave, and the trial that could settle it."""
    record, rows = reading.record, reading.record["verdict"]["trial_rows_needed"]
    if not reading.margin_given or record["rejected"] is None:
        return ""
    p = "" if record["p_value"] is None else f" {formats.p_in_brackets(record['p_value'])}"
    decision = "rejected" if record["rejected"] else "not rejected"
    said = f"Your margin, {reading.meaning('strength', reading.margin)}, is {decision}{p}."
    if combined := record["combined"]:
        weight = f"{combined['weight']:.0%} of the weight"
        said += f" The combined estimate assumes it, and gives the study {weight}."
    if rows:
        said += f" If the study is sound, a trial of about {rows:,} would probably show it within."
    return said


def spread(reading: Reading) -> str:
    """How the answer varied over the splits, if each was tested on its own."""
    splits = reading.record["separate_splits"]
    if not splits or not reading.bounded:
        return ""
    ordered = sorted(splits, key=lambda x: math.inf if x is None else x)
    ends = ({"lower_bound": ordered[end], "unbounded": True} for end in (0, -1))
    low, high = map(reading.bound, ends)
    span = f"was always {low}" if low == high else f"ran from {low} to {high}"
    return f"Over {len(splits)} random splits, the lower bound {span}."
