"""Columns that the two studies seem to record in different units or codes."""

from typing import Literal

import numpy as np

from kbias.data import remedies
from kbias.data.cases.members import has_trial
from kbias.data.cells.spelling import number_text
from kbias.data.checks.base import Advice, Loaded, doubt
from kbias.data.checks.follow_up import person_time
from kbias.data.checks.missing_values import without_codes
from kbias.data.checks.values import sampled, two_values
from kbias.numerics.arrays import Floats

_QUANTILE_ROWS = 100_000
"""Enough for a decile to within a percent of the spread."""


def of_covariates(loaded: Loaded) -> Advice:
    """A shared number in other units, or coded 0 and 1 against 1 and 2."""
    if len(loaded.sources) == 1:
        return
    for column in (column for column in loaded.shared if column.kind == "number"):
        name, parts = column.name, [without_codes(v) for _, v in loaded.parts(column.values)]
        codes = [two_values(part) for part in parts]
        # The code 1 would match, while it may mean opposite things.
        if [0, 1] in codes and [1, 2] in codes:
            ones = loaded.sources[codes.index([1, 2])]
            yield doubt(
                "different-coding",
                name,
                f"Column {name!r} is coded 1 and 2 in {ones.title}, but 0 and 1 in the other "
                "study. If 1 means the same in both, add "
                f"{remedies.rename(name, {'2': '0'}, ones.role)}. If 2 means what 1 does in the "
                f"other, add {remedies.derive(name, '{} - 1', ones.role)}.",
            )
        elif codes[0] != [0, 1]:
            verdict, typical = _compare_scales(*parts)
            # Two databases may serve less alike people than a study that emulates a trial.
            if verdict == "clear" or (verdict == "possible" and has_trial(loaded.settings)):
                yield doubt(
                    "possible-units",
                    name,
                    f"Column {name!r} seems to be in other units in one study: {typical}. If so, "
                    f"{remedies.convert(name)}.",
                )


def of_outcome(loaded: Loaded) -> Advice:
    """An outcome in other units, judged on controls: a gap among the treated may be bias."""
    design, name = loaded.design, loaded.outcome
    if len(loaded.sources) == 1 or loaded.not_people:
        return
    if design.event is None:
        controls = [design.outcome[rows] for rows in loaded.samples(~design.treated)]
        verdict, typical = _compare_scales(*controls, currencies=True)
        seen = typical if verdict == "clear" else ""
    else:
        seen = _other_clock(loaded)
    if seen:
        yield doubt(
            "possible-units",
            name,
            f"The outcome {name!r} may be in other units in one study: among controls, {seen}. "
            f"If so, {remedies.convert(name)}.",
        )


def _other_clock(loaded: Loaded) -> str:
    """What shows that the times are in other units, if anything does.

    Other units change both the length of follow-up and the early rate of events, at least
    sevenfold. Longer follow-up or healthier patients change only one of them.
    """
    controls = [loaded.design.take(rows) for rows in loaded.samples(~loaded.design.treated)]
    ends = [float(np.quantile(own.outcome, 0.95)) for own in controls]
    short, long = np.argsort(ends)
    if ends[long] < 4 * ends[short]:
        return ""
    events, exposure = [], []
    for own in controls:
        event, at_risk = person_time(own, ends[short])
        events.append(np.average(event, weights=own.weight))
        exposure.append(np.average(at_risk, weights=own.weight))
    if events[short] * len(controls[short].outcome) < 10 or min(exposure) <= 0:
        return ""
    if events[short] / exposure[short] < 4 * events[long] / exposure[long]:
        return ""
    return f"follow-up reaches {_in_each(*ends)}, and events come far sooner where it is shorter"


def _compare_scales(
    trial: Floats, obs: Floats, *, currencies: bool = False
) -> tuple[Literal["clear", "possible", "no"], str]:
    """Whether one sample looks like the other times a constant, and their typical sizes in words.

    A change of units multiplies every quantile alike. Populations that really differ, as a
    survey's earnings do from those of the unemployed, differ in shape too. With `currencies`,
    a fourfold gap is enough, even though the two overlap as widely as costs do.
    """
    sizes = [np.abs(sampled(part, _QUANTILE_ROWS)) for part in (trial, obs)]
    sizes = [np.compress(size > 0, size) for size in sizes]
    if any(len(size) < 10 or np.ptp(size) == 0 for size in sizes):
        return "no", ""
    first, second = (np.quantile(size, [0.1, 0.5, 0.9]) for size in sizes)
    if first[0] == first[2] or second[0] == second[2]:
        return "no", ""
    typical = f"a typical value is {_in_each(first[1], second[1])}"
    small, large = (first, second) if first[1] < second[1] else (second, first)
    ratios = large / small
    spread = (large[2] - large[0]) / (small[2] - small[0]) / ratios[1]
    same_shape = ratios.max() < 1.35 * ratios.min() and 1 / 1.6 < spread < 1.6
    # Populations seldom differ eightfold, or by half with no rows in common.
    apart = ratios[1] >= 8 or (small[2] < large[0] and ratios[1] >= 1.5)
    # The standard error of the log of the medians' ratio, if lognormal. That of one decile's ratio
    # over another's is under twice as large.
    error = 0.5 * np.log(small[2] / small[0]) * np.sqrt(sum(1 / len(size) for size in sizes))
    multiplied = ratios.max() < 1.35 * np.exp(3 * error) * ratios.min()
    converted = currencies and multiplied and ratios[1] >= 4 * np.exp(2 * error)
    if (ratios[1] >= 25 and ratios.min() >= 10) or (same_shape and apart) or converted:
        return "clear", typical
    # Ranges that start at zero have the same shape whenever one study is merely narrower.
    possible = same_shape and ratios[1] >= 2 and small[0] > 0.3 * small[1]
    return "possible" if possible else "no", typical


def _in_each(*figures: float) -> str:
    trial, obs = (number_text(float(f"{figure:.3g}")) for figure in figures)
    return f"{trial} in the trial and {obs} in the observational study"
