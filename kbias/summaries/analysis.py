"""The method where forests are compared: with a summary, or on odds and hazard ratios."""

from collections.abc import Callable
from concurrent.futures import Executor
from dataclasses import replace
from typing import Any

from kbias.components.guard import blaming
from kbias.components.registry import Components
from kbias.data.log import Log
from kbias.data.source import STUDIES
from kbias.data.study import Study
from kbias.designs.plan import make_plan
from kbias.errors import UsageError
from kbias.inference.repeats import Split, combine
from kbias.numerics.arrays import Floats
from kbias.numerics.sampling import child_seed
from kbias.record.assembly import assemble
from kbias.record.provenance import record_settings
from kbias.result import Result
from kbias.scales.known import MEAN_SCALES, SCALES
from kbias.scores.account import Account
from kbias.scores.folds import fitting_pool
from kbias.settings.fields import Settings, is_summary
from kbias.summaries import decision
from kbias.summaries.comparison import compare
from kbias.summaries.fitting import Fitted, fit_alone, means_behind
from kbias.summaries.inputs import open_pair, read_summaries
from kbias.summaries.pair import Forests, Pair
from kbias.summaries.timing import doubt_timing
from kbias.summaries.two_tables import TwoTables, load_both
from kbias.tolerances.base import AbstractTolerance


def analyse_forests(
    settings: Settings,
    components: Components,
    progress: Callable[[str], None],
    simulated: dict[str, Any] | None = None,
) -> Result:
    """Estimate each study's effect in the same groups, and bound the bias from both sides."""
    progress("Reading the data")
    log = Log()
    settings, summaries = read_summaries(settings, log)
    scale = SCALES[settings.scale or ""]
    by_row = scale.name in MEAN_SCALES and not is_summary(settings.obs)
    tolerance = components.tolerance_on(scale.logarithmic, rows=by_row)
    if settings.preset is not None:
        raise UsageError(
            f"--preset {settings.preset} needs the rows of both studies, on the difference scale."
        )
    if settings.test is not None:
        log.say("--test does not apply: two forests are compared by the forest test alone.")
    if len(summaries) == len(STUDIES):
        settings = replace(settings, repeats=1)
    recorded = settings
    if summaries:
        with blaming("tolerance", tolerance):
            extra_columns = tolerance.columns()
        pair = open_pair(settings, summaries, log, extra_columns)
    else:
        both, horizon = load_both(settings)
        pair, settings = TwoTables.open(settings, both, log), replace(settings, horizon=horizon)

    with fitting_pool() as pool:
        progress("Fitting the models")
        found = [
            _split(pair, settings, components, tolerance, number, pool, log)
            for number in range(settings.repeats)
        ]
    combined = combine([split for split, _ in found])
    split, forests = next(each for each in found if each[0].account is combined.account)
    causes = pair.other_causes(forests) if split.tested.subgroups else []
    return assemble(
        combined,
        tolerance,
        record_settings(recorded, components, pair.inputs, only_test=decision.NAME),
        design=pair.design,
        scale=scale.name,
        simulated=simulated,
        summary=pair.summarised(forests.effective_rows, (*causes, *forests.remarks)),
    )


def _split(
    pair: Pair,
    settings: Settings,
    components: Components,
    tolerance: AbstractTolerance,
    number: int,
    pool: Executor,
    opened: Log,
) -> tuple[Split, Forests]:
    """One random split into folds, and the forests that it gave."""
    scale = SCALES[settings.scale or ""]
    seed = child_seed(settings.seed, f"split {number}")

    def fit(study: Study, weights: Floats | None) -> Fitted:
        plan = make_plan(settings, components, means_behind(scale.name))
        return fit_alone(study, plan, scale.name, seed, pool, weights)

    log = Log([*pair.data["matched"], *opened.matched], [*opened.notices])
    forests = pair.forests(fit, log)
    tested, assessment = compare(
        forests.rct, forests.obs, pair.group, scale, tolerance, settings, log
    )
    doubt_timing(forests.rct, forests.obs, settings, pair.unsure_horizon, log)
    account = Account(
        data=pair.data | {"matched": log.matched},
        balance=forests.balance,
        notices=tuple(dict.fromkeys(log.notices)),
    )
    return Split(tested, assessment, account), forests
