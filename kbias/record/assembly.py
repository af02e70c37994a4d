"""From what was measured to the result: the bounds, the conclusion and the verdict, as a record."""

import math
from collections.abc import Iterable, Sequence
from typing import Any

import polars as pl
from msgspec import to_builtins
from msgspec.structs import replace

from kbias.components.guard import blaming
from kbias.components.tolerances.base import AbstractTolerance, Wording
from kbias.components.tolerances.checked import Reach
from kbias.data.doubts import settle
from kbias.errors import Notice
from kbias.estimation.plan import Plan
from kbias.estimation.routes.base import Pair
from kbias.inference import conclusion, steadiness, verdict
from kbias.inference.findings import Findings
from kbias.record.schema import FORMAT, encode
from kbias.record.types import Accepted, Average, Record, Repeats, Tolerance, Warned
from kbias.report import formats
from kbias.report.reading import Reading
from kbias.result import Result


def judge(found: Findings, plan: Plan) -> Record:
    """Draw every decision from the findings, and write them down."""
    tested, account, everyone = found.tested, found.account, found.forest.rows[0]
    corrected = conclusion.with_tipping_point(found.carried, plan.scale)
    upper = verdict.upper_bound_of(found, plan)
    critical = verdict.critical_of(found, upper[0], plan)
    decided = verdict.verdict_of(found, upper, critical, plan)
    close = steadiness.close_call(found, upper[0], critical, decided, plan)
    summary, count = account.summary, found.splits
    if summary and tested.found:
        summary = replace(
            summary, notes=[*summary.notes[:2], *account.if_biased, *summary.notes[2:]]
        )
    # The splits are pooled before anything is tested, so all of them have the one answer.
    repeats = Repeats(
        count=count,
        lower_bounds=[tested.lower_bound] * count,
        critical_values=[critical.value] * count,
        discards=[critical.discard] * count,
        rejections=[tested.rejected] * count,
    )
    return Record(
        simulated=None,
        settings=found.settings,
        design=account.design,
        scale=plan.scale.name,
        summary=summary,
        data=account.data,
        overlap=account.overlap,
        tolerance=tolerance_of(plan.tolerance, found.reach),
        rejected=tested.rejected,
        p_value=None if tested.rejected is None else tested.p_value,
        lower_bound=tested.lower_bound,
        unbounded=tested.lower_bound == math.inf,
        upper_bound=upper[0],
        conclusion=conclusion.conclusion_of(
            critical.effect, corrected, corrected.bias if corrected else None, plan.scale
        ),
        corrected=corrected,
        combined=conclusion.combined(found, plan),
        regions=conclusion.judged_regions(found, decided, plan),
        verdict=decided,
        critical=critical,
        average=Average(
            rct=everyone.rct, obs=everyone.obs, bias=everyone.bias, rct_effect=account.rct_effect
        ),
        uptake=account.uptake,
        agreement=verdict.agreement(everyone, plan.scale),
        forest=found.forest.rows,
        subgroups=tested.subgroups,
        tests=tested.tests,
        witness=tested.witness,
        repeats=repeats if plan.settings.repeats > 1 else None,
        monte_carlo=steadiness.monte_carlo(found),
        nuisances=list(account.nuisances),
        balance=list(account.balance),
        description=account.description,
        **settled([*account.notices, *tested.notices, *close], plan.settings.accept),
    )


def settled(notices: Iterable[Notice], accept: Sequence[str]) -> dict[str, Any]:
    """A record's `warnings` and `accepted`. A doubt that is still open stops the run here."""
    standing, accepted = settle(notices, accept)
    named = dict.fromkeys((notice.code, notice.column) for notice in accepted)
    return {
        "warnings": [Warned(**vars(notice)) for notice in standing],
        "accepted": [Accepted(code=code, column=column) for code, column in named],
    }


def settled_as_json(notices: Iterable[Notice], accept: Sequence[str]) -> dict[str, Any]:
    """`settled` as plain values, for a record that is not a typed result."""
    plain: dict[str, Any] = to_builtins(settled(notices, accept), enc_hook=str)
    return plain


def checked(pair: Pair) -> dict[str, Any]:
    """The record of `kbias check`, for one pair of studies."""
    said = settled_as_json(pair.notices, pair.plan.settings.accept)
    return {"format": FORMAT, **pair.preview(), **said}


def tolerance_of(tolerance: AbstractTolerance, reach: Reach) -> Tolerance:
    return Tolerance(
        name=tolerance.name,
        strength=tolerance.strength,
        strength_name=tolerance.strength_name,
        null_strength=reach.null,
        max_strength=reach.limit,
        fixed_width=tolerance.fixed_width(tolerance.null_strength) is not None,
    )


def worded(record: Record, plan: Plan) -> Record:
    """With each strength in the tolerance's own words."""
    reading = Reading(Result(encode(record)).to_dict())
    words = _meanings(reading, plan.tolerance, plan.design.assignment)
    return replace(record, tolerance=replace(record.tolerance, **words))


def as_result(record: Record, plan: Plan, witness_rows: pl.DataFrame | None = None) -> Result:
    return Result(encode(worded(record, plan)), witness_rows)


def _meanings(reading: Reading, tolerance: AbstractTolerance, assignment: str) -> dict[str, str]:
    """Each strength in the tolerance's own words, with its number as the output prints it."""
    record = reading.record
    strengths = {
        "strength_meaning": (tolerance.strength, formats.exact(tolerance.strength)),
        "lower_bound_meaning": (record["lower_bound"], reading.bound(record)),
        "critical_meaning": (record["critical"]["value"], reading.critical),
        "upper_bound_meaning": (record["upper_bound"], reading.upper),
        "margin_meaning": (record["verdict"]["margin"], reading.margin),
    }
    scope = Wording.scope if reading.by_subgroup else "on average"
    covered = "in each group checked" if reading.forest[1:] else "on average"
    with blaming("tolerance", tolerance):
        return {
            key: tolerance.phrase(
                float(shown.replace(",", "")),
                Wording(assignment, covered if key == "upper_bound_meaning" else scope, shown),
            )
            for key, (value, shown) in strengths.items()
            if value is not None
        }
