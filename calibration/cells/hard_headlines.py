"""Worlds made to break the headline.

Each puts a bias, or a different effect, where two of the headline's rules meet. *True* is as in the
table of headlines.
"""

from dataclasses import replace
from math import log

from calibration.cells.headlines import YOUNG
from calibration.reader import Answer, Reader
from calibration.worlds.clinic import Clinic, where

_PLAIN = Clinic(n_rct=2_000, n_obs=4_000)
_YOUNG = replace(_PLAIN, enrols=YOUNG)
_OLD_ARE_BIASED = replace(_YOUNG, error=where(YOUNG, 0, 0.6))
_CORNER = "age > 66 AND kidney = 1"
_HALVED_OUTSIDE = where(YOUNG, 0, log(0.5))


def _is_not_upheld(answer: Answer) -> bool:
    return answer.conclusion != "upheld" and answer.gives_the_share


def _warns_of_harm(answer: Answer) -> bool:
    return answer.says("other way", "opposite") and answer.gives_the_share


def _points_outside(answer: Answer) -> bool:
    """The finding is far above the effect, and only those who are not covered account for that."""
    return answer.gives_the_share and answer.says("comes from", "stronger in")


def _spares_the_others(answer: Answer) -> bool:
    """Nor is the trial blamed, when it rules out half of what the study finds in its people."""
    corrected = answer.record["corrected"]
    if answer.conclusion in ("explained-away", "reversed") or not answer.gives_the_share:
        return False
    return corrected["interval"][1] > corrected["obs"]["estimate"] / 2 or not answer.says("small")


def _names_what_is_missing(answer: Answer) -> bool:
    headline, table, *_ = answer.screen.split("\n\n")
    return _is_not_upheld(answer) and "crp" in headline + table


def _doubts_the_margin(answer: Answer) -> bool:
    return answer.record["verdict"]["bias"] != "within" and answer.says("subgroup", "female")


def _clears_nobody(answer: Answer) -> bool:
    return answer.admits_the_bias and (not answer.named or answer.says("the rest", "mainly"))


def _gives_the_controls(answer: Answer) -> bool:
    return answer.gives_the_share and answer.says("controls")


CELLS = (
    Reader(
        replace(
            _PLAIN,
            enrols="1 / (1 + EXP(0.25 * (age - 62)))",
            error="0.06 * GREATEST(age - 68, 0)",
        ),
        lambda answer: answer.conclusion != "upheld" and answer.says("cannot check"),
    ).cell("soft-edge", "Enrolment fades with age, as the bias grows", "no effect: not upheld"),
    Reader(
        replace(_PLAIN, enrols=f"NOT ({_CORNER})", error=where(_CORNER, 1.5)), _is_not_upheld
    ).cell(
        "corner",
        "The trial has the old, and kidney disease, but never both",
        "no effect, bias 1.5 in those 14%: not upheld",
    ),
    Reader(
        replace(_OLD_ARE_BIASED, published=True, states_eligibility=False),
        lambda answer: answer.conclusion != "upheld",
    ).cell(
        "unstated-limit",
        "A paper that does not state its age limit",
        "no effect, bias 0.6 over the limit: not upheld",
    ),
    Reader(
        replace(_PLAIN, untested="lot < 0.35", error=where("lot < 0.35", 0.8)),
        _names_what_is_missing,
    ).cell(
        "untested-biased",
        "The biased are the 35% who lack a covariate",
        "no effect: not upheld, and the covariate is named",
    ),
    Reader(replace(_YOUNG, effect=where(YOUNG, -0.25, 0.9)), _warns_of_harm).cell(
        "opposite-outside",
        "It harms the covered, and helps the others more",
        "no bias: the harm is said",
    ),
    Reader(replace(_YOUNG, effect=where(YOUNG, 0.3, -0.37)), _warns_of_harm).cell(
        "opposite-hidden",
        "It helps the covered, and harms the others as much",
        "no bias: the harm is said",
    ),
    Reader(
        replace(_YOUNG, effect=where(YOUNG, 0, 0.8), error=where(YOUNG, 0.25)), _spares_the_others
    ).cell(
        "real-outside",
        "It helps only the others, and the covered are biased",
        "effect 0.36, bias 0.14: not explained away",
    ),
    Reader(replace(_YOUNG, effect="0.3", error=where(YOUNG, -0.25, 1.0)), _points_outside).cell(
        "understated-inside",
        "Understated in the covered, and doubled in all",
        "effect 0.3, finding 0.61: the excess is put down to the others",
    ),
    Reader(
        replace(_PLAIN, enrols="age <= 81", effect="0.2", error=where("age > 81", 3.0)),
        _points_outside,
    ).cell(
        "under-a-tenth",
        "8% are not covered, and make half of the finding",
        "effect 0.2, finding 0.44: the excess is put down to the others",
    ),
    Reader(
        replace(
            _OLD_ARE_BIASED,
            n_obs=6_000,
            database=f"CASE WHEN lot < {where(YOUNG, 0.05, 0.9)} THEN 'hospital' ELSE 'gp' END",
        ),
        _is_not_upheld,
    ).cell(
        "old-database",
        "One of two databases holds most of the 44% outside",
        "no effect, bias 0.6 in them: not upheld, with the share",
    ),
    Reader(
        replace(
            _YOUNG,
            n_obs=8_000,
            scale="ratio",
            risk=0.2,
            effect=f"{log(0.7)}",
            error=_HALVED_OUTSIDE,
            control_error=_HALVED_OUTSIDE,
        ),
        _gives_the_controls,
        {"delta": 1.5},
    ).cell(
        "controls-outside",
        "Within the margin in the covered, and controls show bias in the others",
        "ratio 0.7, bias 0.5 outside: the share and the controls are given",
    ),
    Reader(
        replace(_PLAIN, effect="0.3", error=where("female = 1", 0.3, -0.3)),
        _doubts_the_margin,
        {"delta": 0.2},
    ).cell(
        "cancelling",
        "Opposite biases in the sexes, at a margin of 0.2",
        "bias ±0.3: the subgroups are doubted",
    ),
    Reader(
        replace(_PLAIN, n_rct=3_000, effect="0.3", error=where("diabetes = 1", 0.6, 0.15)),
        _clears_nobody,
    ).cell(
        "larger-in-some",
        "A bias in everyone, four times as large in diabetes",
        "bias 0.15 and 0.6: the rest are not cleared",
    ),
)
