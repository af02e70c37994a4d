"""The headline: whether the finding holds, where the study is biased, and how it meets a margin."""

from kbias.record.marks import is_most
from kbias.report import Record, formats
from kbias.report.reading import Reading

_MOST_NAMED = 2
"""Biased regions beyond these are counted, and left to the table."""
_MARGINS = {
    ("within", "within"): "The bias is within {}, on average and in each group checked.",
    ("within", "inconclusive"): "On average the bias is within {}; in subgroups it may not be.",
    ("within", "exceeds"): "On average the bias is within {}, but in a subgroup it is not.",
    ("inconclusive", "exceeds"): "The bias exceeds {} in a subgroup, and may do so on average.",
    ("exceeds", "exceeds"): "The bias exceeds {}, even on average.",
}
"""By the verdict on the average, and that on the subgroups too."""
_MARGIN = {
    "within": "The bias is within {}.",
    "inconclusive": "The bias may or may not be within {}.",
    "exceeds": "The bias exceeds {}.",
}


def headline(reading: Reading) -> str:
    """The answer in a few sentences."""
    # A pool's members are named before this, each with its own bias.
    where = "" if reading.record["studies"] else _where(reading)
    return formats.joined(_finding(reading), _assumption(reading), where, _margin(reading))


def conclusion_of(reading: Reading) -> str:
    """The conclusion in a few words."""
    words = {"hidden": "effect missed", None: "no conclusion"}
    conclusion = reading.record["conclusion"]
    return words.get(conclusion) or str(conclusion).replace("-", " ")


def _leaning(reading: Reading) -> str:
    """Which way the bias leans, if it is shown and the finding is upheld all the same."""
    sign = reading.side(reading.claim) * reading.side(reading.bias)
    if reading.record["conclusion"] != "upheld" or not sign:
        return ""
    return " but overstated" if sign > 0 else " but understated"


def overturned(reading: Reading) -> bool:
    """Whether the trial's correction takes the study's finding away."""
    return reading.record["conclusion"] in ("reversed", "explained-away")


def tone(reading: Reading) -> str:
    """How grave the answer is, as one of `sections.TONES`."""
    record = reading.record
    conclusion, bias = record["conclusion"], record["verdict"]["bias"]
    if overturned(reading) or (conclusion is None and record["critical"]["discard"]):
        return "discard"
    if reading.bias_found or reading.side(reading.bias) or conclusion == "hidden":
        return "bias"
    sound = bias == "within" if reading.margin_given else conclusion == "upheld"
    return "within" if sound and not reading.decisive and not _assumption(reading) else "open"


def _finding(reading: Reading) -> str:
    record, critical = reading.record, reading.record["critical"]
    finding = "your estimate" if critical["own_effect"] else "the finding"
    conclusion = record["conclusion"]
    _, *ends = reading.written(record["corrected"], reading.bias)
    possible = f"could be anywhere from {ends[0]} to {ends[1]}" if ends else "is not known"
    if conclusion == "upheld":
        said = f"{finding} is upheld{_leaning(reading)}."
    elif conclusion == "reversed":
        said = f"{finding} is reversed: corrected by the trial, the effect goes the other way."
    elif conclusion == "explained-away":
        said = f"{finding} is explained away by bias. The effect may be none: it {possible}."
    elif conclusion == "unresolved":
        said = f"{finding} is unresolved: the effect {possible}. {_among_the_trials(reading)}"
    elif conclusion == "hidden":
        said = _hidden(reading)
    elif conclusion == "no-effect-shown":
        said = f"no effect is shown, with or without the trial: it {possible}."
        if reading.side(critical["rct"]):
            own = reading.interval(critical["rct"])
            said += f" In its own people, the trial does show one: {own}."
    else:
        said = _uncorrected(reading, finding)
    scope = formats.joined(
        f"for {record['outcomes'][0]['name']}" if record["outcomes"] else "",
        "in the pool" if record["studies"] else "",
        f"where {critical['group']}" if critical["group"] else "",
    )
    return formats.capital(f"{scope}, {said}" if scope else said).rstrip()


def _hidden(reading: Reading) -> str:
    """Why the study shows no effect where there is one: bias, or its own imprecision."""
    source = "your estimate" if reading.record["critical"]["own_effect"] else "the study"
    if reading.side(reading.bias):
        return f"bias hides a real effect: {source} shows none, but the trial's correction does."
    low, high = reading.ends(reading.claim) or (0.0, 0.0)
    said = f"the trial shows an effect that {source}"
    if low <= reading.record["corrected"]["estimate"] <= high:
        return f"{said} is too imprecise to show. That is no sign of bias."
    return f"{said} misses, whether by bias or by chance."


def _among_the_trials(reading: Reading) -> str:
    """What was learned all the same, where the trial has people."""
    trial = reading.record["critical"]["rct"]
    if not reading.ends(trial):
        return ""
    shows = {0: "no clear effect", 1: "an effect in the same direction", -1: "the opposite effect"}
    agrees = reading.side(trial) * reading.side(reading.claim)
    return f"In its own people, the trial shows {shows[agrees]}."


def _uncorrected(reading: Reading, finding: str) -> str:
    """With no corrected effect, all that can be said is how the bias compares with the finding."""
    if reading.record["critical"]["discard"]:
        return (
            f"the study alone does not establish {finding}: the bias found could explain it away."
        )
    if reading.bias_found:
        return f"bias was found, but it is not shown to explain {finding} away."
    beyond = "" if reading.bounded else " beyond your margin"
    return f"no bias was found{beyond}, which does not show that there is none."


def _assumption(reading: Reading) -> str:
    share = (reading.record["corrected"] or {}).get("share_outside_trial") or 0
    if not is_most(share) or reading.record["conclusion"] is None:
        return ""
    who = "these people" if reading.record["critical"]["group"] else reading.design.people
    return (
        f"This rests on an assumption: {'all' if share == 1 else 'most'} of {who} are unlike "
        "anyone in the trial, and are taken to have the bias seen in others."
    )


def _where(reading: Reading) -> str:
    """The biased regions, each with its own conclusion if that is not the whole's."""
    record, subject = reading.record, reading.design.subject
    biased = [each for each in record["regions"] if each["status"] == "biased"]
    named = [each for each in biased if each["subgroup"]]
    if not named:
        return _unplaced(reading)
    # Those whose people should be treated otherwise come first.
    named.sort(key=lambda each: not _opposed(reading, each))
    if len(biased) > len(named) and not _opposed(reading, named[0]):
        first = _place(reading, named[0])
        return f"{subject} biased throughout, and most clearly {first}."
    places = [_place(reading, each) for each in named[:_MOST_NAMED]]
    if more := len(named[_MOST_NAMED:]):
        places.append(f"in {formats.plural(more, 'more group')}")
    if len(biased) > len(named):
        places.append("in the rest too")
    remarked = any(": there " in each for each in places[:-1])
    return f"{subject} biased {'; and '.join(places) if remarked else formats.listed(places)}."


def _place(reading: Reading, region: Record) -> str:
    return f"where {formats.region_name(region, others=True)}{_there(reading, region)}"


def _unplaced(reading: Reading) -> str:
    """Bias that no region holds. It is not said again if the conclusion has said it."""
    record, subject = reading.record, reading.design.subject
    rules = [each["rule"] for each in reading.subgroups if each["rule"] != formats.EVERYONE]
    if rules:
        outside = "Over all its people, the study is" if record["critical"]["group"] else subject
        return f"{outside} biased where {rules[0]}."
    if record["conclusion"] is None:
        return ""
    if reading.side(reading.bias):
        if reading.bounded and not (reading.bias_found or record["critical"]["own_effect"]):
            return "The stricter tests of bias do not confirm that gap, so it may be chance."
        said = record["conclusion"] in ("explained-away", "hidden") or _leaning(reading)
        return "" if said else f"{subject} biased on average."
    if reading.bias_found:
        return f"Bias was found {reading.design.population}, but in no group that can be named."
    if record["conclusion"] == "hidden" or not reading.bounded:
        return ""
    if (record["negative_controls"] or {}).get("rejected"):
        return "The trial itself shows no bias."
    return "No bias was found in it." if record["outcomes"] else "No bias was found."


def _opposed(reading: Reading, region: Record) -> bool:
    whole = reading.side(reading.record["corrected"]) or reading.side(reading.claim)
    return reading.side(region["corrected"]) * whole < 0


def _there(reading: Reading, region: Record) -> str:
    conclusion, effect = region["conclusion"], reading.interval(region["corrected"])
    if _opposed(reading, region) and reading.record["conclusion"] != "reversed":
        return f": there the effect goes the other way, {effect}"
    if conclusion in (None, reading.record["conclusion"]):
        return ""
    return {
        "upheld": ": there its finding is still upheld",
        "reversed": f": there its finding is reversed, to {effect}",
        "explained-away": ": there bias explains its finding away",
        "unresolved": ": there its finding is unresolved",
        "hidden": f": there it misses an effect of {effect}",
        "no-effect-shown": ": there no effect is shown",
    }[conclusion]


def _margin(reading: Reading) -> str:
    if not reading.margin_given:
        return ""
    verdict = reading.record["verdict"]
    said = _MARGINS.get((verdict["average"], verdict["bias"])) if reading.by_subgroup else None
    return (said or _MARGIN[verdict["bias"]]).format(
        f"your margin ({reading.sized(reading.margin)})"
    )
