"""The route, from which of the studies have rows; and the way along it to a comparison."""

from collections.abc import Callable

from kbias.data.doubts import settle
from kbias.estimation.plan import Plan
from kbias.estimation.routes.base import Arrange, Comparison, Pair
from kbias.estimation.routes.two_summaries import TwoSummaries
from kbias.estimation.routes.two_tables import TwoTables
from kbias.estimation.routes.with_summary import SummaryAndRows
from kbias.estimation.scores.folds import fitting_pool
from kbias.estimation.splits import pool_splits


def open_pair(plan: Plan, arranged: Arrange = lambda study: study) -> Pair:
    """Read the rows, check them against the other study, and stop at any doubt about them."""
    pair: Pair
    if len(plan.summaries) == 2:
        pair = TwoSummaries.open(plan)
    else:
        pair = (SummaryAndRows.open if plan.summaries else TwoTables.open)(plan, arranged)
    settle(pair.notices, plan.settings.accept)
    return pair


def compare(pair: Pair, say: Callable[[str], None] = lambda stage: None) -> Comparison:
    """Fit whichever studies have rows, pool the splits, and put both on one population."""
    with fitting_pool() as pool:
        if pair.study is None:
            return pair.compare(None)
        return pair.compare(pool_splits(pair.study, pair.plan, pool, say, pair.support))
