"""A subgroup against the rest.

A bias that is the same in everyone should be split into regions in 5% of runs at most, and the
headline should own to it. A bias that does lie in a subgroup should be placed there.
"""

from dataclasses import replace
from math import log

from calibration.cell import Experiment, Record, alike, analysed
from calibration.goals import ALPHA, Share
from calibration.reader import Reader
from calibration.worlds.clinic import Clinic
from kbias.simulation.example import BIASED_GROUP, example_frames, example_keywords

SPLIT = Share("split", "split", ALPHA, most=True, nominal=True)
_RATIOS = Clinic(n_rct=3_000, n_obs=6_000, risk=0.15, effect=f"{log(0.9)}", error=f"{log(0.6)}")


def _same(world: Clinic) -> Reader:
    return Reader(
        world, lambda answer: answer.admits_the_bias, more={SPLIT: lambda a: bool(a.named)}
    )


def _example_is_placed(seed: int) -> Record:
    rct, obs = example_frames(seed)
    record = analysed(**example_keywords() | {"rct": rct, "obs": obs}, seed=seed)
    named = [each["subgroup"] for each in record["regions"] if each["subgroup"]]
    return {"placed": bool(named) and alike(named[0], BIASED_GROUP, obs)}


CELLS = (
    _same(Clinic(n_rct=1_500, n_obs=3_000, effect="0.3", error="0.8")).cell(
        "same-difference", "A strong bias in everyone", "effect 0.3, bias 0.8", 200
    ),
    *_same(replace(_RATIOS, scale="ratio")).cells(
        "same-ratio", "The same risk ratio of bias in everyone", "ratio 0.9, bias 0.6", 200
    ),
    *_same(replace(_RATIOS, scale="hazard-ratio")).cells(
        "same-hazard-ratio", "The same in hazards", "ratio 0.9, bias 0.6", 200
    ),
    Experiment(
        "example-placed",
        "Fresh draws of the example",
        _example_is_placed,
        (Share("its subgroup is the first region", "placed", 0.9),),
        sizes="2,000, 10,000",
        truth="bias 8 in a fifth",
    ),
)
