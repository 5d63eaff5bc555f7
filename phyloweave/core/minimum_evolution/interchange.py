"""Balanced NNI: exchange the two subtrees across a branch that shorten the tree most."""

import numpy as np

from phyloweave.core.arrays import Floats, Ints
from phyloweave.core.jit import kernel
from phyloweave.core.minimum_evolution.averages import Averages, shift_behind
from phyloweave.core.minimum_evolution.walks import between, slot_of, walk


@kernel
def interchange_all(kept: Averages, distance: Floats, least: float) -> None:
    """Best first, until none gains more than `least`."""
    while interchange_best(kept, distance, least):
        pass


@kernel
def interchange_best(kept: Averages, distance: Floats, least: float) -> float:
    """Make the best interchange, if it gains more than `least`. Returns the gain, or 0."""
    links, apart = kept.links, kept.apart
    best, node, slot = least, -1, 0
    for u in range(len(distance), len(links)):
        for s in range(3):
            v = links[u, s]
            if v > u:
                # A quarter of AB + CD, less the smaller of AC + BD and AD + BC.
                crossed = (
                    apart[u, (s + 1) % 3] + apart[u, (s + 2) % 3] - abs(kept.contrast[u, s]) / 2
                )
                gain = (apart[u, s] + apart[v, slot_of(links, v, u)] - crossed) / 4
                if gain > best:
                    best, node, slot = gain, u, s
    if node < 0:
        return 0.0
    other = links[node, slot]
    turn = 1 if kept.contrast[node, slot] < 0 else 2  # B for C brings A and C together.
    theirs = links[other, (slot_of(links, other, node) + turn) % 3]
    interchange(kept, distance, node, links[node, (slot + 2) % 3], other, theirs)
    return best


@kernel
def exchange(links: Ints, u: int, of_u: int, v: int, of_v: int) -> None:
    """Let two neighbouring nodes exchange one subtree each."""
    links[u, slot_of(links, u, of_u)], links[of_v, slot_of(links, of_v, v)] = of_v, u
    links[v, slot_of(links, v, of_v)], links[of_u, slot_of(links, of_u, u)] = of_u, v


@kernel
def interchange(kept: Averages, distance: Floats, u: int, of_u: int, v: int, of_v: int) -> None:
    """Exchange, and bring the averages up to date."""
    links = kept.links
    exchange(links, u, of_u, v, of_v)

    # The four subtrees A, B, C and D as they now are, and the one that each was beside.
    centre, roots, slots = np.array([u, u, v, v]), np.empty(4, np.int64), np.empty(4, np.int64)
    for k in range(4):
        slots[k] = (slot_of(links, centre[k], centre[3 - k]) + 1 + k % 2) % 3
        roots[k] = links[centre[k], slots[k]]
    stayed, came = (0 if roots[1] == of_v else 1), (2 if roots[2] == of_u else 3)
    w = walk(links, roots, centre)
    table = between(w, 4, distance)
    change = np.empty(len(w.node))
    for at in range(len(change)):
        k = w.root[at]
        change[at] = (table[k ^ 1, at] - table[k ^ stayed ^ came, at]) / 4
    shift_behind(kept, w, change, True)

    for k in range(4):
        partner, far = k ^ 1, 2 - (k & 2)
        kept.apart[centre[k], slots[partner]] = (table[far, k] + table[far + 1, k]) / 2
        kept.apart[centre[k], 3 - slots[k] - slots[partner]] = table[partner, k]
        contrast = 0.0
        if w.first[k]:
            for turn in range(2):
                at = w.first[k] + turn
                difference = table[partner, at] - (table[far, at] + table[far + 1, at]) / 2
                contrast += difference if turn == k % 2 else -difference
        _set_contrast(kept, centre[k], slots[k], contrast)
    _set_contrast(
        kept, u, slot_of(links, u, v), table[0, 2] + table[1, 3] - table[0, 3] - table[1, 2]
    )


@kernel
def _set_contrast(kept: Averages, node: int, slot: int, value: float) -> None:
    other = kept.links[node, slot]
    kept.contrast[node, slot] = kept.contrast[other, slot_of(kept.links, other, node)] = value
