"""Projections onto SDM's constraints, for one replicate.

Both are orthogonal in the solver's norm, in which a change of scale costs sum w d^2 and a change
of shift costs sum_j w, each times the gene's count.
"""

from typing import Any

import numpy as np

from phyloweave.core.arrays import Floats, Ints, ratio, starts
from phyloweave.core.options import ScaleRule
from phyloweave.core.supermatrix.sdm.kernels import Moments


class ScaleConstraint:
    """Keeps sum z alpha fixed within each group of comparable genes.

    One constraint for all would let a group that happens to fit perfectly take the whole sum and
    shrink the others to nothing. A gene alone in its group keeps its scale.
    """

    def __init__(self, moments: Moments, counts: Floats, group: Ints, kind: ScaleRule) -> None:
        z = moments.mass if kind == "weighted" else np.ones(len(counts))
        self.free = (np.bincount(group, minlength=len(group))[group] > 1) & (counts > 0)
        self._group, self._normal = group, counts * z
        direction = ratio(z, moments.square)
        self._direction = ratio(direction, self._group_sums(direction))

    def project(self, step: Floats) -> Floats:
        """The nearest change of scales that keeps the sums."""
        return (step - self._direction * self._group_sums(step)) * self.free

    def rescale(self, scales: Floats) -> Floats:
        """Scales in these proportions that have the sums."""
        factor = ratio(self._group_sums(np.ones_like(scales)), self._group_sums(scales), 1)
        return np.where(self.free, scales * factor, 1)

    def _group_sums(self, values: Floats) -> Floats:
        sums: Any = np.bincount(self._group, self._normal * values)
        return sums[self._group]


class ShiftConstraint:
    """Keeps the shifts summing to zero for each gene and for each taxon."""

    def __init__(self, moments: Moments, counts: Floats) -> None:
        from scipy.sparse import csr_array

        self._taxon = moments.taxon
        self._gene = np.repeat(np.arange(len(counts)), moments.size)
        self._counts = counts[self._gene]
        self._give = ratio(self._counts > 0, moments.taxon_weight)
        self._gene_give = np.bincount(self._gene, self._give)
        # With the genes' multipliers eliminated, the taxa's solve a small Laplacian system.
        give = csr_array((self._give, self._taxon, starts(moments.size)))
        diagonal = give.T @ counts
        linked = (give.T @ give.multiply(ratio(counts, self._gene_give)[:, None])).toarray()
        unit = np.outer(*[ratio(1, np.sqrt(diagonal))] * 2)
        laplacian = (np.diag(diagonal) - linked) * unit
        self._inverse = np.linalg.pinv(laplacian, rtol=1e-12, hermitian=True) * unit

    def project(self, step: Floats) -> Floats:
        """The nearest change of shifts that keeps the sums."""
        step = self._centre_genes(step * (self._give > 0))
        multiplier = self._inverse @ np.bincount(self._taxon, self._counts * step)
        return step - self._centre_genes(self._give * multiplier[self._taxon])

    def _centre_genes(self, step: Floats) -> Floats:
        excess = ratio(np.bincount(self._gene, step), self._gene_give)
        return step - self._give * excess[self._gene]
