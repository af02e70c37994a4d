"""Whether the trial's support lies within that of each arm of the observational study."""

import math
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np

from kbias.data import remedies
from kbias.data.cells.spelling import count
from kbias.data.checks.chance import all_in_one
from kbias.data.checks.values import two_values
from kbias.data.log import Log
from kbias.data.roles.values import discreetly
from kbias.data.roles.variables import Variable
from kbias.data.sentences import Sentence, counted, held, joined
from kbias.data.study import DesignColumns
from kbias.errors import DataError
from kbias.numerics.arrays import Floats, Ints, Mask

_CHANCE = 0.001
"""How often, over all covariates, two samples of one population may be found not to overlap."""
_FEW = 5
"""So many rows past an extreme are never a region of their own."""


@dataclass(frozen=True)
class Overlap:
    outside: Mask
    """The rows to set aside."""
    beyond_trial: Mask
    record: dict[str, Any]
    """The result's account of both."""


class _Region(NamedTuple):
    rows: Mask
    reason: str
    advice: str


def find_overlap(
    covariates: Sequence[Variable],
    design: DesignColumns,
    arms: Mapping[str, Mask],
    max_outside: float,
    log: Log,
) -> Overlap:
    """`arms` holds the rows of each observational arm that the comparison needs."""
    in_trial = design.in_trial
    level = _CHANCE / (4 * max(len(covariates), 1))
    outside = np.zeros(len(in_trial), dtype=bool)
    beyond_trial = np.zeros(len(in_trial), dtype=bool)
    regions: list[dict[str, Any]] = []
    advice = []
    for covariate in covariates:
        variable = _with_two_values_as_levels(covariate)
        units = _independent_rows(variable, design.cluster)
        if variable.kind == "levels":
            found = _lacking_levels(variable, in_trial, arms)
        else:
            found = _beyond_range(variable, in_trial, arms, units, level)
        for region in found:
            new = region.rows & ~outside
            outside |= new
            if new.any():
                rows = {"rct_rows": int(new[in_trial].sum()), "obs_rows": int(new[~in_trial].sum())}
                regions.append({"covariate": variable.name, "reason": region.reason, **rows})
                advice.append((rows["rct_rows"], region.advice))
        beyond_trial |= _beyond_trial(variable, in_trial, units, level)

    if regions:
        _stop_or_warn(regions, max(advice)[1], int(in_trial.sum()), max_outside, log)
    record = {
        "rct_rows_outside": int(outside[in_trial].sum()),
        "obs_rows_outside": int(outside[~in_trial].sum()),
        "regions": regions,
        "obs_share_outside_trial": float((beyond_trial | outside)[~in_trial].mean()),
    }
    return Overlap(outside, beyond_trial, record)


def _stop_or_warn(
    regions: list[dict[str, Any]], advice: str, trial_rows: int, max_outside: float, log: Log
) -> None:
    """Say how much of the trial is set aside, and name the three largest regions."""
    lost = sum(region["rct_rows"] for region in regions)
    largest = sorted(regions, key=lambda region: -region["rct_rows"])[:3]
    causes = joined(
        "; ", (r["reason"] + " (" + counted(r["rct_rows"], "trial row") + ")" for r in largest)
    )
    if (share := lost / trial_rows) > max_outside:
        most = math.floor(max_outside * trial_rows + 1e-9)
        digits = next((n for n in range(1, 9) if f"{share:.{n}%}" != f"{max_outside:.{n}%}"), 9)
        raise DataError(
            f"The studies overlap too little: the observational study has no counterpart for "
            f"{count(lost)} of the trial ({share:.{digits}%}), and --max-outside allows "
            f"{most:,} ({100 * max_outside:g}%). {causes}. {advice}"
        )
    uncovered = counted(lost, "trial row", of=trial_rows)
    start = "For lack of overlap, the result does not cover "
    log.warn("weak-overlap", Sentence(start, uncovered, ": ", causes, ". ", advice))


def _independent_rows(variable: Variable, cluster: Ints | None) -> Mask:
    """The rows that were drawn one by one: for a covariate of the cluster, one row of each."""
    known = ~np.isnan(variable.values)
    if cluster is None:
        return known
    rows = np.flatnonzero(known)
    _, first, unit = np.unique(cluster[rows], return_index=True, return_inverse=True)
    if not np.array_equal(variable.values[rows], variable.values[rows[first]][unit]):
        return known
    return np.bincount(rows[first], minlength=len(known)) > 0


def _with_two_values_as_levels(variable: Variable) -> Variable:
    if variable.kind != "number" or (pair := two_values(variable.values)) is None:
        return variable
    codes = np.where(np.isnan(variable.values), np.nan, variable.values > pair[0])
    return Variable(variable.name, "levels", codes, tuple(map(variable.show, pair)))


def _known(values: Floats, rows: Mask) -> Floats:
    return np.compress(rows & ~np.isnan(values), values)


def _tally(variable: Variable, rows: Mask) -> Any:
    codes = _known(variable.values, rows).astype(np.intp)
    return np.bincount(codes, minlength=len(variable.levels))


def _names(variable: Variable, which: Mask) -> str:
    """Some levels, for the report. One that could point to a person goes unnamed."""
    rows = _tally(variable, np.ones(len(variable.values), dtype=bool))
    levels = [variable.levels[code] for code in np.flatnonzero(which)]
    return discreetly(levels, dict(zip(variable.levels, rows, strict=True)), 4)


def _lacking_levels(
    variable: Variable, in_trial: Mask, arms: Mapping[str, Mask]
) -> Iterator[_Region]:
    wanted = _tally(variable, in_trial) > 0
    tallies = {f"the observational study's {arm} arm": _tally(variable, arms[arm]) for arm in arms}
    anywhere = sum(tallies.values())
    advice = f"If {variable.name!r} follows from the treatment, leave it out of --covariates."
    if (unmatched := (anywhere > 0) & ~wanted).any():
        advice = Sentence(
            "Only the observational study has ",
            _names(variable, unmatched),
            ": if that is another spelling or code, use "
            f"{remedies.rename(variable.name, {'OLD': 'NEW'})}.",
        )
    elif np.count_nonzero(anywhere) == 1 and np.isnan(variable.values[~in_trial]).mean() > 0.1:
        fill = remedies.derive(variable.name, "COALESCE({}, VALUE)", "obs")
        advice = (
            f"The observational study has one value of {variable.name!r}, and blanks. If a blank "
            f"means the other value, add {fill}."
        )
    elif (wanted & (anywhere == 0)).any():
        advice = f"Merge levels with --rename, or leave {variable.name!r} out of --covariates."
    for place, tally in {"the observational study": anywhere, **tallies}.items():
        lacking = wanted & (tally == 0)
        # A covariate that an arm never records is a matter of missingness, not of overlap.
        if lacking.any() and tally.any():
            wanted &= ~lacking
            rows = np.isin(variable.values, np.flatnonzero(lacking))
            reason = (
                f"{variable.name} = " + _names(variable, lacking) + f" does not occur in {place}"
            )
            yield _Region(rows, reason, advice)


def _beyond_range(
    variable: Variable, in_trial: Mask, arms: Mapping[str, Mask], units: Mask, level: float
) -> Iterator[_Region]:
    values = variable.values
    trial = values[in_trial & units]
    for arm, rows in arms.items():
        seen = _known(values, rows)
        if len(seen) == 0:
            continue
        drawn = int((rows & units).sum())
        for side, passes, edge in (
            ("below", np.less, seen.min()),
            ("above", np.greater, seen.max()),
        ):
            excess = int(passes(trial, edge).sum())
            if excess > _FEW and all_in_one(excess, len(trial), drawn, level):
                reason = Sentence(
                    f"{variable.name} {side} ",
                    held(variable.show(edge), by=(values == edge).sum()),
                    f" does not occur in the observational study's {arm} arm",
                )
                advice = f"That is a tail of {variable.name!r}, with nobody to compare in it."
                if passes(np.median(trial), np.quantile(seen, 0.01 if side == "below" else 0.99)):
                    advice = f"Check that {variable.name!r} has the same units in both studies."
                yield _Region(passes(values, edge), reason, advice)


def _beyond_trial(variable: Variable, in_trial: Mask, units: Mask, level: float) -> Mask:
    """Rows in places that the trial would have reached, had it sampled the same population."""
    values = variable.values
    trial = values[in_trial & units]
    if variable.kind == "levels":
        absent = np.isin(values, np.flatnonzero(_tally(variable, in_trial) == 0))
        # Among many rare levels, a small trial is bound to miss some.
        tally = _tally(variable, ~in_trial)
        expected = float(tally @ (1 - tally / tally.sum()) ** len(trial))
        places = [absent] if absent.sum() > 3 * expected else []
    else:
        places = [values < trial.min(), values > trial.max()]
    others = int(units.sum()) - len(trial)
    rows = np.zeros(len(values), dtype=bool)
    for place in places:
        if all_in_one(int((place & units).sum()), others, len(trial), level):
            rows |= place
    return rows
