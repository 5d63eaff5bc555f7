"""One gene on the shared tree: its likelihood, its derivatives, and those of rearrangements.

Partials are known by their slots. A subtree in which the gene has no taxon has the slot `EMPTY`,
and costs nothing.
"""

from typing import NamedTuple

import numpy as np

from phyloweave.core.arrays import Bools, Floats, Ints
from phyloweave.core.concatenation.phylogram import MOST_SUBTREES
from phyloweave.core.jit import also_in_kernels, inline_kernel, lean_kernel
from phyloweave.core.likelihood.junction import likelihood_at, slope_at
from phyloweave.core.likelihood.partials import Engine, multiply, propagate

EMPTY = -1
CHAIN_BRANCHES = 2 * MOST_SUBTREES - 3
SPARE_SLOTS = 5 * MOST_SUBTREES + 1
# What is below a branch, and what is above it: each at its own end, and carried to the other.
_BELOW, _ABOVE, _AT_HAND, _CARRIED = 0, 1, 0, 1
# Along a chain: each subtree carried to it; and at each node, what comes in from the left or the
# right, and that joined with the node's own subtree.
_SUBTREE, _FROM_LEFT, _LEFT, _FROM_RIGHT, _RIGHT = range(5)


class Sweep(NamedTuple):
    """A gene's partials on all the branches. Each branch is known by the node below it."""

    children: Ints  # by inner node
    length: Floats  # times the gene's rate
    leaf: Ints  # by taxon, its slot
    slots: Ints  # by side, end and node
    free: Ints  # the next slot that is not in use
    chain: Ints  # the slots along a chain


class Chains(NamedTuple):
    """Rearrangements, as the kernel takes them."""

    sizes: Ints  # the subtrees of each
    sides: Ints  # by chain and subtree: see `Phylogram.sides_of`
    lengths: Floats  # by chain: see `Phylogram.lengths_of`
    wanted: Bools  # by node: see `sweep_down`


def no_chains(nodes: int, wanted: bool) -> Chains:
    """For a visit to the tree as it is: to all its branches, or for its likelihood alone."""
    return Chains(
        np.empty(0, int), np.empty((0, 0, 2), int), np.empty((0, 0)), np.full(nodes, wanted)
    )


def new_sweep(children: Ints) -> Sweep:
    """For any gene, once it is laid on it."""
    n = len(children) + 2
    slots, chain = np.empty((2, 2, 2 * n - 2), int), np.empty((5, MOST_SUBTREES), int)
    free, leaf = np.empty(1, int), np.empty(n, int)
    return Sweep(np.array(children), np.empty(2 * n - 2), leaf, slots, free, chain)


@lean_kernel
def lay_on(sweep: Sweep, taxa: Ints, rate: float, length: Floats) -> None:
    """A gene whose rows are these taxa, and then a row of gaps."""
    for node in range(len(length)):
        sweep.length[node] = rate * length[node]
    for taxon in range(len(sweep.leaf)):
        sweep.leaf[taxon] = EMPTY
    for row in range(len(taxa)):
        sweep.leaf[taxa[row]] = row


@also_in_kernels
def slots_needed(rows: int, n: int) -> int:
    """At most: for the leaves, the joins and carries of both sweeps, and one chain."""
    return 4 * rows + 3 * n + SPARE_SLOTS


@inline_kernel
def _join(engine: Engine, free: Ints, first: int, second: int) -> int:
    if first == EMPTY or second == EMPTY:
        return max(first, second)
    multiply(engine, first, second, free[0])
    free[0] += 1
    return free[0] - 1


@inline_kernel
def _carry(engine: Engine, free: Ints, source: int, length: float) -> int:
    if source == EMPTY:
        return source
    propagate(engine, source, length, free[0])
    free[0] += 1
    return free[0] - 1


@lean_kernel
def _meet(engine: Engine, first: int, second: int) -> float:
    """The log likelihood, from the partials on the two sides of a point."""
    gaps = engine.leaves - 1
    return likelihood_at(
        engine, gaps if first == EMPTY else first, gaps if second == EMPTY else second
    )


@inline_kernel
def _add_slope(engine: Engine, first: int, second: int, rate: float, out: Floats) -> None:
    if first != EMPTY and second != EMPTY:
        slope, curvature = slope_at(engine, first, second)
        out[0] += slope * rate
        out[1] += curvature * rate * rate


@lean_kernel
def sweep_up(engine: Engine, sweep: Sweep) -> float:
    """The log likelihood, and the partials of all that is below each branch."""
    below, free, n = sweep.slots[_BELOW], sweep.free, len(sweep.leaf)
    free[0], last = engine.leaves, len(sweep.length) - 1
    for node in range(last + 1):
        if node < n:
            below[_AT_HAND, node] = sweep.leaf[node]
        else:
            a, b = sweep.children[node - n, 0], sweep.children[node - n, 1]
            below[_AT_HAND, node] = _join(engine, free, below[_CARRIED, a], below[_CARRIED, b])
        if node != n - 1:
            below[_CARRIED, node] = _carry(engine, free, below[_AT_HAND, node], sweep.length[node])
    return _meet(engine, below[_CARRIED, last], sweep.leaf[n - 1])


@lean_kernel
def sweep_down(engine: Engine, sweep: Sweep, wanted: Bools, rate: float, slopes: Floats) -> None:
    """Then those of all that is above the `wanted` nodes, whose ancestors must be wanted too.

    Adds each branch's slope and curvature to any `slopes`.
    """
    below, above, free, n = sweep.slots[_BELOW], sweep.slots[_ABOVE], sweep.free, len(sweep.leaf)
    length, last = sweep.length, len(sweep.length) - 1
    above[_AT_HAND, last] = sweep.leaf[n - 1]
    if len(slopes):
        _add_slope(engine, below[_CARRIED, last], sweep.leaf[n - 1], rate, slopes[last])
    for node in range(last, n - 1, -1):
        if not wanted[node]:
            continue
        above[_CARRIED, node] = _carry(engine, free, above[_AT_HAND, node], length[node])
        for side in range(2):
            child, sibling = sweep.children[node - n, side], sweep.children[node - n, 1 - side]
            if not wanted[child] or (child < n and sweep.leaf[child] == EMPTY):
                continue
            spare = free[0]
            rest = _join(engine, free, above[_CARRIED, node], below[_CARRIED, sibling])
            above[_AT_HAND, child] = rest
            if len(slopes):
                _add_slope(engine, below[_CARRIED, child], rest, rate, slopes[child])
            if child < n:  # Nothing needs it again, and a slot that is used again is in the cache.
                free[0] = spare


@lean_kernel
def add_chains(
    engine: Engine, sweep: Sweep, chains: Chains, rate: float, totals: Floats, slopes: Floats
) -> None:
    """Add each chain's log likelihood to `totals`, and its derivatives to any `slopes`."""
    free, spare = sweep.free, sweep.free[0]
    for c in range(len(chains.sizes)):
        free[0], size, lengths, at = spare, chains.sizes[c], chains.lengths[c], sweep.chain
        for i in range(size):
            node, side = chains.sides[c, i, 0], chains.sides[c, i, 1]
            at[_SUBTREE, i] = sweep.slots[side, _CARRIED, node]
            if rate * lengths[i] != sweep.length[node]:
                at[_SUBTREE, i] = _carry(
                    engine, free, sweep.slots[side, _AT_HAND, node], rate * lengths[i]
                )
        last = size - 3  # Node j of the chain holds subtree j + 1.
        at[_FROM_LEFT, 0], at[_FROM_RIGHT, last] = at[_SUBTREE, 0], at[_SUBTREE, size - 1]
        for j in range(last):
            at[_LEFT, j] = _join(engine, free, at[_FROM_LEFT, j], at[_SUBTREE, j + 1])
            at[_FROM_LEFT, j + 1] = _carry(engine, free, at[_LEFT, j], rate * lengths[size + j])
        at[_RIGHT, last] = _join(engine, free, at[_FROM_RIGHT, last], at[_SUBTREE, last + 1])
        totals[c] += _meet(engine, at[_FROM_LEFT, last], at[_RIGHT, last])
        if len(slopes):
            _chain_slopes(engine, sweep, size, lengths, rate, slopes[c])


@lean_kernel
def _chain_slopes(
    engine: Engine, sweep: Sweep, size: int, lengths: Floats, rate: float, slopes: Floats
) -> None:
    at, free, last = sweep.chain, sweep.free, size - 3
    at[_LEFT, last] = _join(engine, free, at[_FROM_LEFT, last], at[_SUBTREE, last + 1])
    for j in range(last - 1, -1, -1):
        at[_FROM_RIGHT, j] = _carry(engine, free, at[_RIGHT, j + 1], rate * lengths[size + j])
        at[_RIGHT, j] = _join(engine, free, at[_FROM_RIGHT, j], at[_SUBTREE, j + 1])
        _add_slope(engine, at[_LEFT, j], at[_FROM_RIGHT, j], rate, slopes[size + j])
    spare = free[0]
    for i in range(size):
        free[0] = spare
        if at[_SUBTREE, i] == EMPTY:
            continue
        if i == 0 or i == size - 1:
            rest = at[_RIGHT, 0] if i == 0 else at[_LEFT, last]
        else:
            rest = _join(engine, free, at[_FROM_LEFT, i - 1], at[_FROM_RIGHT, i - 1])
        _add_slope(engine, at[_SUBTREE, i], rest, rate, slopes[i])
