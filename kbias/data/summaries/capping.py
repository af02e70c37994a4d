"""A summary whose effects are on a capped outcome can only meet a study that is capped alike."""

from dataclasses import replace

import numpy as np

from kbias.data.cells.spelling import number_text
from kbias.data.log import Log
from kbias.data.remedies import derive
from kbias.data.study import Study
from kbias.data.summaries.model import Cap, Summary
from kbias.errors import DataError
from kbias.numerics.arrays import Floats


def cap_rows(summary: Summary, study: Study, outcome: str, log: Log) -> tuple[Summary, Study]:
    """The summary, with the side of its cap known, and the rows with their outcome capped."""
    if summary.cap is None:
        return summary, study
    if study.event is not None:
        raise DataError(
            f"The effects in {summary.source} are on an outcome that is capped {summary.cap}, and "
            "so not on a time to an event. Leave out --event. To limit follow-up, use horizon."
        )
    cap = with_its_side(summary.cap, study.outcome)
    log.say(f"The rows' {outcome!r} was capped {cap}, as the outcome is in {summary.source}.")
    _warn(cap, outcome, log)
    return replace(summary, cap=cap), capped(study, cap)


def capped(study: Study, cap: Cap) -> Study:
    return replace(study, outcome=np.clip(study.outcome, cap.lower, cap.upper))


def compare_caps(rct: Summary, obs: Summary, log: Log) -> None:
    """Two summaries must have the same cap, as neither has rows that could be capped."""
    outcome = obs.column or rct.column or "outcome"
    ours, theirs = (each.cap.ends if each.cap else () for each in (rct, obs))
    if ours == theirs:
        if obs.cap is not None:
            _warn(obs.cap, outcome, log)
        return
    said = [
        f"capped {each.cap} in {each.source}" if each.cap else f"not capped in {each.source}"
        for each in (rct, obs)
    ]
    remedy = f"Have {obs.source} written again, with --rct {rct.source}, which caps it alike."
    if obs.cap is not None and obs.cap.either is None and obs.is_weighted_to(rct):
        # It was written against this trial, and its own patients needed a tighter cap.
        remedy = (
            f"Have {rct.source} written again with {_derivation(outcome, obs.cap)}, and "
            f"copy the line 'cap = ...' of {obs.source} under its first effect."
        )
    log.doubt(
        "summary-mismatch",
        "cap",
        f"The outcome is {said[0]} but {said[1]}, so their effects differ even with no bias. "
        + remedy,
    )


def _warn(cap: Cap, outcome: str, log: Log) -> None:
    log.warn(
        "withheld",
        f"Every effect is on {outcome!r} capped {cap}, in both studies. An effect or a bias in "
        "the values beyond the cap is not seen.",
        column=outcome,
    )


def with_its_side(cap: Cap, outcome: Floats) -> Cap:
    """A cap cuts off a tail, so it is on the side where fewer rows lie beyond it."""
    if cap.either is None:
        return cap
    if (outcome > cap.either).sum() <= (outcome < cap.either).sum():
        return Cap(upper=cap.either)
    return Cap(lower=cap.either)


def _derivation(outcome: str, cap: Cap) -> str:
    """A CASE keeps a missing outcome missing, which LEAST and GREATEST would not."""
    cases = [
        f"WHEN {{}} {sign} {number_text(end)} THEN {number_text(end)}"
        for sign, end in (("<", cap.lower), (">", cap.upper))
        if end is not None
    ]
    return derive(outcome, f"CASE {' '.join(cases)} ELSE {{}} END")
