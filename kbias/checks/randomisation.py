"""Columns on which treatment in the trial depends far more than randomisation allows."""

import re

import numpy as np

from kbias.checks.base import Advice, Loaded, chi_square_tail
from kbias.data.cells.spelling import listing, pasted
from kbias.data.roles.design import DesignColumns
from kbias.data.roles.identifiers import words
from kbias.data.roles.received import names_use
from kbias.data.roles.variables import Variable
from kbias.data.sql.conditions import quote_name
from kbias.numerics.arrays import Floats, Ints, Mask

_CHANCE = 1e-4
"""How often, over all columns, a properly randomised trial may draw a warning."""
_MOST_CODES = 60
"""A number with more values is tested by its fifths, so that each group has rows enough."""
_DOSE = re.compile(r"expos|dos(e|ing|age)|pills|tablets|sessions|cycles|taken|on (drug|treatment)")


class _Assignment:
    """The trial's treatments, less their probabilities: noise, if the design is as declared."""

    def __init__(self, design: DesignColumns) -> None:
        trial = design.in_trial
        self.treated = design.treated[trial]
        mass = None if design.weight is None else design.weight[trial]
        flat = np.full(len(self.treated), np.average(self.treated, weights=mass))
        self.propensity = flat if design.allocation is None else design.allocation[trial]
        self.residual = self.treated - self.propensity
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
    """Treatment in the trial must depend on nothing but what was declared."""
    if loaded.sources[0].role != "rct":
        return
    assignment, settings = _Assignment(loaded.design), loaded.settings
    level = _CHANCE / (len(loaded.shared) + len(loaded.trial_only) + 1)
    declared = Variable("", "number", assignment.propensity)
    if settings.propensity is not None and assignment.p_value(declared) < level:
        yield (
            "imbalance",
            f"The trial's treated shares are far from the probabilities in "
            f"{settings.propensity!r}. It must hold each row's probability of the treated arm, "
            "as against the control arm, whichever arm the row is in.",
        )
        return
    if names := [column.name for column in loaded.shared if assignment.p_value(column) < level]:
        yield (
            "imbalance",
            f"The trial's arms differ far beyond chance in {listing(names)}. A column that was "
            "measured after treatment must be left out of --covariates. If randomisation depended "
            "on it, give --strata or --propensity; if whole units were randomised, --cluster."
            + " If nothing was, see whether --rct and --obs were exchanged."
            * (len(names) > 2),
        )
    names, may_be_use, undeclared = [], False, settings.received is None
    for column in (c for c in loaded.trial_only if assignment.p_value(c) < level):
        name, codes = column.name, np.unique(column.values, return_inverse=True)[1]
        shares = np.bincount(codes, assignment.treated) / np.bincount(codes)
        if len(shares) <= 5 and np.isin(shares, (0, 1)).all():
            continue  # A few values that each belong to one arm only repeat the treatment.
        if undeclared and len(shares) > 3 and _is_dose(column, assignment.treated):
            flags = f"--derive {pasted(f'rct:took={quote_name(name)} > 0')} --received took"
        elif undeclared and len(shares) <= 3 and names_use(name):
            flags = f"--received {pasted(name)}"
        else:
            names.append(name)
            may_be_use |= undeclared and len(shares) <= 3
            continue
        yield (
            "undeclared-design",
            f"Column {name!r} of the trial seems to say who took the treatment, and not all took "
            "the one assigned. A trial gives the effect of assignment, and an observational study "
            f"that of use: add {flags}, or the difference may be reported as bias.",
        )
    if names:
        use = "If it tells who took, stopped or switched the treatment, give what each took as "
        yield (
            "imbalance",
            f"Treatment in the trial clearly depends on {listing(names)}, which the analysis does "
            "not use. If that was fixed before randomisation, give it as --strata, --propensity or "
            f"--cluster, or the design may be reported as bias. {f'{use}--received. ' * may_be_use}"
            "If it is anything else that came after, all is well.",
        )


def _is_dose(column: Variable, treated: Mask) -> bool:
    """Whether it is named as an amount taken, and is 0 for controls and some of the treated."""
    named, none = column.kind == "number" and _DOSE.search(words(column.name)), column.values == 0
    return bool(named and none[~treated].mean() > 0.8 and none[treated].mean() > 0.05)
