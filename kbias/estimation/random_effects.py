"""The normal random-effects model: estimates y_i ~ N(mean, tau^2 + v_i), with known v_i.

It describes how databases differ, and the systematic error that negative controls show.
"""

import math
from dataclasses import dataclass

import numpy as np
from scipy.optimize import minimize_scalar
from scipy.special import chdtrc

from kbias.numerics.arrays import Floats
from kbias.numerics.units import Estimate

# Satterthwaite's degrees of freedom fall towards 0 with the fitted tau, so they are held to k - 2
# or to this, if it is less. Set by simulation: with 30 noisy controls and a precise claim, k - 2
# alone covers 89%, and a floor of 2 over 99%.
LEAST_DF = 8


@dataclass(frozen=True)
class RandomEffects:
    """The model, as fitted."""

    mean: float
    tau: float
    se: float
    """Of the mean, were tau known: the root of 1 / sum(w), with w = 1 / (tau^2 + v)."""
    knapp_hartung_se: float
    """The same, scaled by the weighted residuals (Knapp and Hartung 2003), for t on k - 1."""
    q: float
    """Cochran's: the squared distances from the common-effect mean, each over its v."""
    count: int
    tau_squared_se: float
    """From the expected information: the root of 2 k / ((k - 1) sum(w^2))."""

    @property
    def p_value(self) -> float:
        """Of Cochran's test that tau is 0."""
        return float(chdtrc(self.count - 1, self.q))

    @property
    def prediction(self) -> Estimate:
        """The true value of one more (Higgins, Thompson and Spiegelhalter 2009)."""
        return Estimate(self.mean, math.hypot(self.tau, max(self.se, self.knapp_hartung_se)))

    def calibrated(self, claim: Estimate) -> tuple[Estimate, float]:
        """A claim less an error drawn from this model (Schuemie et al. 2014), and its df.

        Its variance is V = se_claim^2 + tau^2 + se_mean^2, with Satterthwaite's 2 V^2 / var(tau^2)
        degrees of freedom. A normal interval would cover 85% to 91% with five controls.
        """
        variance = claim.se**2 + self.tau**2 + self.se**2
        df = max(2 * (variance / self.tau_squared_se) ** 2, min(self.count - 2, LEAST_DF))
        return Estimate(claim.estimate - self.mean, math.sqrt(variance)), df


def fit_random_effects(
    estimates: Floats, variances: Floats, *, restricted: bool = True
) -> RandomEffects:
    """By REML, or by maximum likelihood, which understates tau in a small sample."""

    def weighted(tau: float) -> tuple[Floats, float, float]:
        weights = 1 / (variances + tau**2)
        mean = float(np.average(estimates, weights=weights))
        return weights, mean, float(weights @ (estimates - mean) ** 2)

    def deviance(tau: float) -> float:
        weights, _, squares = weighted(tau)
        return float(squares - np.log(weights).sum() + restricted * np.log(weights.sum()))

    # The likelihood can have two peaks, one of them at 0, so a grid comes before the refinement.
    grid = np.r_[0, (np.ptp(estimates) + np.sqrt(variances.min())) * np.geomspace(1e-5, 1, 120)]
    best = int(np.argmin([deviance(tau) for tau in grid]))
    tau = 0.0
    if best:
        bounds = grid[best - 1], grid[min(best + 1, len(grid) - 1)]
        options = {"xatol": 1e-7 * grid[best]}
        tau = float(minimize_scalar(deviance, bounds=bounds, method="bounded", options=options).x)
    weights, mean, squares = weighted(tau)
    se = float(weights.sum() ** -0.5)
    return RandomEffects(
        mean=mean,
        tau=tau,
        se=se,
        knapp_hartung_se=se * math.sqrt(squares / (len(estimates) - 1)),
        q=weighted(0.0)[2],
        count=len(estimates),
        tau_squared_se=math.sqrt(2 * len(weights) / (len(weights) - 1) / (weights @ weights)),
    )
