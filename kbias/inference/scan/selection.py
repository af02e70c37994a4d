"""How much of alpha each rule may have, decided with that rule's own mean held out.

Let `pi_R(data)` be any shares that sum to at most 1 over the rules R. The scores split into R's
z-statistic `Z` and a remainder that is independent of it. R's *weight* `w_R` is the mean of `pi_R`
when `Z` is drawn afresh under the null and the remainder is kept. It does not depend on the
observed `Z`, so `P(p_R <= alpha w_R) <= alpha E[pi_R]`, and these sum to at most alpha: a weighted
Bonferroni test whose weights come from the data. A rule that would stand out even at the null mean
gets nearly all of alpha, and equal groups divide it.

The conditioning is that of selective inference (Andrews, Kitagawa and McCloskey 2024, "Inference on
winners"), with a soft choice in place of the winner so that the bound is continuous in the data.
"""

import math
from dataclasses import dataclass

import numpy as np

from kbias.numerics.arrays import Floats

# Rules compete at the strength where the best is this far past the scan's threshold. Nearer, every
# part of a biased group ties with it; further, a wide rule that dilutes the bias wins. By
# judgement.
CLEARANCE = 2.0
# The mass of all the rules that were not kept. With no bias a rule's mean mass, counted up to the z
# of about 6 at which it would win, is 6 / sqrt(2 pi) = 2.4 times its prior, and the priors sum to
# 1.
BACKGROUND = 2.5
# The grid, in standard errors, over which a rule's mean is moved, and that of its observed z.
SPACING = 0.25
_MOVES = np.arange(-18, 11, SPACING)
Z = np.arange(-5, 12, SPACING)
_NORMAL = np.exp(-(np.add.outer(_MOVES, Z) ** 2) / 2) * SPACING / math.sqrt(2 * math.pi)


@dataclass(frozen=True)
class Contest:
    """Some rules' mean gaps, which are about jointly normal. The arrays have an entry a rule."""

    mean: Floats
    error: Floats
    correlation: Floats
    width: Floats
    """How fast the tolerance widens with the strength."""
    log_multiplicity: Floats
    """Minus the log of the prior: the number of tests that the scan would make it answer for."""
    threshold: Floats
    """The scan's, for z."""

    def log_weights(self) -> Floats:
        """A row for each rule: `log w_R` if its z at the strength tested is each of `Z`."""
        shares = np.array([self._log_share(rule) for rule in range(len(self.mean))])
        top = shares.max(axis=1, keepdims=True)
        weights: Floats = np.log(np.exp(shares - top) @ _NORMAL + 1e-300) + top
        return weights

    def _log_share(self, rule: int) -> Floats:
        """`log pi_R` as R's mean moves away from no gap by `_MOVES`, and the others with it.

        `pi_R` is proportional to `prior_R exp(z_R^2 / 2)`, the posterior that R is the biased
        group.
        """
        sign = 1 if self.mean[rule] > 0 else -1
        means = sign * self.mean + np.outer(_MOVES, self.correlation[rule] * self.error)
        sizes = np.abs(means)
        bounds = (sizes - (self.threshold + CLEARANCE) * self.error) / self.width
        strength = bounds.max(axis=1, keepdims=True).clip(0)
        z = (sizes - strength * self.width).clip(0) / self.error
        mass = z**2 / 2 - self.log_multiplicity
        top = mass.max(axis=1).clip(0)
        total = top + np.log(np.exp(mass - top[:, None]).sum(axis=1) + BACKGROUND * np.exp(-top))
        return np.where(means[:, rule] > 0, mass[:, rule] - total, -np.inf)


def winners_curse(z: float, log_chance: Floats) -> float:
    """By how many standard errors a chosen rule's mean is too large.

    `log_chance` is that of its being chosen if its mean were too large by each of `Z`. It is
    the mean of the likelihood given the choice, `phi(x) / chance(x)`, over the x that leave the gap
    its sign: a selection-adjusted posterior with a flat prior (Yekutieli 2012).
    """
    log_density = -(Z**2) / 2 - log_chance
    kept = ((abs(z) - Z) / SPACING + 0.5).clip(0, 1)
    density = kept * np.exp(np.minimum(log_density - log_density[kept > 0].max(), 0))
    return float(np.average(Z, weights=density))
