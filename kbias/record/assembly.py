"""From what the stages found to the result."""

import math
from typing import Any

from msgspec.structs import replace

from kbias.components.guard import blaming
from kbias.inference.repeats import Split
from kbias.inference.verdict import conclude
from kbias.record.schema import encode
from kbias.record.types import Average, Record, Summarised, Tolerance, Warned
from kbias.report import formats
from kbias.report.reading import Reading
from kbias.result import Result
from kbias.tolerances.base import AbstractTolerance, Wording


def assemble(
    found: Split,
    tolerance: AbstractTolerance,
    settings: dict[str, Any],
    *,
    design: str,
    scale: str,
    assignment: str = Wording.assignment,
    simulated: dict[str, Any] | None = None,
    summary: Summarised | None = None,
) -> Result:
    """`settings` is their record. `assignment` is what hidden confounding would act on."""
    tested, assessment, account = found.tested, found.assessment, found.account
    critical, verdict = conclude(assessment, tested.rejected, tested.lower_bound)
    everyone = assessment.forest[0]
    record = Record(
        simulated=simulated,
        settings=settings,
        design=design,
        scale=scale,
        summary=summary,
        data=account.data,
        overlap=account.overlap,
        tolerance=Tolerance(
            name=tolerance.name,
            strength=tolerance.strength,
            strength_name=tolerance.strength_name,
            null_strength=assessment.reach.null,
            max_strength=assessment.reach.limit,
            fixed_width=tolerance.fixed_width(tolerance.null_strength) is not None,
        ),
        rejected=tested.rejected,
        p_value=None if tested.rejected is None else tested.p_value,
        lower_bound=tested.lower_bound,
        unbounded=tested.lower_bound == math.inf,
        upper_bound=assessment.upper_bound,
        verdict=verdict,
        critical=critical,
        average=Average(
            rct=everyone.rct, obs=everyone.obs, bias=everyone.bias, rct_effect=account.rct_effect
        ),
        uptake=account.uptake,
        agreement=assessment.agreement,
        forest=assessment.forest,
        subgroups=tested.subgroups,
        tests=tested.tests,
        witness=tested.witness,
        repeats=found.repeats,
        nuisances=list(account.nuisances),
        balance=list(account.balance),
        description=account.description,
        warnings=[
            Warned(code=each.code, message=each.message, decisive=each.decisive)
            for each in (*account.notices, *tested.notices)
        ],
    )
    result = Result(encode(record))
    words = _meanings(Reading(result.to_dict()), tolerance, assignment)
    record = replace(record, tolerance=replace(record.tolerance, **words))
    return Result(encode(record), tested.witness_rows)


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
    covered = "in any row of the forest" if reading.forest[1:] else "on average"
    with blaming("tolerance", tolerance):
        return {
            key: tolerance.phrase(
                float(shown.replace(",", "")),
                Wording(assignment, covered if key == "upper_bound_meaning" else scope, shown),
            )
            for key, (value, shown) in strengths.items()
            if value is not None
        }
