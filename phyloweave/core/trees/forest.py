"""Many gene trees end to end, so that one call of a kernel serves thousands of small ones."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from phyloweave.core.arrays import Bools, Floats, Ints, starts
from phyloweave.core.jit import kernel
from phyloweave.core.trees.gene_tree import GeneTree, negligible_length, unrooted_subtree
from phyloweave.core.trees.tree import fill_path_lengths


class Forest(NamedTuple):
    """Each tree's arrays are as in `GeneTree`, and its parents count from its own first node."""

    node_start: Ints
    leaf_start: Ints
    parent: Ints
    length: Floats
    support: Floats
    is_blind: Bools
    has_lengths: Bools  # by tree


def forest_of(genes: Sequence[GeneTree]) -> Forest:
    """Of at least one tree."""
    parents, lengths, leaves = zip(*(gene.tree for gene in genes), strict=True)
    first = starts(list(map(len, parents)))
    is_blind = np.zeros(first[-1], bool)
    for at, gene in enumerate(genes):
        if gene.is_blind is not None:
            is_blind[first[at] : first[at + 1]] = gene.is_blind
    return Forest(
        first,
        starts(leaves),
        np.concatenate(parents, dtype=np.int64),
        np.concatenate(lengths, dtype=float),
        np.concatenate([gene.support for gene in genes], dtype=float),
        is_blind,
        np.array([gene.has_lengths for gene in genes]),
    )


def patristic_distances(forest: Forest, order: Ints) -> Floats:
    """Path lengths between each tree's leaves in `order`. A negative or absent length is 0."""
    out = _for_pairs(forest)
    _path_lengths(forest._replace(length=np.fmax(forest.length, 0)), order, out)
    return out


def internode_distances(forest: Forest, order: Ints) -> Floats:
    """Branches on the path between each tree's leaves in `order`, in the unrooted tree.

    An inner branch counts in full from a support of 50% up, in proportion below that, and not at
    all if it has no length.
    """
    is_usable = np.repeat(forest.has_lengths, np.diff(forest.node_start))
    out = _for_pairs(forest)
    _path_counts(forest._replace(length=np.where(is_usable, forest.length, np.nan)), order, out)
    return out


def _for_pairs(forest: Forest) -> Floats:
    leaves = np.diff(forest.leaf_start)
    return np.empty((leaves * (leaves - 1) // 2).sum())


@kernel
def _path_lengths(forest: Forest, order: Ints, out: Floats) -> None:
    pair = 0
    for tree in range(len(forest.has_lengths)):
        first, end = forest.node_start[tree], forest.node_start[tree + 1]
        leaves = order[forest.leaf_start[tree] : forest.leaf_start[tree + 1]]
        fill_path_lengths(forest.parent[first:end], forest.length[first:end], leaves, out[pair:])
        pair += len(leaves) * (len(leaves) - 1) // 2


@kernel
def _path_counts(forest: Forest, order: Ints, out: Floats) -> None:
    pair = 0
    for tree in range(len(forest.has_lengths)):
        leaves = order[forest.leaf_start[tree] : forest.leaf_start[tree + 1]]
        parent, length, support = pruned(forest, tree, np.full(len(leaves), True))
        fill_path_lengths(parent, _branch_counts(length, support, len(leaves)), leaves, out[pair:])
        pair += len(leaves) * (len(leaves) - 1) // 2


@kernel
def pruned(forest: Forest, tree: int, keep: Bools) -> tuple[Ints, Floats, Floats]:
    """The `unrooted_subtree` of one of the trees."""
    first, end = forest.node_start[tree], forest.node_start[tree + 1]
    return unrooted_subtree(
        forest.parent[first:end], forest.length[first:end], forest.support[first:end], keep
    )


@kernel
def blind_after_pruning(forest: Forest, tree: int, keep: Bools) -> Floats:
    """By node of the `pruned` tree: 1 if it was joined from any blind branch, and otherwise 0."""
    first, end = forest.node_start[tree], forest.node_start[tree + 1]
    marks = np.zeros(end - first)
    for node in range(first, end):
        marks[node - first] = forest.is_blind[node]
    return unrooted_subtree(forest.parent[first:end], forest.length[first:end], marks, keep)[2]


@kernel
def _branch_counts(length: Floats, support: Floats, leaves: int) -> Floats:
    best, negligible = 0.0, negligible_length(length)
    for node in range(leaves, len(length) - 1):
        best = np.fmax(best, support[node])
    # Labels above 100 are not supports.
    full = 1.0 if best <= 1 else 100.0 if best <= 100 else np.nan
    counts = np.ones(len(length))
    for node in range(leaves, len(length) - 1):
        if length[node] <= negligible:
            counts[node] = 0.0
        elif support[node] / full >= 0:
            counts[node] = min(2 * support[node] / full, 1.0)
    return counts
