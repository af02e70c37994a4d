"""Carrying a bias from a paper's subgroups to other people, by an additive fit.

Let G(x) mark the published groups, everyone first, and let the bias be G(x) b. The groups' biases
are then B = M b, where M[k, j] is the share of group k that is in group j. In people whose shares
are g the bias is g b, which is c B for any c with c M = g. So no b need be estimated.
"""

from dataclasses import dataclass

import numpy as np

from kbias.numerics.arrays import Floats, Ints, Mask

LARGEST_BIAS = 30.0
"""The prior sd of a group's bias, in standard errors of everyone's. It is a ridge that matters only
for a sliver of people whom the groups barely tell apart. By judgement."""
_EXACT, _LAST_RESORT = 1e4, 10.0


@dataclass(frozen=True)
class Projection:
    """The kinds of people that a paper's groups tell apart."""

    kind: Ints
    """For each row."""
    groups: Floats
    """By kind and group, 1 for a member."""
    mass: Floats
    """Each kind's weight among the paper's people."""

    @classmethod
    def of(cls, groups: list[Mask], weights: Floats) -> "Projection":
        packed = np.ascontiguousarray(np.packbits(groups, axis=0).T)
        _, first, kind = np.unique(
            packed.view(f"V{packed.shape[1]}").ravel(), return_index=True, return_inverse=True
        )
        members = np.array([rows[first] for rows in groups], dtype=np.float64).T
        return cls(kind, members, np.bincount(kind, weights).astype(np.float64))

    def loadings(self) -> Floats:
        """Rows of length 1, whose products are the correlations of the groups' estimates."""
        shared = (self.groups.T * self.mass) @ self.groups
        sizes = np.sqrt(np.maximum(np.diag(shared), 1e-300))
        correlation = shared / np.outer(sizes, sizes)
        np.fill_diagonal(correlation, 1)
        values, vectors = np.linalg.eigh(correlation)
        root: Floats = (vectors * np.sqrt(values.clip(0))) @ vectors.T
        return root

    def weights(self, target: Floats, places: list[int], errors: Floats) -> Floats:
        """c, for people with the `target` weights, over the groups at `places`.

        It is a ridge regression, shrunk towards the group that is most like the target. Groups
        that also hold other people have a higher penalty, because subtracting those people
        magnifies rounding, and is inexact on a ratio scale. The prior is scaled by the highest
        penalty, so that the subtraction is still done in full where no other group will serve.
        """
        groups = self.groups[:, places]
        shares = (groups.T * self.mass) @ groups
        shares /= shares[:, :1].copy()
        own = np.bincount(self.kind, target, len(groups))
        wanted = own @ groups / target.sum()
        cost = 1 + _LAST_RESORT * (self.mass * (own == 0)) @ groups / (self.mass @ groups)
        nearest = int((np.abs(shares - wanted).sum(axis=1) + cost).argmin())
        prior = np.r_[_EXACT, np.ones(len(places) - 1)] * LARGEST_BIAS * cost.max()
        design = np.vstack([shares.T * prior[:, None], np.diag(cost * errors / errors[0])])
        gap = np.r_[(wanted - shares[nearest]) * prior, np.zeros(len(places))]
        found: Floats = np.linalg.lstsq(design, gap)[0]
        found[nearest] += 1
        return found
