"""The route, from which of the studies have rows."""

from kbias.compare.base import Pair
from kbias.compare.two_summaries import TwoSummaries
from kbias.compare.two_tables import TwoTables
from kbias.compare.with_summary import SummaryAndRows
from kbias.plan import Plan


def open_pair(plan: Plan) -> Pair:
    """Read the rows, and check them against the other study."""
    return (TwoTables, SummaryAndRows, TwoSummaries)[len(plan.summaries)].open(plan)
