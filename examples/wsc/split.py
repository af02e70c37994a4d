"""Make a trial and a self-selected study from the four-arm within-study comparison.

The data is from Keller, Wong, Park, Zhang, Sheehan and Steiner, "A New Four-Arm Within-Study
Comparison" (Observational Studies 11, 2025), as in their R package WSCdata. Everyone said which
training they would choose (mathSel), and was then randomised (mathGrp). A random half is the trial.
Those in the other half who were given their own choice are a self-selected study.
"""

import argparse
from pathlib import Path

import numpy as np
import polars as pl

# The choice is the treatment itself in the study, and the rest were measured after the training.
NOT_COVARIATES = ["mathSel", "vocabPost", "MCSpost"]
# These repeat age, books and BDI.
LOGS = ["logAge", "logBooks", "logBDI"]


def split(people: pl.DataFrame, seed: int) -> tuple[pl.DataFrame, pl.DataFrame]:
    """The trial and the self-selected study, which share no one."""
    in_trial = np.random.default_rng(seed).permutation(people.height) < people.height // 2
    study = people.filter(~in_trial).filter(pl.col("mathSel") == pl.col("mathGrp"))
    return people.filter(in_trial).drop(NOT_COVARIATES + LOGS), study.drop(NOT_COVARIATES + LOGS)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("file", type=Path, help="the path of wsc.csv")
    parser.add_argument("--out", type=Path, default=Path(), help="the folder to write to")
    parser.add_argument("--seed", type=int, default=0, help="the seed of the split")
    given = parser.parse_args()
    try:
        studies = split(pl.read_csv(given.file, infer_schema_length=None), given.seed)
    except (OSError, pl.exceptions.PolarsError) as error:
        parser.error(f"'{given.file}' is not the table of WSCdata: {str(error).splitlines()[0]}")
    given.out.mkdir(parents=True, exist_ok=True)
    for name, rows in zip(("trial.csv", "study.csv"), studies, strict=True):
        rows.write_csv(given.out / name)
        print(f"Wrote {rows.height:,} people to {given.out / name}")


if __name__ == "__main__":
    main()
