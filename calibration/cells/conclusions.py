"""Conclusions against the truth.

The registry has twice the trial's share of the early stage, and is older. *Right* is the conclusion
that the truth calls for. A paper gives the effect in each stage and after a transplant.
"""

import tempfile
from collections.abc import Callable
from dataclasses import replace
from pathlib import Path
from typing import Any

from calibration.cell import Experiment, Record, analysed
from calibration.goals import ALPHA, Goal, Share
from calibration.worlds.base import World
from calibration.worlds.staged import Staged

RIGHT = Share("right", "right", 0.85)
_OVERTURNED = Share("reversed or explained away", "overturned", ALPHA, most=True, nominal=True)
_WITHIN = Share("`within` beside it", "within", 0, most=True)
_SIZES: dict[str, Any] = {"n_rct": 3_000, "n_obs": 5_000}
_TURNING: dict[str, Any] = _SIZES | {"effects": (0.9, -0.3, -0.9), "registry": (0.7, 0.2, 0.1)}
_MINORITY = Staged(
    **_SIZES, effects=(0.6, 0.6, 0.6), transplant=-1.1, bias=1.1, biased="transplant = 1"
)


def run_world(world: World, seed: int, **flags: Any) -> Record:
    with tempfile.TemporaryDirectory() as folder:
        return analysed(**world.inputs(seed, Path(folder)), seed=seed, **flags)


def _names_the_harmed(record: Record) -> bool:
    named = [each for each in record["regions"] if "transplant" in (each["subgroup"] or "")]
    return record["conclusion"] == "upheld" and any(
        each["conclusion"] != "upheld" for each in named
    )


def _cells(
    name: str, title: str, world: Staged, right: str | Callable[[Record], bool], *more: Goal
) -> list[Experiment]:
    def cell(world: Staged, suffix: str, source: str) -> Experiment:
        def measure(seed: int) -> Record:
            record = run_world(world, seed)
            conclusion = record["conclusion"]
            return {
                "right": conclusion == right if isinstance(right, str) else right(record),
                "overturned": conclusion in ("reversed", "explained-away"),
                "within": record["verdict"]["bias"] == "within" and bool(record["subgroups"]),
            }

        truth = right if isinstance(right, str) else "upheld, but not for them"
        sizes = f"{world.n_rct:,}, {world.n_obs:,}"
        return Experiment(name + suffix, title + source, measure, (RIGHT, *more), 100, sizes, truth)

    return [cell(world, "", ""), cell(replace(world, published=True), "-paper", ", from a paper")]


CELLS = (
    *_cells(
        "all-bias",
        "The finding is all bias",
        Staged(**_SIZES, effects=(0, 0, 0), bias=0.4),
        "explained-away",
    ),
    *_cells("masked", "Bias cancels the effect", Staged(**_SIZES, bias=-0.4), "hidden"),
    *_cells(
        "turned",
        "It harms the registry's people, and seems to help",
        Staged(**_TURNING, bias=-1.3, biased="stage = 'early'"),
        "reversed",
    ),
    *_cells(
        "unlike",
        "Sound, and opposite to the trial's average",
        Staged(**_TURNING),
        "upheld",
        _OVERTURNED,
    ),
    *_cells("minority", "It harms 7%, unseen", _MINORITY, _names_the_harmed, _WITHIN),
    *_cells(
        "nothing", "No effect and no bias", Staged(**_SIZES, effects=(0, 0, 0)), "no-effect-shown"
    ),
)
