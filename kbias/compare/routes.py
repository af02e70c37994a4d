"""The route, from which of the studies have rows."""

from typing import Any

from kbias.compare.base import Pair
from kbias.compare.two_summaries import TwoSummaries
from kbias.compare.two_tables import TwoTables
from kbias.compare.with_summary import SummaryAndRows
from kbias.plan import Plan, make_plan
from kbias.record.schema import FORMAT
from kbias.settings.fields import DataSettings, Settings


def open_pair(plan: Plan) -> Pair:
    """Read the rows, and check them against the other study."""
    routes = (TwoTables.open, SummaryAndRows.open, TwoSummaries.open)
    return routes[len(plan.summaries)](plan)


def preview(settings: DataSettings) -> dict[str, Any]:
    """The record of `kbias check`."""
    return {"format": FORMAT} | open_pair(make_plan(Settings(**vars(settings)))).preview()
