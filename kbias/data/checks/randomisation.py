"""Columns on which treatment in the trial depends far more than randomisation allows."""

import numpy as np

from kbias.data import remedies
from kbias.data.cells.spelling import fold, listing, pasted
from kbias.data.checks.base import Advice, Loaded, doubt
from kbias.data.checks.names import Named
from kbias.data.checks.regression import MOST_TERMS, Regression, chi_square_tail, terms_of
from kbias.data.checks.values import two_values
from kbias.data.roles.variables import Variable
from kbias.data.study import DesignColumns
from kbias.numerics.arrays import Floats, Ints, Mask

_CHANCE = 1e-3
"""How often, over all columns, a properly randomised trial may be doubted by each check."""
_PROGNOSTIC_CHANCE = 5e-3
"""Likewise for the one test of the prognostic score. A mediator that is missed can reverse the
answer, so this takes the largest share of the false stops."""
_MOST_CODES = 60
"""A number with more values is tested by its fifths, so that each group has rows enough."""
_LEAST_UPTAKE, _MOST_UPTAKE = 0.3, 0.95
"""The difference in use between the arms. Above this, assignment and use are nearly one."""


class _Assignment:
    """Score tests that the trial's treatment, less its probability, is unrelated to a column."""

    def __init__(self, design: DesignColumns) -> None:
        self.treated, self.mass, self.cluster = design.treated, design.weight, design.cluster
        flat = np.full(len(self.treated), np.average(self.treated, weights=self.mass))
        self.propensity = flat if design.allocation is None else design.allocation
        self.residual = self.treated - self.propensity

    def p_value(self, variable: Variable) -> float:
        """Of two score tests, across groups of values and for a trend, the stronger."""
        values = variable.values
        _, codes, rows = np.unique(values, return_inverse=True, return_counts=True)
        if variable.kind == "levels":
            return self._across(codes)
        known = ~np.isnan(values)
        rank = ((np.cumsum(rows) - rows / 2)[codes] / max(known.sum(), 1) - 0.5) * known
        groups = codes if len(rows) <= _MOST_CODES else np.where(known, rank * 5 + 2.5, 5)
        return 2 * min(self._across(groups.astype(np.intp)), self.trend(rank))

    def trend(self, values: Floats) -> float:
        """The p-value that the arms have the same mean of these centred values."""
        return chi_square_tail(*self._chi_square(np.zeros(len(values), dtype=np.intp), values))

    def _across(self, groups: Ints) -> float:
        return chi_square_tail(*self._chi_square(groups, np.ones(len(groups))))

    def _chi_square(self, groups: Ints, weight: Floats) -> tuple[float, int]:
        if self.mass is not None:
            weight = weight * self.mass
        score = self.residual * weight
        noise = self.propensity * (1 - self.propensity)
        variance = np.bincount(groups, noise * weight**2)
        if self.cluster is not None:
            cells, inverse = np.unique(self.cluster * len(variance) + groups, return_inverse=True)
            sums = np.bincount(inverse, score)
            variance = np.maximum(variance, np.bincount(cells % len(variance), sums**2))
        # The normal approximation needs a few rows of each arm to be expected.
        usable = (np.bincount(groups, noise) >= 2) & (variance > 0)
        total = np.bincount(groups, score)
        return float((total[usable] ** 2 / variance[usable]).sum()), int(usable.sum())


def imbalance(loaded: Loaded) -> Advice:
    """Treatment in the trial must depend on no covariate, beyond what was declared."""
    if "rct" not in loaded.fits:
        return
    trial, settings = loaded.studies[0], loaded.settings
    assignment, title = _Assignment(trial.design), trial.source.title
    columns = [column for column in trial.covariates if not loaded.doubted(column.name)]
    level = _CHANCE / (len(columns) + 1)
    declared = Variable("", "number", assignment.propensity)
    if settings.propensity is not None and assignment.p_value(declared) < level:
        yield doubt(
            "imbalance",
            settings.propensity,
            f"The treated shares in {title} are far from the probabilities in "
            f"{settings.propensity!r}. It must hold each row's probability of the treated arm, "
            "as against the control arm, whichever arm the row is in.",
        )
        return
    names = [column.name for column in columns if assignment.p_value(column) < level]
    seen = "far beyond chance in {}"
    if not names and (name := _moves_the_estimate(loaded)):
        names, seen = [name], "beyond chance in {}, and adjusting for it moves the trial's estimate"
    # Many such covariates point to the design, and so are one doubt about the treatment.
    many = len(names) > 2
    for some in [names] if many else [[name] for name in names]:
        were, them = ("those were", "them") if many else ("it was", "it")
        yield doubt(
            "imbalance",
            settings.treatment if many else some[0],
            f"The arms of {title} differ {seen.format(listing(some))}. If {were} measured after "
            f"treatment, {remedies.without_covariates(some, settings)}. If randomisation depended "
            f"on {them}, give --strata or --propensity; if whole units were randomised, give "
            f"--cluster.{' Otherwise see whether --rct and --obs were exchanged.' if many else ''}",
        )


def _moves_the_estimate(loaded: Loaded) -> str | None:
    """The covariate that is most to blame, if adjustment moves the trial's own estimate too far.

    That is by two standard errors, through a prognostic score that differs between the arms.
    This weak sign is only worth a stop for a possible mediator, so age and the like are left out.
    """
    trial = loaded.fits["rct"]
    design, columns = trial.design, [c for c in trial.covariates if not loaded.doubted(c.name)]
    terms = [(column.name, term) for column in columns for term in terms_of(column)]
    if not 0 < len(terms) <= min(len(design.outcome) / 10, MOST_TERMS):
        return None
    assignment, matrix = _Assignment(design), np.column_stack([term for _, term in terms])
    arm = assignment.residual
    found = Regression([arm, *matrix.T], design).coefficients(trial.adjusted.response)
    slopes = np.where([Named.UNTREATABLE.fits(name) for name, _ in terms], 0.0, found.values[2:])
    shifts = slopes * (arm @ matrix) / (arm @ arm)
    small = shifts.sum() ** 2 < 4 * found.variances[1]
    if small or assignment.trend(matrix @ slopes) > _PROGNOSTIC_CHANCE:
        return None
    return terms[int(np.argmax(shifts * np.sign(shifts.sum())))][0]


def undeclared_in_trial(loaded: Loaded) -> Advice:
    """Unused columns that seem to hold the strata, or the treatment that was taken.

    Only their names tell them from a mediator, which differs between the arms too.
    """
    if "rct" not in loaded.fits:
        return
    trial, settings = loaded.studies[0], loaded.settings
    assignment = _Assignment(trial.design)
    columns = [column for column in trial.unused if fold(column.name) not in loaded.tied]
    undeclared = not settings.strata and settings.propensity is None
    strata = [column for column in columns if undeclared and Named.STRATUM.fits(column.name)]
    for column in strata:
        if assignment.p_value(column) < _CHANCE / len(strata):
            name, flag = column.name, _flag_for(column, assignment.treated)
            yield doubt(
                "imbalance",
                name,
                f"The share of {trial.source.title} that was treated depends on {name!r}, far "
                f"beyond chance. If randomisation did, add {flag}.",
            )
            break  # A site and its country have one cause.
    if settings.received is not None:
        return
    for column in columns:
        flags = _flags_for_use(column, assignment.treated)
        if flags and assignment.p_value(column) < _CHANCE / len(columns):
            yield doubt(
                "undeclared-design",
                column.name,
                f"{trial.source.where(column.name)} seems to say who took the treatment, and not "
                "all took the one assigned. A trial gives the effect of assignment, and an "
                f"observational study that of use. To compare the effects of use, add {flags}.",
            )
            break


def _flag_for(column: Variable, treated: Mask) -> str:
    """The flag that declares this column. Groups that each hold one arm are clusters."""
    groups = np.unique(column.values, return_inverse=True)[1]
    if np.isin(np.bincount(groups, treated) / np.bincount(groups), (0, 1)).mean() > 0.9:
        return f"--cluster {pasted(column.name)}"
    if column.kind == "number" and ((column.values > 0) & (column.values < 1)).all():
        return f"--propensity {pasted(column.name)}"
    return remedies.listed("--strata", [column.name])


def _flags_for_use(column: Variable, treated: Mask) -> str:
    name, values = column.name, column.values
    if column.kind == "date" or np.isnan(values).mean() > 0.2:
        return ""
    took = values > np.nanmin(values)
    uptake = took[treated].mean() - took[~treated].mean()
    if not _LEAST_UPTAKE < (abs(uptake) if column.levels else uptake) < _MOST_UPTAKE:
        return ""
    if two_values(values):
        return f"--received {pasted(name)}" if Named.RECEIVED.fits(name) else ""
    if column.kind == "number" and Named.DOSE.fits(name) and (values[~treated] == 0).mean() > 0.8:
        return remedies.derive(name, "{} > 0", "rct", into="took") + " --received took"
    return ""
