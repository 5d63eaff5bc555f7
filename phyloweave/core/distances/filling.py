"""Estimate missing distances, for the methods that need them all."""

import numpy as np

from phyloweave.core.arrays import Floats, Ints, square
from phyloweave.core.jit import kernel, reducing_kernel
from phyloweave.core.trees.tree import Tree, path_lengths


def fill_from_tree(distance: Floats, tree: Tree) -> Floats:
    """A copy in which each hole has its path length in a tree. Negative branches count as zero."""
    paths = square(path_lengths(tree._replace(length=np.maximum(tree.length, 0))), tree.leaves)
    np.copyto(paths, distance, where=~np.isnan(distance))
    return paths


def fill_by_four_points(distance: Floats) -> Floats:
    """A copy in which each hole has the least bound that any two other taxa put on it.

    In a tree, D(i,j) <= max(D(i,k) + D(j,l), D(i,l) + D(j,k)) - D(k,l), with equality unless i and
    j are neighbours in that quartet. A hole costs O(n^2). One with no known quartet waits for a
    later round, in which the estimates count as known, and stays a hole if it never has one.
    """
    filled = distance.copy()
    while True:
        holes = np.isnan(filled)
        i, j = np.nonzero(np.triu(holes))
        np.fill_diagonal(holes, True)
        # Infinities of either sign make each quartet with a hole, or a repeated taxon, infinite.
        bounds = _bounds(np.where(holes, np.inf, filled), np.where(holes, np.inf, -filled), i, j)
        if not (found := np.isfinite(bounds)).any():
            return filled
        filled[i[found], j[found]] = filled[j[found], i[found]] = np.maximum(bounds[found], 0)


@kernel
def _bounds(plus: Floats, minus: Floats, first: Ints, second: Ints) -> Floats:
    bounds = np.full(len(first), np.inf)
    for hole in range(len(bounds)):
        i, j = plus[first[hole]], plus[second[hole]]
        for k in range(len(plus)):
            if i[k] + j[k] < np.inf:
                bounds[hole] = min(bounds[hole], _least(i[:k], j[:k], i[k], j[k], minus[k, :k]))
    return bounds


@reducing_kernel
def _least(i: Floats, j: Floats, ik: float, jk: float, minus: Floats) -> float:
    least = np.inf
    for other in range(len(minus)):
        least = min(least, max(ik + j[other], i[other] + jk) + minus[other])
    return least
