"""One form for each unrooted binary topology, so that searches which agree can share their work.

A topology is the tree's sorted clades, seen from its last taxon. Sets of taxa are integers' bits.
"""

from typing import NamedTuple

import numpy as np

from phyloweave.core.arrays import Ints
from phyloweave.core.trees.splits import lower_side, parts_of
from phyloweave.core.trees.tree import Tree, clades

Forks = dict[int, tuple[int, int]]  # each side of each branch, if not one taxon: its two subtrees


class Topology(NamedTuple):
    """An unrooted binary tree without branch lengths."""

    top: int  # its last taxon
    clades: tuple[int, ...]  # ascending, so that the last has all the other taxa

    @property
    def taxa(self) -> int:
        return self.clades[-1] | 1 << self.top


class InnerBranch(NamedTuple):
    """The four subtrees around a branch, which parts a and b from c and d."""

    a: int
    b: int
    c: int
    d: int  # has the last taxon

    def split(self, partner: int) -> int:
        """The clade that the branch would have if `a` were paired with subtree 1, 2 or 3."""
        return (self.a | self.b, self.a | self.c, self.b | self.c)[partner - 1]


def topology_of(tree: Tree, taxa: Ints | None = None) -> Topology:
    """The topology of a binary tree, however its nodes are numbered. Leaf i is taxon `taxa[i]`."""
    *masks, present = clades(tree, taxa)
    top = present.bit_length() - 1
    inner = sorted(lower_side(mask, present) for mask in masks[tree.leaves :])
    return Topology(top, (*inner, present ^ 1 << top))


def tree_of_topology(topology: Topology, taxa: Ints, n: int) -> Tree:
    """A tree with lengths of zero, whose leaves are these of the n taxa."""
    number = np.arange(n + len(topology.clades)) - (n - len(taxa))
    number[taxa] = np.arange(len(taxa))
    parent = np.full(number[-1] + 1, -1)
    parent[number[parts_of(topology.clades, n)]] = number[n:, None]
    parent[number[topology.top]] = number[-1]
    return Tree(parent, np.zeros(len(parent)), len(taxa))


def forks_of(topology: Topology) -> Forks:
    """How the taxa on either side of any branch divide at the node on that side."""
    n, everyone = topology.top + 1, topology.taxa
    masks = [1 << taxon for taxon in range(n)] + list(topology.clades)
    forks = {}
    for clade, (first, second) in zip(topology.clades, parts_of(topology.clades, n), strict=True):
        a, b, rest = masks[first], masks[second], everyone ^ clade
        forks[clade], forks[everyone ^ a], forks[everyone ^ b] = (a, b), (b, rest), (a, rest)
    return forks


def inner_branches(topology: Topology) -> list[InnerBranch]:
    """A topology's inner branches, in the order of their clades."""
    forks, everyone = forks_of(topology), topology.taxa
    return [InnerBranch(*forks[c], *forks[everyone ^ c]) for c in topology.clades[:-1]]
