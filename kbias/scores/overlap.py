"""Overlap as the fitted models see it: extreme weights, and the effective sample size."""

from typing import Any

import numpy as np

from kbias.data.limits import MIN_ARM_ROWS
from kbias.data.source import STUDIES
from kbias.data.study import Study
from kbias.errors import DataError, Notice
from kbias.numerics.arrays import Floats, Mask
from kbias.numerics.sampling import thin
from kbias.numerics.units import Units, effective_rows
from kbias.scores.nuisances import Nuisances
from kbias.scores.observational import RARE_ARM

# A stretch without members is no luck if the overall rate would have put this many there.
FEWEST_EXPECTED = 15
FEWEST_CLUSTERS = 5
MOST_COUNTED = 1_000_000
EXTREME = "too few comparable observational rows (extreme fitted weights)"


def extreme_rows(study: Study, nuisances: Nuisances) -> Mask:
    """Rows of both studies where one observational row would have to stand for too many.

    The cap on a weight grows as the root of the trial's size. A region large enough to move the
    result then holds observational rows of each arm, whose residuals correct the model there.
    """
    trial, inside = study.in_trial, ~study.outside
    trial_rows = int(trial.sum())
    extreme = np.zeros(len(trial), dtype=bool)
    odds = nuisances.odds
    for arm, chance, floor in zip(
        nuisances.obs.members, nuisances.obs.chances, nuisances.obs.floors, strict=True
    ):
        cap = max(2 * np.sqrt(trial_rows), 10 * trial_rows / arm.sum())
        in_arm = chance / np.maximum(chance + odds, 1e-300)
        extreme |= too_rare(arm, chance, floor, inside & ~trial, study.units)
        extreme |= too_rare(arm, in_arm, 1 / (1 + cap), inside & (trial | arm), study.units)
    return extreme & inside


def beyond_trial(study: Study, nuisances: Nuisances) -> Mask:
    """Rows where the trial is all but absent, which one covariate alone may not show."""
    trial, inside = study.in_trial, ~study.outside
    floor = RARE_ARM * float(trial[inside].mean())
    return study.beyond_trial | too_rare(
        trial, nuisances.held_out_selection, floor, inside, study.units
    )


def too_rare(member: Mask, chance: Floats, floor: float, among: Mask, units: Units) -> Mask:
    """Where the chance of being a member is under the floor, by the model or by the count.

    A regularised model stops short of zero even where an arm is absent, as under a
    contraindication. It still ranks those rows first, so count the members from that end: the
    running total is lowest where an isotonic fit would cross the floor.
    """
    rows = thin(np.flatnonzero(among), MOST_COUNTED)
    ranked = rows[np.argsort(chance[rows], kind="stable")]
    last = int(np.argmin(np.cumsum(units.take(ranked).weigh(member[ranked] - floor))))
    expected = last * member[rows].mean()
    if (cluster := units.cluster) is not None:
        # A covariate of the cluster can rank a few whole clusters first, by luck.
        count = [
            len(np.unique(cluster[part])) for part in (ranked[:last], rows[member[rows]], rows)
        ]
        expected = min(expected, count[0] * count[1] / count[2] * FEWEST_EXPECTED / FEWEST_CLUSTERS)
    return chance < max(floor, chance[ranked[last]] if expected >= FEWEST_EXPECTED else 0.0)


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
        "site or a measurement taken after treatment, and leave it out of --covariates. A "
        "--learner that overfits has the same effect"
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


def overlap_record(
    study: Study, nuisances: Nuisances, used: Mask
) -> tuple[dict[str, Any], list[Notice]]:
    """The result's `overlap` entry, and a warning if the comparison rests on few rows."""
    trial, extreme = study.in_trial, ~used & ~study.outside
    odds = study.units.weigh(nuisances.odds)
    weights = [
        odds[arm & used] / chance[arm & used]
        for arm, chance in zip(nuisances.obs.members, nuisances.obs.chances, strict=True)
    ]
    effective = [effective_rows(w) for w in weights]
    lost = {"rct_rows": int((extreme & trial).sum()), "obs_rows": int((extreme & ~trial).sum())}
    region = [{"covariate": None, "reason": EXTREME, **lost}] if extreme.any() else []
    arms = dict(zip(("control", "treated"), nuisances.obs.members, strict=False))
    beyond = (beyond_trial(study, nuisances) | ~used)[~trial]
    record = study.overlap | {
        "obs_share_outside_trial": float(beyond.mean()),
        "rct_rows_outside": int((~used & trial).sum()),
        "obs_rows_outside": int((~used & ~trial).sum()),
        "regions": [*study.overlap.get("regions", []), *region],
        "effective_obs_rows": {"all": effective_rows(odds[~trial & used]), "treated": None}
        | dict(zip(arms, effective, strict=False)),
        "selection": _histograms(nuisances.held_out_selection, {"rct": trial, "obs": ~trial}),
        "propensity": _histograms(nuisances.obs.held_out_chances[1], arms)
        if len(arms) > 1
        else None,
    }

    trial_rows = int(trial.sum())
    problems = [
        f"its {len(w):,} {name} rows count as only {size:,.0f} once weighted to match the trial"
        for name, w, size in zip(arms, weights, effective, strict=True)
        if size < 0.2 * len(w) and size < max(100, trial_rows / 2)
    ]
    if lost["rct_rows"] > 0.05 * trial_rows:
        problems.append(f"{lost['rct_rows']:,} trial rows had no match in it and were set aside")
    message = (
        f"The observational study overlaps weakly with the trial: {'; '.join(problems)}. "
        "The comparison leans on a few rows and on the fitted models, so read it with caution."
    )
    notices = [Notice("weak-overlap", message, decisive=True)] if problems else []
    unseen = float(beyond[study.group[~trial]].mean()) if (study.group & trial & used).any() else 1
    if unseen > 0.5 and not study.group.all():
        message = (
            "The trial has nobody in the group of interest"
            if unseen == 1 and not (study.group & trial).any()
            else "Most of the group of interest lies where the studies cannot be compared"
        ) + ", so a bias there would go unseen. The verdict rests on other people."
        notices.append(Notice("group-outside-trial", message, decisive=True))
    return record, notices


def data_record(study: Study, used: Mask) -> dict[str, Any]:
    """The result's `data` entry, with the rows of extreme weight counted out."""
    record = dict(study.summary)
    for name, rows in (("rct", study.in_trial), ("obs", ~study.in_trial)):
        kept = rows & used
        lost = int((rows & ~used & ~study.outside).sum())
        entry = record[name] | {
            "rows_used": int(kept.sum()),
            "treated": int((kept & study.treated).sum()),
            "control": int((kept & ~study.treated).sum()),
        }
        if lost:
            entry["left_out"] = [*entry["left_out"], {"reason": EXTREME, "rows": lost}]
        if study.cluster is not None and entry.get("clusters") is not None:
            entry["clusters"] = len(np.unique(study.cluster[kept]))
        record[name] = entry
    return record


def _histograms(probability: Floats, groups: dict[str, Mask]) -> dict[str, list[float]]:
    top = min(1.0, np.ceil(20 * probability.max() + 1e-9) / 20)
    edges = np.linspace(0, top, 21)
    counts = {name: np.histogram(probability[rows], edges)[0] for name, rows in groups.items()}
    return {"edges": edges.tolist()} | {name: c.tolist() for name, c in counts.items()}
