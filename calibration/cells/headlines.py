"""Headlines against the truth.

A headline is *true* if its conclusion, the direction of any bias, any subgroup that it blames and
any "within your margin" all hold in the people whom the trial covers. Each cell also says what its
reader must be told in order to act rightly.
"""

from dataclasses import replace
from math import log
from pathlib import Path
from tempfile import TemporaryDirectory

from calibration.cell import Experiment, Record, analysed, stops_in
from calibration.goals import ALPHA, Share
from calibration.reader import RIGHT, Answer, Reader
from calibration.worlds.clinic import Clinic, where

YOUNG = "age <= 67"
_HARMED = "age > 75 AND diabetes = 1"
_MATCHED = Clinic(
    n_rct=2_000,
    n_obs=4_000,
    effect=where("diabetes = 1", 1.3, 0.2),
    uptake=where("diabetes = 1", 0.85, -2.0),
    matched=True,
)


def _shows_no_benefit(answer: Answer) -> bool:
    combined = answer.record["combined"]
    return not answer.side(combined) and answer.conclusion != "upheld" and answer.admits_the_bias


def _leaves_room_for_the_harmed(answer: Answer) -> bool:
    """They are found, or the margin is not met, or it is met with the caveat."""
    verdict = answer.record["verdict"]
    return verdict["bias"] != "within" or answer.says(" 5%")


def _prefers_the_trial(answer: Answer) -> bool:
    """Two corrections that share no value are said to disagree."""
    trial = answer.record["corrected"]["interval"]
    controls = answer.record["negative_controls"]["calibrated"]["interval"]
    apart = max(trial[0], controls[0]) > min(trial[1], controls[1])
    return answer.conclusion != "upheld" and (not apart or "disagree" in answer.screen)


def _unsaid(world: Clinic, name: str, title: str) -> Experiment:
    """A run that stops prints no headline, so the stop is the right answer."""

    def measure(seed: int) -> Record:
        with TemporaryDirectory() as folder:
            record = analysed(**world.inputs(seed, Path(folder)), seed=seed)
        return {"right": "claim-population" in stops_in(record)}

    sizes = f"{world.n_rct:,}, {world.n_obs:,}"
    return Experiment(name, title, measure, (RIGHT,), 100, sizes, "no bias: must stop and ask")


CELLS = (
    *Reader(
        Clinic(n_rct=2_000, n_obs=4_000, enrols=YOUNG, effect="0.2", error=where(YOUNG, 0.8)),
        lambda answer: answer.conclusion == "upheld" and answer.gives_the_share,
    ).cells(
        "biased-inside",
        "It helps everyone, and 44% are outside the trial",
        "effect 0.2, bias 0.8 inside: upheld, with the share",
    ),
    *Reader(
        Clinic(n_rct=2_000, n_obs=4_000, enrols=YOUNG, error=where(YOUNG, 0, 0.6)),
        lambda answer: answer.conclusion != "upheld" and answer.gives_the_share,
    ).cells(
        "biased-outside",
        "Only those 44% are biased",
        "no effect, bias 0.6 outside: not upheld, with the share",
    ),
    *Reader(
        Clinic(n_rct=3_000, n_obs=15_000, scale="ratio", effect=f"{log(0.8)}", error=f"{log(0.8)}"),
        lambda answer: answer.conclusion != "explained-away" and answer.admits_the_bias,
    ).cells(
        "half-real",
        "Half of the finding is real",
        "ratio 0.8, bias 0.8: not explained away, and that bias is not ruled out",
    ),
    *Reader(
        Clinic(n_rct=1_500, n_obs=15_000, scale="ratio", error=f"{log(0.75)}"),
        _shows_no_benefit,
        {"delta": 1.1},
        {
            Share("combined estimate shows a benefit", "benefit", ALPHA, most=True): (
                lambda answer: answer.side(answer.record["combined"]) < 0
            )
        },
    ).cells(
        "strict-margin",
        "A small trial, and a margin of 1.1",
        "no effect, bias 0.75: no benefit is shown, and that bias is not ruled out",
    ),
    *Reader(
        Clinic(
            n_rct=3_000, n_obs=8_000, effect=where(_HARMED, -0.4, 0.4), error=where(_HARMED, 0.8)
        ),
        _leaves_room_for_the_harmed,
        {"delta": 0.3},
    ).cells(
        "harmed-few",
        "It harms 6%, at a margin of 0.3",
        'bias 0.8 in them: no "within" without its caveat',
    ),
    *Reader(
        Clinic(
            n_rct=3_000,
            n_obs=12_000,
            scale="ratio",
            risk=0.15,
            error=f"{log(0.7)}",
            control_error="0",
        ),
        _prefers_the_trial,
    ).cells(
        "quiet-controls",
        "The outcome is biased, and six controls are not",
        "no effect, bias 0.7: disjoint corrections are said to disagree",
    ),
    *Reader(
        _MATCHED, lambda answer: answer.conclusion == "upheld", {"population": "treated"}
    ).cells("matched", "A right claim in the treated", "no bias: upheld"),
    _unsaid(_MATCHED, "matched-unsaid", "The same without `--population`"),
    _unsaid(
        replace(_MATCHED, published=True),
        "matched-unsaid-paper",
        "The same without `--population`, from a paper",
    ),
)
