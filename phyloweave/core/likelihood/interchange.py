"""Nearest-neighbour interchanges by likelihood, and the aBayes supports that they leave behind.

The four subtrees around an inner branch can be paired in three ways. A branch's support is the
share of its own arrangement in their likelihoods (Anisimova et al. 2011).
"""

import math
from typing import NamedTuple

import numpy as np

from phyloweave.core.arrays import Bools, Floats, Ints
from phyloweave.core.jit import lean_kernel
from phyloweave.core.likelihood import pruning
from phyloweave.core.likelihood.branch import SHORTEST, best_length, log_likelihood, tabulate
from phyloweave.core.likelihood.engine import Engine
from phyloweave.core.likelihood.partials import multiply, propagate
from phyloweave.core.likelihood.pruning import Branches, face, far_end, is_leaf, other_branches

# Slots, counted from the last node's: each subtree's partial at the inner end of its branch, the
# same at a trial length, the partials at the two ends of the middle branch, and two to spare.
_CARRIED, _TRIAL, _ENDS, _ACROSS, _REST = 2, 6, 10, 12, 13
SPARE_SLOTS = 14
_MIDDLE = 4
_PAIRINGS = ((0, 1, 2, 3), (0, 2, 1, 3), (0, 3, 2, 1))
_CLOSE = 8.0  # log units. A rival that far behind takes under a thousandth of the support.
_LEAST_GAIN = 0.02  # more than inexact lengths can account for, so that no move is undone


class Quartet(NamedTuple):
    """Workspace for the comparison around one branch."""

    branches: Ints  # the four outer ones
    nodes: Ints  # at their far ends
    lengths: Floats  # by arrangement: of those four, and of the middle one
    likelihoods: Floats  # by arrangement


def new_quartet() -> Quartet:
    return Quartet(np.empty(4, int), np.empty(4, int), np.empty((3, 5)), np.empty(3))


@lean_kernel
def interchange_round(engine: Engine, tree: Branches, quartet: Quartet, pending: Bools) -> int:
    """Visit each pending inner branch, and return the moves made. Those near one become pending."""
    moves = 0
    for branch in range(len(pending)):
        if pending[branch] and not is_leaf(tree, tree.ends[branch, 0]):
            _compare(engine, tree, quartet, branch)
            if _settle(tree, quartet, branch):
                moves += 1
                for node in quartet.nodes:
                    for near in tree.around[node]:
                        if near != pruning.NOWHERE:
                            pending[near] = True
        pending[branch] = False
    return moves


@lean_kernel
def _compare(engine: Engine, tree: Branches, quartet: Quartet, middle: int) -> None:
    """Fit each arrangement's middle length, and all five lengths where that leaves them close."""
    outer, nodes, lengths, likelihoods = quartet
    base = len(tree.around)
    for side in range(2):
        centre = tree.ends[middle, side]
        outer[2 * side], outer[2 * side + 1] = other_branches(tree, centre, middle)
        tree.facing[centre] = pruning.NOWHERE
    for k in range(4):
        nodes[k] = far_end(tree, outer[k], tree.ends[middle, k // 2])
        face(engine, tree, nodes[k], outer[k])
        propagate(engine, nodes[k], tree.length[outer[k]], base + _CARRIED + k)
    for way in range(3):
        for k in range(4):
            lengths[way, k] = tree.length[outer[k]]
        lengths[way, _MIDDLE] = tree.length[middle]
        likelihoods[way] = _fit_middle(engine, quartet, way, base, base + _CARRIED)
    bar = max(likelihoods[0], likelihoods[1], likelihoods[2]) - _CLOSE
    close = (likelihoods[0] > bar) + (likelihoods[1] > bar) + (likelihoods[2] > bar)
    is_star = max(lengths[0, _MIDDLE], lengths[1, _MIDDLE], lengths[2, _MIDDLE]) <= SHORTEST
    if close > 1 and not is_star:
        for way in range(3):
            if likelihoods[way] > bar:
                _fit_outer(engine, quartet, way, base)
                likelihoods[way] = _fit_middle(engine, quartet, way, base, base + _TRIAL)


@lean_kernel
def _fit_middle(engine: Engine, quartet: Quartet, way: int, base: int, carried: int) -> float:
    a, b, c, d = _PAIRINGS[way]
    multiply(engine, carried + a, carried + b, base + _ENDS)
    multiply(engine, carried + c, carried + d, base + _ENDS + 1)
    scale = tabulate(engine, base + _ENDS, base + _ENDS + 1)
    length = quartet.lengths[way, _MIDDLE] = best_length(engine, quartet.lengths[way, _MIDDLE])
    return scale + log_likelihood(engine, length)


@lean_kernel
def _fit_outer(engine: Engine, quartet: Quartet, way: int, base: int) -> None:
    """Fit the four outer lengths in turn, and leave their carried partials in the trial slots."""
    pairing, lengths = _PAIRINGS[way], quartet.lengths[way]
    for side in range(2):
        opposite = base + (_TRIAL if side else _CARRIED)
        c, d = pairing[2 - 2 * side], pairing[3 - 2 * side]
        multiply(engine, opposite + c, opposite + d, base + _ENDS)
        propagate(engine, base + _ENDS, lengths[_MIDDLE], base + _ACROSS)
        for turn in range(2):
            k, partner = pairing[2 * side + turn], pairing[2 * side + 1 - turn]
            beside = base + (_TRIAL if turn else _CARRIED) + partner
            multiply(engine, beside, base + _ACROSS, base + _REST)
            tabulate(engine, quartet.nodes[k], base + _REST)
            lengths[k] = best_length(engine, lengths[k])
            propagate(engine, quartet.nodes[k], lengths[k], base + _TRIAL + k)


@lean_kernel
def _settle(tree: Branches, quartet: Quartet, middle: int) -> bool:
    """Take the best arrangement, with its lengths and its support. Tells if that was a move."""
    outer, _, lengths, likelihoods = quartet
    way = 1 if likelihoods[1] >= likelihoods[2] else 2
    if likelihoods[way] < likelihoods[0] + _LEAST_GAIN:
        way = 0
    odds = 0.0
    for other in range(3):
        odds += math.exp(likelihoods[other] - likelihoods[way])
    tree.support[middle], tree.length[middle] = 1 / odds, lengths[way, _MIDDLE]
    for k in range(4):
        tree.length[outer[k]] = lengths[way, k]
    if way:
        u, v = tree.ends[middle, 0], tree.ends[middle, 1]
        _reattach(tree, outer[1], u, v, outer[1 + way])
        _reattach(tree, outer[1 + way], v, u, outer[1])
    return way > 0


@lean_kernel
def _reattach(tree: Branches, branch: int, old: int, new: int, replaced: int) -> None:
    """Move one end of a branch to another node, where it takes the place of another branch."""
    tree.ends[branch, 0 if tree.ends[branch, 0] == old else 1] = new
    for slot in range(3):
        if tree.around[new, slot] == replaced:
            tree.around[new, slot] = branch
