"""The route, from which of the studies have rows."""

from typing import Any

from kbias.compare.base import Arrange, Pair
from kbias.compare.two_summaries import TwoSummaries
from kbias.compare.two_tables import TwoTables
from kbias.compare.with_summary import SummaryAndRows
from kbias.plan import Plan, has_several_cases, make_plan
from kbias.record.schema import FORMAT
from kbias.settings.fields import DataSettings, Settings


def open_pair(plan: Plan, arranged: Arrange = lambda study: study) -> Pair:
    """Read the rows, and check them against the other study."""
    if len(plan.summaries) == 2:
        return TwoSummaries.open(plan)
    return (SummaryAndRows.open if plan.summaries else TwoTables.open)(plan, arranged)


def preview(data: DataSettings) -> dict[str, Any]:
    """The record of `kbias check`."""
    settings = Settings(**vars(data))
    if has_several_cases(settings):
        from kbias.synthesis.emulation import preview_cases

        return preview_cases(settings)
    return {"format": FORMAT} | open_pair(make_plan(settings)).preview()
