"""A time to event, on simulated data: three-year mortality in a trial and in a registry.

The drug multiplies the hazard of death by 0.85 in everyone. The registry loses far more of its
treated patients to follow-up than the trial does, which is not a bias once censoring is modelled.
It also holds a real bias: among patients with heart failure, doctors gave the drug to those who
would have lived longer anyway, for reasons that were not recorded.
"""

import warnings

import numpy as np
import polars as pl

import kbias

HORIZON = 3.0
HAZARD_RATIO = 0.85
HIDDEN_RATIO = 0.25


def hazard(age: np.ndarray, heart_failure: np.ndarray) -> np.ndarray:
    """Deaths per year without the drug."""
    return np.asarray(0.09 * np.exp(0.03 * (age - 70) + 1.2 * heart_failure))


def simulate(rng: np.random.Generator, rows: int, *, trial: bool) -> pl.DataFrame:
    age = np.round(50 + 40 * rng.beta(2, 2, rows))
    heart_failure = rng.random(rows) < 0.25
    drug = rng.random(rows) < (0.5 if trial else 1 / (1 + np.exp(0.04 * (age - 70))))
    ratio = np.where(heart_failure & (not trial), HAZARD_RATIO * HIDDEN_RATIO, HAZARD_RATIO)
    death = rng.exponential(1 / (hazard(age, heart_failure) * np.where(drug, ratio, 1)))
    loss = 0.03 if trial else np.where(drug, 0.2, 0.05) * np.exp(0.02 * (age - 70))
    end = np.minimum(rng.exponential(1 / loss, rows), 5.0)
    return pl.DataFrame(
        {
            "age": age,
            "sex": rng.choice(["female", "male"], rows),
            "heart_failure": heart_failure.astype(int),
            "drug": drug.astype(int),
            "years": np.minimum(death, end),
            "died": (death <= end).astype(int),
        }
    )


def true_bias(trial: pl.DataFrame) -> float:
    """The registry's error in the risk difference, for the trial's heart-failure patients."""
    age = trial.filter(heart_failure=1)["age"].to_numpy()
    treated = HORIZON * HAZARD_RATIO * hazard(age, np.ones(len(age)))
    return float(np.mean(np.exp(-treated) - np.exp(-HIDDEN_RATIO * treated)))


def main() -> None:
    rng = np.random.default_rng(0)
    trial, registry = simulate(rng, 4_000, trial=True), simulate(rng, 15_000, trial=False)
    print(f"Simulated data. The true bias is {true_bias(trial):.3f} where heart_failure = 1.\n")
    # A printed result lists its own warnings.
    warnings.simplefilter("ignore", kbias.KbiasWarning)
    result = kbias.run(
        trial,
        registry,
        treatment="drug",
        outcome="years",
        event="died",
        horizon=HORIZON,
        covariates=["age", "sex", "heart_failure"],
        scale="difference",
    )
    print(result)


if __name__ == "__main__":
    main()
