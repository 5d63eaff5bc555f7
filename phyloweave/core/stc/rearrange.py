"""STC's local rearrangement: interchanges in preorder, by the largest average path length."""

import numpy as np

from phyloweave.core.jit import kernel
from phyloweave.core.stc.subtrees import Subtrees, estimate, look_outside, mean_distance


@kernel
def rearrange(subtrees: Subtrees, top: int) -> None:
    """Go through the tree under a new node, in O(k^2) for each of its nodes."""
    n = len(subtrees.distance)
    visits, above, moved = np.empty(n, np.int64), np.zeros(n, np.int64), np.zeros(n, np.bool_)
    visits[0], at, end = top, 0, 1
    while at < end:
        node = visits[at]
        for side in range(2):
            moved[at] |= subtrees.child[node, side] >= n and _interchange(subtrees, node, side)
        for side in range(2):
            if subtrees.child[node, side] >= n:
                look_outside(subtrees, node, side)
                visits[end], above[end] = subtrees.child[node, side], at
                end += 1
        at += 1
    for at in range(end - 1, -1, -1):  # A move changes the representatives of all above it.
        if moved[at]:
            estimate(subtrees, visits[at])
            moved[above[at]] = True


@kernel
def _interchange(subtrees: Subtrees, parent: int, side: int) -> bool:
    """Of a child's two subtrees and its sibling, group the pair farthest from outside (14)."""
    d, inside, child = subtrees.distance, subtrees.inside, subtrees.child
    node = child[parent, side]
    three = np.array([child[node, 0], child[node, 1], child[parent, 1 - side]])
    # That pair has the least distance between its two, plus that of the third from outside.
    alone, least = 2, np.inf
    for third in (2, 1, 0):
        pair = mean_distance(d, inside, three[(third + 1) % 3], inside, three[(third + 2) % 3])
        total = pair + mean_distance(d, inside, three[third], subtrees.outside, parent)
        if total < least * (1 - 1e-12):
            alone, least = third, total
    if alone == 2:
        return False
    child[node, alone], child[parent, 1 - side] = three[2], three[alone]
    look_outside(subtrees, parent, side)
    estimate(subtrees, node)
    estimate(subtrees, parent)
    return True
