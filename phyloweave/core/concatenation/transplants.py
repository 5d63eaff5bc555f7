"""Long regrafts, as proposed by parsimony, for the likelihood to judge.

A taxon with a few misleading sequences can have two peaks of likelihood that are far apart. Trying
every subtree on every branch would cost more than all the rest of the search, but counting changes
by Fitch's rule costs about one pass.
"""

from collections import defaultdict
from collections.abc import Iterator, Sequence
from itertools import islice

import numpy as np

from phyloweave.core.arrays import Floats, Ints
from phyloweave.core.concatenation.phylogram import MOST_SUBTREES, Phylogram
from phyloweave.core.concatenation.visit import GeneSites
from phyloweave.core.jit import inline_kernel, kernel
from phyloweave.core.trees.splits import lower_side

_NEAREST = MOST_SUBTREES - 2  # branches that a subtree must cross to be beyond the short regrafts
_FARTHEST = 10  # The stops of a subtree double with each, as long as the tree is large enough.
_MOST_STOPS = 1 << 19  # For a tree of several hundred taxa, this shortens the way.
_SLICE = 512  # patterns at a time, so that their sets stay in the cache
_ANY_STATE = (1 << 20) - 1


def itinerary(tree: Phylogram) -> Ints:
    """The stops of each subtree, depth first: its node, the branches crossed, and two sides.

    A side is a node, for what is below its branch, or that plus the number of nodes, for what is
    above. The first side joins what the subtree has passed, and the second lies ahead.
    """
    for farthest in range(_FARTHEST, _NEAREST - 1, -1):
        stops = list(islice(_stops(tree, farthest), _MOST_STOPS + 1))
        if len(stops) <= _MOST_STOPS:
            break
    else:
        stops = list(_stops(tree, _NEAREST))
    return np.array(stops, np.int64).reshape(-1, 4)


def _stops(tree: Phylogram, farthest: int) -> Iterator[tuple[int, int, int, int]]:
    nodes, children = len(tree.splits), dict(enumerate(tree.children.tolist(), tree.n))
    beyond = {node: (a, b) for node, (a, b) in children.items()}  # the two sides that make a side
    for node, (a, b) in children.items():
        beyond |= {nodes + a: (b, nodes + node), nodes + b: (a, nodes + node)}
    for subtree in (side - nodes for side in beyond if side >= nodes):
        a, b = beyond[nodes + subtree]
        pending = [(0, a, b), (0, b, a)]
        while pending:
            crossed, passed, ahead = pending.pop()
            yield subtree, crossed, passed, ahead
            if crossed < farthest and ahead in beyond:
                a, b = beyond[ahead]
                pending += [(crossed + 1, a, b), (crossed + 1, b, a)]


def add_changes(
    block: Sequence[GeneSites], children: Ints, stops: Ints, sums: Floats | None
) -> Floats:
    """By stop, the changes that it takes to attach the subtree there."""
    sums, n = np.zeros(len(stops)) if sums is None else sums, len(children) + 2
    children, stops = np.require(children, requirements="W"), np.require(stops, requirements="W")
    for gene in block:
        bits = (gene.sets @ 2.0 ** np.arange(gene.sets.shape[1])).astype(np.int32)
        for at in range(0, len(gene.counts), _SLICE):
            counts = gene.counts[at : at + _SLICE].astype(np.int32)
            sides = np.full((4 * n - 4, len(counts)), _ANY_STATE, np.int32)
            sides[gene.taxa] = bits[gene.codes[:-1, at : at + _SLICE]]
            _add_changes(sides, counts, children, stops, sums)
    return sums


@inline_kernel
def _fitch(a: int, b: int) -> int:
    return a & b if a & b else a | b


@inline_kernel
def _join(first: Ints, second: Ints, out: Ints) -> None:
    for k in range(len(out)):
        out[k] = _fitch(first[k], second[k])


@kernel
def _add_changes(sides: Ints, counts: Ints, children: Ints, stops: Ints, sums: Floats) -> None:
    n, nodes = len(children) + 2, len(sides) // 2
    for node in range(n, nodes):
        _join(sides[children[node - n, 0]], sides[children[node - n, 1]], sides[node])
    _join(sides[n - 1], sides[n - 1], sides[-1])  # Above the last node is the last taxon.
    for node in range(nodes - 1, n - 1, -1):
        for k in range(2):
            _join(
                sides[nodes + node],
                sides[children[node - n, 1 - k]],
                sides[nodes + children[node - n, k]],
            )
    behind = np.empty((_FARTHEST + 1, len(counts)), np.int32)
    for stop in range(len(stops)):
        subtree, crossed = sides[stops[stop, 0]], stops[stop, 1]
        passed, ahead, here = sides[stops[stop, 2]], sides[stops[stop, 3]], behind[crossed]
        _join(behind[crossed - 1] if crossed else passed, passed, here)
        changes = 0
        for k in range(len(counts)):
            changes += 0 if _fitch(here[k], ahead[k]) & subtree[k] else counts[k]
        sums[stop] += changes


def transplants(tree: Phylogram, stops: Ints, changes: Floats) -> Iterator[Phylogram]:
    """Each subtree at its best distant stop, if that saves changes; the greatest saving first."""
    at_home = np.zeros(len(tree.splits))
    at_home[stops[stops[:, 1] == 0, 0]] = changes[stops[:, 1] == 0]
    saved, tried = at_home[stops[:, 0]] - changes, set()
    promising = np.flatnonzero((saved > 0) & (stops[:, 1] >= _NEAREST))
    for subtree, _, _, ahead in stops[
        promising[np.argsort(-saved[promising], kind="stable")]
    ].tolist():
        if subtree not in tried:
            tried.add(subtree)
            yield regrafted(tree, tree.splits[subtree], tree.splits[ahead % len(tree.splits)])


def regrafted(tree: Phylogram, subtree: int, target: int) -> Phylogram:
    """With a subtree moved to the middle of another branch."""
    rest = (1 << tree.n) - 1 ^ subtree
    lengths, pruned = {}, defaultdict[int, float](float)
    for split, length in tree.lengths().items():
        if split & rest in (0, rest):
            lengths[split] = length
        else:
            pruned[lower_side(split, rest)] += length
    target = lower_side(target, rest)
    for split, length in pruned.items():
        if split == target:
            lengths[tree.side(split)] = lengths[tree.side(split | subtree)] = length / 2
        elif target & split == target:
            lengths[tree.side(split | subtree)] = length
        else:
            lengths[tree.side(split)] = length
    return Phylogram(lengths, tree.n)
