"""The likelihood of pruned subtrees on many branches at once, as a placement program finds it.

A subtree walks outward from where it was, and is tried in the middle of each branch that it meets,
with no length fitted. What lies ahead is known from the sweeps, and what lies behind is built up on
the way, so each place costs a constant.
"""

from typing import NamedTuple

import numpy as np

from phyloweave.core.arrays import Floats, Ints
from phyloweave.core.concatenation.plan import EMPTY, GAIN, Plan, carry, join, meet, stem
from phyloweave.core.jit import kernel, lean_kernel
from phyloweave.core.likelihood.branch import LONGEST, SHORTEST
from phyloweave.core.trees.hung import Moves, forks_of_sides

STEPS_PER_PLACE = 5
_NOT_YET = -2


class Places(NamedTuple):
    """The places of some subtrees, depth first. Subtrees are numbered as in `Phylogram.sides`."""

    subtree: Ints
    crossed: Ints  # the branches on the way. With none, the subtree is where it was, and not tried.
    passed: Ints  # the subtree that was left aside at the last node
    target: Ints  # the subtree on whose stem the place is
    halfway: Ints  # workspace: by subtree, the slot of its partial in the middle of its stem
    behind: Ints  # workspace: by branches crossed, the slot of the rest, and the next free one


_NOTHING = np.zeros(0, int)
NO_PLACES = Places(_NOTHING, _NOTHING, _NOTHING, _NOTHING, _NOTHING, np.zeros((1, 2), int))
_WIDEST = 16  # radius of a large tree's SPRs, whose paths are all padded to the longest


def places_of(children: Ints, radii: Ints) -> Places:
    """The places of each side, up to its radius in branches. One of 0 is not pruned."""
    fork = forks_of_sides(children)
    rows = np.empty((4, _walk(fork, radii, np.empty((4, 0), np.int64))), np.int64)
    _walk(fork, radii, rows)
    halfway = np.zeros(len(fork) if rows.size else 0, int)
    return Places._make([*rows, halfway, np.zeros((rows[1].max(initial=0) + 1, 2), int)])


def radius_for(children: Ints, most: int) -> Ints:
    """By side: the widest radius, the same for all, within which there are at `most` so many."""
    fork, nowhere = forks_of_sides(children), np.empty((4, 0), np.int64)
    radii = np.full(len(fork), 2)
    while radii[0] < _WIDEST and _walk(fork, radii + 1, nowhere) <= most:
        radii += 1
    return radii


def regrafts_to(places: Places, chosen: Ints, length: Floats) -> Moves:
    """The SPRs to the middle of some places' branches, which leave all other paths as they were."""
    sizes = places.crossed[chosen] + 3
    widest = sizes.max(initial=4)
    moves = Moves(
        sizes, np.zeros((len(sizes), widest), int), np.zeros((len(sizes), 2 * widest - 3))
    )
    _fill_regrafts(places, chosen, length, moves)
    return moves._replace(lengths=np.clip(moves.lengths, SHORTEST, LONGEST))


@kernel
def _walk(fork: Ints, radii: Ints, rows: Ints) -> int:
    """Count the places, and list them in any `rows` that there is room for."""
    pending, found = np.empty((len(fork), 3), np.int64), 0
    for subtree in range(len(fork)):
        crossed, target, top = -1, (subtree + len(fork) // 2) % len(fork), 0
        while radii[subtree] > 0:
            for k in range(2 if crossed < radii[subtree] and fork[target, 0] >= 0 else 0):
                pending[top, 0], pending[top, 1] = crossed + 1, fork[target, k]
                pending[top, 2], top = fork[target, 1 - k], top + 1
            if not top:
                break
            top -= 1
            crossed, target = pending[top, 0], pending[top, 2]
            if found < rows.shape[1]:
                rows[0, found], rows[1, found] = subtree, crossed
                rows[2, found], rows[3, found] = pending[top, 1], target
            found += 1
    return found


@lean_kernel
def _fill_regrafts(places: Places, chosen: Ints, length: Floats, moves: Moves) -> None:
    for m in range(len(chosen)):
        at, size, subtrees, lengths = chosen[m], moves.sizes[m], moves.subtrees[m], moves.lengths[m]
        subtrees[size - 2], subtrees[size - 1] = places.subtree[at], places.target[at]
        for crossed in range(size - 3, -1, -1):
            while places.crossed[at] != crossed:
                at -= 1
            subtrees[crossed] = places.passed[at]
            if 0 < crossed < size - 3:
                lengths[size + crossed - 1] = length[places.target[at] % len(length)]
        for i in range(size):
            lengths[i] = length[subtrees[i] % len(length)]
        lengths[0] += length[places.target[at] % len(length)]
        lengths[size - 1] = lengths[2 * size - 4] = lengths[size - 1] / 2


@lean_kernel
def add_places(plan: Plan, places: Places) -> None:
    """After both sweeps of the whole tree, find each place's gain."""
    free, halfway, behind = plan.free, places.halfway, places.behind
    for subtree in range(len(halfway)):
        halfway[subtree] = _NOT_YET
    for target in places.target:
        if halfway[target] == _NOT_YET:
            halfway[target] = carry(plan, plan.at_hand[target], stem(plan, target, True))
    spare = free[0]
    for k in range(len(places.target)):
        pruned, passed = plan.carried[places.subtree[k]], plan.carried[places.passed[k]]
        if pruned == EMPTY:
            continue
        crossed, target = places.crossed[k], places.target[k]
        length = stem(plan, target, crossed > 0)
        if crossed:
            free[0] = behind[crossed - 1, 1]
            passed = carry(plan, join(plan, behind[crossed - 1, 0], passed), length)
            kept = free[0]
            meet(plan, GAIN, join(plan, passed, pruned), halfway[target], k)
            free[0] = kept
        else:
            free[0] = spare
        if k + 1 < len(places.target) and places.crossed[k + 1] > crossed:
            behind[crossed, 0] = carry(plan, passed, length)
            behind[crossed, 1] = free[0]
