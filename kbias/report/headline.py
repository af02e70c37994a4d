"""The headline: whether the finding holds, what is shown of the bias, and for whom."""

import math

from kbias.report import Record, formats
from kbias.report.facts import Facts, Pattern

_LEANINGS = {1: "overstated", -1: "understated", 0: ""}


def answer(facts: Facts) -> str:
    """The first sentence or two: whether the finding holds."""
    if facts.conclusion is None:
        return _scoped(facts, _uncorrected(facts))
    if facts.too_few:
        return _too_few(facts)
    covers = facts.design.covers if facts.coverage.is_complete else "the trial may cover"
    covered = ""
    if facts.limited and not facts.record["corrects_everyone"]:
        covered = f"in the {formats.share(facts.coverage.covered)} whom {covers}"
    if facts.conclusion == "unresolved" and (seen := _seen_instead(facts)):
        unresolved = _scoped(facts, f"{_subject(facts)} is unresolved.")
        covered = covered or f"in the people whom {covers}"
        return f"{unresolved} {formats.capital(covered)}, {seen}."
    return formats.joined(_scoped(facts, _concluded(facts), covered), _look_alike(facts))


def _too_few(facts: Facts) -> str:
    coverage = facts.coverage
    some = f"{'only' if coverage.is_complete else 'at most'} {formats.share(coverage.covered)}"
    advice = "To ask about them alone, select them with --where."
    if coverage.covered == 0:
        some, advice = "none", ""
    why = f"{facts.design.covers} {some} of {_people(facts)}"
    if coverage.lost_for:
        why = f"{some} of {_people(facts)} can be checked"
        advice = f"Most of the others were set aside ({coverage.lost_for})."
    return formats.joined(_scoped(facts, f"{_subject(facts)} is unresolved: {why}."), advice)


def _look_alike(facts: Facts) -> str:
    """A gap that overturns a finding need not be bias."""
    if not (facts.overturned and facts.design.of_effects):
        return ""
    summary = facts.record["summary"]
    cause = "Any" if summary and not summary["matched"] else "An unmeasured"
    return f"{cause} difference between the populations would look the same."


def is_misstated(facts: Facts) -> bool:
    """Whether the answer is that the finding is overstated or understated."""
    if facts.conclusion == "unresolved":
        return facts.leaning > 0 and not (facts.too_few or _seen_instead(facts))
    is_absent = facts.limited and facts.covered_finding != facts.finding
    return facts.conclusion == "upheld" and bool(facts.leaning) and not is_absent


def label(facts: Facts) -> str:
    """The conclusion in a few words, for a table."""
    if is_misstated(facts):
        return f"{facts.conclusion}, {_LEANINGS[facts.leaning]}"
    words = {"hidden": "effect missed", None: "no conclusion"}
    return words.get(facts.conclusion) or str(facts.conclusion).replace("-", " ")


def tone(facts: Facts) -> str:
    """How grave the answer is, as one of `sections.TONES`."""
    record = facts.record
    if facts.overturned or (facts.conclusion is None and record["critical"]["discard"]):
        return "discard"
    if facts.pattern is not Pattern.NONE or facts.conclusion == "hidden":
        return "bias"
    settled = facts.conclusion == "upheld" and not facts.decisive
    if facts.margin_given:
        settled &= record["verdict"]["bias"] == "within" and not facts.small_group_could_exceed
    return "within" if settled and not not_covered(facts) else "open"


def _subject(facts: Facts) -> str:
    subject = "your estimate" if facts.record["critical"]["own_effect"] else "the finding"
    return formats.joined(subject, facts.design.within)


def _people(facts: Facts) -> str:
    return "these people" if facts.record["critical"]["group"] else facts.design.people


def _scoped(facts: Facts, said: str, covered: str = "") -> str:
    record = facts.record
    scope = formats.joined(
        f"for {record['outcomes'][0]['name']}" if record["outcomes"] else "",
        "in the pool" if record["studies"] else "",
        f"where {record['critical']['group']}" if record["critical"]["group"] else "",
    )
    return formats.capital(", ".join(filter(None, [scope, covered, said])))


def _concluded(facts: Facts) -> str:
    subject, ends = _subject(facts), facts.span(facts.record["corrected"])
    effect = formats.joined("effect", facts.design.within)
    bracketed = f" ({ends})" if facts.is_informative(facts.record["corrected"]) else ""
    match facts.conclusion:
        case "upheld":
            if facts.covered_finding != facts.finding and facts.limited:
                return f"{subject} is upheld by the trial ({ends}), but not by the study itself."
            if not facts.leaning:
                return f"{subject} is upheld."
            there = " there" if facts.limited and not facts.record["corrects_everyone"] else ""
            return f"{subject} is upheld but {_LEANINGS[facts.leaning]}{there}."
        case "reversed":
            return f"{subject} is reversed by bias: the effect goes the other way ({ends})."
        case "explained-away":
            return f"{subject} is explained away by bias: the effect may be none ({ends})."
        case "unresolved" if facts.leaning > 0:
            return (
                f"{subject} is overstated, and the trial is too small to confirm what remains "
                f"({ends})."
            )
        case "unresolved":
            return f"{subject} is unresolved: the trial is too small to confirm it{bracketed}."
        case "hidden":
            source = "your estimate" if facts.record["critical"]["own_effect"] else "the study"
            if _hides(facts):
                return (
                    f"bias hides an {effect}: the trial shows one ({ends}), and {source} does not."
                )
            overall = "overall " if facts.covered_finding else ""
            return (
                f"the trial shows an {effect} ({ends}), though {source}'s {overall}interval "
                "includes none."
            )
    if not bracketed:
        return f"no {effect} is shown, but the trial is too small to rule out even a large one."
    return f"no {effect} is shown: corrected by the trial, it could be anywhere from {ends}."


def _hides(facts: Facts) -> bool:
    return facts.effect * facts.tilt < 0 and facts.covered_finding != facts.effect


def _seen_instead(facts: Facts) -> str:
    """What the covered people show, if the size of the trial is not why nothing is settled."""
    if facts.record["corrected"] is None:
        return "no effect could be estimated"
    if facts.effect:
        who = "both studies show" if facts.covered_finding == facts.effect else "the trial shows"
        return f"{who} the opposite effect ({facts.span(facts.record['corrected'])})"
    if facts.covered_finding == facts.finding:
        ends = facts.span(facts.record["corrected"])
        if not facts.from_elsewhere:
            return ""
        if facts.is_all_bias:
            return f"the trial shows little or no effect ({ends})"
        return f"the study finds far less, and the trial cannot confirm it ({ends})"
    if facts.covered_finding:
        return "the study shows the opposite effect, and the trial shows none"
    low, high = facts.ends(facts.record["corrected"]) or (math.nan, math.nan)
    could_be_true = facts.claim is not None and low < facts.claim["estimate"] < high
    return "" if could_be_true and not facts.from_elsewhere else "neither study shows an effect"


def _uncorrected(facts: Facts) -> str:
    """With no corrected effect, all that can be said is how the bias compares with the finding."""
    subject = _subject(facts)
    if facts.record["critical"]["discard"]:
        return f"there is no corrected effect, and the study alone does not establish {subject}."
    return f"{subject} is neither upheld nor overturned: there is no corrected effect."


def _answer_shows_bias(facts: Facts) -> bool:
    """Whether `answer` has already said that there is a bias on average."""
    hides = facts.conclusion == "hidden" and _hides(facts)
    return facts.overturned or hides or is_misstated(facts)


def trial_alone(facts: Facts) -> str:
    """The trial's own result, if it shows an effect that the corrected one does not."""
    own = facts.record["critical"]["rct"]
    if facts.conclusion is None or facts.effect or not facts.side(own):
        return ""
    return f"In its own people, the trial does show an effect: {facts.interval(own)}."


def bias(facts: Facts) -> str:
    """Where the bias lies or, if none is shown, how much is not ruled out."""
    record, pattern, subject = facts.record, facts.pattern, facts.design.subject
    if pattern is Pattern.NONE:
        return not_shown(facts, "for it" if record["outcomes"] else "")
    if pattern is Pattern.VARIES and facts.named:
        return _placed(facts)
    where = f", most clearly where {facts.clearest}" if facts.clearest else ""
    where = where if pattern in (Pattern.VARIES, Pattern.CLEAREST) else ""
    if record["critical"]["group"] and not facts.named and (where or not facts.tilt):
        # The tests look beyond the group of interest.
        if facts.tilt:
            clearest = f"Over all the study's people, the bias is clearest where {facts.clearest}."
            return formats.joined(on_average(facts), clearest)
        own = not_shown(facts, "in this group")
        return formats.joined(own, f"Over all its people, the study is biased{where}.")
    if pattern is Pattern.VARIES:
        return f"The bias differs between groups{where or ', though none can be named'}."
    if pattern is Pattern.CLEAREST:
        return f"{subject} biased{where}. That does not clear the rest."
    if pattern is Pattern.UNPLACED:
        whose = " in kbias's own estimate" if record["critical"]["own_effect"] else ""
        if facts.compared_tilt:
            return (
                f"A bias is shown{whose} when the studies are compared {facts.design.population}."
            )
        return f"A bias is shown{whose}, though not on average, nor in a group that can be named."
    same = "The bias is not shown to differ between groups." if pattern is Pattern.COMMON else ""
    return formats.joined(on_average(facts), same)


def on_average(facts: Facts) -> str:
    """That there is a bias on average, unless the answer has said so."""
    subject = "The pool is" if facts.record["studies"] else facts.design.subject
    subject = "Your estimate is" if facts.record["critical"]["own_effect"] else subject
    return "" if _answer_shows_bias(facts) else f"{subject} biased on average."


def not_shown(facts: Facts, where: str) -> str:
    """No bias is shown, and what that leaves open: the end of the interval that would matter."""
    if facts.left_to_others:
        return ""  # It would reassure the reader about the wrong people.
    opening = "The trial does not show a bias" if facts.controls_show_bias else "No bias is shown"
    opening = formats.joined(opening, where)
    if facts.within:
        return f"{opening}."  # The margin's sentence says how large it could be.
    _, *ends = facts.written(facts.bias, facts.widest)
    if not ends:
        return f"{opening}, which does not show that there is none."
    if not facts.is_informative(facts.bias):
        return f"{opening}, but hardly any can be ruled out."
    # It would inflate a finding, or else hide the effect that the trial shows.
    towards = facts.finding or -facts.effect
    sizes = [abs(facts.scale.link(end)) for end in facts.ends(facts.bias) or ()]
    # Alone, an end that is near none would hide a far larger bias the other way.
    if towards and sizes[towards > 0] > max(sizes) / 3:
        return f"{opening}, but one as large as {ends[towards > 0]} cannot be ruled out."
    return f"{opening}, but one from {ends[0]} to {ends[1]} cannot be ruled out."


def _placed(facts: Facts) -> str:
    """One region by name. The table has the others, which may be its mirror image."""
    covered = [each for each in facts.record["regions"] if each["bias"]]
    biased = [each for each in covered if each["status"] == "biased" or facts.side(each["bias"])]
    opposed = [each for each in covered if _is_opposed(facts, each)]
    first = next(each for each in (*opposed, *biased, *facts.named) if each["subgroup"])
    where = f"where {formats.region_name(first, others=True)}"
    others = [each for each in biased if each is not first]
    rest = [each for each in covered if each not in biased]
    rest_is_clear = first in biased and all(_is_far_smaller(facts, each, first) for each in rest)
    is_alone = rest_is_clear and not others
    if not biased:
        said = f"The bias differs between those {where} and the rest."
    elif first not in biased:
        said = f"The bias differs between groups: it is shown in the rest, but not {where}."
    elif len(biased) == len(covered) > 1:
        both_ways = len({facts.side(each["bias"]) for each in biased} - {0}) > 1
        how = "in opposite directions" if both_ways else "by different amounts"
        said = f"{facts.design.subject} biased {where} and in the rest, {how}."
    else:
        more = f" and in {formats.plural(len(others), 'other group')}" if others else ""
        if rest_is_clear:
            said = f"The bias lies mainly {where}{more}."
        else:
            said = f"The bias is clearest {where}{more}, and the rest may have some too."
    # After a second place has been named, "there" could be either.
    remarks = [_own_conclusion(facts, first, "There" if is_alone else formats.capital(where))]
    for each in [each for each in opposed if each is not first][:1]:
        name = formats.region_name(each, others=True)
        remarks.append(
            _own_conclusion(facts, each, f"Where {name}" if each["subgroup"] else "In the rest")
        )
    return formats.joined(said, *remarks)


def _is_far_smaller(facts: Facts, region: Record, biased: Record) -> bool:
    """Whether a region is shown to have under a third of another's bias, or none that matters."""
    link, ends = facts.scale.link, facts.ends(region["bias"])
    most = max(link(end) / link(biased["bias"]["estimate"]) for end in ends) if ends else 1.0
    return bool(region["status"] == "within" or most < 1 / 3)


def _is_opposed(facts: Facts, region: Record) -> bool:
    whole = facts.effect or facts.finding
    return bool(region["survives_search"]) and facts.side(region["corrected"]) * whole < 0


def _own_conclusion(facts: Facts, region: Record, there: str) -> str:
    """A region's conclusion, if it is not the whole's and it holds allowing for the search."""
    ends = facts.span(region["corrected"])
    if _is_opposed(facts, region):
        way = "the finding's way" if facts.conclusion == "reversed" else "the other way"
        return f"{there}, the effect goes {way} ({ends})."
    if not region["survives_search"] or region["conclusion"] == facts.conclusion:
        return ""
    said = {
        "upheld": f"the trial confirms an effect ({ends})",
        "reversed": f"the trial shows the opposite of what the study finds ({ends})",
        "explained-away": "bias explains away what the study finds",
        "hidden": f"the study misses an effect ({ends})",
    }.get(region["conclusion"])
    return f"{there}, {said}." if said else ""


def margin(facts: Facts) -> str:
    """How the bias stands to the user's margin."""
    if not facts.margin_given:
        return ""
    record, verdict = facts.record, facts.record["verdict"]
    yours, pooled = f"your margin ({facts.either_way(facts.margin)})", bool(record["studies"])
    # Only the average is that of the group of interest.
    beyond = record["critical"]["group"] and "Over all the study's people, the"
    if verdict["average"] == "exceeds":
        return f"On average the bias exceeds {yours}{' in at least one study' if pooled else ''}."
    if not facts.within:
        if verdict["bias"] == "exceeds":
            where = " in at least some people" if facts.by_subgroup else ""
            return f"{beyond or 'The'} bias exceeds {yours}{where}."
        return f"The bias may or may not be within {yours}."
    # With many not covered, the headline has said whom it speaks for.
    partly = facts.coverage.share != 0 and not facts.limited
    bias = "any bias" if facts.pattern is Pattern.NONE else "the bias"
    said = f"On average {bias}{' in those covered' if partly else ''} is within {yours}"
    if verdict["bias"] == "exceeds":
        if beyond:
            return f"{said}. {beyond} bias exceeds it in some."
        return f"{said}, but in some people it is not."
    doubts = ["in subgroups it may not be"] if verdict["bias"] != "within" else []
    if facts.small_group_could_exceed:
        doubts.append("a group of 5% could hide more")
    if not doubts:
        return f"{said}{', overall and in each group checked' if facts.forest[1:] else ''}."
    return f"{said}, but {', and '.join(doubts)}."


def not_covered(facts: Facts) -> str:
    """Whom all of that leaves out, and what the negative controls show of them."""
    share, controls = facts.coverage.share, facts.controls_elsewhere
    biased = bool(controls and controls["rejected"])
    if facts.conclusion is None or not (facts.limited or biased or share is None):
        return ""
    unlike, others = facts.coverage.unlike, f"the other {formats.share(share)}"
    are_all_unlike = formats.share(unlike["share"]) == formats.share(share)
    others += f" (mostly {unlike['rule']})" if unlike["rule"] and are_all_unlike else ""
    some = f"{others if are_all_unlike else f'some of {others}'}, {facts.design.unchecked}"
    if share is None:
        said = f"How many of {_people(facts)} {facts.design.covers} is unknown."
    elif facts.record["corrects_everyone"]:
        who = f"the {formats.share(share)} who are unlike the trial"
        said = f"This assumes that {who} have the same bias as the others."
    elif facts.too_few:
        said = ""
    elif facts.opposite_elsewhere:
        said = f"The study finds the opposite effect in {some}."
    elif facts.larger_elsewhere:
        subject = "Your estimate" if facts.record["critical"]["own_effect"] else "The finding"
        said = f"{subject} {'comes from' if facts.from_elsewhere else 'is stronger in'} {some}."
    elif facts.limited:
        lost = facts.coverage.lost_for
        why = f"who were mostly set aside ({lost})" if lost else facts.design.unchecked
        said = f"This says nothing of {others}, {why}."
    else:
        said = ""
    if share is not None and not (facts.coverage.is_complete or facts.too_few):
        said += " How many more are unlike the trial is unknown."
    if not controls:
        return said
    size = f" ({facts.span(controls['effect'])})" if controls["effect"] else ""
    shows = "show bias" if biased else "show no bias"
    # Their test has only a part of the level, so it is stricter than their interval.
    shows = "hint at bias" if not biased and facts.side(controls["effect"]) else shows
    return formats.joined(said, f"In those unlike the trial, the negative controls {shows}{size}.")
