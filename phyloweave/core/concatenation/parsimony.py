"""The changes that it takes to attach pruned subtrees at many places, by Fitch's rule.

Counting them at every place costs about as much as one pass of the likelihood, so it is done on all
the sites. It therefore sees a taxon's few misleading sequences, which a sample of the sites lacks.
"""

from itertools import chain

import numpy as np

from phyloweave.core.arrays import Floats, Ints
from phyloweave.core.concatenation.on_block import Block
from phyloweave.core.concatenation.placement import Places
from phyloweave.core.jit import inline_kernel, kernel

_SLICE = 512  # patterns at a time, so that their sets of states stay in the cache
_ANY_STATE = (1 << 20) - 1


def add_changes(block: Block, children: Ints, places: Places, sums: Floats | None) -> Floats:
    """Add the changes of a block's sites on each subtree's stem, when that is at each place."""
    sums, n = np.zeros(len(places.target)) if sums is None else sums, len(children) + 2
    children, places = np.array(children), Places._make(map(np.array, places))
    for (codes, counts, sets, _), taxa, *_ in chain(*block):
        bits = (sets @ 2.0 ** np.arange(sets.shape[1])).astype(np.int32)
        for at in range(0, len(counts), _SLICE):
            sites = counts[at : at + _SLICE].astype(np.int32)
            sides = np.full((4 * n - 4, len(sites)), _ANY_STATE, np.int32)
            sides[taxa] = bits[codes[:-1, at : at + _SLICE]]
            _add_changes(sides, sites, children, places, sums)
    return sums


@inline_kernel
def _fitch(a: int, b: int) -> int:
    return a & b if a & b else a | b


@inline_kernel
def _join(first: Ints, second: Ints, out: Ints) -> None:
    for k in range(len(out)):
        out[k] = _fitch(first[k], second[k])


@kernel
def _add_changes(sides: Ints, counts: Ints, children: Ints, places: Places, sums: Floats) -> None:
    """`sides` has the leaves' sets of states, and gets those of the other subtrees."""
    n, nodes = len(children) + 2, len(sides) // 2
    for node in range(n, nodes):
        _join(sides[children[node - n, 0]], sides[children[node - n, 1]], sides[node])
    _join(sides[n - 1], sides[n - 1], sides[-1])  # Above the last node is the last taxon.
    for node in range(nodes - 1, n - 1, -1):
        for k in range(2):
            child, sibling = children[node - n, k], children[node - n, 1 - k]
            _join(sides[nodes + node], sides[sibling], sides[nodes + child])
    behind = np.empty((len(places.behind), len(counts)), np.int32)
    for place in range(len(sums)):
        subtree, crossed = sides[places.subtree[place]], places.crossed[place]
        passed, ahead = sides[places.passed[place]], sides[places.target[place]]
        here, changes = behind[crossed], 0
        _join(behind[crossed - 1] if crossed else passed, passed, here)
        for k in range(len(counts)):
            changes += 0 if _fitch(here[k], ahead[k]) & subtree[k] else counts[k]
        sums[place] += changes
