"""The combined estimate.

It is given only if the average bias is shown to be within the margin, so a run counts against it
when it is both printed and wrong. The bias is in everyone. On a ratio, it and the margin are logs.
"""

from dataclasses import replace
from math import exp

from calibration.cell import Experiment, Record
from calibration.cells.conclusions import run_world
from calibration.cells.corrected import WORLDS, covers, quick_flags
from calibration.goals import ALPHA, Share
from calibration.worlds.staged import Staged

_WRONG = Share("printed and wrong", "wrong", ALPHA, most=True, nominal=True)
_PRINTED = Share("printed", "printed", 0)
_OFTEN = replace(_PRINTED, share=0.8)


def _cell(world: Staged, suffix: str, title: str, margin: float, *aims: Share) -> Experiment:
    def measure(seed: int) -> Record:
        delta = margin if world.scale == "difference" else exp(margin)
        record = run_world(world, seed, delta=delta, no_bound=True, **quick_flags(world, "ate"))
        covered = covers(record["combined"], world.effect())
        return {"printed": covered is not None, "wrong": covered is False}

    return Experiment(
        f"combined-{world.scale}{suffix}",
        f"{world.scale.replace('-', ' ').capitalize()}, {title} a margin of {margin:g}",
        measure,
        (_WRONG, _PRINTED, *aims),
        200,
        f"{world.n_rct:,}, {world.n_obs:,}",
        world.truth,
    )


CELLS = (
    *(_cell(replace(world, bias=0.25), "", "at", 0.25) for world in WORLDS.values()),
    *(_cell(replace(world, bias=0.2), "-beyond", "beyond", 0.1) for world in WORLDS.values()),
    *(
        # With trials of this size, two one-sided tests have a power of about 90%.
        _cell(
            replace(world, bias=0.05, n_rct=2 * world.n_rct), "-within", "well within", 0.3, _OFTEN
        )
        for world in WORLDS.values()
    ),
)
