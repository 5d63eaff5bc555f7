"""BME and GME: add the taxa in turn, each on the branch where the tree grows least."""

import numpy as np

from phyloweave.core.arrays import Floats
from phyloweave.core.jit import kernel
from phyloweave.core.minimum_evolution.averages import Averages, shift_behind, with_lengths
from phyloweave.core.minimum_evolution.walks import Walk, between, leaf_counts, slot_of, walk_from
from phyloweave.core.trees.tree import Tree


def insert_greedily(distance: Floats, balanced: bool) -> Tree:
    """The tree of a complete matrix, which depends on the order of its rows.

    GME takes O(n^2). BME also pays O(n) for each leaf on the smaller side of each chosen branch.
    """
    n = len(distance)
    kept = Averages(np.full((2 * n - 2, 3), -1), np.zeros((2 * n - 2, 3)), np.zeros((0, 3)))
    kept.links[n], kept.links[:3, 0] = range(3), n
    kept.apart[n] = distance[1, 2], distance[0, 2], distance[0, 1]
    _insert_all(kept, distance, balanced)
    return with_lengths(kept, balanced)


@kernel
def _insert_all(kept: Averages, distance: Floats, balanced: bool) -> None:
    links, n = kept.links, len(distance)
    for taxon in range(3, n):
        w = walk_from(links, 0)
        at = _best_branch(kept, w, distance[taxon], balanced)
        new, one, other = n + taxon - 2, w.node[at], links[w.node[at], w.behind[at]]
        links[one, w.behind[at]] = links[other, slot_of(links, other, one)] = links[taxon, 0] = new
        links[new, 0], links[new, 1], links[new, 2] = taxon, one, other
        if balanced:
            _update_balanced(kept, new, distance)
        else:
            _update_unweighted(kept, new, distance[taxon])


@kernel
def _ahead(w: Walk, row: Floats, size: Floats) -> Floats:
    """The new taxon's average distance to each subtree, whose halves weigh by their `size`."""
    ahead = np.empty(len(size))
    for at in range(len(size) - 1, -1, -1):
        a = w.first[at]
        if a:
            ahead[at] = (size[a] * ahead[a] + size[a + 1] * ahead[a + 1]) / (size[a] + size[a + 1])
        else:
            ahead[at] = row[w.node[at]]
    return ahead


@kernel
def _best_branch(kept: Averages, w: Walk, row: Floats, balanced: bool) -> int:
    """Moving the taxon k past a node is an interchange: from kA|BC to kB|AC."""
    size = np.ones(len(w.node)) if balanced else leaf_counts(w)
    ahead, behind, cost = _ahead(w, row, size), np.empty(len(size)), np.zeros(len(size))
    behind[0] = row[0]
    for at in range(1, len(size)):
        parent, turn = w.above[at], 2 - at % 2
        sibling, apart, back = at + 3 - 2 * turn, kept.apart[w.node[parent]], w.behind[parent]
        a, b, c = 1 if balanced else size[0] + 1 - size[parent], size[at], size[sibling]
        behind[at] = (a * behind[parent] + c * ahead[sibling]) / (a + c)
        old = behind[parent] + apart[back]  # kA + BC
        new = ahead[at] + apart[(back + turn) % 3]  # kB + AC
        third = ahead[sibling] + apart[(back + 3 - turn) % 3]  # kC + AB
        # The weights of their equation 3, which are both 1/2 if balanced.
        before, after = (c + a * b) / ((1 + a) * (b + c)), (c + a * b) / ((1 + b) * (a + c))
        gain = (before - 1) * new - (after - 1) * old - (before - after) * third
        cost[at] = cost[parent] - gain / 2
    return int(cost.argmin())


@kernel
def _update_balanced(kept: Averages, new: int, distance: Floats) -> None:
    """Behind each side there was the other. Now half of that is the new taxon, subtree 0."""
    w = walk_from(kept.links, new)
    table = between(w, 3, distance)
    change = np.zeros(len(w.node))
    for at in range(1, len(change)):
        change[at] = (table[0, at] - table[3 - w.root[at], at]) / 2
    shift_behind(kept, w, change, False)
    for slot in range(3):
        kept.apart[new, slot] = table[(slot + 1) % 3, (slot + 2) % 3]


@kernel
def _update_unweighted(kept: Averages, new: int, row: Floats) -> None:
    """The new taxon joins what lies behind every node."""
    w = walk_from(kept.links, new)
    size = leaf_counts(w)
    ahead, everyone = _ahead(w, row, size), size[0] + size[1] + size[2]
    at = 1 if w.first[1] else 2  # an end of the divided branch that is no leaf
    child, apart, back = w.first[at], kept.apart[w.node[at]], w.behind[at]
    across = size[child] * apart[(back + 2) % 3] + size[child + 1] * apart[(back + 1) % 3]
    kept.apart[new, 0], kept.apart[new, 1], kept.apart[new, 2] = (
        across / size[at],
        ahead[2],
        ahead[1],
    )
    for at in range(len(size)):
        if w.first[at]:
            for turn in range(2):
                apart, slot = kept.apart[w.node[at]], (w.behind[at] + 2 - turn) % 3
                apart[slot] += (ahead[w.first[at] + turn] - apart[slot]) / (everyone - size[at])
