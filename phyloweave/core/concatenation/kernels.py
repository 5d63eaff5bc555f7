"""One gene on the shared tree: its likelihood, its derivatives, and those of rearrangements.

Partials are known by their slots. A subtree in which the gene has no taxon has the slot `EMPTY`,
and costs nothing.
"""

from typing import NamedTuple

import numpy as np

from phyloweave.core.arrays import Floats, Ints
from phyloweave.core.concatenation.phylogram import MOST_SUBTREES
from phyloweave.core.jit import lean_kernel
from phyloweave.core.likelihood.branch import derivatives, log_likelihood, tabulate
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
    ones: int  # the slot of a row of gaps


class Chains(NamedTuple):
    """Rearrangements, as the kernel takes them."""

    sizes: Ints  # the subtrees of each
    sides: Ints  # by chain and subtree: see `Phylogram.sides_of`
    lengths: Floats  # by chain: see `Phylogram.lengths_of`


def new_sweep(children: Ints, taxa: Ints) -> Sweep:
    """For a gene whose rows are these taxa, and then a row of gaps."""
    n = len(children) + 2
    leaf = np.full(n, EMPTY)
    leaf[taxa] = np.arange(len(taxa))
    slots, chain = np.empty((2, 2, 2 * n - 2), int), np.empty((5, MOST_SUBTREES), int)
    return Sweep(
        np.array(children), np.empty(2 * n - 2), leaf, slots, np.empty(1, int), chain, len(taxa)
    )


def slots_needed(rows: int, n: int) -> int:
    """At most: for the leaves, the joins and carries of both sweeps, and one chain."""
    return 4 * rows + 3 * n + SPARE_SLOTS


@lean_kernel
def _join(engine: Engine, free: Ints, first: int, second: int) -> int:
    if first == EMPTY or second == EMPTY:
        return max(first, second)
    multiply(engine, first, second, free[0])
    free[0] += 1
    return free[0] - 1


@lean_kernel
def _carry(engine: Engine, free: Ints, source: int, length: float) -> int:
    if source == EMPTY:
        return source
    propagate(engine, source, length, free[0])
    free[0] += 1
    return free[0] - 1


@lean_kernel
def _across(engine: Engine, sweep: Sweep, first: int, second: int, length: float) -> float:
    """The log likelihood, from the partials at the two ends of a branch."""
    first = sweep.ones if first == EMPTY else first
    second = sweep.ones if second == EMPTY else second
    return tabulate(engine, first, second) + log_likelihood(engine, length)


@lean_kernel
def _add_derivatives(engine: Engine, first: int, second: int, length: float, out: Floats) -> None:
    if first != EMPTY and second != EMPTY:
        tabulate(engine, first, second)
        slope, curvature = derivatives(engine, length)
        out[0] += slope
        out[1] += curvature


@lean_kernel
def sweep_up(engine: Engine, sweep: Sweep) -> float:
    """The log likelihood, and the partials of all that is below each branch."""
    below, free, n = sweep.slots[_BELOW], sweep.free, len(sweep.leaf)
    free[0], last = sweep.ones + 1, len(sweep.length) - 1
    for node in range(last + 1):
        if node < n:
            below[_AT_HAND, node] = sweep.leaf[node]
        else:
            a, b = sweep.children[node - n, 0], sweep.children[node - n, 1]
            below[_AT_HAND, node] = _join(engine, free, below[_CARRIED, a], below[_CARRIED, b])
        below[_CARRIED, node] = _carry(engine, free, below[_AT_HAND, node], sweep.length[node])
    return _across(engine, sweep, below[_AT_HAND, last], sweep.leaf[n - 1], sweep.length[last])


@lean_kernel
def sweep_down(engine: Engine, sweep: Sweep, slopes: Floats) -> None:
    """Then those of all that is above. Adds each branch's derivatives to any `slopes`."""
    below, above, free, n = sweep.slots[_BELOW], sweep.slots[_ABOVE], sweep.free, len(sweep.leaf)
    above[_AT_HAND, -1] = sweep.leaf[n - 1]
    for node in range(len(sweep.length) - 1, n - 1, -1):
        above[_CARRIED, node] = _carry(engine, free, above[_AT_HAND, node], sweep.length[node])
        for side in range(2):
            child, sibling = sweep.children[node - n, side], sweep.children[node - n, 1 - side]
            if child >= n or (len(slopes) and sweep.leaf[child] != EMPTY):
                above[_AT_HAND, child] = _join(
                    engine, free, above[_CARRIED, node], below[_CARRIED, sibling]
                )
    for node in range(len(slopes)):
        if node != n - 1 and below[_AT_HAND, node] != EMPTY:
            ends = below[_AT_HAND, node], above[_AT_HAND, node]
            _add_derivatives(engine, ends[0], ends[1], sweep.length[node], slopes[node])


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
            if j > 0:
                at[_FROM_LEFT, j] = _carry(
                    engine, free, at[_LEFT, j - 1], rate * lengths[size + j - 1]
                )
            at[_LEFT, j] = _join(engine, free, at[_FROM_LEFT, j], at[_SUBTREE, j + 1])
        at[_RIGHT, last] = _join(engine, free, at[_FROM_RIGHT, last], at[_SUBTREE, last + 1])
        length = rate * lengths[size + last - 1]
        totals[c] += _across(engine, sweep, at[_LEFT, last - 1], at[_RIGHT, last], length)
        if len(slopes):
            _chain_derivatives(engine, sweep, chains.sides[c, :size], lengths, rate, slopes[c])


@lean_kernel
def _chain_derivatives(
    engine: Engine, sweep: Sweep, sides: Ints, lengths: Floats, rate: float, slopes: Floats
) -> None:
    at, free, size = sweep.chain, sweep.free, len(sides)
    last = size - 3
    at[_FROM_LEFT, last] = _carry(
        engine, free, at[_LEFT, last - 1], rate * lengths[size + last - 1]
    )
    at[_LEFT, last] = _join(engine, free, at[_FROM_LEFT, last], at[_SUBTREE, last + 1])
    for j in range(last - 1, -1, -1):
        length = rate * lengths[size + j]
        at[_FROM_RIGHT, j] = _carry(engine, free, at[_RIGHT, j + 1], length)
        at[_RIGHT, j] = _join(engine, free, at[_FROM_RIGHT, j], at[_SUBTREE, j + 1])
        _add_derivatives(engine, at[_LEFT, j], at[_RIGHT, j + 1], length, slopes[size + j])
    spare = free[0]
    for i in range(size):
        free[0], subtree = spare, sweep.slots[sides[i, 1], _AT_HAND, sides[i, 0]]
        if subtree == EMPTY:
            continue
        if i == 0 or i == size - 1:
            rest = at[_RIGHT, 0] if i == 0 else at[_LEFT, last]
        else:
            rest = _join(engine, free, at[_FROM_LEFT, i - 1], at[_FROM_RIGHT, i - 1])
        _add_derivatives(engine, subtree, rest, rate * lengths[i], slopes[i])
