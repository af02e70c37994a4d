"""The canonical order of rows, which depends on their contents alone."""

from collections.abc import Sequence

import numpy as np

from kbias.numerics.arrays import Floats, Ints, Mask

_FEW_VALUES = 1000
"""Whole numbers in a narrower range are their own digits, and need no sort."""


def dense_rank(keys: Sequence[Floats | Ints | Mask]) -> Ints:
    """Each row's place among the distinct rows, from 0, by the keys in turn. NaN comes last."""
    rows = len(keys[0])
    # The keys become the digits of one integer, so that many of them share a single sort.
    packed: Ints = np.zeros(rows, dtype=np.int64)
    span = 1
    for key in keys:
        digits, base = _digits(key)
        if span * base >= 2**63:
            packed, span = _ranked(packed)
            if span == rows:
                return packed
        packed, span = packed * base + digits, span * base
        if base == rows > _FEW_VALUES + 1:  # This key alone tells all the rows apart.
            break
    return _ranked(packed)[0]


def _digits(key: Floats | Ints | Mask) -> tuple[Ints, int]:
    """Integers in the key's order, and a number that they are all below."""
    values = np.asarray(key, dtype=np.float64)
    low, high = np.fmin.reduce(values), np.fmax.reduce(values)
    if high - low < _FEW_VALUES and not (values != np.rint(values))[~np.isnan(values)].any():
        top = int(high - low) + 1
        return np.where(np.isnan(values), top, values - low).astype(np.int64), top + 1
    return _ranked(values)


def _ranked(values: Floats | Ints) -> tuple[Ints, int]:
    distinct, places = np.unique(values, return_inverse=True)
    return places.astype(np.int64, copy=False), len(distinct)


def by_first_appearance(codes: Ints) -> Ints:
    """The same groups, numbered from 0 as they appear. Negative codes stay -1."""
    grouped = codes >= 0
    _, first, inverse = np.unique(codes[grouped], return_index=True, return_inverse=True)
    numbered = np.full(len(codes), -1, dtype=np.int64)
    numbered[grouped] = np.argsort(np.argsort(first))[inverse]
    return numbered
