"""Random unrooted trees with Yule-Harding topologies, and two ways of giving them lengths."""

from typing import NamedTuple

import numpy as np

from phyloweave.core.arrays import Floats, Ints
from phyloweave.core.trees.gene_tree import unrooted
from phyloweave.core.trees.rooting import root_at_midpoint
from phyloweave.core.trees.tree import Tree

_MEAN_BRANCH = 1 / 93  # so that a tree of 48 taxa has length 1


class DatedTree(NamedTuple):
    """A rooted tree whose branches have durations as well as lengths."""

    tree: Tree
    duration: Floats  # as a share of the tree's height


def near_clock_tree(random: np.random.Generator, n: int) -> tuple[Tree, DatedTree]:
    """A Yule tree whose branches are each stretched by 1 + X, for an exponential X.

    The mean of X is 0.2 / (0.001 + U), with one uniform U for the tree.
    """
    parent = _random_joins(random, n)
    age = np.append(np.zeros(n), np.cumsum(random.exponential(1 / np.arange(n, 1, -1))))
    stretch = 1 + random.exponential(0.2 / (0.001 + random.random()), len(age))
    length = (age[parent] - age) * stretch
    tree = unrooted(Tree(parent, length, n))
    scale = _MEAN_BRANCH / tree.length[:-1].mean()
    dated = DatedTree(Tree(parent, length * scale, n), (age[parent] - age) / age[-1])
    return tree._replace(length=tree.length * scale), dated


def dated_by_length(tree: Tree, diameter: float) -> DatedTree:
    """Rooted at its midpoint, with one rate throughout."""
    rooted = root_at_midpoint(tree)
    return DatedTree(rooted, rooted.length / (diameter / 2))


def exponential_tree(random: np.random.Generator, n: int, diameter: float) -> Tree:
    """A tree with independent exponential branches, scaled so that its longest path is given."""
    tree = unrooted(Tree(_random_joins(random, n), np.zeros(2 * n - 1), n))
    length = np.append(random.exponential(size=2 * n - 3), 0)
    deepest, longest = [0.0] * len(length), 0.0
    for node, parent in enumerate(tree.parent[:-1].tolist()):
        reach = deepest[node] + length[node]
        longest, deepest[parent] = (
            max(longest, deepest[parent] + reach),
            max(deepest[parent], reach),
        )
    return tree._replace(length=length * (diameter / longest))


def _random_joins(random: np.random.Generator, n: int) -> Ints:
    parent, live = np.full(2 * n - 1, -1), list(range(n))
    for node in range(n, 2 * n - 1):
        for _ in range(2):
            parent[live.pop(random.integers(len(live)))] = node
        live.append(node)
    return parent
