"""The method, from end to end: compare, pool the splits, test, bound, conclude."""

from collections.abc import Callable
from typing import Any

from kbias.compare.base import Comparison, Pair
from kbias.compare.routes import open_pair
from kbias.inference.conclusion import conclude
from kbias.inference.explanation import run_tests
from kbias.inference.steadiness import monte_carlo
from kbias.inference.verdict import assess, question_of
from kbias.plan import make_plan
from kbias.record.assembly import assemble
from kbias.result import Result
from kbias.scores.folds import fitting_pool
from kbias.settings.fields import Settings
from kbias.synthesis.splits import pool_splits

Progress = Callable[[str], None]


def analyse(
    settings: Settings, *, progress: Progress | None = None, simulated: dict[str, Any] | None = None
) -> Result:
    """Run the analysis that the settings describe."""
    say = progress or (lambda stage: None)
    say("Reading the data")
    # Nothing keeps the pair, so a large study's rows are freed once they have been compared.
    comparison = compare(open_pair(make_plan(settings)), say)
    return judge(comparison, say, simulated)


def compare(pair: Pair, say: Progress) -> Comparison:
    """Fit whichever studies have rows, pool the splits, and put both on one population."""
    with fitting_pool() as pool, pair.explaining():
        pooled = pair.study and pool_splits(pair.study, pair.plan, pool, say, pair.support)
        return pair.compare(pooled)


def judge(comparison: Comparison, say: Progress, simulated: dict[str, Any] | None = None) -> Result:
    """Is there bias, and where? What is the effect without it? How large can it be?"""
    tested = run_tests(comparison, say)
    concluded = conclude(comparison, tested)
    assessment = assess(question_of(comparison, tested), tested, concluded.label, comparison.plan)
    steadiness = monte_carlo(comparison, tested, concluded, assessment)
    return assemble(comparison, tested, concluded, assessment, steadiness, simulated)
