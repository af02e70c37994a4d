"""How often the relative tolerance rejects a share that is exactly true: `simulate.py [RUNS]`."""

import sys
import warnings
from collections.abc import Callable
from typing import Any

import numpy as np
import polars as pl
from kbias_relative import Relative

import kbias

EFFECTS: dict[str, Callable[[Any], Any]] = {
    "far from zero": lambda x: 1 + x[:, 0] / 2,
    "crosses zero": lambda x: x[:, 0] / 2,
    "small, in stripes": lambda x: 0.15 * np.sign(np.sin(6 * x[:, 0])),
}
SHARE = 1.0


def study(rng: np.random.Generator, rows: int, effect: str, share: float) -> pl.DataFrame:
    """A study whose effect exceeds the named one by a share of that one's size."""
    x = rng.uniform(-1, 1, (rows, 3))
    treated = rng.integers(0, 2, rows)
    tau = EFFECTS[effect](x)
    y = x[:, 1] + treated * (tau + share * np.abs(tau)) + rng.normal(size=rows)
    return pl.DataFrame({"a": x[:, 0], "b": x[:, 1], "c": x[:, 2], "t": treated, "y": y})


def rejects(effect: str, margin: float, seed: int) -> bool:
    """One run. The test of averages has all of alpha, and feels an error that all rows share."""
    rng = np.random.default_rng(seed)
    rct, obs = study(rng, 4000, effect, SHARE), study(rng, 4000, effect, 0.0)
    tolerance = Relative(share=SHARE, margin=margin)
    columns: dict[str, Any] = {"treatment": "t", "outcome": "y", "covariates": "*"}
    result = kbias.run(rct, obs, **columns, tolerance=tolerance, test="ate", no_bound=True)
    return bool(result.rejected)


if __name__ == "__main__":
    warnings.simplefilter("ignore", kbias.KbiasWarning)
    runs = int(sys.argv[1]) if len(sys.argv) > 1 else 60
    for name in EFFECTS:
        for margin in (0.0, Relative().margin):
            count = sum(rejects(name, margin, seed) for seed in range(runs))
            print(f"effect {name}, margin {margin:g}: {count} of {runs} rejected", flush=True)
