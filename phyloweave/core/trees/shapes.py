"""One form for each unrooted binary topology, so that searches which agree can share their work.

A shape is the tree's sorted clades, seen from its last taxon. Sets of taxa are integers' bits.
"""

from collections.abc import Iterable
from typing import NamedTuple

import numpy as np

from phyloweave.core.arrays import Ints
from phyloweave.core.trees.splits import lower_side, parts_of
from phyloweave.core.trees.tree import Tree, clades


class Shape(NamedTuple):
    """An unrooted binary tree."""

    top: int  # its last taxon
    clades: tuple[int, ...]  # ascending, so that the last has all the other taxa


class InnerBranch(NamedTuple):
    """The four subtrees around a branch. It parts the first two from the others."""

    clade: int  # its place in `Shape.clades`, which also stands for the node below it
    above: int  # likewise, the node above it
    subtrees: tuple[int, int, int, int]

    def split(self, partner: int) -> int:
        """The clade that it would be if the first subtree were paired with this one of the four."""
        a, b, c, _ = self.subtrees
        return (a | b, a | c, b | c)[partner - 1]


Move = tuple[InnerBranch, int]  # an interchange: a branch, and its first subtree's new partner


def shape_of(tree: Tree, taxa: Ints | None = None) -> Shape:
    """However its nodes are numbered. Leaf i is taxon `taxa[i]`."""
    *masks, present = clades(tree, taxa)
    top = present.bit_length() - 1
    inner = sorted(lower_side(mask, present) for mask in masks[tree.leaves :])
    return Shape(top, (*inner, present ^ 1 << top))


def tree_of_shape(shape: Shape, taxa: Ints, n: int) -> Tree:
    """The reverse, with lengths of zero, for a tree of some of n taxa."""
    number = np.arange(n + len(shape.clades)) - (n - len(taxa))
    number[taxa] = np.arange(len(taxa))
    parent = np.full(number[-1] + 1, -1)
    parent[number[parts_of(shape.clades, n)]] = number[n:, None]
    parent[number[shape.top]] = number[-1]
    return Tree(parent, np.zeros(len(parent)), len(taxa))


def inner_branches(shape: Shape) -> list[InnerBranch]:
    """In the order of their clades."""
    n, everyone = shape.top + 1, shape.clades[-1] | 1 << shape.top
    masks, parts = (
        [1 << taxon for taxon in range(n)] + list(shape.clades),
        parts_of(shape.clades, n),
    )
    above = {child - n: node for node, pair in enumerate(parts) for child in pair}
    branches = []
    for node, (a, b) in enumerate(parts[:-1]):
        whole = shape.clades[above[node]]
        subtrees = masks[a], masks[b], whole ^ shape.clades[node], everyone ^ whole
        branches.append(InnerBranch(node, above[node], subtrees))
    return branches


def apart(moves: Iterable[Move]) -> list[Move]:
    """Those that share no node with an earlier one, and so can be made together."""
    kept, touched = [], set[int]()
    for branch, partner in moves:
        if touched.isdisjoint((branch.clade, branch.above)):
            touched.update((branch.clade, branch.above))
            kept.append((branch, partner))
    return kept


def interchanged(shape: Shape, moves: Iterable[Move]) -> Shape:
    """After some moves that are `apart`."""
    result = list(shape.clades)
    for branch, partner in moves:
        result[branch.clade] = branch.split(partner)
    return shape._replace(clades=tuple(sorted(result)))
