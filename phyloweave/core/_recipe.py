"""From supermatrices to a tree, in one way for the main tree and for every replicate."""

from typing import NamedTuple

import numpy as np

from phyloweave.core._arrays import Floats, Ints, square
from phyloweave.core._choices import TreeOptions
from phyloweave.core._lengths import fit_lengths
from phyloweave.core._methods import infer_tree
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
    """The tree of one supermatrix, with the branch lengths from another if there is one."""
    tree = infer_tree(*topology, options)
    return tree if lengths is None else fit_lengths(tree, *lengths, options.keep_negative)
