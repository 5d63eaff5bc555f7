"""The changes that it takes to attach pruned subtrees at many places, by Fitch's rule.

Counting them at every place costs less than one pass of the likelihood, so it is done on all the
sites. It therefore sees a taxon's few misleading sequences, which a sample of the sites lacks.

A set of states is a row of lanes for each state, with a bit for each site.
"""

from collections.abc import Iterator

import numpy as np

from phyloweave.core.arrays import Floats, Ints, Words
from phyloweave.core.concatenation.block import Block
from phyloweave.core.concatenation.placement import Places, places_of
from phyloweave.core.jit import inline_kernel, lean_kernel
from phyloweave.core.lanes import WIDTH, Lanes, aligned_empty, load, popcount, spread, store

_SITES = 64 * WIDTH  # at a time
_FOUR_STATES = 4


def add_changes(block: Block, children: Ints, radii: Ints, sums: Floats | None) -> Floats:
    """Add the changes of a block's sites on each subtree's stem, when that is at each place."""
    children, n = np.array(children), len(children) + 2
    places = places_of(children, np.array(radii))
    sums = np.zeros(len(places.target)) if sums is None else sums
    states = max(partition.tiles.sets.shape[1] for partition in block)
    sets = aligned_empty((4 * n - 4 + len(places.behind) + 2, states, WIDTH), np.uint64)
    for leaves in _in_slices(block, n, np.int8 if states == _FOUR_STATES else np.int32):
        for state in range(states):
            sets[:n, state] = np.packbits(leaves & (1 << state) != 0, axis=1).view(np.uint64)
        _add_changes(sets, children, places, sums)
    return sums


def _in_slices(block: Block, n: int, kind: type[np.signedinteger]) -> Iterator[Ints]:
    """The varying sites of all the genes, with each taxon's set of states as bits.

    A gene has too few by itself to repay the work on each place.
    """
    leaves, filled = np.full((n, _SITES), -1, kind), 0
    for (codes, counts, sets, _), taxa, *_ in block:
        bits = (sets @ 2.0 ** np.arange(sets.shape[1])).astype(kind)[codes[:-1]]
        varying = np.flatnonzero(np.bitwise_and.reduce(bits) == 0)
        varying = np.repeat(varying, counts[varying].astype(int))
        while len(varying):
            some, varying = varying[: _SITES - filled], varying[_SITES - filled :]
            leaves[taxa, filled : filled + len(some)] = bits[:, some]
            filled += len(some)
            if filled == _SITES:
                yield leaves
                leaves, filled = np.full((n, _SITES), -1, kind), 0
    if filled:
        yield leaves


@lean_kernel
def _add_changes(sets: Words, children: Ints, places: Places, sums: Floats) -> None:
    """`sets` has the leaves'. It gets the other subtrees', and the rest of it is workspace."""
    n, nodes = len(children) + 2, 2 * len(children) + 2
    for node in range(n, nodes):
        _join(sets[children[node - n, 0]], sets[children[node - n, 1]], sets[node])
    _join(sets[n - 1], sets[n - 1], sets[2 * nodes - 1])  # Above the last node is the last taxon.
    for node in range(nodes - 1, n - 1, -1):
        for k in range(2):
            child, sibling = children[node - n, k], children[node - n, 1 - k]
            _join(sets[nodes + node], sets[sibling], sets[nodes + child])
    behind, on_stem, counted = sets[2 * nodes :], sets[-2], sets[-1]
    for place in range(len(sums)):
        crossed, passed = places.crossed[place], sets[places.passed[place]]
        _join(behind[crossed - 1] if crossed else passed, passed, behind[crossed])
        _join(behind[crossed], sets[places.target[place]], on_stem)
        store(counted, (0,), popcount(_disjoint(on_stem, sets[places.subtree[place]])))
        changes = np.uint64(0)
        for lane in range(WIDTH):
            changes += counted[0, lane]
        sums[place] += changes


@inline_kernel
def _disjoint(first: Words, second: Words) -> Lanes:
    """The sites at which two sets share no state."""
    shared = spread(np.uint64(0))
    for state in range(len(first)):
        shared = shared | load(first, (state,)) & load(second, (state,))
    return shared ^ spread(~np.uint64(0))


@inline_kernel
def _join(first: Words, second: Words, out: Words) -> None:
    """The states that both have, or where there is none, those that either has."""
    disjoint = _disjoint(first, second)
    for state in range(len(first)):
        a, b = load(first, (state,)), load(second, (state,))
        store(out, (state,), a & b | (a | b) & disjoint)
