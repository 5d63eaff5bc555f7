"""Genes' trees in memory, packed into a ragged block for passes."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from phyloweave.core.arrays import Bools, Floats, Ints
from phyloweave.core.jit import kernel
from phyloweave.core.trees.forest import Forest, blind_after_pruning, forest_of, pruned
from phyloweave.core.trees.gene_tree import GeneTree, negligible_length


class TreeBlock(NamedTuple):
    """Some unrooted trees, end to end. Each is in postorder, with a node's leaves last.

    A taxon may have several leaves in a tree. A tree of under three leaves has no nodes.
    """

    node_start: Ints
    taxon: Ints  # by node: a leaf's, as a leaf of the species tree; -1 for an inner node
    parent: Ints  # within its tree; -1 for the root
    is_first: Bools  # among its siblings
    length: Floats  # NaN throughout a tree that has none
    support: Floats  # as it was given; NaN where it was not
    is_collapsed: Bools  # an inner branch that has no length to speak of
    copies: Ints  # the leaves that a leaf's taxon has in its tree; 1 for an inner node
    is_blind: Bools  # as in `GeneTree`
    is_inferred: Bools  # by gene: whether it is a likelihood tree of ours, with aBayes supports

    def parents_in_block(self) -> Ints:
        """Each node's parent, counted from the block's first node; -1 for a root."""
        first = np.repeat(self.node_start[:-1], np.diff(self.node_start))
        return np.where(self.parent < 0, -1, self.parent + first)

    def of_genes(self, first: int, end: int) -> "TreeBlock":
        """The block of some consecutive trees."""
        start = self.node_start[first : end + 1]
        by_node = (array[start[0] : start[-1]] for array in self[1:-1])
        return TreeBlock._make((start - start[0], *by_node, self.is_inferred[first:end]))


def pack_trees(genes: Sequence[GeneTree], taxon: Ints, inferred: Bools) -> TreeBlock:
    """`taxon` has that of every gene's leaves in turn. Those with -1 are pruned."""
    forest = forest_of(genes)
    is_usable = np.repeat(forest.has_lengths, np.diff(forest.node_start))
    forest = forest._replace(length=np.where(is_usable, np.fmax(forest.length, 0), np.nan))
    types = (np.int32, np.int32, bool, float, float, bool, np.int32, bool)
    room = (np.zeros(len(forest.parent), dtype) for dtype in types)
    block = TreeBlock._make((np.zeros(len(genes) + 1, np.int64), *room, inferred))
    _pack(forest, np.asarray(taxon, np.int64), np.zeros(taxon.max() + 2, np.int32), block)
    return block.of_genes(0, len(genes))


@kernel
def _pack(forest: Forest, taxon: Ints, copies: Ints, block: TreeBlock) -> None:
    """`copies` is room for a count by taxon."""
    for gene in range(len(forest.has_lengths)):
        own, first = (
            taxon[forest.leaf_start[gene] : forest.leaf_start[gene + 1]],
            block.node_start[gene],
        )
        keep, kept, leaves = np.full(len(own), False), np.empty(len(own), np.int64), 0
        for leaf in range(len(own)):
            if own[leaf] >= 0:
                keep[leaf], kept[leaves], leaves = True, own[leaf], leaves + 1
        block.node_start[gene + 1] = first
        if leaves < 3:
            continue
        parent, length, support = pruned(forest, gene, keep)
        block.node_start[gene + 1] += len(parent)
        place, is_first = _postorder(parent)
        negligible, blind = negligible_length(length), blind_after_pruning(forest, gene, keep)
        for leaf in range(leaves):
            copies[kept[leaf]] += 1
        for node in range(len(parent)):
            at, is_leaf, is_root = first + place[node], node < leaves, node == len(parent) - 1
            block.taxon[at] = kept[node] if is_leaf else -1
            block.copies[at] = copies[kept[node]] if is_leaf else 1
            block.parent[at] = -1 if is_root else place[parent[node]]
            block.is_first[at] = is_first[node]
            block.length[at] = np.nan if is_root else length[node]
            block.support[at] = np.nan if is_leaf or is_root else support[node]
            block.is_collapsed[at] = not is_leaf and block.length[at] <= negligible
            block.is_blind[at] = blind[node] > 0 and not is_root
        for leaf in range(leaves):
            copies[kept[leaf]] = 0


@kernel
def _postorder(parent: Ints) -> tuple[Ints, Bools]:
    """Each node's place, and whether it is the first of its parent's children."""
    size, free = np.ones(len(parent), np.int64), np.zeros(len(parent), np.int64)
    for node in range(len(parent) - 1):
        size[parent[node]] += size[node]
    place, is_first = np.empty(len(parent), np.int64), np.empty(len(parent), np.bool_)
    place[-1], is_first[-1] = len(parent) - 1, True
    for node in range(len(parent) - 2, -1, -1):
        above = parent[node]
        free[node] = free[above]
        is_first[node] = free[above] == place[above] + 1 - size[above]
        free[above] += size[node]
        place[node] = free[above] - 1
    return place, is_first
