"""Climb to the best weighted quartet score, for all the genes or for resampled ones.

An interchange changes only the quartets that have a leaf in each subtree around its branch. So
interchanges that share no node gain independently, and a round makes all of them at once.
"""

import hashlib
from collections.abc import Iterator, Sequence

import numpy as np

from phyloweave.core.arrays import Floats, Ints, ratio, square
from phyloweave.core.coalescent.passes import QuartetPasses
from phyloweave.core.coalescent.quartets import Cut
from phyloweave.core.distance_trees.constrained import meeting
from phyloweave.core.distance_trees.methods import infer_tree
from phyloweave.core.distances.overlap import connected_groups
from phyloweave.core.options import TreeOptions
from phyloweave.core.support.bootstrap import draw
from phyloweave.core.trees.constraint import Constraint
from phyloweave.core.trees.shapes import (
    InnerBranch,
    Move,
    Shape,
    apart,
    inner_branches,
    interchanged,
    shape_of,
)
from phyloweave.core.trees.tree import Tree

_TIE = 1e-9  # of a cut's three scores together: far above rounding, and below any real difference
_BATCH = 128  # replicates that share their passes. The memory of their scores grows with it.
# Interchanges alone can stop short. So the search is kicked: it climbs on under resampled genes,
# and then under all of them again. More kicks, or more rounds of them, found no better trees.
_KICKS = 8
_KICK_SEED = 1 << 64  # The user's seed is the bootstrap's, and must not change the tree.


def coalescent_tree(passes: QuartetPasses, fallback: Tree, constraint: Constraint) -> Shape:
    """From the tree of the internode distances, or from `fallback` if they do not link the taxa."""
    total, genes = passes.internodes().T
    distance = square(ratio(total, genes, np.nan), passes.n)
    start = fallback
    if len(connected_groups(distance)) == 1:
        variance = ratio(distance**2, square(genes, passes.n), np.nan)
        start = infer_tree(distance, variance, TreeOptions("mvr", refine="spr"))
        start = meeting(constraint, start, np.arange(passes.n), distance, variance)
    once = passes.once[:, 0]
    climber = Climber(passes, [once, *_resampled(passes, _KICK_SEED, range(_KICKS))], constraint)
    (best,), _ = climber.climb([shape_of(start)], [0], [None])
    kicks = range(1, _KICKS + 1)
    kicked, lost = climber.climb([best] * _KICKS, kicks, [f"kick {k}" for k in kicks])
    returned, regained = climber.climb(kicked, [0] * _KICKS, [None] * _KICKS)
    gains = lost + regained
    return returned[int(gains.argmax())] if gains.max() > _TIE * abs(lost).max() else best


def replicate_shapes(
    passes: QuartetPasses, main: Shape, seed: int, total: int, constraint: Constraint
) -> Iterator[Shape]:
    """The gene bootstrap. Each replicate climbs from the main tree."""
    for first in range(0, total, _BATCH):
        numbers = range(first, min(first + _BATCH, total))
        climber = Climber(passes, _resampled(passes, seed, numbers), constraint)
        luck = [f"{seed} {number}" for number in numbers]
        yield from climber.climb([main] * len(luck), range(len(luck)), luck)[0]


def _resampled(passes: QuartetPasses, seed: int, numbers: range) -> list[Ints]:
    return [draw(seed, number, len(passes.once), passes.n)[0] for number in numbers]


class Climber:
    """Searches under several sets of gene counts. A cut is scored once for them all."""

    def __init__(
        self, passes: QuartetPasses, counts: Sequence[Floats | Ints], constraint: Constraint
    ) -> None:
        self._constraint = constraint
        self._passes, self._counts = passes, np.column_stack(counts).astype(float)
        self._by_cut: dict[Cut, Floats] = {}
        self._by_branch: dict[Cut, Floats] = {}  # the same, in each branch's own order

    def climb(
        self, starts: Sequence[Shape], columns: Sequence[int], luck: Sequence[str | None]
    ) -> tuple[list[Shape], Floats]:
        """From each start to a local optimum, by one set of counts; and the gains by the first set.

        A search's `luck` settles its ties. If they stayed as they were, a branch on which no gene
        has a say would be in every replicate.
        """
        shapes, gains, active = list(starts), np.zeros(len(starts)), list(range(len(starts)))
        while active:
            branches = {shape: inner_branches(shape) for shape in {shapes[b] for b in active}}
            self._score({branch.subtrees for listed in branches.values() for branch in listed})
            moved = []
            for b in active:
                listed = branches[shapes[b]]
                scores = [self._by_branch[branch.subtrees][columns[b]] for branch in listed]
                wanted = _moves(listed, np.reshape(scores, (-1, 3)), luck[b])
                if moves := apart(m for m in wanted if self._constraint.allows_interchange(*m)):
                    for branch, partner in moves:
                        first = self._by_branch[branch.subtrees][0]
                        gains[b] += first[partner - 1] - first[0]
                    shapes[b] = interchanged(shapes[b], moves)
                    moved.append(b)
            active = moved
        return shapes, gains

    def _score(self, branches: set[Cut]) -> None:
        named = {subtrees: _sorted(subtrees) for subtrees in branches.difference(self._by_branch)}
        new = sorted({cut for cut, _ in named.values()}.difference(self._by_cut))
        self._by_cut.update(zip(new, self._passes.scores(new, self._counts), strict=True))
        for subtrees, (cut, order) in named.items():
            self._by_branch[subtrees] = self._by_cut[cut][:, order]


def _sorted(subtrees: Cut) -> tuple[Cut, list[int]]:
    """One name for a cut, and where each of the branch's three arrangements is among its scores."""
    a, b, c, d = sorted(subtrees)
    partners = []
    for partner in (1, 2, 3):
        side = subtrees[0] | subtrees[partner]
        partners.append(next(k for k, x in enumerate((b, c, d)) if (a | x) & side in (0, side)))
    return (a, b, c, d), partners


def _moves(branches: list[InnerBranch], scores: Floats, luck: str | None) -> list[Move]:
    """The branches that have a better arrangement than their first, by falling gain."""
    best = scores.max(1, keepdims=True)
    is_best = scores >= best - _TIE * abs(scores).sum(1, keepdims=True)
    moves = []
    for k in sorted(np.flatnonzero(is_best[:, 1:].any(1)), key=lambda k: scores[k, 0] - best[k, 0]):
        partners = (np.flatnonzero(is_best[k]) + 1).tolist()
        if luck:
            partners.sort(key=lambda partner: _lot(luck, branches[k].split(partner)))
        if partners[0] != 1:
            moves.append((branches[k], partners[0]))
    return moves


def _lot(luck: str, split: int) -> bytes:
    """A split draws the same lot wherever it comes up, so that ties cannot lead in circles."""
    return hashlib.blake2b(f"{luck} {split:x}".encode(), digest_size=8).digest()
