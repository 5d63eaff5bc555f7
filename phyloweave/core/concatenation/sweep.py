"""One partition on the shared tree: a sweep up for its likelihood, and one down for its slopes.

Partials are known by their slots in the engine. A subtree in which the partition has no taxon has
the slot `EMPTY`, and costs nothing. Subtrees are numbered as in `Phylogram.sides`.
"""

from typing import NamedTuple

import numpy as np

from phyloweave.core.arrays import Bools, Floats, Ints
from phyloweave.core.jit import inline_kernel, lean_kernel
from phyloweave.core.lanes import lane_sum, load, spread, widened
from phyloweave.core.likelihood.engine import Engine
from phyloweave.core.likelihood.junction import forget_rate_slopes, likelihood_at, slope_at
from phyloweave.core.likelihood.partials import multiply, propagate

EMPTY = -1


class Sweep(NamedTuple):
    """The shared tree, and one partition's partials on it. A branch is known by the node below."""

    children: Ints  # by inner node
    length: Floats
    leaf: Ints  # by taxon, its slot
    at_hand: Ints  # by subtree, the slot of its partial at its own end of its stem
    carried: Ints  # and at the other end
    free: Ints  # the next slot that is not in use


def new_sweep(children: Ints, length: Floats) -> Sweep:
    """A sweep of this tree, for any partition that is then laid on it."""
    at_hand, carried = np.empty((2, 2 * len(length)), int)
    leaf, free = np.empty(len(children) + 2, int), np.empty(1, int)
    return Sweep(np.array(children), np.array(length), leaf, at_hand, carried, free)


@lean_kernel
def lay_on(sweep: Sweep, taxa: Ints) -> None:
    """Take a partition whose rows are these taxa, and then a row of gaps."""
    for taxon in range(len(sweep.leaf)):
        sweep.leaf[taxon] = EMPTY
    for row in range(len(taxa)):
        sweep.leaf[taxa[row]] = row


@inline_kernel
def join(engine: Engine, free: Ints, first: int, second: int) -> int:
    """Multiply two partials, and return the slot of the product."""
    if first == EMPTY or second == EMPTY:
        return max(first, second)
    multiply(engine, first, second, free[0])
    free[0] += 1
    return free[0] - 1


@inline_kernel
def carry(engine: Engine, free: Ints, source: int, length: float) -> int:
    """Propagate a partial along a branch, and return the slot of the result."""
    if source == EMPTY:
        return source
    propagate(engine, source, length, free[0])
    free[0] += 1
    return free[0] - 1


@lean_kernel
def meet(engine: Engine, first: int, second: int) -> float:
    """The log likelihood, from the partials on the two sides of a point."""
    gaps = engine.leaves - 1
    return likelihood_at(
        engine, gaps if first == EMPTY else first, gaps if second == EMPTY else second
    )


@lean_kernel
def add_gain(engine: Engine, first: int, second: int, baseline: Floats, out: Floats) -> None:
    """Where two partials of another tree meet, add its gain and its sites' squared gains to `out`.

    `baseline` has each pattern's log likelihood on the tree as it is.
    """
    meet(engine, first, second)
    total = squares = spread(0.0)
    for tile in range(len(engine.counts)):
        gain = load(engine.sites.log_likelihood, (tile,)) - load(baseline, (tile,))
        counted = gain * load(engine.counts, (tile,))
        total, squares = total + widened(counted), squares + widened(counted * gain)
    out[0] += lane_sum(total)
    out[1] += lane_sum(squares)


@inline_kernel
def add_slope(engine: Engine, first: int, second: int, length: float, out: Floats) -> None:
    """Add to `out` the slope and the curvature of the branch on which two partials meet."""
    if first != EMPTY and second != EMPTY:
        slope, curvature = slope_at(engine, first, second, length)
        out[0] += slope
        out[1] += curvature


@lean_kernel
def sweep_up(engine: Engine, sweep: Sweep) -> float:
    """Find the partials of all that is below each branch, and return the log likelihood."""
    children, length, leaf, at_hand, carried, free = sweep
    free[0], n, last = engine.leaves, len(leaf), len(length) - 1
    for node in range(last + 1):
        if node < n:
            at_hand[node] = leaf[node]
        else:
            a, b = children[node - n, 0], children[node - n, 1]
            at_hand[node] = join(engine, free, carried[a], carried[b])
        if node != n - 1:
            carried[node] = carry(engine, free, at_hand[node], length[node])
    return meet(engine, carried[last], leaf[n - 1])


@lean_kernel
def sweep_down(engine: Engine, sweep: Sweep, wanted: Bools, slopes: Floats) -> None:
    """After `sweep_up`, find the partials of all that is above the `wanted` nodes.

    Their ancestors must be wanted too. Each branch's slope and curvature are added to any `slopes`.
    """
    children, length, leaf, at_hand, carried, free = sweep
    n, above, last = len(leaf), len(length), len(length) - 1
    at_hand[above + last] = leaf[n - 1]
    if len(slopes):
        forget_rate_slopes(engine)
        add_slope(engine, carried[last], leaf[n - 1], length[last], slopes[last])
    for node in range(last, n - 1, -1):
        if not wanted[node]:
            continue
        carried[above + node] = carry(engine, free, at_hand[above + node], length[node])
        for side in range(2):
            child, sibling = children[node - n, side], children[node - n, 1 - side]
            if not wanted[child] or (child < n and (leaf[child] == EMPTY or not len(slopes))):
                continue
            spare = free[0]
            at_hand[above + child] = join(engine, free, carried[above + node], carried[sibling])
            if len(slopes):
                rest = at_hand[above + child]
                add_slope(engine, carried[child], rest, length[child], slopes[child])
            if child < n:  # Nothing needs it again, and a slot that is used again is in the cache.
                free[0] = spare
