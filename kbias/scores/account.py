"""What an estimation rested on: the rows that it used, their overlap, and its models' fit."""

from dataclasses import dataclass
from typing import Any

from kbias.data.study import Study
from kbias.designs.plan import Plan
from kbias.errors import Notice
from kbias.numerics.units import among
from kbias.record.description import describe
from kbias.record.types import Balance, Effect, Fit
from kbias.scales.difference import Difference
from kbias.scores import overlap
from kbias.scores.balance import balance_table
from kbias.scores.comparison import Comparison
from kbias.scores.fit_quality import fit_quality


@dataclass(frozen=True, kw_only=True)
class Account:
    """The parts of a result that describe, and do not judge."""

    data: dict[str, Any]
    overlap: dict[str, Any] | None = None
    description: dict[str, Any] | None = None
    nuisances: tuple[Fit, ...] = ()
    balance: tuple[Balance, ...] = ()
    uptake: Effect | None = None
    rct_effect: Effect | None = None
    """The trial's own effect, where the studies are compared on something else."""
    notices: tuple[Notice, ...] = ()


def account_for(study: Study, comparison: Comparison, plan: Plan) -> Account:
    nuisances, used, sides = comparison.nuisances, comparison.used, comparison.sides
    overlap_record, notices = overlap.overlap_record(study, nuisances, used)
    everyone, alpha, people = among(sides.in_trial), plan.settings.alpha, sides.trial.people
    uptake = None
    if not isinstance(people, float):
        uptake = sides.of_trial([people, 1.0], Difference(), everyone, alpha)
    return Account(
        data=overlap.data_record(study, used),
        overlap=overlap_record,
        description=describe(study, used, plan.settings),
        nuisances=tuple(fit_quality(study, comparison.outcome.values, nuisances)),
        balance=tuple(balance_table(study, nuisances, used)),
        uptake=uptake,
        rct_effect=plan.design.separate_effect(sides.trial_effect(plan.scale, everyone, alpha)),
        notices=(*study.notices, *notices, *comparison.notices),
    )
