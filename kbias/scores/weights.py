"""Overlap as the fitted models see it: extreme weights, and the effective sample size."""

from typing import Any

import numpy as np

from kbias.data.limits import MIN_ARM_ROWS
from kbias.data.study import Study
from kbias.errors import DataError, Notice
from kbias.numerics.arrays import Floats, Ints, Mask
from kbias.numerics.sampling import thin
from kbias.numerics.units import effective_rows
from kbias.scores.nuisances import RARE_ARM, Nuisances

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
        nuisances.obs_arms, nuisances.obs_chances, nuisances.chance_floors, strict=True
    ):
        cap = max(2 * np.sqrt(trial_rows), 10 * trial_rows / arm.sum())
        in_arm = chance / np.maximum(chance + odds, 1e-300)
        extreme |= _too_rare(arm, chance, floor, inside & ~trial, study.cluster)
        extreme |= _too_rare(arm, in_arm, 1 / (1 + cap), inside & (trial | arm), study.cluster)
    return extreme & inside


def beyond_trial(study: Study, nuisances: Nuisances) -> Mask:
    """Rows where the trial is all but absent, which one covariate alone may not show."""
    trial, inside = study.in_trial, ~study.outside
    floor = RARE_ARM * float(trial[inside].mean())
    return study.beyond_trial | _too_rare(trial, nuisances.selection, floor, inside, study.cluster)


def _too_rare(
    member: Mask, chance: Floats, floor: float, among: Mask, cluster: Ints | None
) -> Mask:
    """Where the chance of being a member is under the floor, by the model or by the count.

    A regularised model stops short of zero even where an arm is absent, as under a
    contraindication. It still ranks those rows first, so count the members from that end: the
    running total is lowest where an isotonic fit would cross the floor.
    """
    rows = thin(np.flatnonzero(among), MOST_COUNTED)
    ranked = rows[np.argsort(chance[rows], kind="stable")]
    last = int(np.argmin(np.cumsum(member[ranked] - floor)))
    expected = last * member[rows].mean()
    if cluster is not None:
        # A covariate of the cluster can rank a few whole clusters first, by luck.
        units = [
            len(np.unique(cluster[part])) for part in (ranked[:last], rows[member[rows]], rows)
        ]
        expected = min(expected, units[0] * units[1] / units[2] * FEWEST_EXPECTED / FEWEST_CLUSTERS)
    return chance < max(floor, chance[ranked[last]] if expected >= FEWEST_EXPECTED else 0.0)


def require_overlap(study: Study, used: Mask, max_outside: float, external: bool) -> None:
    """Refuse an analysis that would speak for too little of the trial."""
    share = 1 - used[study.in_trial].mean()
    advice = (
        "Look for a covariate that all but decides the study or the treatment, such as a date, a "
        "site or a measurement taken after treatment, and leave it out of --covariates. A "
        "--learner that overfits has the same effect"
    )
    if share > max_outside:
        raise DataError(
            f"{share:.0%} of the trial's rows have too few comparable rows in the observational "
            f"study, and --max-outside allows {max_outside:.0%}. {advice}. Or raise --max-outside "
            "to analyse the rest."
        )
    counts = np.bincount((2 * study.in_trial + study.treated)[used], minlength=4)
    names = ["observational control", "observational treated", "trial control", "trial treated"]
    for name, count in zip(names, counts, strict=True):
        if count < MIN_ARM_ROWS and not (external and name == "observational treated"):
            raise DataError(
                f"Only {count} {name} rows lie where the studies overlap, and {MIN_ARM_ROWS} are "
                f"needed. {advice}."
            )


def overlap_record(
    study: Study, nuisances: Nuisances, used: Mask
) -> tuple[dict[str, Any], list[Notice]]:
    """The result's `overlap` entry, and a warning if the comparison rests on few rows."""
    trial, extreme = study.in_trial, ~used & ~study.outside
    odds = nuisances.odds
    weights = [
        odds[arm & used] / chance[arm & used]
        for arm, chance in zip(nuisances.obs_arms, nuisances.obs_chances, strict=True)
    ]
    effective = [effective_rows(w) for w in weights]
    lost = {"rct_rows": int((extreme & trial).sum()), "obs_rows": int((extreme & ~trial).sum())}
    region = [{"covariate": None, "reason": EXTREME, **lost}] if extreme.any() else []
    arms = dict(zip(("control", "treated"), nuisances.obs_arms, strict=False))
    beyond = (beyond_trial(study, nuisances) | ~used)[~trial]
    record = study.overlap | {
        "obs_share_outside_trial": float(beyond.mean()),
        "rct_rows_outside": int((~used & trial).sum()),
        "obs_rows_outside": int((~used & ~trial).sum()),
        "regions": [*study.overlap.get("regions", []), *region],
        "effective_obs_rows": {"all": effective_rows(odds[~trial & used]), "treated": None}
        | dict(zip(arms, effective, strict=False)),
        "selection": _histograms(nuisances.selection, {"rct": trial, "obs": ~trial}),
        "propensity": _histograms(nuisances.obs_chances[1], arms) if len(arms) > 1 else None,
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
    notices = [Notice("weak-overlap", message)] if problems else []
    unseen = float(beyond[study.group[~trial]].mean()) if (study.group & trial & used).any() else 1
    if unseen > 0.5 and not study.group.all():
        message = (
            "The trial has nobody in the group of interest"
            if unseen == 1 and not (study.group & trial).any()
            else "Most of the group of interest lies where the studies cannot be compared"
        ) + ", so a bias there would go unseen. The verdict rests on other people."
        notices.append(Notice("group-outside-trial", message))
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
