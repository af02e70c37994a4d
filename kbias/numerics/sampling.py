"""Seeded random streams, and balanced splits that keep clusters whole."""

import zlib

import numpy as np

from kbias.numerics.arrays import Ints


def stream(seed: int, purpose: str) -> np.random.Generator:
    """A generator of its own for each purpose, so that one stage's draws never move another's."""
    return np.random.default_rng([seed, zlib.crc32(purpose.encode())])


def child_seed(seed: int, purpose: str) -> int:
    """A seed that any library accepts."""
    return int(stream(seed, purpose).integers(2**31 - 1))


def split(cell: Ints, cluster: Ints | None, parts: int, rng: np.random.Generator) -> Ints:
    """Deal rows at random into parts, evenly within each cell. A cluster goes to one part."""
    if cluster is not None:
        _, first_row, unit = np.unique(cluster, return_index=True, return_inverse=True)
        return split(cell[first_row], None, parts, rng)[unit]
    shuffled = rng.permutation(len(cell))
    order = shuffled[np.argsort(cell[shuffled], kind="stable")]
    part = np.empty(len(cell), dtype=np.int16)
    part[order] = np.arange(len(cell)) % parts
    return part


def shuffle(rows: int, cluster: Ints | None, rng: np.random.Generator) -> Ints:
    """A random order of the rows, in which each cluster's rows are adjacent."""
    if cluster is not None:
        return np.argsort(rng.permutation(int(cluster.max()) + 1)[cluster], kind="stable")
    order = np.empty(rows, dtype=np.intp)
    order[rng.permutation(rows)] = np.arange(rows)
    return order


def thin(rows: Ints, most: int) -> Ints:
    """At most `most` of the rows, evenly spaced."""
    return rows if len(rows) <= most else rows[np.linspace(0, len(rows) - 1, most).astype(int)]
