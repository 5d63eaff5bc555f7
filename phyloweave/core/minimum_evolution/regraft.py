"""Balanced SPR: move a subtree to another branch. Such a move is a chain of interchanges."""

import numpy as np

from phyloweave.core.arrays import Floats
from phyloweave.core.jit import kernel
from phyloweave.core.minimum_evolution.averages import Averages
from phyloweave.core.minimum_evolution.interchange import interchange
from phyloweave.core.minimum_evolution.walks import Walk, between, place_of_largest, walk_from


@kernel
def regraft_best(kept: Averages, distance: Floats, node: int, least: float) -> float:
    """Make the best move of any of the three subtrees at a node, if it gains more than `least`.

    Returns the gain, or 0.
    """
    w = walk_from(kept.links, node)
    gains = _gains(kept, w, between(w, 3, distance))
    first, second = place_of_largest(gains[0]), place_of_largest(gains[1])
    turn, target = (1, second) if gains[1, second] > gains[0, first] else (0, first)
    if gains[turn, target] <= least:
        return 0.0
    path = [target]
    while w.above[path[-1]] >= 0:
        path.append(w.above[path[-1]])
    # `node` carries the subtree, and passes each node of the path by trading with it.
    left = w.node[(w.root[target] + 2 - turn) % 3]
    for step in range(len(path) - 1, 0, -1):
        interchange(kept, distance, node, left, w.node[path[step]], w.node[path[step - 1]])
        left = w.node[path[step]]
    return float(gains[turn, target])


@kernel
def _gains(kept: Averages, w: Walk, table: Floats) -> Floats:
    """For each branch, the gain if either of the other two subtrees is moved onto it.

    Subtree X goes from XW|NS to XN|WS at each node: N is next, S aside, and W behind. W is what
    was behind that node, except that the third subtree, A, has taken over X's share of it.
    """
    gains, to_behind = np.zeros((2, len(w.node))), np.empty(len(w.node))
    for turn in range(2):
        for at in range(len(w.node)):
            x, a = table[(w.root[at] + 1 + turn) % 3], table[(w.root[at] + 2 - turn) % 3]
            if at < 3:
                to_behind[at] = x[(at + 2 - turn) % 3]
            apart, back = kept.apart[w.node[at]], w.behind[at]
            if w.first[at]:
                for side in range(2):
                    next_, aside = w.first[at] + side, w.first[at] + 1 - side
                    ws = apart[(back + 1 + side) % 3] + w.weight[at] * (a[aside] - x[aside]) / 2
                    step = to_behind[at] + apart[back] - x[next_] - ws
                    gains[turn, next_] = gains[turn, at] + step / 4
                    to_behind[next_] = (to_behind[at] + x[aside]) / 2
    return gains
