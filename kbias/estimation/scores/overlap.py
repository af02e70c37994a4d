"""Overlap as a result reports it: who was set aside, and the effective sample size."""

from typing import Any

import numpy as np

from kbias.data.accounts import leaving_out
from kbias.data.limits import MIN_ARM_ROWS
from kbias.data.sentences import counted, joined
from kbias.data.source import STUDIES
from kbias.data.study import Study
from kbias.errors import DataError, Notice
from kbias.estimation.scores.nuisances import Nuisances
from kbias.estimation.scores.support import Support
from kbias.numerics.arrays import Floats, Mask
from kbias.numerics.units import effective_rows

ONE_ARM = "the observational study gives nearly all such people the same treatment"
TOO_FEW = "the observational study has too few such people to stand for the trial's"
# Shares of the trial that the propensities set aside. Conventions.
WORTH_SAYING, MUCH_OF_THE_TRIAL = 0.05, 0.2


def set_aside(study: Study, support: Support) -> dict[str, Mask]:
    """The rows that the propensities set aside, by reason. Those `outside` have their own."""
    lost = ~support.used & ~study.outside
    return {ONE_ARM: lost & ~support.either_arm, TOO_FEW: lost & support.either_arm}


def named_arms(study: Study, obs_arms: list[Mask]) -> dict[str, Mask]:
    """The rows of each arm that the design compares, and that the study holds, by its name."""
    trial = [study.in_trial & ~study.treated, study.in_trial & study.treated]
    return {
        f"{STUDIES[role]}'s {name} arm": rows
        for role, arms in (("obs", obs_arms), ("rct", trial))
        for name, rows in zip(("control", "treated"), arms, strict=False)
        if rows.any()
    }


def require_overlap(study: Study, used: Mask, arms: list[Mask], max_outside: float) -> None:
    """Refuse an analysis that would speak for too little of the trial."""
    lost = int((study.in_trial & ~used).sum())
    share = lost / study.in_trial.sum()
    advice = (
        "Look for a covariate that all but decides the study or the treatment, such as a date, a "
        "site or a measurement taken after treatment, and leave it out of --covariates"
    )
    if share > max_outside:
        raise DataError(
            f"{lost:,} of the trial's {study.in_trial.sum():,} rows ({share:.1%}) have too few "
            f"comparable rows in the observational study, more than the {max_outside:.0%} that "
            f"--max-outside allows. {advice}. Or raise --max-outside to analyse the rest."
        )
    for name, rows in named_arms(study, arms).items():
        if (count := int((rows & used).sum())) < MIN_ARM_ROWS:
            raise DataError(
                f"Only {count} rows of {name} lie where the studies overlap, and {MIN_ARM_ROWS} "
                f"are needed. {advice}."
            )


def weak_overlap(
    sizes: dict[str, tuple[int, float]], unmatched: int, trial_rows: int
) -> list[Notice]:
    """The warning, from each arm's rows and effective rows, and the trial rows that were trimmed.

    Trimming narrows whom the answer is for, and leaves it sound for the rest. So by itself it is
    decisive only when it takes much of the trial.
    """
    problems = [
        "its " + counted(rows, f"{name} row") + f" count as only {size / rows:.0%} of that number "
        "once weighted to match the trial"
        for name, (rows, size) in sizes.items()
        if size < 0.2 * rows and size < max(100, trial_rows / 2)
    ]
    few_rows, share = bool(problems), unmatched / trial_rows
    if share > WORTH_SAYING:
        problems.append(counted(unmatched, "trial row", of=trial_rows) + " had no match in it")
    opening = "The observational study overlaps weakly with the trial: "
    message = opening + joined("; ", problems) + "."
    if share > WORTH_SAYING:
        message += " Those were set aside, and the result does not cover them."
    if few_rows:
        message += " The comparison leans on a few rows and on the fitted models."
    decisive = few_rows or share > MUCH_OF_THE_TRIAL
    return [Notice("weak-overlap", message, decisive=decisive)] if problems else []


def overlap_record(
    study: Study, nuisances: Nuisances, support: Support
) -> tuple[dict[str, Any], list[Notice]]:
    """The result's `overlap` entry, and a warning if the comparison rests on few rows."""
    trial, used = study.in_trial, support.used
    odds = study.units.weigh(nuisances.odds)
    weights = [
        odds[arm & used] / propensity[arm & used]
        for arm, propensity in zip(nuisances.obs.members, nuisances.obs.propensities, strict=True)
    ]
    effective = [effective_rows(w) for w in weights]
    regions = [
        {
            "covariate": None,
            "reason": reason,
            "rct_rows": int((rows & trial).sum()),
            "obs_rows": int((rows & ~trial).sum()),
        }
        for reason, rows in set_aside(study, support).items()
        if rows.any()
    ]
    arms = dict(zip(("control", "treated"), nuisances.obs.members, strict=False))
    beyond = (support.beyond_trial | ~used)[~trial]
    record = study.overlap | {
        "obs_share_outside_trial": float(beyond.mean()),
        "rct_rows_outside": int((~used & trial).sum()),
        "obs_rows_outside": int((~used & ~trial).sum()),
        "regions": [*study.overlap.get("regions", []), *regions],
        "effective_obs_rows": {"all": effective_rows(odds[~trial & used]), "treated": None}
        | dict(zip(arms, effective, strict=False)),
        "selection": _histograms(nuisances.held_out_selection, {"rct": trial, "obs": ~trial}),
        "propensity": _histograms(nuisances.obs.held_out_propensities[1], arms)
        if len(arms) > 1
        else None,
    }

    sizes = {name: (len(w), size) for name, w, size in zip(arms, weights, effective, strict=True)}
    notices = weak_overlap(sizes, int((trial & ~used & ~study.outside).sum()), int(trial.sum()))
    return record, notices


def unseen_group(study: Study, support: Support, people: Mask) -> list[Notice]:
    """The warning, if the trial cannot check most of these of the study's people in `--group`."""
    in_trial, beyond = study.group & study.in_trial, support.beyond_trial | ~support.used
    unseen = float(beyond[study.group & people].mean()) if (in_trial & support.used).any() else 1
    if study.group.all() or not unseen > 0.5:
        return []
    message = (
        "The trial has nobody in the group of interest"
        if unseen == 1 and not in_trial.any()
        else "Most of the group of interest lies where the studies cannot be compared"
    ) + ", so a bias there would go unseen. The bounds are of other people."
    return [Notice("weak-overlap", message, decisive=True)]


def data_record(study: Study, support: Support, horizon: float | None = None) -> dict[str, Any]:
    """The result's `data` entry, with the rows that were set aside counted out."""
    return leaving_out(study, set_aside(study, support), horizon)


def _histograms(probability: Floats, groups: dict[str, Mask]) -> dict[str, list[float]]:
    top = min(1.0, np.ceil(20 * probability.max() + 1e-9) / 20)
    edges = np.linspace(0, top, 21)
    counts = {name: np.histogram(probability[rows], edges)[0] for name, rows in groups.items()}
    return {"edges": edges.tolist()} | {name: c.tolist() for name, c in counts.items()}
