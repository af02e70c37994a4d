"""The corrected effect, the regions and the combined estimate.

The effect varies with the stage, the populations differ, and the early stage is biased. An interval
should cover in 93% to 97% of runs. The combined estimate has a bias of exactly the margin in
everyone. From rows, these cells run only the tests that name subgroups.
"""

from dataclasses import replace
from math import exp
from typing import Any

from calibration.cell import Experiment, Record
from calibration.cells.conclusions import run_world
from calibration.goals import Covers, Share
from calibration.worlds.staged import Staged

_WORLDS = {
    "difference": Staged(n_rct=2_000, n_obs=4_000, effects=(0.1, 0.5, 0.9), bias=0.7),
    "ratio": Staged(n_rct=6_000, n_obs=8_000, scale="ratio", effects=(0, -0.3, -0.6), bias=0.9),
    "hazard-ratio": Staged(
        n_rct=3_000, n_obs=5_000, scale="hazard-ratio", effects=(0, -0.3, -0.6), bias=0.8
    ),
}
_AIMS = (
    Covers("corrected", "corrected"),
    Covers("first region", "first"),
    Covers("the rest", "rest"),
)
MARGIN = 0.1


def covers(estimate: Record | None, truth: float) -> bool | None:
    return bool(estimate["interval"][0] <= truth <= estimate["interval"][1]) if estimate else None


def _flags(world: Staged, tests: str) -> dict[str, Any]:
    return {} if world.published or world.scale == "hazard-ratio" else {"test": tests}


def _experiment(name: str, title: str, world: Staged, measure: Any, aims: Any) -> Experiment:
    name, source = f"{name}{'-paper' * world.published}", ", from a paper" * world.published
    return Experiment(
        name, title + source, measure, aims, 200, f"{world.n_rct:,}, {world.n_obs:,}", world.truth
    )


def _carried(world: Staged) -> Experiment:
    def measure(seed: int) -> Record:
        record = run_world(world, seed, **_flags(world, "scan,broad,holdout"))
        regions = [each for each in record["regions"] if each["rule"]]
        found = [covers(each["corrected"], world.effect(each["rule"])) for each in regions]
        parts = (
            {"first": found[0], "rest": found[-1]}
            if found[1:]
            else dict.fromkeys(("first", "rest"))
        )
        return {"corrected": covers(record["corrected"], world.effect())} | parts

    return _experiment(
        f"carried-{world.scale}", world.scale.replace("-", " ").capitalize(), world, measure, _AIMS
    )


def _combined(world: Staged) -> Experiment:
    def measure(seed: int) -> Record:
        delta = MARGIN if world.scale == "difference" else exp(MARGIN)
        record = run_world(world, seed, delta=delta, no_bound=True, **_flags(world, "ate"))
        return {"combined": covers(record["combined"], world.effect())}

    title = f"Combined {world.scale.replace('-', ' ')}"
    return _experiment(
        f"combined-{world.scale}", title, world, measure, (Covers("covers", "combined"),)
    )


def _promise(seed: int) -> Record:
    """A small trial of a sound study names a size. Then a trial of that size is drawn."""
    world, flags = Staged(n_rct=300, n_obs=8_000), {"delta": 0.5, "test": "scan,broad,holdout"}
    size = run_world(world, seed, **flags)["verdict"]["trial_rows_needed"]
    if size is None:
        return {"kept": None}
    return {
        "kept": run_world(replace(world, n_rct=size), seed + 1, **flags)["verdict"]["bias"]
        == "within"
    }


class _Kept(Share):
    """Of the runs in which a size was named."""

    def met(self, values: Any, *, in_full: bool) -> bool:
        return super().met([v for v in values if v[self.key] is not None], in_full=in_full)

    def result(self, values: Any) -> str:
        return super().result([value for value in values if value[self.key] is not None])


CELLS = (
    *(
        _carried(replace(world, biased="stage = 'early'", published=published))
        for published in (False, True)
        for world in _WORLDS.values()
    ),
    *(_combined(replace(world, bias=MARGIN)) for world in _WORLDS.values()),
    Experiment(
        "promise",
        "The trial size that is named",
        _promise,
        (_Kept("then shown within", "kept", 0.8, nominal=True),),
        sizes="300, 8,000",
        truth="0",
    ),
)
