"""Refine any tree towards the least balanced length, and measure that length."""

from collections.abc import Iterator

import numpy as np

from phyloweave.core.arrays import Floats, condense
from phyloweave.core.minimum_evolution.averages import Averages, balanced_averages, with_lengths
from phyloweave.core.minimum_evolution.interchange import interchange_all
from phyloweave.core.minimum_evolution.regraft import regraft_best
from phyloweave.core.options import Refinement
from phyloweave.core.trees.tree import Tree, path_lengths

_LEAST_GAIN = 1e-12  # of the largest average: far above rounding, so that no move is undone


def refine(tree: Tree, distance: Floats, how: Refinement) -> Tree:
    """A local optimum reached from an unrooted binary tree, with balanced branch lengths."""
    kept = balanced_averages(tree, distance)
    least = _LEAST_GAIN * float(kept.apart.max())
    interchange_all(kept, distance, least)
    if how == "spr":
        for _ in regrafts(kept, distance, least):
            pass
    return with_lengths(kept, balanced=True)


def regrafts(kept: Averages, distance: Floats, least: float) -> Iterator[float]:
    """Try each node's best regraft in turn until none gains more than `least`. Yields the gains."""
    inner, at, fruitless = range(len(distance), len(kept.links)), 0, 0
    while fruitless < len(inner):
        gain = regraft_best(kept, distance, inner[at], least)
        at, fruitless = (at + 1) % len(inner), 0 if gain else fruitless + 1
        if gain:
            yield gain


def balanced_length(tree: Tree, distance: Floats) -> float:
    """Pauplin's sum of 2^(1 - branches between i and j) D(i,j), for any tree, in O(n^2).

    In general each node on the path divides by its degree less one (Semple & Steel 2004).
    """
    degree = np.bincount(tree.parent[:-1], minlength=len(tree.parent)) + (tree.parent >= 0)
    toll = np.log2(np.maximum(degree - 1, 1))
    halvings = path_lengths(tree._replace(length=(toll + toll[tree.parent]) / 2))
    return float(np.sum(np.exp2(-halvings) * condense(distance)))
