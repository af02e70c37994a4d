"""With no trial, the population to which every study is standardised: a sample of all their people.

A study's rows are weighted by their odds of being in the reference. Its effect in a group is then
augmented by its fitted outcomes (Dahabreh et al. 2019), and is right if either model is.
"""

from collections.abc import Iterable, Sequence
from dataclasses import dataclass, replace

import numpy as np
import polars as pl

from kbias.components.learners.balancing import tilted
from kbias.components.learners.linear import Linear
from kbias.data.cells.spelling import fold, level_key, listing
from kbias.data.log import Log
from kbias.data.study import Study
from kbias.data.summaries.model import EVERYONE
from kbias.errors import DataError
from kbias.estimation.effects.estimators import contrast
from kbias.estimation.effects.groups import Group, fixed_family
from kbias.estimation.effects.linearised import Linearised
from kbias.estimation.effects.one_study import Fitted
from kbias.estimation.effects.sides import Measured, measure
from kbias.estimation.models import Pooled
from kbias.estimation.plan import Plan
from kbias.estimation.published.follow_up import FollowUp
from kbias.estimation.scores.folds import make_fitters
from kbias.estimation.scores.propensity import start_propensity
from kbias.estimation.scores.support import RARE_ARM
from kbias.estimation.scores.weights import most_balanced_rows
from kbias.numerics.arrays import Floats, Ints, Mask
from kbias.numerics.codes import levels
from kbias.numerics.logistic import odds_of
from kbias.numerics.sampling import thin
from kbias.numerics.units import among, effective_rows

SAMPLED = 10_000
"""The reference's rows, over all studies. It is the same for each, so its own error cancels."""
MOST_UNSHARED = 0.9
"""Of the people of all the studies, the share that one of them may lack. A convention."""
# Shares of the reference that may be set aside, and of a study that its weights must keep.
WORTH_SAYING, MUCH_OF_THE_PEOPLE, FEW_EFFECTIVE = 0.05, 0.2, 0.2


@dataclass(frozen=True)
class Reference:
    """Some people's covariates, with no treatment, and so no effect."""

    covariates: pl.DataFrame
    """Those that every study has."""
    by: tuple[str, ...]
    group: Mask
    weight: Floats
    event_time: Floats
    """NaN where no event was seen. It shows how long these people were followed."""
    unshared: tuple[str, ...]
    """The covariates that some study lacks, or holds as another kind of value."""
    set_aside: float = 0.0
    """The share of the sample that was left out, since not every study has such people."""

    @classmethod
    def of(cls, studies: Iterable[Study], count: int) -> "Reference":
        """An equal part from each of `count` studies. Their rows are sorted, so a part is even."""
        samples = [s.take(thin(np.arange(len(s.treated)), SAMPLED // count)) for s in studies]
        covariates = _stacked([sample.covariates for sample in samples])
        shared = {*map(fold, covariates.columns)}
        given = (sample.covariates.drop(sample.obs_only).columns for sample in samples)
        names = {fold(name): name for columns in given for name in columns}
        return cls(
            covariates,
            by=tuple(name for name in samples[0].by if name in covariates.columns),
            group=np.concatenate([sample.group for sample in samples]),
            weight=np.concatenate([_weight_of(sample) for sample in samples]),
            event_time=np.concatenate([_event_time(sample) for sample in samples]),
            unshared=tuple(name for key, name in names.items() if key not in shared),
        )

    def only(self, rows: Ints) -> "Reference":
        return replace(
            self,
            covariates=self.covariates[rows] if self.covariates.width else self.covariates,
            group=self.group[rows],
            weight=self.weight[rows],
            event_time=self.event_time[rows],
            set_aside=1 - len(rows) / len(self.group),
        )

    @property
    def follow_up(self) -> FollowUp:
        """With one arm, it has the times of its events and no hazard ratio."""
        event, time = ~np.isnan(self.event_time), np.nan_to_num(self.event_time)
        return FollowUp(time, event, np.zeros_like(time), np.zeros_like(event), None, self.weight)

    def above(self, study: Study) -> Study:
        """Its covariates above the study's. The models of overlap call the target `in_trial`."""
        size, rows = len(self.group), len(self.group) + len(study.treated)
        covariates, nobody = _stacked([self.covariates, study.covariates]), np.zeros(rows, bool)
        is_weighted = study.weight is not None or np.ptp(self.weight) > 0
        return Study(
            covariates=covariates if covariates.width else pl.DataFrame(height=rows),
            by=self.by,
            in_trial=np.arange(rows) < size,
            treated=np.r_[nobody[:size], study.treated],
            outcome=np.broadcast_to(np.nan, rows),
            outside=nobody,
            beyond_trial=nobody,
            group=np.r_[self.group, study.group],
            position=np.arange(rows),
            cluster=None if study.cluster is None else np.r_[:size, size + study.cluster],
            weight=np.r_[self.weight, _weight_of(study)] if is_weighted else None,
        )


@dataclass(frozen=True)
class Weighting:
    """What makes a study resemble the reference."""

    both: Study
    """The reference's rows, and then the study's."""
    weights: Floats
    """Of the study's rows."""
    means: Sequence[Floats]
    """Each arm's fitted mean given the shared covariates, at each row of `both`."""

    @classmethod
    def fit(
        cls, reference: Reference, study: Study, plan: Plan, pooled: Pooled, log: Log
    ) -> "Weighting":
        assert pooled.models.obs is not None
        both, size, settings = reference.above(study), len(reference.group), plan.settings
        arms, pool = plan.design.obs_arms(both), pooled.fitters.full.pool
        fitter = make_fitters(both, arms, plan.learner, settings.folds, settings.seed, pool).full
        target, eligible = both.in_trial, np.pad(pooled.support.either_arm, (size, 0))
        selection = start_propensity(fitter, target, target | eligible, both.units)
        own_means = (np.pad(mean, (size, 0)) for mean in pooled.models.obs.means)
        # These have no noise, so trees would be added without end. A line takes up most of them.
        means = [replace(fitter, learner=Linear()).predict(mean, eligible) for mean in own_means]

        # Extreme odds are mostly the learner's noise. The tilt restores those that balance needs.
        balanced = target.copy()
        most_rows = most_balanced_rows(fitter.features)
        balanced[thin(np.flatnonzero(eligible), most_rows)] = True
        odds = np.minimum(odds_of(selection()) * eligible.sum() / size, 1 / RARE_ARM)
        odds *= size / (balanced.sum() - size)
        chance, sd = odds / (1 + odds), float(pooled.models.outcome.values.std())
        chance = tilted(chance, target, balanced, fitter.features, means, both.units, outcome_sd=sd)
        weights = both.units.weigh(odds_of(chance) * eligible)[size:]
        _warn_of_overlap(reference, weights, log)
        return cls(both, weights, means)

    def effects(self, fitted: Fitted, plan: Plan) -> dict[str, Measured]:
        """The study's effect in each fixed group of the reference, by rule."""
        both, size = self.both, len(self.both.group) - len(self.weights)
        chosen = Group(plan.settings.group, among(both.group)) if plan.settings.group else None
        by, effects = pl.DataFrame([both.covariates[name] for name in both.by]), {}
        for group in fixed_family(by, both.in_trial, chosen):
            rows = group.members(slice(None))
            target = both.units.take(slice(size)).weigh(rows[:size])
            found = measure(fitted, self.weights, rows[size:] & (self.weights > 0))
            if not (found.usable and target.any()):
                continue
            inside, weight = fitted.sample.within(self.weights * rows[size:])
            own = fitted.sample.means([m[size:][inside] for m in self.means], inside, weight, 1.0)
            wanted = [Linearised(float(np.average(m[:size], weights=target))) for m in self.means]
            # What the fitted outcomes would find in the weighted study, and not in the reference.
            imbalance = contrast(own, plan.scale) - contrast(wanted, plan.scale)
            standardised = found - imbalance if imbalance.usable else found
            effects[group.rule] = Measured.of(standardised, rows=found.rows)
        if EVERYONE not in effects:
            raise DataError(
                "The study has too few rows or events among the people whom all the studies have. "
                "Leave out of --covariates any that all but tells the studies apart."
            )
        return effects


def _warn_of_overlap(reference: Reference, weights: Floats, log: Log) -> None:
    """Where the studies may not be on the same people, or are so in few of them."""
    if reference.unshared:
        message = (
            f"The studies are not made alike in {listing(reference.unshared)}, which one of them "
            "lacks or codes in another way. If the effect varies with that, a gap may come from "
            "who was studied. Give every study the same --covariates, coded alike."
        )
        log.warn("weak-overlap", message, decisive=True)
    if reference.set_aside > WORTH_SAYING:
        message = (
            f"The studies are compared without {reference.set_aside:.0%} of their people, who have "
            "too few counterparts in an arm of some study. A bias in those would go unseen."
        )
        log.warn("weak-overlap", message, decisive=reference.set_aside > MUCH_OF_THE_PEOPLE)
    effective = effective_rows(weights)
    if effective < min(FEW_EFFECTIVE * len(weights), len(reference.group) / 2):
        message = (
            "Weighted to resemble the people of all the studies, the rows count as only "
            f"{effective / len(weights):.0%} of their number. The comparison leans on a few rows."
        )
        log.warn("weak-overlap", message, decisive=True)


def _event_time(study: Study) -> Floats:
    return np.where(False if study.event is None else study.event, study.outcome, np.nan)


def _weight_of(study: Study) -> Floats:
    return study.units.weigh(np.ones(len(study.treated)))


def _stacked(frames: Sequence[pl.DataFrame]) -> pl.DataFrame:
    """The columns that are of one kind in all the frames, with the first one's names."""
    named = [{fold(column.name): column for column in frame} for frame in frames]
    shared = ([each[name] for each in named] for name in named[0] if all(name in n for n in named))
    return pl.DataFrame([_joined(same) for same in shared if len({*map(_kind, same)}) == 1])


def _kind(column: pl.Series) -> object:
    """A large study holds its numbers in single precision."""
    return pl.Float64 if column.dtype.is_float() else column.dtype.base_type()


def _joined(columns: Sequence[pl.Series]) -> pl.Series:
    """One below another, with the first one's name and its spelling of each level."""
    name, columns = columns[0].name, [column.alias("value") for column in columns]
    if levels(columns[0]) is None:
        frames = [column.to_frame() for column in columns]
        return pl.concat(frames, how="vertical_relaxed", rechunk=True).to_series().alias(name)
    written = [level for column in columns for level in levels(column) or ()]
    spelling = {level_key(level): level for level in reversed(written)}
    same = {level: spelling[level_key(level)] for level in written}
    text = pl.concat([column.cast(pl.String) for column in columns]).replace(same)
    return text.cast(pl.Enum(list(dict.fromkeys(same.values())))).rechunk().alias(name)
