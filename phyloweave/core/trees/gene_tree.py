"""A gene's tree, with its names and supports, and its subtrees."""

from typing import NamedTuple

import numpy as np

from phyloweave.core.arrays import Bools, Floats, Ints
from phyloweave.core.jit import kernel
from phyloweave.core.trees.tree import Tree

# Likelihood programs write about 1e-6 for zero. The share allows for trees in other units.
_NO_LENGTH, _NO_SHARE = 1e-5, 1e-3


class GeneTree(NamedTuple):
    """A tree as read: NaN stands for a length or a support that the file does not give."""

    names: list[str]
    tree: Tree
    support: Floats
    sites: int = 0  # the length of the gene, if known
    title: str = ""  # its name in a NEXUS file
    unread: str = ""  # one of its branches' labels that is no support, if there are any
    # By node: an inner branch that some fragment cannot see, and the leaf of each such fragment.
    is_blind: Bools | None = None
    newick: str = ""  # as written, if a label may hold several numbers, of which `support` has one

    @property
    def has_lengths(self) -> bool:
        """Whether every leaf has a branch length, and not all lengths are zero."""
        return are_lengths(self.tree.length, self.tree.leaves)


@kernel
def are_lengths(length: Floats, leaves: int) -> bool:
    """See `GeneTree.has_lengths`."""
    positive = False
    for node in range(len(length)):
        if node < leaves and np.isnan(length[node]):
            return False
        positive |= length[node] > 0
    return positive


@kernel
def negligible_length(length: Floats) -> float:
    """Up to which a branch of this tree counts as having none."""
    longest = 0.0
    for node in range(len(length) - 1):
        longest = np.fmax(longest, length[node])
    return min(_NO_LENGTH, _NO_SHARE * longest)


@kernel
def unrooted_subtree(
    parent: Ints, length: Floats, support: Floats, keep: Bools
) -> tuple[Ints, Floats, Floats]:
    """The tree on the kept leaves, in their order, without any node of degree two.

    Merged branches add their lengths and take the higher support.
    """
    nodes, leaves = len(parent), len(keep)
    kept, branches = np.zeros(nodes, np.int64), np.zeros(nodes, np.int64)
    number = np.full(nodes, -1)  # in the new tree
    count = top = 0
    for node in range(nodes):
        if keep[node] if node < leaves else branches[node] > 1:
            number[node], count, top = count, count + 1, node
            kept[node] += node < leaves
        if kept[node] and node < nodes - 1:
            kept[parent[node]] += kept[node]
            branches[parent[node]] += 1
    above, reach, best = np.full(count, -1), np.zeros(count), np.full(count, np.nan)
    for node in range(top):
        new, step = number[node], node
        while new >= 0 and above[new] < 0:
            reach[new] += length[step]
            best[new] = np.fmax(best[new], support[step])
            step = parent[step]
            above[new] = number[step]
    if branches[top] == 2 and kept[top] > 2:  # The root's higher child takes its place.
        count -= 1
        for node in range(count - 1):
            if above[node] == count:
                above[node] = count - 1
                reach[node] += reach[count - 1]
                best[node] = np.fmax(best[node], best[count - 1])
        above[count - 1] = -1
    return above[:count], reach[:count], best[:count]


def with_leaves(gene: GeneTree, keep: Bools) -> GeneTree:
    """The unrooted tree of some of the leaves, of which there must be three."""
    parent, length, support = unrooted_subtree(*gene.tree[:2], gene.support, keep)
    names = [name for name, kept in zip(gene.names, keep, strict=True) if kept]
    return GeneTree(names, Tree(parent, length, len(names)), support, gene.sites)


def in_taxon_order(gene: GeneTree) -> Tree:
    """The same tree, with its leaves sorted by name as those of a run's trees are."""
    order = sorted(range(gene.tree.leaves), key=gene.names.__getitem__)
    nodes = np.array([*order, *range(len(order), len(gene.tree.parent))])
    return Tree(gene.tree.parent[nodes], gene.tree.length[nodes], len(order))


def unrooted(tree: Tree) -> Tree:
    """Without any node of degree two."""
    return restricted(tree, np.ones(tree.leaves, bool))


def restricted(tree: Tree, keep: Bools) -> Tree:
    """The same, on three or more of its leaves."""
    parent, length, _ = unrooted_subtree(tree.parent, tree.length, np.zeros(len(tree.parent)), keep)
    length[-1] = 0
    return Tree(parent, length, int(keep.sum()))
