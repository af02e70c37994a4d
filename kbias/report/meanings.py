"""A record's strengths in the tolerance's own words.

They are saved with the record, since a report is drawn again without the tolerance's plugin.
"""

from msgspec.structs import replace

from kbias.components.guard import blaming
from kbias.components.tolerances.base import Wording
from kbias.estimation.plan import Plan
from kbias.record.marks import packed
from kbias.record.schema import encode
from kbias.record.types import Record
from kbias.report import formats
from kbias.report.reading import Reading


def worded(record: Record, plan: Plan) -> Record:
    """With a phrase for each strength, in which its number is as the output prints it."""
    reading, tolerance = Reading(packed(encode(record))), plan.tolerance
    plain = reading.record
    scope = Wording.scope if reading.by_subgroup else "on average"
    checked = "in each group checked" if reading.forest[1:] else "on average"
    strengths = {
        "strength": (tolerance.strength, formats.exact(tolerance.strength), scope),
        "lower_bound": (plain["lower_bound"], reading.bound(plain), scope),
        "critical": (plain["critical"]["value"], reading.critical, scope),
        "upper_bound": (plain["upper_bound"], reading.upper, checked),
        "margin": (plain["verdict"]["margin"], reading.margin, scope),
    }
    with blaming("tolerance", tolerance):
        meanings = {
            f"{key}_meaning": tolerance.phrase(
                float(shown.replace(",", "")), Wording(plan.design.assignment, where, shown)
            )
            for key, (value, shown, where) in strengths.items()
            if value is not None
        }
    return replace(record, tolerance=replace(record.tolerance, **meanings))
