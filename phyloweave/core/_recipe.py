"""From supermatrices to a tree, in one way for the main tree and for every replicate."""

from typing import NamedTuple

import numpy as np

from phyloweave.core._arrays import Floats, Ints, square
from phyloweave.core._choices import TreeOptions
from phyloweave.core._joining.loop import agglomerate
from phyloweave.core._lengths import fit_lengths
from phyloweave.core._tree import Tree


class Estimate(NamedTuple):
    """Square distances and their variances."""

    distance: Floats
    variance: Floats

    @classmethod
    def from_condensed(cls, distance: Floats, variance: Floats, n: int) -> "Estimate":
        return cls(square(distance, n), square(variance, n))

    def of(self, taxa: Ints) -> "Estimate":
        """The part for some taxa, in their order."""
        return Estimate(self.distance[np.ix_(taxa, taxa)], self.variance[np.ix_(taxa, taxa)])


def build(topology: Estimate, lengths: Estimate | None, options: TreeOptions) -> Tree:
    """Agglomerate one supermatrix, and take the branch lengths from another if there is one."""
    tree = agglomerate(*topology, options)
    return tree if lengths is None else fit_lengths(tree, *lengths, options.keep_negative)
