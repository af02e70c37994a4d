"""Columns on which treatment in the trial depends far more than randomisation allows."""

import math
import re
from collections.abc import Sequence

import numpy as np

from kbias.data.cells.spelling import listing
from kbias.data.log import Log
from kbias.data.roles.design import Design
from kbias.data.roles.identifiers import words
from kbias.data.roles.received import names_use
from kbias.data.roles.variables import Variable
from kbias.data.sql.conditions import quote_name
from kbias.numerics.arrays import Floats, Ints
from kbias.settings.fields import DataSettings

_CHANCE = 1e-4
"""How often, over all columns, a properly randomised trial may draw a warning."""
_MOST_CODES = 60
_DOSE = re.compile(r"expos|dos(e|ing|age)|pills|tablets|sessions|cycles|taken|on (drug|treatment)")


class _Assignment:
    """The trial's treatments, less their probabilities: noise, if the design is as declared."""

    def __init__(self, design: Design) -> None:
        trial = design.in_trial
        self.treated = design.treated[trial]
        mass = None if design.weight is None else design.weight[trial]
        flat = np.full(len(self.treated), np.average(self.treated, weights=mass))
        self.chance = flat if design.allocation is None else design.allocation[trial]
        self.residual = self.treated - self.chance
        self.mass = mass
        self.cluster = None if design.cluster is None else design.cluster[trial]

    def p_value(self, variable: Variable) -> float:
        """Of two score tests, across groups of values and for a trend, the stronger."""
        values = variable.values[: len(self.treated)]
        _, codes, rows = np.unique(values, return_inverse=True, return_counts=True)
        if variable.kind == "levels":
            return self._across(codes)
        known = ~np.isnan(values)
        rank = ((np.cumsum(rows) - rows / 2)[codes] / max(known.sum(), 1) - 0.5) * known
        groups = codes if len(rows) <= _MOST_CODES else np.where(known, rank * 5 + 2.5, 5)
        trend = self._chi_square(np.zeros(len(rank), dtype=np.intp), rank)
        return 2 * min(self._across(groups.astype(np.intp)), chi_square_tail(*trend))

    def _across(self, groups: Ints) -> float:
        return chi_square_tail(*self._chi_square(groups, np.ones(len(groups))))

    def _chi_square(self, groups: Ints, weight: Floats) -> tuple[float, int]:
        if self.mass is not None:
            weight = weight * self.mass
        score = self.residual * weight
        noise = self.chance * (1 - self.chance)
        variance = np.bincount(groups, noise * weight**2)
        if self.cluster is not None:
            cells, inverse = np.unique(self.cluster * len(variance) + groups, return_inverse=True)
            sums = np.bincount(inverse, score)
            variance = np.maximum(variance, np.bincount(cells % len(variance), sums**2))
        # The normal approximation needs a few rows of each arm to be expected.
        usable = (np.bincount(groups, noise) >= 2) & (variance > 0)
        total = np.bincount(groups, score)
        return float((total[usable] ** 2 / variance[usable]).sum()), int(usable.sum())

    def is_dose(self, variable: Variable) -> bool:
        """Whether it is named as an amount taken, and is 0 for controls and some of the treated."""
        values = variable.values[: len(self.treated)]
        if variable.kind != "number" or not _DOSE.search(words(variable.name)):
            return False
        none = values == 0
        graded = len(np.unique(values)) > 3
        return bool(
            graded and none[~self.treated].mean() > 0.8 and none[self.treated].mean() > 0.05
        )

    def arms_by_value(self, variable: Variable) -> tuple[int, bool]:
        """How many values the column has, and whether each belongs to one arm."""
        _, codes = np.unique(variable.values[: len(self.treated)], return_inverse=True)
        shares = np.bincount(codes, self.treated) / np.bincount(codes)
        return len(shares), bool(np.isin(shares, (0, 1)).all())


def check_balance(
    covariates: Sequence[Variable],
    unused: Sequence[Variable],
    design: Design,
    settings: DataSettings,
    log: Log,
) -> None:
    """`unused` holds other columns of the trial, in the same order of rows as `design`."""
    assignment = _Assignment(design)
    level = _CHANCE / (len(covariates) + len(unused) + 1)
    declared = Variable("", "number", assignment.chance)
    if settings.propensity is not None and assignment.p_value(declared) < level:
        log.warn(
            "propensity-mismatch",
            f"The trial's treated shares are far from the probabilities in "
            f"{settings.propensity!r}. It must hold each row's probability of the treated arm, "
            "as against the control arm, whichever arm the row is in.",
            decisive=True,
        )
        return
    if names := [column.name for column in covariates if assignment.p_value(column) < level]:
        log.warn(
            "imbalance",
            f"The trial's arms differ far beyond chance in {listing(names)}. A column that was "
            "measured after treatment must be left out of --covariates. If randomisation depended "
            "on it, give --strata or --propensity; if whole units were randomised, --cluster."
            + " If nothing was, see whether --rct and --obs were exchanged."
            * (len(names) > 2),
            decisive=True,
        )
    names, may_be_use = [], False
    for column in unused:
        if assignment.p_value(column) < level:
            values, one_armed = assignment.arms_by_value(column)
            # A few values that each belong to one arm only repeat the treatment.
            if one_armed and values <= 5:
                continue
            if settings.received is None and assignment.is_dose(column):
                dose = f"rct:took={quote_name(column.name)} > 0"
                _warn_of_use(column.name, log, f"--derive {dose!r} --received took")
            elif values > 3 or settings.received is not None or not names_use(column.name):
                names.append(column.name)
                may_be_use |= values <= 3 and settings.received is None
            else:
                _warn_of_use(column.name, log, f"--received {column.name!r}")
    if names:
        log.warn(
            "unequal-randomisation",
            f"Treatment in the trial clearly depends on {listing(names)}, which the analysis does "
            "not use. If that was fixed before randomisation, give it as --strata, --propensity or "
            "--cluster, or the design may be reported as bias. "
            + "If it tells who took, stopped or switched the treatment, give what each took as "
            "--received. " * may_be_use + "If it is anything else that came after, all is well.",
            decisive=True,
        )


def _warn_of_use(name: str, log: Log, flags: str) -> None:
    log.warn(
        "non-adherence",
        f"Column {name!r} of the trial seems to say who took the treatment, and not all took the "
        "one assigned. A trial gives the effect of assignment, and an observational study that of "
        f"use: add {flags}, or the difference may be reported as bias.",
        decisive=True,
    )


def chi_square_tail(statistic: float, degrees: int) -> float:
    """By Wilson and Hilferty's cube root, which errs towards larger values in the far tail."""
    if degrees == 0:
        return 1.0
    spread = 2 / (9 * degrees)
    normal = ((statistic / degrees) ** (1 / 3) - 1 + spread) / math.sqrt(spread)
    return math.erfc(normal / math.sqrt(2)) / 2
