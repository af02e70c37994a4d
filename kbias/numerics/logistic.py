"""Odds, and the loss of a weighted logistic regression."""

import numpy as np
from scipy.special import expit

from kbias.numerics.arrays import Floats
from kbias.numerics.newton import Derivatives, Loss


def odds_of(probability: Floats) -> Floats:
    """They stay finite at a probability of 1."""
    return probability / np.maximum(1 - probability, 1e-9)


def logistic_loss(design: Floats, outcome: Floats, weight: Floats) -> Loss:
    """It is least where sum w x (y - expit(x b)) = 0, so y may be a pseudo-outcome of a risk."""

    def loss(coefficients: Floats) -> tuple[float, Derivatives]:
        index = design @ coefficients

        def derivatives() -> tuple[Floats, Floats]:
            risk = expit(index)
            hessian = (design.T * (weight * risk * (1 - risk))) @ design
            return design.T @ (weight * (risk - outcome)), hessian

        return float(weight @ (np.logaddexp(0, index) - outcome * index)), derivatives

    return loss
