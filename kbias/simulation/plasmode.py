"""Studies like the user's own, with the bias between them removed and a known one planted."""

import dataclasses
from concurrent.futures import ThreadPoolExecutor
from dataclasses import dataclass
from typing import Final

import numpy as np
import polars as pl
from threadpoolctl import threadpool_limits

from kbias.data.limits import MIN_ARM_ROWS
from kbias.data.sql.conditions import evaluate
from kbias.data.study import Study
from kbias.errors import DataError, Notice, UsageError
from kbias.learners.boosting import LightGBM
from kbias.learners.crossfit import CrossFitter
from kbias.numerics.arrays import Floats, Ints, Mask
from kbias.numerics.codes import numbers
from kbias.numerics.sampling import stream
from kbias.scores.features import learner_features
from kbias.settings.fields import DataSettings, Settings, public_fields
from kbias.simulation import follow_up
from kbias.simulation.clusters import Clusters, fit_clusters
from kbias.simulation.donors import Donors, match
from kbias.simulation.planting import Bounded, bounded, measured, measured_law

TREATMENT, OUTCOME, CHANCE = "kbias_treated", "kbias_outcome", "kbias_chance"
EVENT, CLUSTER = "kbias_event", "kbias_cluster"
MOST_FITTED = 100_000
# A copied row's numbers move by about this share of the ranks; those with few values stay put.
JITTER = 0.03
FEW_VALUES = 10
_SIDES: Final = ("left", "right")


@dataclass(frozen=True, kw_only=True)
class Plasmode:
    """Real covariates and observational treatment, with outcomes drawn from one model.

    Arrays have an entry for each candidate trial row, and then for each observational row.
    """

    settings: Settings
    """The user's analysis, restated for the frames that `draw` makes."""
    table: pl.DataFrame
    candidates: int
    n_rct: int
    treated: Mask
    chance: Floats | None
    """The candidates' known probabilities of treatment, if they are not all alike."""
    group: Mask
    arms: tuple[Donors, Donors]
    """The laws of the untreated and the treated outcome."""
    limits: Bounded | None
    censoring: dict[tuple[bool, bool], Donors]
    """For a time to event, when follow-up ends, by whether in the trial and whether treated."""
    clusters: Clusters | None
    notices: tuple[Notice, ...] = ()

    @property
    def _biased_arm(self) -> int:
        return int(self.settings.contrast != "control")

    @property
    def _trial_group(self) -> Ints:
        return np.flatnonzero(self.group[: self.candidates])

    @property
    def group_rows(self) -> float:
        """The number of a simulated trial's rows that are expected in the group."""
        return self.n_rct * len(self._trial_group) / self.candidates

    def standard_error(self) -> float:
        """Roughly that of the group's bias, which sets the scale of what can be detected."""
        total = 0.0
        for arm in {0, self._biased_arm}:
            law, member = measured_law(self.arms[arm], self.settings), self.treated == arm
            variance = (law.mean(2) - law.mean() ** 2)[self._trial_group].mean()
            in_trial = self.group_rows * member[: self.candidates].mean()
            in_obs = max((self.group & member)[self.candidates :].sum(), 1)
            total += max(variance, 0.0) * (1 / in_trial + 1 / in_obs)
        if self.clusters is not None and self.clusters.randomised:
            sizes = np.bincount(self.clusters.number[self._trial_group])
            total *= 1 + (sizes @ sizes / sizes.sum() - 1) * self.clusters.within[0]
        return float(np.sqrt(total))

    def largest(self, sign: float) -> float:
        """The size of the largest bias of this sign that the outcome's range allows."""
        return np.inf if self.limits is None else self.limits.largest(sign)

    def draw(self, bias: float, seed: int) -> Settings:
        """The settings, tables included, that analyse one simulated pair of studies."""
        rng = stream(seed, "plasmode")
        trial, assigned = self._randomise(rng)
        rows = np.concatenate([trial, np.arange(self.candidates, self.table.height)])
        in_trial = rows < self.candidates
        treated = np.concatenate([assigned, self.treated[self.candidates :]])
        ranks = self.clusters.ranks(rows, treated, rng) if self.clusters else None
        control, active = (law.draw(rows, rng, ranks) for law in self.arms)
        outcome = np.where(treated, active, control)
        end = np.zeros(len(rows))
        for (study, arm), law in self.censoring.items():
            cell = (in_trial == study) & (treated == arm)
            end[cell] = law.draw(rows[cell], rng)

        biased = ~in_trial & self.group[rows] & (treated == self._biased_arm)
        if self.limits is None:
            outcome[biased] += bias
        elif bias:
            outcome[biased] = self.limits.plant(bias, outcome[biased], rows[biased], rng)

        columns = {TREATMENT: treated.astype(np.int64), OUTCOME: outcome}
        if self.settings.horizon is not None:
            end = np.minimum(end, self.settings.horizon)
            columns |= {OUTCOME: np.minimum(outcome, end), EVENT: outcome <= end}
        frame = self.table[rows].with_columns(pl.Series(*column) for column in columns.items())
        rct, obs = frame[: self.n_rct], frame[self.n_rct :]
        if self.chance is not None:
            rct = rct.with_columns(pl.Series(CHANCE, self.chance[trial]))
        return dataclasses.replace(self.settings, rct=rct, obs=obs, seed=seed)

    def _randomise(self, rng: np.random.Generator) -> tuple[Ints, Mask]:
        """A trial's rows, and which are treated. Only its last cluster may be cut short."""
        number: Ints = np.arange(self.candidates)
        if self.clusters is not None:
            number = self.clusters.number[: self.candidates]
        turn = rng.permutation(int(number.max()) + 1)[number]
        trial = np.sort(np.argsort(turn, kind="stable")[: self.n_rct])
        whole = self.clusters is not None and self.clusters.randomised
        units, unit = np.unique(number[trial] if whole else trial, return_inverse=True)
        if self.chance is not None:
            return trial, rng.random(len(units))[unit] < self.chance[trial]
        share = self.treated[: self.candidates].mean()
        return trial, rng.permutation(len(units))[unit] < round(share * len(units))


def fit_plasmode(study: Study, settings: Settings, n_rct: int | None) -> Plasmode:
    """Learn the outcome's law from the observational study, and line up the trial's rows."""
    real = int(study.in_trial.sum())
    n_rct = n_rct or real
    rarer = min(study.treated[:real].mean(), 1 - study.treated[:real].mean())
    if round(rarer * n_rct) < MIN_ARM_ROWS:
        raise UsageError(
            f"--n-rct {n_rct} leaves an arm with under {MIN_ARM_ROWS} rows. At this trial's "
            f"allocation it must be at least {np.ceil(MIN_ARM_ROWS / rarer):.0f}."
        )
    rng = stream(settings.seed, "plasmode model")
    candidates = max(n_rct, real)
    order = rng.permutation(real)
    if study.cluster is not None:
        order = np.argsort(order[study.cluster[:real]], kind="stable")
    source = np.concatenate([np.resize(order, candidates), np.arange(real, len(study.in_trial))])
    covariates = _jittered(study, source, np.arange(real, candidates), rng)
    in_trial, treated, outcome = (
        study.in_trial[source],
        study.treated[source],
        study.outcome[source],
    )
    group = study.group[source]
    if settings.group is not None and candidates > real:
        group = evaluate(covariates, settings.group, what="--group").to_numpy().astype(bool)
    if not (group & in_trial).any():
        raise DataError(f"--group {settings.group!r} has no trial rows, so no bias shows in it.")

    external = settings.contrast == "control"
    members = [~in_trial & ~treated] if external else [~in_trial & ~treated, ~in_trial & treated]
    features = learner_features(covariates, in_trial, members, settings.seed)
    # A copy of a trial row lends nothing, and a copy of a cluster is a new cluster.
    copy = np.arange(len(source)) // real * in_trial
    if external:
        # Only the trial has treated rows. They do not enter the comparison of untreated outcomes.
        members.append(treated & (copy == 0))
    with ThreadPoolExecutor(1) as pool, threadpool_limits(1):
        fitter = CrossFitter(features, source, source, LightGBM(), settings.seed, MOST_FITTED, pool)
        censoring: dict[tuple[bool, bool], Donors] = {}
        if study.event is not None and settings.horizon is not None:
            cell = np.where(copy == 0, 2 * in_trial + treated, -1)
            outcome, censoring = follow_up.fit_times(
                fitter, outcome, study.event[source], cell, settings.horizon, rng
            )
        control, active = (match(fitter, outcome, rng.permutation(m.nonzero()[0])) for m in members)

    values = measured(outcome, settings)
    laws = [measured_law(law, settings) for law in (control, active)]
    extra = [column[source] for column in study.extra if column.name not in covariates.columns]
    clusters = None
    if study.cluster is not None:
        number = study.cluster[source] + copy * (study.cluster.max() + 1)
        number = np.unique(number, return_inverse=True)[1]
        clusters = fit_clusters(number, in_trial, treated, copy == 0, values, laws, rng)
        extra.append(pl.Series(CLUSTER, number))
    biased_law = control if external else active
    return Plasmode(
        settings=_restated(study, settings),
        table=pl.DataFrame([*covariates, *extra, pl.Series(TREATMENT, treated)]),
        candidates=candidates,
        n_rct=n_rct,
        treated=treated,
        chance=None if study.allocation is None else study.allocation[source[:candidates]],
        group=group,
        arms=(control, active),
        limits=bounded(outcome[copy == 0], biased_law, np.flatnonzero(group & in_trial), settings),
        censoring=censoring,
        clusters=clusters,
        notices=_noise_notices(
            values[:real][~treated[:real]], laws[0].draw(np.resize(np.arange(real), 50_000), rng)
        ),
    )


def _jittered(study: Study, source: Ints, copies: Ints, rng: np.random.Generator) -> pl.DataFrame:
    """The covariates of the `source` rows, with each copy's numbers swapped for nearby real ones.

    Exact copies would fall in different folds, and the model of who is in the trial would learn
    them by heart.
    """
    columns = []
    for column in study.covariates:
        rows, values = source.copy(), numbers(column)
        known = values[study.in_trial & ~np.isnan(values)]
        if len(copies) and column.dtype != pl.Enum and len(np.unique(known)) > FEW_VALUES:
            pool = np.flatnonzero((values >= known.min()) & (values <= known.max()))
            pool = pool[np.argsort(values[pool], kind="stable")]
            moved = copies[~np.isnan(values[source[copies]])]
            low, high = (
                np.searchsorted(values[pool], values[source[moved]], side) for side in _SIDES
            )
            rank = rng.uniform(low, high) / len(pool) + rng.normal(0, JITTER, len(moved))
            reflected = 1 - np.abs(1 - np.abs(rank))
            rows[moved] = pool[np.minimum((reflected * len(pool)).astype(int), len(pool) - 1)]
        columns.append(column[rows])
    return pl.DataFrame(columns)


def _restated(study: Study, settings: Settings) -> Settings:
    """The settings, without those that said how to read the user's files."""
    kept = ("group", "max_outside", "contrast", "horizon", "estimand")
    cleared = {k: f.default for k, f in public_fields(DataSettings).items() if k not in kept}
    return dataclasses.replace(
        dataclasses.replace(settings, **cleared),  # type: ignore[arg-type]
        treatment=TREATMENT,
        outcome=OUTCOME,
        covariates=tuple(study.covariates.columns),
        categorical=tuple(column.name for column in study.covariates if column.dtype == pl.Enum),
        by=study.by,
        propensity=None if study.allocation is None else CHANCE,
        event=None if study.event is None else EVENT,
        cluster=None if study.cluster is None else CLUSTER,
    )


def _noise_notices(controls: Floats, simulated: Floats) -> tuple[Notice, ...]:
    real = controls.std()
    if 0.75 * real <= simulated.std() <= real / 0.75:
        return ()
    message = (
        f"The outcome of the trial's controls has a standard deviation of {real:.3g}, but of "
        f"{simulated.std():.3g} in the simulation, which borrows the observational study's. The "
        f"power may be {'over' if real > simulated.std() else 'under'}stated."
    )
    return (Notice("simulated-noise", message),)
