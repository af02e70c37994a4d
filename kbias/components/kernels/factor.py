"""A factor F with K close to F F'. It is a kernel itself, so the test stays valid at any rank."""

from collections.abc import Callable

import numpy as np

from kbias.components.guard import blaming, fault, finite_array
from kbias.components.kernels.base import AbstractKernel
from kbias.numerics.arrays import Floats

# From encoded rows to their rows of F.
FeatureMap = Callable[[Floats], Floats]


def low_rank_factor(
    kernel: AbstractKernel, points: Floats, rank: int, rng: np.random.Generator
) -> FeatureMap:
    """Choose landmarks among the points by randomly pivoted Cholesky (Chen et al. 2022)."""
    blocks = np.array_split(points, -(-len(points) // 64))
    residual = np.concatenate([np.diag(_matrix(kernel, block, block)) for block in blocks])
    if residual.min() < 0 or residual.max() == 0:
        raise fault("kernel", kernel, "is not positive on its diagonal")
    negligible = 1e-7 * residual.max()
    factor = np.zeros((rank, len(points)))
    pivots: list[int] = []
    while len(pivots) < rank and residual.any():
        pivot = int(rng.choice(len(points), p=residual / residual.sum()))
        done = factor[: len(pivots)]
        column = _matrix(kernel, points[[pivot]], points)[0] - done[:, pivot] @ done
        factor[len(pivots)] = column / np.sqrt(residual[pivot])
        residual = residual - factor[len(pivots)] ** 2
        residual[residual < negligible] = 0
        pivots.append(pivot)
    return exact_factor(kernel, points[pivots])


def exact_factor(kernel: AbstractKernel, landmarks: Floats) -> FeatureMap:
    """The Nystrom map, which reproduces the kernel exactly on its landmarks."""
    eigenvalues, basis = np.linalg.eigh(_matrix(kernel, landmarks, landmarks))
    if eigenvalues[-1] <= 0 or eigenvalues[0] < -1e-4 * eigenvalues[-1]:
        raise fault("kernel", kernel, "is not positive semi-definite")
    kept = eigenvalues > 1e-12 * eigenvalues[-1]
    whitening = basis[:, kept] / np.sqrt(eigenvalues[kept])
    return lambda rows: _matrix(kernel, rows, landmarks) @ whitening


def _matrix(kernel: AbstractKernel, left: Floats, right: Floats) -> Floats:
    with blaming("kernel", kernel):
        return finite_array("kernel", kernel, kernel(left, right), (len(left), len(right)))
