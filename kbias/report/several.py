"""The words for several studies, several outcomes and imputations."""

import math
from collections.abc import Sequence

from kbias.record import analysed
from kbias.report import Record, formats, headline
from kbias.report.facts import Facts, Pattern
from kbias.report.reading import Reading
from kbias.report.sections import Addition, Row, Section

_Members = Sequence[tuple[str, Facts]]


def ranked(reading: Reading) -> list[tuple[str, Facts]]:
    """The studies that were analysed: the best bounded first, and any apart last."""
    members = analysed(reading.record["studies"])
    members.sort(key=lambda each: (each["weight"] is None, each["upper_bound"] or math.inf))
    return [(each["name"], Facts(each)) for each in members]


def _biased(members: _Members) -> list[str]:
    """The names of those that are biased by tests that allow for their number.

    If they are few, one whose bias is shown to vary comes with the place where it is clearest.
    """
    found = [(name, each) for name, each in members if each.bias_found]
    return [
        f"{name} (most clearly where {each.clearest})"
        if each.pattern is Pattern.VARIES and each.clearest and not found[2:]
        else name
        for name, each in found
    ]


def _are_clear(members: _Members) -> bool:
    return all(each.pattern is Pattern.NONE for _, each in members)


def _whom(facts: Facts) -> str:
    is_limited = facts.has_trial and not facts.record["corrects_everyone"]
    return f", in the people whom {facts.design.covers}" if is_limited else ""


def _failures(members: Sequence[Record]) -> tuple[str, list[Row]]:
    names = [each["name"] for each in members if "failure" in each]
    rows = [Row(name, ["not analysed"]) for name in names]
    return f"kbias could not analyse {formats.listed(names, 4)}." if names else "", rows


def _status(facts: Facts) -> str:
    """A member's conclusion, and what that leaves unsaid of its bias."""
    words = headline.label(facts)
    if facts.margin_given and facts.record["verdict"]["bias"] == "within":
        return f"{words}; within margin"
    is_said = facts.overturned or headline.is_misstated(facts)
    return f"{words}; biased" if facts.bias_found and not is_said else words


def studies(facts: Facts, full: bool) -> Addition:
    """Which studies are biased, and each one's own answer."""
    record, members = facts.record, ranked(facts)
    count, gaps = len(record["studies"]), (record["heterogeneity"] or {}).get("gaps", ())
    failed, rows = _failures(record["studies"])
    if facts.has_trial:
        headings = ["Study", "Covered", "Finds", "Bias", "Conclusion"]
        headings[4:4] = ["In each group"] if full and facts.bounded else []
        rows[:0] = [_against_trial(name, each, full and facts.bounded) for name, each in members]
        title = f"Each study{_whom(facts)}"
    else:
        headings = ["Study", "Finds", "Weight"]
        rows[:0] = [_alone(name, each, each.record["weight"]) for name, each in members]
        rows.append(Row("Pooled", _alone("", facts, 1.0).cells, "total"))
        effect = formats.joined(facts.effect_name, facts.design.within)
        title = f"{formats.capital(effect)}, in each study's own people ({facts.level} CI)"
    sentences = [_least_bias(facts, each) for each in gaps[:1] if full or not facts.has_trial]
    if facts.bounded and facts.pattern is Pattern.NONE and not _are_clear(members):
        sentences.append("Once their number is allowed for, no one study is shown to be biased.")
    if apart := [name for name, each in members if each.record["weight"] is None]:
        sentences.append(
            f"Too few of the others' people are like those of {formats.listed(apart)}, so that is "
            "judged on its own, and is neither ranked nor pooled."
        )
    if full:
        sentences += [*_spread(facts), "The pool takes the studies to share no people."]
    note = ""
    if facts.has_trial and facts.bounded:
        note = (
            "The range in each group is a study's upper bound, which covers its subgroups and "
            "allows for the number of studies. The best bounded study comes first."
        )
    people = "the same rows of the trial" if facts.has_trial else "the people whom they share"
    once = ", with the trial's error counted once" if facts.has_trial else ""
    methods = (
        f"Each of the {count} studies was standardised to {people}, and they were pooled by their "
        f"inverse variances{once}. The level was divided among them. Heterogeneity was estimated "
        "by REML, and each pair was compared in each subgroup under Bonferroni's correction."
    )
    section = Section("studies", title, sentences, headings, rows, note, "studies")
    is_open = failed or not facts.has_trial or not _are_clear(members)
    tone = "bias" if _biased(members) or gaps else "open" if is_open else "within"
    return Addition(formats.joined(_which(facts, members), failed), tone, [section], [methods])


def _which(facts: Facts, members: _Members) -> str:
    """Which studies the bias lies in. A pool can show one that no study shows alone."""
    record = facts.record
    on_average = headline.on_average(facts) if facts.tilt else ""
    if biased := _biased(members):
        count = len(record["studies"])
        if len(biased) == count > 2:
            return f"A bias is shown in each of the {count} studies."
        # The table's intervals make no such allowance, and may show it in more.
        is_stricter = not _are_clear(
            [(name, each) for name, each in members if not each.bias_found]
        )
        allowing = ", allowing for their number" if is_stricter else ""
        return f"Of {count} studies, a bias is shown in {formats.listed(biased, 6)}{allowing}."
    if gaps := (record["heterogeneity"] or {}).get("gaps"):
        (one, other), rule = gaps[0]["studies"], gaps[0]["rule"]
        where = "" if rule == formats.EVERYONE else f", most clearly where {rule}"
        return f"The studies {one} and {other} disagree{where}, so at least one of them is biased."
    if not facts.has_trial:
        if record["heterogeneity"] is None:
            return "No two of the studies could be compared."
        return "The studies are not shown to disagree. That clears none: they may share a bias."
    if facts.pattern is Pattern.NONE:
        return headline.not_shown(
            facts, "overall or in any study" if _are_clear(members) else "overall"
        )
    untraced = "Allowing for their number, the bias cannot be traced to any one study."
    said = on_average if facts.tilt else "A bias is shown in the pool."
    return formats.joined(said, untraced if members[1:] else "")


def _against_trial(name: str, study: Facts, with_bound: bool) -> Row:
    corrected, covered = study.record["corrected"], study.coverage.covered
    finds = corrected["obs"] if corrected else study.claim
    cells = ["unknown" if covered is None else formats.share(covered)]
    cells += [
        study.interval(each, study.bias) if each else "unknown" for each in (finds, study.bias)
    ]
    if with_bound:
        unlimited = study.record["upper_bound"] is None
        cells.append("no limit" if unlimited else study.either_way(study.upper, down=True))
    return Row(name, [*cells, _status(study)])


def _alone(name: str, study: Facts, weight: float | None) -> Row:
    return Row(
        name,
        [study.interval(study.claim), "not pooled" if weight is None else formats.share(weight)],
    )


def _least_bias(facts: Facts, gap: Record) -> str:
    least = formats.number(gap["lower_bound"], 3, down=True)
    ends = facts.scale.either_way(least, up=True)
    return f"The bias of {' or '.join(gap['studies'])} is outside {ends}."


def _spread(facts: Facts) -> list[str]:
    if not (spread := facts.record["heterogeneity"]):
        return []
    said = formats.joined(
        f"Between studies, the sd is {formats.number(spread['tau'] or 0.0, 2)}",
        "on the log scale" if facts.scale.is_ratio else "",
        formats.p_in_brackets(spread["p_value"]),
    )
    if None not in (ends := spread["prediction"]):
        low, high = facts.scale.written(ends, (ends[1] - ends[0]) / 2)
        what = "an effect" if facts.design.of_effects else "an untreated outcome"
        said += f". In the same people, one more could find {what} of {low} to {high}"
    return [f"{said}."]


def outcomes(facts: Facts, full: bool) -> Addition:
    """The outcomes after the first, to which the rest of the result belongs."""
    listed = facts.record["outcomes"]
    members = [(each["name"], Facts(each)) for each in analysed(listed)]
    others, (failed, rows) = members[1:], _failures(listed)
    everything = full or not facts.has_trial
    headings = ["Outcome", "Finds"]
    headings += ["Corrected", "Bias", "Conclusion"] if facts.has_trial else [""]
    rows[:0] = [Row(name, _answer(each)) for name, each in (members if everything else others)]
    turned = [name for name, each in others if each.overturned]
    missed = [name for name, each in others if each.conclusion == "hidden"]
    biased = _biased([(name, each) for name, each in others if name not in turned])
    said = [
        f"{words} {formats.listed(names, 6)}."
        for words, names in (
            ("The finding does not stand for", turned),
            ("The trial shows an effect that the study does not, on", missed),
            ("Of the other outcomes, a bias is shown for", biased),
        )
        if names
    ]
    the_others = f"the {len(others)} other outcomes" if others[1:] else "the other outcome"
    if others and not said and facts.controls_show_bias:
        said = [f"The controls cast the same doubt on {the_others}."]
    elif others and not said and _are_clear(others) and not facts.left_to_others:
        said = [f"No bias is shown for {the_others}."]
    note = (
        "Bias is tested at a level that holds over all the outcomes. Each interval is for its own."
    )
    methods = f"The level was divided equally among the {len(listed)} outcomes."
    is_open = failed or any(headline.tone(each) != "within" for _, each in others if each.has_trial)
    tone = "bias" if biased or turned or missed else "open" if is_open else "within"
    title = f"Each {'' if everything else 'other '}outcome{_whom(facts)}"
    section = Section("each-outcome", title, (), headings, rows, note)
    return Addition(formats.joined(*said, failed), tone, [section], [methods])


def _answer(outcome: Facts) -> list[str]:
    corrected = outcome.record["corrected"]
    if not outcome.has_trial:
        return [
            outcome.interval(outcome.claim),
            "the studies disagree" if outcome.bias_found else "",
        ]
    estimates = (corrected["obs"] if corrected else outcome.claim, corrected, outcome.bias)
    return [*(outcome.interval(each, outcome.widest) for each in estimates), _status(outcome)]


def imputations(facts: Facts, full: bool) -> Addition:
    """How many copies were pooled, and what the missing values cost."""
    found = facts.record["imputations"]
    said = f"Estimates are pooled over {found['count']} imputed copies"
    if found["missing_information"] is not None:
        share = formats.share(found["missing_information"])
        said += f", and {share} of the variance is due to the missing values"
    methods = (
        f"Each of {found['count']} imputed copies was analysed with the same overlap, folds and "
        "cuts, and estimates were pooled by Rubin's rules {cite[rubin]} with Barnard and Rubin's "
        "degrees of freedom, before any test. Subgroups were searched for in the first copy, and "
        "tested in the pool with a union bound over all rules. The tables describe the first copy."
    )
    return Addition(
        sections=[Section("imputations", "Imputations", [f"{said}."])], methods=[methods]
    )
