"""Whether two summaries can be compared, and in which groups."""

from collections.abc import Sequence

from kbias.data.cells.spelling import listing
from kbias.data.log import Log
from kbias.data.summaries.adoption import same_time
from kbias.data.summaries.capping import compare_caps
from kbias.data.summaries.groups import columns_by, columns_in, pair_groups, wanted_groups
from kbias.data.summaries.model import Summary
from kbias.data.summaries.outcomes import names_another_outcome
from kbias.data.summaries.units import compare_units
from kbias.errors import DataError
from kbias.settings.fields import DataSettings


def check_pair(rct: Summary, obs: Summary, settings: DataSettings, log: Log) -> None:
    """They need the same units, outcome, estimand and cap, and any weights must be the trial's."""
    compare_units(rct, obs, log)
    _compare_estimands(rct, obs, log)
    compare_caps(rct, obs, log)
    others = [each for each in (rct, obs) if names_another_outcome(each, settings)]
    for summary in others:
        log.doubt(
            "summary-mismatch",
            summary.column,
            f"The effects in {summary.source} are on {summary.column!r}, but the outcome compared "
            f"is {settings.outcome!r}. Use summaries of the same outcome. If these are two names "
            f'for one, write outcome = "{settings.outcome}" under each of its [[effects]].',
        )
    # With no trial, `rct` is another study's summary, which may be weighted to the same table.
    is_alike = obs.weighted_to in (None, rct.weighted_to) or obs.is_weighted_to(rct)
    # A study of another outcome was weighted to another file, so one doubt is enough.
    if not (is_alike or others):
        log.doubt(
            "summary-mismatch",
            obs.source,
            f"{obs.source} was weighted to another baseline table than that of {rct.source}, so a "
            f"gap may come from who was studied. Have it written again, with --rct {rct.source}.",
        )


def paired_groups(rct: Summary, obs: Summary, by: Sequence[str] | None, log: Log) -> dict[str, str]:
    """For each of the study's groups that the trial has too, the trial's rule."""
    columns = columns_in(effect.group for effect in (*rct.effects, *obs.effects))
    ours, theirs = (wanted_groups(each, columns_by(by, each, columns))[1:] for each in (rct, obs))
    paired = pair_groups(ours, theirs)
    for rule, same in paired.items():
        if rule != same:
            log.say(f"The group {same!r} is {rule!r} in {obs.source}.")
    for summary, rules, found in ((rct, ours, {*paired.values()}), (obs, theirs, {*paired})):
        if alone := [rule for rule in rules if rule not in found]:
            log.warn(
                "subgroup-not-estimated",
                f"Only {summary.source} has {listing(alone, 12)}, so the bounds do not cover "
                "that. If the other has it too, write its condition in the same way.",
                column=summary.source,
                decisive=True,
            )
    return paired


def _compare_estimands(rct: Summary, obs: Summary, log: Log) -> None:
    for key, usual in (("estimand", "risk"), ("hazard", "cause-specific")):
        ours, theirs = (getattr(each, key) or usual for each in (rct, obs))
        if ours != theirs and not (key == "estimand" and rct.scale == "hazard-ratio"):
            raise DataError(
                f"{rct.source} has {key} = {ours!r} and {obs.source} has {theirs!r}, which cannot "
                "be compared. Type the same kind of effect from both."
            )
    if not same_time(rct.horizon, obs.horizon):
        message = (
            f"The horizon is {rct.horizon:g} in {rct.source} but {obs.horizon:g} in "
            f"{obs.source}. An effect that changes with time will be reported as bias."
        )
        # Two papers seldom follow people for equally long, and a hazard ratio need not change.
        if rct.scale == "hazard-ratio":
            log.warn("limited-follow-up", message, column="horizon", decisive=True)
        else:
            remedy = " Type both at one horizon, or give each its time_unit if those differ."
            log.doubt("possible-units", "horizon", message + remedy)
