"""The words for several studies or outcomes, negative controls and imputations."""

import math
from collections.abc import Sequence

from kbias.record import analysed
from kbias.report import Record, formats, headline
from kbias.report.reading import Reading
from kbias.report.sections import Addition, Row, Section

_CONTROL = {True: "shows bias", False: "", None: "not analysed"}


def additions(reading: Reading) -> list[Addition]:
    """What this result says beyond one study against one trial."""
    writers = {
        "negative_controls": _controls,
        "studies": _studies,
        "outcomes": _outcomes,
        "imputations": _imputations,
    }
    return [write(reading) for key, write in writers.items() if reading.record[key]]


def ranked(reading: Reading) -> list[tuple[str, Reading]]:
    """The studies that were analysed: the best bounded first, and any apart last."""
    members = analysed(reading.record["studies"])
    members.sort(key=lambda each: (each["weight"] is None, each["upper_bound"] or math.inf))
    return [(each["name"], Reading(each)) for each in members]


def _where(rule: str) -> str:
    return "" if rule == formats.EVERYONE else f" where {rule}"


def _biased(members: Sequence[tuple[str, Reading]]) -> list[str]:
    """Each biased one's name, with its first subgroup if they are few."""
    found = [(name, each) for name, each in members if each.bias_found]
    return [
        name + (_where(each.subgroups[0]["rule"]) if each.subgroups and not found[2:] else "")
        for name, each in found
    ]


def _failures(members: Sequence[Record], columns: int) -> tuple[str, list[Row]]:
    names = [each["name"] for each in members if "failure" in each]
    rows = [Row(name, [""] * (columns - 1) + ["not analysed"]) for name in names]
    return f" {formats.listed(names, 4)} could not be analysed." if names else "", rows


def _status(reading: Reading) -> str:
    """A member's conclusion. Whether it is biased goes by tests that allow for the others."""
    words = headline.conclusion_of(reading)
    within = reading.margin_given and reading.record["verdict"]["bias"] == "within"
    return words + ("; within margin" if within else "; biased" if reading.bias_found else "")


def _controls_reject(reading: Reading) -> bool:
    return bool((reading.record["negative_controls"] or {}).get("rejected"))


def _studies(reading: Reading) -> Addition:
    record, members = reading.record, ranked(reading)
    count, gaps = len(record["studies"]), (record["heterogeneity"] or {}).get("gaps", ())
    # What the controls show comes just before, and may name the same study.
    beside_controls = _controls_reject(reading) and reading.has_trial
    if biased := _biased(members):
        found = "the trial shows bias" if beside_controls else "bias was found"
        lead = f"Of {count} studies, {found} in {formats.listed(biased, 6)}."
    elif gaps:
        one, other = gaps[0]["studies"]
        least = formats.number(gaps[0]["lower_bound"], 2, down=True)
        lead = (
            f"The studies {one} and {other} disagree{_where(gaps[0]['rule'])}, so one of them is "
            f"biased by at least {reading.scale.size.format(least)}."
        )
    elif reading.has_trial:
        none = "The trial shows no bias" if beside_controls else "No bias was found"
        lead = f"{none} in {'any of the studies' if members[1:] else members[0][0]}."
    elif record["heterogeneity"] is None:
        lead = "No two of the studies could be compared."
    else:
        lead = "The studies are not shown to disagree. That clears none: they may share a bias."
    gap = "Bias" if reading.design.of_effects else "Gap"
    headings = ["Study", "Finds"]
    headings += [gap, "At most", "Conclusion"] if reading.has_trial else ["Weight"]
    failed, rows = _failures(record["studies"], len(headings) - 1)
    rows[:0] = [_member(name, each, reading) for name, each in members]
    rows.append(_member("Pooled", reading, reading))
    apart = [name for name, each in members if each.record["weight"] is None]
    sentences = _spread(reading)
    if apart:
        sentences.append(
            f"Too few of the others' people are like those of {formats.listed(apart)}, so that is "
            "judged on its own, and is neither ranked nor pooled."
        )
    sentences.append("The pool takes the studies to share no people.")
    note = "Each study finds its effect in its own people. " if reading.design.of_effects else ""
    if reading.has_trial:
        note += (
            f"A study's bias is {reading.design.population}, and its upper bound covers its "
            "subgroups and allows for the number of studies. The pool's bounds are over all of "
            "its members, and its upper bound needs no such allowance."
        )
    people = "the same rows of the trial" if reading.has_trial else "the people whom they share"
    once = ", with the trial's error counted once" if reading.has_trial else ""
    methods = (
        f"Each of the {count} studies was standardised to {people}, and they were pooled by their "
        f"inverse variances{once}. The level was divided among them. Heterogeneity was estimated "
        "by REML, and each pair was compared in each subgroup under Bonferroni's correction."
    )
    section = Section("studies", "The studies", sentences, headings, rows, note.strip(), "studies")
    tone = "bias" if biased or gaps else "open" if failed or not reading.has_trial else "within"
    return Addition(lead + failed, tone=tone, sections=[section], methods=[methods])


def _member(name: str, each: Reading, whole: Reading) -> Row:
    cells = [each.interval(each.claim)]
    if not whole.has_trial:
        weight = 1.0 if each is whole else each.record["weight"]
        cells.append(formats.ABSENT if weight is None else formats.share(weight))
    else:
        status = headline.conclusion_of(each) if each is whole else _status(each)
        upper = "no limit" if each.record["upper_bound"] is None else each.upper
        upper = upper if each.bounded else formats.ABSENT
        cells += [each.interval(each.record["average"]["bias"]), upper, status]
    return Row(name, cells, "total" if each is whole else "")


def _spread(reading: Reading) -> list[str]:
    if not (spread := reading.record["heterogeneity"]):
        return []
    said = formats.joined(
        f"Between studies, the sd is {formats.number(spread['tau'] or 0.0, 2)}",
        "on the log scale" if reading.scale.is_ratio else "",
        formats.p_in_brackets(spread["p_value"]),
    )
    if None not in (ends := spread["prediction"]):
        low, high = reading.scale.written(ends, (ends[1] - ends[0]) / 2)
        what = "an effect" if reading.design.of_effects else "an untreated outcome"
        said += f". In the same people, one more could find {what} of {low} to {high}"
    return [f"{said}."]


def _outcomes(reading: Reading) -> Addition:
    listed = reading.record["outcomes"]
    members = [(each["name"], Reading(each)) for each in analysed(listed)]
    headings = ["Outcome", "Finds"]
    headings += ["Corrected effect", "Conclusion"] if reading.has_trial else [""]
    failed, rows = _failures(listed, len(headings) - 1)
    rows[:0] = [Row(name, _answer(each)) for name, each in members]
    biased, others = _biased(members[1:]), formats.plural(len(members) - 1, "other outcome")
    follow = f"No bias was found in the {others}." if members[1:] else ""
    if members[1:] and _controls_reject(reading):
        follow = f"The controls cast the same doubt on the {others}."
    if biased:
        follow = f"Of the other outcomes, bias was found in {formats.listed(biased, 6)}."
    if turned := [name for name, each in members[1:] if headline.overturned(each)]:
        follow += f" The finding does not stand for {formats.listed(turned, 6)}."
    note = (
        "Bias is tested at a level that holds over all the outcomes. Each interval is for its own."
    )
    methods = f"The level was divided equally among the {len(listed)} outcomes."
    tone = "bias" if biased or turned else "open" if failed else "within"
    section = Section("each-outcome", "The outcomes", (), headings, rows, note)
    return Addition(follow=follow + failed, tone=tone, sections=[section], methods=[methods])


def _answer(outcome: Reading) -> list[str]:
    claim = outcome.interval(outcome.claim)
    if outcome.has_trial:
        return [claim, outcome.interval(outcome.record["corrected"]), _status(outcome)]
    return [claim, "the studies disagree" if outcome.bias_found else ""]


def _controls(reading: Reading) -> Addition:
    found, scale = reading.record["negative_controls"], reading.scale
    controls = found["controls"]
    tested = [each for each in controls if each["rejected"] is not None]
    counted = f"{len(tested)} of " if len(tested) < len(controls) else ""
    counted += f"{len(controls)} negative controls" if controls[1:] else "one negative control"
    lead, sentences = "", []
    if found["rejected"]:
        lead = _first_bias(found["subgroups"])
        places: dict[tuple[str, str], Record] = {}
        for each in found["subgroups"]:
            places.setdefault((each["study"], each["rule"]), each)
        sentences += [_place(each, reading) for each in places.values()][:2]
        if reading.record["corrected"] and reading.record["corrected"]["share_outside_trial"]:
            sentences.append(
                "The corrected effect cannot allow for that in people unlike the trial's."
            )
    elif tested:
        quiet = f"No bias shows in {counted}, which does not show that there is none."
        lead, sentences = ("", [quiet]) if reading.has_trial else (quiet, [])
    else:
        lead = "No negative control could be analysed."
    if not reading.has_trial:
        sentences.insert(
            0, f"{formats.capital(reading.effect_name)}: {reading.interval(reading.claim)}."
        )
    methods = [f"We tested {counted}, each and in sum, with a share of the level."]
    if found["calibrated"]:
        usual = scale.size.format(formats.number(scale.unlink(found["null"]["mean"]), 3))
        effect = reading.interval(found["calibrated"])
        said = f"Calibrated by the controls, whose usual error is {usual}, the effect is {effect}."
        if reading.has_trial:
            said += " That is an alternative to the trial's correction, not an addition to it."
        sentences.append(said)
        methods.append(
            "The claim was calibrated by a normal model of the controls' log ratios "
            "{cite[schuemie]}, fitted by REML, with a t interval."
        )
    rows = [
        Row(each["name"], [reading.interval(each["effect"]), _CONTROL[each["rejected"]]])
        for each in controls
    ]
    note = "The treatment cannot affect a control, so any effect on one is bias."
    headings = ["Control", "Effect", ""]
    sections = [
        Section("controls", "Negative controls", sentences, figure="controls"),
        Section("each-control", "Each control", (), headings, rows, note, on_screen=False),
    ]
    tone = "bias" if found["rejected"] else "within" if tested else "open"
    return Addition(lead, tone=tone, sections=sections, methods=methods)


def _first_bias(subgroups: Sequence[Record]) -> str:
    """Which control shows bias most clearly, and where."""
    if not subgroups:
        return "The negative controls show bias."
    control, study, rule = (subgroups[0][key] for key in ("control", "study", "rule"))
    who = f"The negative control {control} shows" if control else "The negative controls show"
    return f"{who} bias{f' in {study}' if study else ''}{_where(rule)}."


def _place(found: Record, reading: Reading) -> str:
    place = "In everyone" if found["rule"] == formats.EVERYONE else f"Where {found['rule']}"
    place += "" if found["share"] == 1 else f" ({formats.share(found['share'])} of the people)"
    place += f" in {found['study']}" if found["study"] else ""
    on = found["control"] or "the controls together"
    if not found["effect"] or not (found["control"] or reading.scale.is_ratio):
        return f"{place}, the treatment seems to affect {on}."
    effect = reading.interval(found["effect"])
    return f"{place}, the effect on {on} is {effect}, where none is possible."


def _imputations(reading: Reading) -> Addition:
    found = reading.record["imputations"]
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
