"""The built-in kernels."""

from dataclasses import dataclass
from typing import ClassVar

import numpy as np

from kbias.components.base import option
from kbias.components.kernels.base import AbstractKernel
from kbias.numerics.arrays import Floats


def _distances(left: Floats, right: Floats, metric: str) -> Floats:
    from scipy.spatial.distance import cdist

    return cdist(np.ascontiguousarray(left), np.ascontiguousarray(right), metric)


@dataclass(frozen=True)
class Laplacian(AbstractKernel):
    """exp(-scale * |x - x'|), with the distance summed over columns."""

    name: ClassVar[str] = "laplacian"
    in_methods: ClassVar[str] = "a Laplacian kernel"
    scale: float = option(1.0, "How fast similarity falls with distance.")

    def __post_init__(self) -> None:
        if not 0 < self.scale < np.inf:
            raise ValueError(f"scale must be positive, not {self.scale}")

    def __call__(self, left: Floats, right: Floats) -> Floats:
        distances = _distances(left, right, "cityblock")
        distances *= -self.scale
        return np.exp(distances, out=distances)


@dataclass(frozen=True)
class Gaussian(AbstractKernel):
    """exp(-|x - x'|^2 / (2 bandwidth^2)), with the Euclidean distance."""

    name: ClassVar[str] = "gaussian"
    in_methods: ClassVar[str] = "a Gaussian kernel"
    bandwidth: float = option(1.0, "The distance over which rows count as alike.")

    def __post_init__(self) -> None:
        if not 0 < self.bandwidth < np.inf:
            raise ValueError(f"bandwidth must be positive, not {self.bandwidth}")

    def __call__(self, left: Floats, right: Floats) -> Floats:
        return np.exp(-_distances(left, right, "sqeuclidean") / (2 * self.bandwidth**2))


@dataclass(frozen=True)
class Polynomial(AbstractKernel):
    """((1 + x.x') / (1 + columns))^degree, which sees bias only through polynomials."""

    name: ClassVar[str] = "polynomial"
    in_methods: ClassVar[str] = "a polynomial kernel"
    degree: int = option(3, "The highest order of interaction.")

    def __post_init__(self) -> None:
        if self.degree < 1:
            raise ValueError(f"degree must be 1 or more, not {self.degree}")

    def __call__(self, left: Floats, right: Floats) -> Floats:
        return ((1 + left @ right.T) / (1 + left.shape[1])) ** self.degree
