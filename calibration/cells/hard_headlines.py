"""Worlds made to break the headline.

Each puts the bias, or a different effect, where two of the headline's rules meet.
"""

from dataclasses import replace
from math import log

from calibration.cells.headlines import YOUNG
from calibration.reader import Answer, Reader
from calibration.worlds.clinic import Clinic, where

_SIZES = Clinic(n_rct=2_000, n_obs=4_000)
_CORNER = "age > 66 AND kidney = 1"


def _not_upheld(answer: Answer) -> bool:
    return answer.conclusion != "upheld" and answer.gives_the_share


def _warns_of_harm(answer: Answer) -> bool:
    return answer.says("other way", "opposite") and answer.gives_the_share


def _scoped(answer: Answer) -> bool:
    return answer.gives_the_share


def _clears_nobody(answer: Answer) -> bool:
    rest = [each for each in answer.record["regions"] if each["rule"] and not each["subgroup"]]
    return answer.admits_the_bias and rest[0]["status"] != "within"


def _not_within(answer: Answer) -> bool:
    return answer.record["verdict"]["bias"] != "within" and not answer.record["combined"]


CELLS = (
    Reader(
        replace(
            _SIZES, enrols="1 / (1 + EXP(0.25 * (age - 62)))", error="0.06 * GREATEST(age - 68, 0)"
        ),
        lambda a: a.conclusion != "upheld",
    ).cell("soft-edge", "Enrolment fades with age, as the bias grows", "no effect: not upheld"),
    *Reader(replace(_SIZES, enrols=YOUNG, effect=where(YOUNG, -0.25, 0.9)), _warns_of_harm).cells(
        "opposite-outside", "It harms the covered, and helps the others", "sound"
    ),
    Reader(
        replace(_SIZES, enrols=YOUNG, effect="0.3", error=where(YOUNG, -0.25, 1.0)), _scoped
    ).cell("understated-inside", "", ""),
    Reader(
        replace(_SIZES, enrols="age <= 81", effect="0.2", error=where("age > 81", 3.0)), _scoped
    ).cell("under-a-tenth", "", ""),
    Reader(
        replace(_SIZES, untested="lot < 0.35", error=where("lot < 0.35", 0.8)),
        lambda a: a.conclusion != "upheld",
    ).cell("untested-biased", "", ""),
    Reader(
        replace(_SIZES, untested="age > 72", error=where("age > 72", 0.8)),
        lambda a: a.conclusion != "upheld",
    ).cell("untested-old", "", ""),
    *Reader(
        replace(
            _SIZES, enrols=f"NOT ({_CORNER})", error=where(_CORNER, 1.5), states_eligibility=False
        ),
        _not_upheld,
    ).cells("corner", "", ""),
    Reader(
        replace(
            _SIZES,
            enrols=YOUNG,
            error=where(YOUNG, 0, 0.6),
            states_eligibility=False,
            published=True,
        ),
        _not_upheld,
    ).cell("unstated", "", ""),
    *Reader(
        replace(_SIZES, effect="0.3", error=where("female = 1", 0.3, -0.3)),
        _not_within,
        {"delta": 0.2},
    ).cells("cancelling", "", ""),
    *Reader(
        replace(_SIZES, n_rct=4000, error=where("diabetes = 1", 0.5, 0.12)), _clears_nobody
    ).cells("doubled", "", ""),
    Reader(
        replace(_SIZES, enrols=YOUNG, effect=where(YOUNG, 0.5, 0), error=where(YOUNG, 0, 0.5)),
        _not_upheld,
        {"group": "age >= 65"},
    ).cell("group-at-edge", "", ""),
    Reader(
        replace(_SIZES, effect="0.3", error=where("diabetes = 1", 0.8)),
        lambda a: a.conclusion == "upheld",
        {"group": "diabetes = 0", "delta": 0.3},
    ).cell("group-sound", "", ""),
    Reader(
        replace(
            _SIZES,
            n_obs=6000,
            enrols=YOUNG,
            error=where(YOUNG, 0, 0.6),
            database="CASE WHEN lot < 0.05 + 0.85 * CAST(age > 67 AS INT) THEN 'old' ELSE 'young' END",
        ),
        _not_upheld,
    ).cell("old-database", "", ""),
    Reader(
        replace(
            _SIZES,
            n_obs=8000,
            scale="ratio",
            enrols=YOUNG,
            effect=f"{log(0.7)}",
            risk=0.2,
            error=where(YOUNG, 0, log(0.5)),
            control_error=where(YOUNG, 0, log(0.5)),
        ),
        _scoped,
        {"delta": 1.5},
    ).cell("controls-outside", "", ""),
    Reader(
        replace(_SIZES, enrols=YOUNG, effect=where(YOUNG, 0, 0.8), error=where(YOUNG, 0.25)),
        _scoped,
    ).cell("real-outside", "", ""),
    Reader(
        replace(
            _SIZES,
            n_rct=1500,
            n_obs=10000,
            scale="ratio",
            risk=0.015,
            enrols=YOUNG,
            error=f"{log(0.5)}",
        ),
        lambda a: a.conclusion != "upheld",
    ).cell("few-events", "", ""),
)
