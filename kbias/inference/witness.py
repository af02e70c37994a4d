"""The witness function: the bias that the fitted g implies at each of the trial's rows."""

from dataclasses import dataclass
from typing import Any

import numpy as np
import polars as pl

from kbias.inference.scan.rules import Binning, bin_column
from kbias.numerics.arrays import Floats, Ints, Mask
from kbias.scores.base import Scores

DISPLAY_CUTS = 4
MOST_COVARIATES = 12


@dataclass(frozen=True)
class Witnessed:
    strength: float
    bias: Floats
    """At the trial's rows."""
    held_out_bias: Floats
    """The same, from a fit on the other half of the rows."""
    held_out_g: Floats
    """That fit's g at the rows of both studies. Choosing rows by it flatters no estimate."""
    parts: dict[str, list[float]]


def witness_rows(witness: Witnessed, scores: Scores) -> pl.DataFrame:
    """The trial's subgroup columns, with the witness beside them."""
    name = "witness"
    while name in scores.by.columns:
        name += "_"
    return scores.by.filter(scores.in_trial).with_columns(pl.Series(name, witness.bias))


def witness_record(witness: Witnessed, scores: Scores) -> dict[str, Any]:
    """The result's `witness` entry: averages only, each beside a direct estimate."""
    trial = scores.in_trial

    def entry(rows: Mask, values: Floats) -> dict[str, Any]:
        direct = scores.mean(scores.gap, rows)
        return {
            "rct_rows": int((rows & trial).sum()),
            "witness": float(values[rows[trial]].mean()),
            "bias": -direct.estimate,
            "se": direct.se,
        }

    binned = [bin_column(column, trial, DISPLAY_CUTS) for column in scores.by.iter_columns()]
    # By the scores, since the witness is cut off at the bound and hides what lies beyond it.
    binned.sort(key=lambda b: -_explained(b.codes[trial], scores.gap[trial]))
    binned = binned[:MOST_COVARIATES]
    low, high = np.quantile(witness.held_out_g[trial], [0.1, 0.9])
    return {
        "strength": witness.strength,
        "top": entry(witness.held_out_g <= low, witness.held_out_bias),
        "bottom": entry(witness.held_out_g >= high, witness.held_out_bias),
        "parts": witness.parts,
        "by_covariate": [
            {
                "covariate": b.column,
                "levels": [
                    {"label": b.labels[code], **entry(b.codes == code, witness.bias)}
                    for code in np.unique(b.codes[trial])
                ],
            }
            for b in binned
        ],
        "grid": _grid(binned[0], binned[1], trial, witness.bias) if len(binned) > 1 else None,
    }


def _explained(codes: Ints, values: Floats) -> float:
    """The sum of squares between the bins, less what noise alone would put there."""
    sums, counts = np.bincount(codes, values - values.mean()), np.bincount(codes)
    noise = (np.count_nonzero(counts) - 1) * values.var()
    return float((sums**2 / np.maximum(counts, 1)).sum() - noise)


def _grid(x: Binning, y: Binning, trial: Mask, bias: Floats) -> dict[str, Any]:
    (x_codes, across), (y_codes, down) = (
        np.unique(b.codes[trial], return_inverse=True) for b in (x, y)
    )
    rows, sums = np.zeros((2, len(y_codes), len(x_codes)))
    np.add.at(rows, (down, across), 1)
    np.add.at(sums, (down, across), bias)
    return {
        "x": x.column,
        "y": y.column,
        "x_labels": [x.labels[code] for code in x_codes],
        "y_labels": [y.labels[code] for code in y_codes],
        "witness": np.where(rows > 0, sums / np.maximum(rows, 1), np.nan).tolist(),
        "rct_rows": rows.astype(int).tolist(),
    }
