"""Parts of a large tree that are small enough for a method that takes every pair of their taxa."""

from typing import NamedTuple

import numpy as np

from phyloweave.core.arrays import Bools, Floats, Ints
from phyloweave.core.jit import kernel
from phyloweave.core.trees.tree import Tree, leaf_ranges
from phyloweave.core.trees.tree_block import TreeBlock

OWN_TAXA = 100  # in a window
_OUTSIDERS, _MOST_STRANGERS = 12, 30
_FEWEST_GENES = 2  # in which a distant taxon must be another's nearest


class Window(NamedTuple):
    """Taxa are ascending. The results are taken only for its `own`."""

    own: Ints  # neighbours in the tree
    taxa: Ints  # with some from all over it, and the strangers that genes put beside its own


def windows_of(tree: Tree, nearest: Ints | None = None) -> list[Window]:
    """Each taxon is the own of one. `nearest` has the pairs from `nearest_taxa`."""
    place = leaf_ranges(tree)[0][: tree.leaves]
    order, outsiders = np.argsort(place), spread_over(tree, _OUTSIDERS)
    pairs, genes = np.unique(
        np.empty((0, 2), int) if nearest is None else nearest, axis=0, return_counts=True
    )
    is_stranger = (genes >= _FEWEST_GENES) & (abs(np.diff(place[pairs]))[:, 0] > 1)
    pairs = pairs[is_stranger][np.argsort(-genes[is_stranger], kind="stable")]
    windows = []
    for own in np.array_split(order, -(-tree.leaves // OWN_TAXA)):
        is_own = np.isin(pairs, own)
        strangers = pairs[is_own[:, 0] & ~is_own[:, 1], 1]
        strangers = strangers[np.sort(np.unique(strangers, return_index=True)[1])][:_MOST_STRANGERS]
        beside = order[(place[strangers] + 1) % tree.leaves]  # which show where they belong
        windows.append(Window(np.sort(own), np.unique([*own, *outsiders, *strangers, *beside])))
    return windows


def spread_over(tree: Tree, most: int) -> Ints:
    """So many taxa, evenly spaced in a drawing of the tree."""
    order = np.argsort(leaf_ranges(tree)[0][: tree.leaves])
    return np.unique(order[np.linspace(0, tree.leaves - 1, most).astype(int)])


def nearest_taxa(block: TreeBlock) -> Ints:
    """For each leaf of each tree: its taxon, and that of the nearest leaf that its parent has."""
    parent = block.parents_in_block()
    length, leaves = np.nan_to_num(block.length, nan=1), np.flatnonzero(block.taxon >= 0)
    best = _two_nearest(parent, length, block.taxon >= 0)[parent[leaves]]
    other = np.where(best[:, 0] == leaves, best[:, 1], best[:, 0])
    return np.column_stack([block.taxon[leaves], block.taxon[other]])


@kernel
def _two_nearest(parent: Ints, length: Floats, is_leaf: Bools) -> Ints:
    """By node, the nearest leaf under it, and the nearest under another of its children."""
    leaf, reach = np.full((len(parent), 2), -1), np.full((len(parent), 2), np.inf)
    for node in range(len(parent)):
        if is_leaf[node]:
            leaf[node, 0], reach[node, 0] = node, 0
        above, through = parent[node], reach[node, 0] + length[node]
        if above >= 0 and through < reach[above, 0]:
            leaf[above, 1], reach[above, 1] = leaf[above, 0], reach[above, 0]
            leaf[above, 0], reach[above, 0] = leaf[node, 0], through
        elif above >= 0 and through < reach[above, 1]:
            leaf[above, 1], reach[above, 1] = leaf[node, 0], through
    return leaf
