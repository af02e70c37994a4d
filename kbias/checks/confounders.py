"""Unused columns that would make a sound study look biased: confounders, and clusters."""

import math
import re
from collections.abc import Collection, Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from kbias.checks.base import Advice, Loaded, chi_square_tail
from kbias.data.align.outcome_leakage import (
    is_monotone,
    is_named_as_later,
    later_parts,
    sign_of_outcome,
)
from kbias.data.align.unused_columns import OneStudy, is_whole, present
from kbias.data.cells.spelling import fold, level_key, listing, pasted
from kbias.data.roles.identifiers import may_be_one, words
from kbias.data.roles.needs import needs_of
from kbias.data.roles.variables import Variable
from kbias.numerics.arrays import Floats, Ints
from kbias.numerics.sampling import thin

_CHANCE = 1e-3
"""How often, over all columns, one that does nothing may draw either warning."""
_MOST_TERMS, _MOST_LEVELS, _MOST_WORK = 300, 50, 1_000_000
"""Limits on the cost of a regression. Its work is its rows times its terms."""
_CLUSTERS = range(12, 1001)
"""Fewer groups are more likely a rating scale, and more a measurement."""
_MADE_OF_COVARIATES = re.compile(r"\b(ps|pscore|propensity|ip[tc]*w|distance|subclass|logit)\b")


@dataclass(frozen=True)
class Fit:
    """A linear regression on a study's covariates, in a sample of its rows."""

    study: OneStudy

    @cached_property
    def rows(self) -> Ints:
        width = min(2 * len(self.study.covariates) + 1, _MOST_TERMS)
        return thin(self.study.sample, max(_MOST_WORK // width, 5000))

    @cached_property
    def _basis(self) -> Floats:
        terms = [_terms(column, column.values[self.rows]) for column in self.study.covariates]
        # Every covariate gets its first term before any gets a second.
        ranked = sorted((at, n) for n, own in enumerate(terms) for at in range(len(own)))
        chosen = [
            terms[n][at]
            for at, n in ranked[: max(len(terms), min(_MOST_TERMS, len(self.rows) // 5))]
        ]
        matrix = np.column_stack([np.ones(len(self.rows)), *chosen])
        sizes, directions = np.linalg.eigh(matrix.T @ matrix)
        kept = sizes > 1e-9 * sizes[-1]
        basis: Floats = matrix @ (directions[:, kept] / np.sqrt(sizes[kept]))
        return basis

    def residual(self, values: Floats) -> Floats:
        return np.asarray(values - self._basis @ (self._basis.T @ values))

    @cached_property
    def treatment(self) -> Floats:
        return self.residual(self.study.design.treated[self.rows] * 1.0)

    @cached_property
    def outcome(self) -> Floats:
        """What neither the covariates nor the treatment explain."""
        design = self.study.design
        values = design.outcome[self.rows]
        if design.event is not None:
            # The martingale residual: the event, less the hazard that had built up by then.
            _, step, leaving = np.unique(values, return_inverse=True, return_counts=True)
            event = design.event[self.rows]
            hazard = np.bincount(step, event) / np.cumsum(leaving[::-1])[::-1]
            values = event - np.cumsum(hazard)[step]
        return self.beyond_treatment(self.residual(_tamed(values)))

    def beyond_treatment(self, residual: Floats) -> Floats:
        slope = self.treatment @ residual / max(float(self.treatment @ self.treatment), 1e-9)
        return np.asarray(residual - np.multiply.outer(self.treatment, slope))

    def slope(self, on: Floats, residual: Floats) -> tuple[float, float]:
        """With its robust standard error."""
        size = max(float(on @ on), 1e-300)
        slope = float(on @ residual) / size
        score: Floats = on * (residual - slope * on)
        if (cluster := self.study.design.cluster) is not None:
            score = np.bincount(cluster[self.rows], score).astype(np.float64)
        spent = len(on) / max(len(on) - self._basis.shape[1] - 1, 1)
        return slope, max(math.sqrt(score @ score * spent) / size, 1e-300)


def unadjusted(loaded: Loaded) -> Advice:
    """Unused columns that predict the study's outcome, and differ between those it compares."""
    fits = {study.source.role: Fit(study) for study in loaded.studies}
    if "obs" not in fits:
        return
    external = not needs_of(loaded.settings).treated_in("obs")
    shift_of = _shift_between_studies if external else _shift
    # Of the outcome's own parts, only a baseline value can be a confounder.
    later = later_parts(loaded.tied, loaded.settings.derive)
    columns = [
        column
        for column in fits["obs"].study.unused
        if column.name not in loaded.explained and fold(column.name) not in later
        if column.kind != "levels" or 0 < len(column.levels) <= _MOST_LEVELS
        if not (may_be_one(column.name) or is_named_as_later(column.name))
        if not _MADE_OF_COVARIATES.search(words(column.name))
    ]
    shifts = {
        c.name: shift_of(fits["obs"], fits.get("rct"), c, _CHANCE / len(columns), loaded.tied)
        for c in columns
    }
    if names := sorted(filter(shifts.get, shifts), key=lambda name: -shifts[name]):
        it = "it" if len(names) == 1 else "them"
        found = f"In {loaded.sources[-1].title}, both treatment and outcome depend on"
        if external:
            found = "Part of the gap between the trial and the external controls is due to"
        lacking = f", even if the trial lacks {it}" * (not external)
        yield (
            "unadjusted-confounder",
            f"{found} {listing(names)}, which the analysis does not adjust for. If known before "
            f"treatment, name {it} in --covariates{lacking}: otherwise a sound study may be called "
            "biased. What came after treatment must stay out.",
        )


def _shift_between_studies(
    fit: Fit, trial: Fit | None, column: Variable, level: float, tied: Collection[str]
) -> float:
    """How far adjusting for the column would move external controls' mean, if that is clear."""
    values, twin = column.values[fit.rows], _twin(column, trial.study.unused) if trial else None
    if trial is None or twin is None or not _terms(column, values):
        return 0.0
    controls = trial.rows[~trial.study.design.treated[trial.rows]]
    pairs = [(c, _twin(c, trial.study.covariates)) for c in fit.study.covariates] + [(column, twin)]
    pairs = [(c, other) for c, other in pairs[-_MOST_LEVELS:] if other is not None]
    # Both studies' rows, in the terms that the external controls' call for.
    *covariates, own = (
        [np.r_[a, b] for a, b in zip(_terms(c, x), _terms(c, x, at=other[controls]), strict=True)]
        for c, other in pairs
        for x in [c.values[fit.rows]]
        if other is not None
    )
    external = np.arange(len(values) + len(controls)) < len(values)
    known = np.column_stack([np.ones(len(external)), *(term for c in covariates for term in c)])
    free = np.column_stack(own)
    free = free - known @ np.linalg.lstsq(known[external], free[external], rcond=1e-6)[0]
    slopes, _, rank, _ = np.linalg.lstsq(free[external], fit.outcome, rcond=1e-6)
    index, total = free @ slopes, float(fit.outcome @ fit.outcome)
    if rank == 0 or not 1e-9 * total < index[external] @ index[external] < 0.98 * total:
        return 0.0  # It does nothing, or is the outcome again.
    strength, noise = fit.slope(index[external], fit.outcome)
    shift, size = float(index[~external].mean()), 1 / len(controls) + 1 / len(values)
    error = max(index[~external].std(), index[external].std()) * size**0.5
    chances = (
        chi_square_tail((strength / noise) ** 2, int(rank)),
        math.erfc(abs(shift / error) / 2**0.5),
    )
    matters = abs(shift) > math.sqrt(total / len(values) * size)
    return abs(shift) * (max(chances) < level and matters)


def _shift(
    fit: Fit, trial: Fit | None, column: Variable, level: float, tied: Collection[str]
) -> float:
    """How far adjusting for the column would move the effect, if that is clear and matters."""
    values = column.values[fit.rows]
    terms = _terms(column, values)
    if not terms or 10 * len(terms) > len(values):
        return 0.0
    plain = np.column_stack(terms)
    free = fit.residual(plain)
    apart = fit.beyond_treatment(free)
    slopes, _, rank, _ = np.linalg.lstsq(apart, fit.outcome, rcond=1e-6)
    # The column's own share of the outcome: one number for each row, even if it has levels.
    index, explained = free @ slopes, apart @ slopes
    total = float(fit.outcome @ fit.outcome)
    if rank == 0 or not 1e-9 * total < explained @ explained < 0.98 * total:
        return 0.0  # It does nothing, or is the outcome again.
    if np.linalg.lstsq(free, fit.treatment, rcond=1e-6)[0] @ (free.T @ fit.treatment) > 0.8 * (
        fit.treatment @ fit.treatment
    ):
        return 0.0  # It is the treatment again.
    strength, noise = fit.slope(explained, fit.outcome)
    shift, error = fit.slope(fit.treatment, index)
    chances = (
        chi_square_tail((strength / noise) ** 2, int(rank)),
        math.erfc(abs(shift / error) / 2**0.5),
    )
    if max(chances) > level:
        return 0.0
    own = fit.study.design.take(fit.rows)
    if is_monotone(values, own.outcome) or sign_of_outcome(column.take(fit.rows), own):
        return 0.0
    # Against the noise of the comparison itself, which the smaller study sets.
    sizes = [each.study.size for each in (fit, trial) if each is not None]
    if abs(shift) < 0.5 * math.sqrt(4 * total / len(values) * sum(1 / size for size in sizes)):
        return 0.0
    is_tied = fold(column.name) in tied
    twin = _twin(column, trial.study.unused) if trial else None
    if trial is None or twin is None:
        return 0.0 if is_tied else abs(shift)
    # What treatment does to the column in the trial, it does in the study too, with no bias.
    there = np.column_stack(_terms(column, values, at=twin[trial.rows]))
    caused, doubt = trial.slope(trial.treatment, trial.residual(there @ slopes))
    beyond = abs(shift - caused) / math.hypot(error, doubt)
    return abs(shift) * (beyond > (4 if is_tied or abs(caused) > 2.5 * doubt else 2))


def clusters(loaded: Loaded) -> Advice:
    """Groups that the studies do not share, and whose outcomes differ beyond chance."""
    fits = [Fit(study) for study in loaded.studies if loaded.settings.cluster is None]
    candidates = [
        (fit, column)
        for fit in fits
        for column in fit.study.columns
        if column.name not in loaded.explained and fold(column.name) not in fit.study.asked
        if fold(column.name) not in loaded.tied or fit.study.adjusts_for(column)
        if _may_be_clusters(column, column.values[fit.rows])
    ]
    told = set()
    for fit, column in candidates:
        others = [other.study for other in fits if other is not fit]
        twin = _twin(column, others[0].columns) if others else None
        if (
            twin is not None
            and np.isin(column.values[fit.rows], twin[others[0].sample]).mean() > 0.3
        ):
            continue
        if not others and fit.study.adjusts_for(column):
            continue  # With one study, nothing tells a code from a quantity.
        level = _CHANCE / 10 / len(candidates)
        main = _chance_of_spread(fit, column, fit.outcome)
        # With two arms, a cluster's own level cancels, unless it is also treated differently.
        one_arm = not fit.study.design.treated.any()
        contrast = main if one_arm else _chance_of_spread(fit, column, fit.outcome * fit.treatment)
        clear = contrast < level or (main < level and (twin is not None or contrast < 0.01))
        if clear and fold(column.name) not in told:
            told.add(fold(column.name))
            yield (
                "undeclared-design",
                f"{fit.study.source.where(column.name)} divides the rows into groups that the "
                "studies do not share, and whose outcomes differ beyond chance. If they are sites, "
                f"schools or the like, add --cluster {pasted(column.name)}: otherwise the luck of "
                "which ones each study drew may be reported as bias.",
            )


def _may_be_clusters(column: Variable, values: Floats) -> bool:
    known = present(values)
    if column.kind == "date" or len(known) < 0.8 * len(values) or not is_whole(known):
        return False
    groups = len(np.unique(known))
    return groups in _CLUSTERS and len(known) >= 4 * groups


def _chance_of_spread(fit: Fit, column: Variable, residual: Floats) -> float:
    """That of group means as far apart as these. A number's smooth trend does not count."""
    values = column.values[fit.rows]
    known = ~np.isnan(values)
    _, group, sizes = np.unique(values[known], return_inverse=True, return_counts=True)
    residual = residual[known] - residual[known].mean()
    if column.kind == "number":
        place = group / group.max() - 0.5
        residual = residual - np.polyval(np.polyfit(place, residual, 3), place)
    means = np.bincount(group, residual) / sizes
    noise = np.maximum(np.bincount(group, residual**2) / sizes, residual.var()) / sizes + 1e-300
    squares = means**2 / noise
    if column.kind == "number":
        # Neighbours differ little on a curve, and on a step only once. They also overlap in
        # pairs, which leaves two thirds of the degrees of freedom.
        squares = np.sort(np.diff(means) ** 2 / (noise[1:] + noise[:-1]))[:-1]
    share = 2 / 3 if column.kind == "number" else 1
    if squares.mean() < 1.25:
        return 1.0
    return chi_square_tail(share * float(squares.sum()), round(share * len(squares)))


def _twin(column: Variable, others: Sequence[Variable]) -> Floats | None:
    """The other study's column of that name, in this one's codes. Its own levels become -1."""
    twin = next((other for other in others if fold(other.name) == fold(column.name)), None)
    if twin is None or (twin.kind == "levels") != (column.kind == "levels"):
        return None
    if twin.kind != "levels":
        return twin.values
    codes = {level_key(level): code for code, level in enumerate(column.levels)}
    lookup = np.array([*(codes.get(level_key(level), -1) for level in twin.levels), -1.0])
    places = np.nan_to_num(twin.values, nan=len(twin.levels)).astype(np.intp)
    return lookup[np.minimum(places, len(twin.levels))]


def _terms(column: Variable, values: Floats, at: Floats | None = None) -> list[Floats]:
    """The regression's terms, as chosen on `values`, for those rows or for the rows `at`."""
    at = values if at is None else at
    known = present(values)
    if len(known) == 0:
        return []
    gaps: list[Floats] = [np.isnan(at) * 1.0] if len(values) - len(known) >= 10 else []
    if column.kind == "levels":
        sizes = np.bincount(known.astype(np.intp))
        common = [code for code in np.argsort(-sizes)[1:100] if sizes[code] >= 10]
        return [*((at == code) * 1.0 for code in common), *gaps]
    if (spread := float(known.std())) == 0:
        return gaps
    if ((known == known.min()) | (known == known.max())).all():
        return [np.nan_to_num((at - known.mean()) / spread), *gaps]
    plain = np.clip(np.nan_to_num((at - known.mean()) / spread), -4, 4)
    return [plain, *gaps, plain**2]


def _tamed(values: Floats) -> Floats:
    """Without the few extremes on which a normal approximation would fail."""
    low, high = np.quantile(values, [0.002, 0.998])
    return np.clip(values, low, high) if low < high else values
