"""Positivity: who can be compared, decided once from the covariates and the arms.

The rule is trimming on the propensities (Crump, Hotz, Imbens and Mitnik 2009). They are fitted on
all rows, with no seed and whatever the learner, so every split, outcome and learner speaks of the
same people. Fitting in sample is harmless here: no outcome is used, so a doubly robust score keeps
its mean on any set of rows that is chosen.
"""

from concurrent.futures import Executor
from dataclasses import dataclass, replace

import numpy as np
from scipy.special import pdtr

from kbias.components.learners.crossfit import CrossFitter
from kbias.components.learners.smooth import SmoothLearner
from kbias.data.study import Study
from kbias.estimation.scores.features import Features, study_features
from kbias.estimation.scores.propensity import most_weight, start_propensity
from kbias.numerics.arrays import Floats, Ints, Mask
from kbias.numerics.codes import numbers
from kbias.numerics.logistic import odds_of
from kbias.numerics.sampling import shuffle, split, stream, thin
from kbias.numerics.units import Units

# An arm is all but absent where its propensity is under this share of its overall one, so that a
# row would weigh twenty times the usual. Weights stop growing there. A convention.
RARE_ARM = 0.05
# A stretch with no member is no luck if the overall rate would have put this many rows there
# (Poisson: 3e-7, which allows for the search), or this many clusters (under 1%).
FEWEST_EXPECTED, FEWEST_CLUSTERS = 15, 5
# For speed: the rows of each class that a propensity is fitted on, and the rows that are counted.
MOST_FITTED, MOST_COUNTED = 15_000, 500_000
CLUSTER_FOLDS = 5
# A curve or a product needs twice the usual z. One that is borderline comes and goes with a single
# row, and takes a whole region with it. By judgement.
CAUTION = 4.0
# How rarely a stretch may have so few members, were it just at the floor, to overrule the model.
SIGNIFICANCE = 0.05


@dataclass(frozen=True, kw_only=True)
class Support:
    """Masks over the rows of both studies."""

    used: Mask
    """The rows that are compared. They all have `either_arm`."""
    either_arm: Mask
    """People to whom the observational study gives both treatments: those of its claim."""
    beyond_trial: Mask
    """People whom the trial all but lacks, so that its rows cannot be weighted to resemble them.
    They stay in `used`, where they count for next to nothing."""
    of_the_treated: "Support | None" = None
    """The same for an effect in the treated, who need only untreated counterparts, and whom the
    trial must resemble. It is `None` unless the observational study has two arms."""


def find_support(
    study: Study, arms: list[Mask], pool: Executor, features: Features | None = None
) -> Support:
    """The support of a pair of studies, or of either alone. `arms` are the observational study's.

    `features` only saves making them again.
    """
    trial, inside, units = study.in_trial, ~study.outside, study.units
    either, beyond = ~(trial & study.outside), study.beyond_trial
    if trial.all() or (len(arms) == 1 and not trial.any()):
        return Support(used=inside, either_arm=either, beyond_trial=beyond)
    features = features or study_features(study, arms)
    full = _seedless_fitter(study, features.values, pool)
    own = features.shared < len(features.names)
    shared = replace(full, features=features.values[:, : features.shared]) if own else full
    selection = start_propensity(shared, trial, inside, units) if trial.any() else None

    propensities: list[Floats] = [np.ones(len(trial))]
    # For each arm, the rows that have counterparts in it: in the study, and for the comparison.
    in_study, compared = [either] * len(arms), [inside] * len(arms)
    if len(arms) == 2:
        treated = alike = start_propensity(full, study.treated, ~trial, units)()
        if own and trial.any():
            # A trial row's values of the study's own covariates are borrowed, and say nothing.
            alike = start_propensity(shared, study.treated, ~trial, units)()
            treated[trial] = alike[trial]
        propensities = [1 - treated, treated]
        in_study = [
            either & ~too_rare(arm, each, RARE_ARM * units.average(arm, ~trial), ~trial, units)
            for arm, each in zip(arms, propensities, strict=True)
        ]
    beyond_treated = beyond
    if selection is not None:
        in_trial = selection()
        compared = [
            inside & ~_beyond_arm(study, arm, propensity, in_trial)
            for arm, propensity in zip(arms, propensities, strict=True)
        ]
        beyond = beyond | _beyond_trial(study, ~trial, in_trial)
        if len(arms) == 2:
            beside_treated = in_trial / np.maximum(in_trial + (1 - in_trial) * alike, 1e-300)
            beyond_treated = beyond_treated | _beyond_trial(study, arms[1], beside_treated)
    of_the_treated = Support(
        used=in_study[0] & compared[0], either_arm=in_study[0], beyond_trial=beyond_treated
    )
    return Support(
        used=np.all([*in_study, *compared], axis=0),
        either_arm=np.all(in_study, axis=0),
        beyond_trial=beyond,
        of_the_treated=of_the_treated if len(arms) == 2 else None,
    )


def _beyond_arm(study: Study, arm: Mask, propensity: Floats, in_trial: Floats) -> Mask:
    """Where an arm of the observational study has too few rows to stand for the trial's."""
    # Among the rows of the trial and of this arm, the probability of being in the arm.
    in_arm = propensity / np.maximum(propensity + odds_of(in_trial), 1e-300)
    floor = 1 / (1 + most_weight(int(study.in_trial.sum()), int(arm.sum())))
    among = ~study.outside & (study.in_trial | arm)
    return too_rare(arm, in_arm, floor, among, study.units, SIGNIFICANCE)


def _beyond_trial(study: Study, people: Mask, in_trial: Floats) -> Mask:
    """Where the trial has too few rows to stand for these of the study's people.

    `in_trial` is the probability of being in the trial, and not one of them.
    """
    trial, trial_rows = study.in_trial, int(study.in_trial.sum())
    # In a small trial, no row is to stand for more than 1 / sqrt(n) of the people.
    least = max(RARE_ARM, trial_rows**-0.5) * trial_rows / people.sum()
    among = ~study.outside & (trial | people)
    return too_rare(trial, in_trial, least / (1 + least), among, study.units, SIGNIFICANCE)


def too_rare(
    member: Mask, propensity: Floats, floor: float, among: Mask, units: Units, level: float = 1.0
) -> Mask:
    """Where the probability of being a member is under the floor, by the model or by the count.

    A regularised model stops short of zero even where an arm is absent, as under a
    contraindication. It still ranks those rows first, so count the members from that end: the
    running total is lowest where an isotonic fit would cross the floor. That count must be
    under the floor's own at a Poisson test's `level`.
    """
    rows = thin(np.flatnonzero(among), MOST_COUNTED)
    if len(rows) == 0:
        return propensity < floor
    rate = float(member[rows].mean())
    ranked = rows[np.argsort(propensity[rows], kind="stable")]
    running = np.cumsum(units.take(ranked).weigh(member[ranked] - floor))
    # Rows that the model cannot tell apart stay or go together.
    ends = np.flatnonzero(np.diff(propensity[ranked], append=np.inf) > 0)
    last = int(ends[np.argmin(running[ends])])
    short = (
        running[last] < 0 and pdtr(member[ranked[: last + 1]].sum(), (last + 1) * floor) <= level
    )
    expected = (last + 1) * rate if short else 0.0
    if (cluster := units.cluster) is not None:
        # A covariate of the cluster can rank a few whole clusters first, by luck.
        first, members, every = (
            len(np.unique(cluster[part])) for part in (ranked[:last], rows[member[rows]], rows)
        )
        expected = min(expected, first * members / every * FEWEST_EXPECTED / FEWEST_CLUSTERS)
    counted = propensity[ranked[last]] if expected >= FEWEST_EXPECTED else -1.0
    return (propensity < floor) | (propensity <= counted)


def _seedless_fitter(study: Study, features: Floats, pool: Executor) -> CrossFitter:
    """One fit on all rows. Clusters get fixed folds, or a few of them would be learned by heart."""
    cell, cluster = 2 * study.in_trial + study.treated, study.cluster
    fold = np.zeros(len(cell), dtype=np.int8)
    rng = stream(0, "support")
    hashed = cluster is None and len(cell) <= MOST_COUNTED
    return CrossFitter(
        features=features,
        fold=fold if cluster is None else split(cell, cluster, CLUSTER_FOLDS, rng),
        order=_hashed_order(study, cell) if hashed else shuffle(len(cell), cluster, rng),
        learner=SmoothLearner(CAUTION),
        seed=0,
        most_rows=MOST_FITTED,
        pool=pool,
        weight=study.weight,
    )


def _hashed_order(study: Study, cell: Ints) -> Ints:
    """A haphazard order, in which a row's place depends on no outcome and on no unlike row."""
    key: Ints = cell.astype(np.uint64)
    for column in study.covariates.iter_columns():
        key = _mix(key) + np.nan_to_num(numbers(column), nan=np.pi).view(np.uint64)
    order = np.argsort(key, kind="stable")
    key = key[order]
    copy = np.arange(len(key)) - np.searchsorted(key, key)
    return order[np.argsort(_mix(_mix(key) + copy.astype(np.uint64)), kind="stable")]


def _mix(key: Ints) -> Ints:
    """Fibonacci hashing, with the high bits folded down before and after."""
    key = (key ^ (key >> np.uint64(32))) * np.uint64(0x9E3779B97F4A7C15)
    return key ^ (key >> np.uint64(29))
