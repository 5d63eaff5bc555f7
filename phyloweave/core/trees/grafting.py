"""Put new taxa into an earlier tree, and tell which of its branches they may have a say in."""

from typing import NamedTuple

import numpy as np

from phyloweave.core.arrays import Bools, Ints, starts
from phyloweave.core.trees.gene_tree import restricted
from phyloweave.core.trees.hung import hang, near, unhung
from phyloweave.core.trees.rooting import root_above
from phyloweave.core.trees.tree import Tree, leaf_ranges

_MOVING = 1  # branches from a touched taxon


class Start(NamedTuple):
    """A tree that needs searching only around some of its taxa."""

    tree: Tree
    is_touched: Bools  # by taxon


def grafted(old: Tree, taxon: Ints, guide: Tree, is_touched: Bools) -> Start:
    """A binary tree of all the `guide`'s taxa. Each old leaf has a `taxon` there, or else -1.

    Each subtree of new taxa goes on the old branch that is most like the one that it has in the
    guide. The new taxa count as touched, and so do those beside a leaf that is gone.
    """
    is_touched, is_old = is_touched.copy(), np.isin(np.arange(guide.leaves), taxon)
    is_touched[~is_old] = is_touched[taxon[beside_the_lost(old, taxon >= 0)]] = True
    old, taxon, n = restricted(old, taxon >= 0), taxon[taxon >= 0], guide.leaves
    scale = old.length.sum() / max(restricted(guide, is_old).length.sum(), 1e-300)
    guide = root_above(guide, int(taxon[0]))
    (first, size), (own_first, own_size) = leaf_ranges(guide), leaf_ranges(old)
    running = starts(is_old[np.argsort(first[:n])])
    is_new = running[first + size] == running[first]
    place = first[taxon[np.argsort(own_first[: old.leaves])]]  # in the guide, of each old leaf
    label = np.append(taxon, n + np.arange(len(old.parent) - old.leaves))
    lower, upper, length = (
        label[:-1].tolist(),
        label[old.parent[:-1]].tolist(),
        list(old.length[:-1]),
    )
    made = np.unique(guide.parent[is_new])  # The guide's inner nodes that come along.
    number = np.append(np.arange(n), np.zeros(len(guide.parent) - n, int))
    number[made] = label.max() + 1 + np.arange(len(made))
    nearest = dict[int, int]()  # by old branch: its piece that is nearest to the guide's root
    for node in sorted(np.flatnonzero(is_new).tolist(), key=guide.parent.__getitem__):
        parent = guide.parent[node]
        if not is_new[parent]:
            inside = starts((place >= first[parent]) & (place < first[parent] + size[parent]))
            wrong = own_size + inside[-1] - 2 * (inside[own_first + own_size] - inside[own_first])
            target = int(np.minimum(wrong, old.leaves - wrong)[:-1].argmin())
            branch = nearest.get(target, target)
            if 2 * wrong[target] <= old.leaves:  # The guide's root is beyond its upper end.
                nearest[target] = len(lower)
            length[branch] /= 2
            lower.append(number[parent])
            upper.append(upper[branch])
            length.append(length[branch])
            upper[branch] = number[parent]
        lower.append(number[node])
        upper.append(number[parent])
        length.append(scale * guide.length[node])
    children, below = hang(np.column_stack([lower, upper]).astype(np.int64), n)
    lengths = np.zeros(2 * n - 2)
    lengths[below] = length
    return Start(unhung(children, lengths), is_touched)


def beside_the_lost(tree: Tree, is_kept: Bools) -> Ints:
    """The kept leaves that are next to another one in a drawing of the tree."""
    order = np.argsort(leaf_ranges(tree)[0][: tree.leaves])
    kept = is_kept[order]
    return order[kept & ~(np.roll(kept, 1) & np.roll(kept, -1))]


def around(children: Ints, is_touched: Bools, branches: int) -> Bools:
    """By node of a hung tree, whether the branch above is within so many of a touched taxon's."""
    is_marked = np.append(is_touched, np.zeros(len(children), bool))
    is_marked[-1] = is_touched[-1]  # The last taxon's branch is above the last node.
    return near(children, is_marked, branches)


def may_move(children: Ints, is_touched: Bools) -> Bools:
    """By side, whether it is near a touched taxon. All are, if every taxon is touched."""
    is_near = np.ones(2 * len(children) + 2, bool)
    return np.tile(is_near if is_touched.all() else around(children, is_touched, _MOVING), 2)
