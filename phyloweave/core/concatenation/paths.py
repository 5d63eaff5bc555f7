"""Plan the likelihood after some moves, from a sweep's partials of the subtrees on its path."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from phyloweave.core.arrays import Floats, Ints
from phyloweave.core.concatenation.phylogram import Phylogram, Trial
from phyloweave.core.concatenation.plan import EMPTY, GAIN, Plan, add_slope, carry, join, meet, stem
from phyloweave.core.jit import lean_kernel
from phyloweave.core.trees.hung import Moves

STEPS_PER_SUBTREE = 8
# The partials along a path: each subtree carried to it; and at each node, what comes in from the
# left or the right, and that joined with the node's own subtree.
_SUBTREE, _FROM_LEFT, _LEFT, _FROM_RIGHT, _RIGHT = range(5)


class Paths(NamedTuple):
    """Trials, padded to the longest, as the kernel takes them."""

    sizes: Ints  # the subtrees of each
    subtrees: Ints  # numbered as in `Phylogram.sides`
    lengths: Floats  # as in `Trial`
    slots: Ints  # workspace: by kind of partial, and place along the path


def as_paths(tree: Phylogram, trials: Sequence[Trial] | Moves) -> Paths:
    """Pack some trials on a tree."""
    if isinstance(trials, Moves):
        slots = np.zeros((5, trials.subtrees.shape[1]), int)
        return Paths._make([*map(np.ascontiguousarray, trials), slots])
    sizes = np.array([len(move.subtrees) for move, _ in trials], int)
    longest = sizes.max(initial=2)
    subtrees, padded = (
        np.zeros((len(trials), longest), int),
        np.zeros((len(trials), 2 * longest - 3)),
    )
    for m, (move, lengths) in enumerate(trials):
        subtrees[m, : sizes[m]] = [tree.sides[subtree] for subtree in move.subtrees]
        padded[m, : len(lengths)] = lengths
    return Paths(sizes, subtrees, padded, np.zeros((5, longest), int))


@lean_kernel
def add_paths(plan: Plan, paths: Paths, slopes: bool) -> None:
    """After both sweeps, find each trial's gain, and perhaps the slopes of its lengths."""
    spare, at = plan.free[0], paths.slots
    for m in range(len(paths.sizes)):
        plan.free[0], size, lengths = spare, paths.sizes[m], m * paths.lengths.shape[1]
        present = 0
        for i in range(size):
            present += plan.carried[paths.subtrees[m, i]] != EMPTY
        if present < 2:  # The move is then nothing to this partition.
            continue
        for i in range(size):
            subtree = paths.subtrees[m, i]
            at[_SUBTREE, i] = plan.carried[subtree]
            if plan.lengths[lengths + i] != plan.lengths[stem(plan, subtree, False)]:
                at[_SUBTREE, i] = carry(plan, plan.at_hand[subtree], lengths + i)
        last = size - 3  # Node j of the path holds subtree j + 1.
        at[_FROM_LEFT, 0], at[_FROM_RIGHT, last] = at[_SUBTREE, 0], at[_SUBTREE, size - 1]
        for j in range(last):
            at[_LEFT, j] = join(plan, at[_FROM_LEFT, j], at[_SUBTREE, j + 1])
            at[_FROM_LEFT, j + 1] = carry(plan, at[_LEFT, j], lengths + size + j)
        at[_RIGHT, last] = join(plan, at[_FROM_RIGHT, last], at[_SUBTREE, last + 1])
        meet(plan, GAIN, at[_FROM_LEFT, last], at[_RIGHT, last], m)
        if slopes:
            _add_slopes(plan, at, size, lengths)
    plan.free[0] = spare


@lean_kernel
def _add_slopes(plan: Plan, at: Ints, size: int, lengths: int) -> None:
    """`lengths` is where the trial's own start among the plan's."""
    last = size - 3
    at[_LEFT, last] = join(plan, at[_FROM_LEFT, last], at[_SUBTREE, last + 1])
    for j in range(last - 1, -1, -1):
        at[_FROM_RIGHT, j] = carry(plan, at[_RIGHT, j + 1], lengths + size + j)
        at[_RIGHT, j] = join(plan, at[_FROM_RIGHT, j], at[_SUBTREE, j + 1])
        add_slope(plan, at[_LEFT, j], at[_FROM_RIGHT, j], lengths + size + j)
    spare = plan.free[0]
    for i in range(size):
        plan.free[0] = spare
        if at[_SUBTREE, i] == EMPTY:
            continue
        if i == 0 or i == size - 1:
            rest = at[_RIGHT, 0] if i == 0 else at[_LEFT, last]
        else:
            rest = join(plan, at[_FROM_LEFT, i - 1], at[_FROM_RIGHT, i - 1])
        add_slope(plan, at[_SUBTREE, i], rest, lengths + i)
