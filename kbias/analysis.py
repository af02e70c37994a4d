"""The analysis from end to end: study, scores, tests, bound, verdict."""

import math
from collections.abc import Callable, Iterator
from concurrent.futures import Executor, ThreadPoolExecutor
from contextlib import contextmanager
from dataclasses import asdict
from typing import Any

from threadpoolctl import threadpool_limits

from kbias.components.guard import blaming
from kbias.components.registry import Components, resolve
from kbias.data.load import load_study
from kbias.data.study import Study
from kbias.inference.base import Context
from kbias.inference.critical import critical_value
from kbias.inference.decision import decide
from kbias.inference.explanation import effects, estimate_record, find_witness, name_subgroups
from kbias.inference.repeats import Split, combine, level_of_each
from kbias.inference.witness import witness_record, witness_rows
from kbias.learners.crossfit import worker_count
from kbias.numerics.sampling import child_seed
from kbias.record.description import describe
from kbias.record.provenance import record_settings
from kbias.record.schema import FORMAT
from kbias.result import Result
from kbias.scores.comparison import compare
from kbias.settings.fields import Settings
from kbias.tolerances.base import AbstractTolerance

Progress = Callable[[str], None]
FITTING = "Fitting the models"


def analyse(
    settings: Settings, *, progress: Progress | None = None, simulated: dict[str, Any] | None = None
) -> Result:
    """Run the analysis that the settings describe."""
    say = progress or (lambda stage: None)
    components = resolve(settings)
    tolerance = components.tolerance
    with blaming("tolerance", tolerance):
        extra_columns = tolerance.columns()
    say("Reading the data")
    study = load_study(settings, extra_columns)

    with fitting_pool() as pool:
        splits = [
            _analyse_split(study, settings, components, number, pool, say)
            for number in range(settings.repeats)
        ]
    combined = combine(splits, tolerance.null_strength)

    record = {
        "format": FORMAT,
        "simulated": simulated,
        "settings": record_settings(settings, components, study.inputs),
        **combined.record,
        "warnings": [asdict(notice) for notice in (*study.notices, *combined.notices)],
    }
    record["tolerance"] |= _meanings(tolerance, combined, settings.contrast == "control")
    return Result(record, combined.witness_rows)


def _analyse_split(
    study: Study, settings: Settings, parts: Components, number: int, pool: Executor, say: Progress
) -> Split:
    def progress(stage: str) -> None:
        say(stage if settings.repeats == 1 else f"{stage} ({number + 1} of {settings.repeats})")

    seed = child_seed(settings.seed, f"split {number}")
    tolerance = parts.tolerance

    progress(FITTING)
    comparison = compare(study, settings, tolerance, parts.learner, seed, pool)
    scores = comparison.scores

    context = Context(
        alpha=level_of_each(settings.alpha, settings.repeats),
        seed=seed,
        kernel=parts.kernel,
        g_class=lambda: parts.g_class,
        preset=settings.preset,
    )
    decision = decide(
        parts.tests,
        scores,
        context,
        tolerance.strength,
        find_bound=not settings.no_bound,
        progress=progress,
        full_alpha=settings.alpha,
    )
    critical = settings.critical_value
    if critical is None:
        critical = critical_value(comparison.claim.interval, scores)

    progress("Naming the subgroups")
    witness = find_witness(decision, comparison, tolerance.strength)
    external = settings.contrast == "control"
    own_effect = estimate_record(scores, comparison.trial_effect, scores.in_trial)
    record = comparison.record | {
        "tolerance": {
            "name": tolerance.name,
            "strength": tolerance.strength,
            "strength_name": tolerance.strength_name,
            "null_strength": scores.null_strength,
            "max_strength": scores.max_strength,
        },
        "tests": {f.inversion.test.name: f.record() for f in decision.findings},
        "critical": {
            "group": settings.group,
            "given": settings.critical_value is not None,
            "effect": asdict(comparison.claim.effect) | {"df": comparison.claim.df},
            "bias": effects(comparison, comparison.group)["bias"],
            "rct_rows": int((comparison.group & scores.in_trial).sum()),
            "obs_rows": comparison.claim.obs_rows,
        },
        "average": effects(comparison) | {"rct_effect": own_effect if external else None},
        "subgroups": name_subgroups(decision, comparison, witness),
        "witness": witness and witness_record(witness, scores),
        "description": describe(study, comparison.used, settings),
    }
    notices = [notice for f in decision.deciding for notice in f.inversion.prepared.notices()]
    return Split(
        rejected=decision.rejected,
        p_value=decision.p_value,
        lower_bound=decision.lower_bound,
        critical_value=critical,
        record=record,
        notices=[*comparison.notices, *notices],
        witness_rows=None if witness is None else witness_rows(witness, scores),
    )


def _meanings(tolerance: AbstractTolerance, split: Split, external: bool) -> dict[str, str | None]:
    def explain(strength: float) -> str:
        # What confounds external controls is who enters the trial, since none of them is treated.
        words = tolerance.explain(strength)
        return (
            words.replace("odds of treatment", "odds of being in the trial") if external else words
        )

    strengths = {
        "strength_meaning": tolerance.strength,
        "lower_bound_meaning": split.lower_bound,
        "critical_meaning": split.critical_value,
    }
    with blaming("tolerance", tolerance):
        return {
            key: None if value is None or value == math.inf else explain(value)
            for key, value in strengths.items()
        }


@contextmanager
def fitting_pool() -> Iterator[Executor]:
    """Threads for the fits, each on one core, so that results do not depend on their number."""
    pool = ThreadPoolExecutor(worker_count(), thread_name_prefix="kbias")
    try:
        with threadpool_limits(1, "blas"):
            yield pool
    finally:
        pool.shutdown(cancel_futures=True)
