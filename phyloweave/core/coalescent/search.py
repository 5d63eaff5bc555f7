"""Search for the best weighted quartet score, of all the genes or of resampled ones.

An NNI changes only the quartets that have a leaf in each subtree around its branch. So NNIs that
share no node gain independently, and a round makes all of them at once. An SPR is a series of NNIs,
and gains their sum.
"""

import hashlib
from collections.abc import Iterable, Iterator, Sequence
from typing import NamedTuple

import numpy as np

from phyloweave.core.arrays import Floats, Ints, ratio, square
from phyloweave.core.coalescent.large_search import large_coalescent_tree
from phyloweave.core.coalescent.passes import QuartetPasses
from phyloweave.core.coalescent.quartets import Cut
from phyloweave.core.distance_trees.constrained import meeting
from phyloweave.core.distance_trees.methods import infer_tree
from phyloweave.core.options import TreeOptions
from phyloweave.core.overlap import connected_groups
from phyloweave.core.trees.constraint import Constraint
from phyloweave.core.trees.moves import Move, apart, interchange, rearranged, regraft
from phyloweave.core.trees.topology import (
    InnerBranch,
    Topology,
    forks_of,
    inner_branches,
    topology_of,
)
from phyloweave.core.trees.tree import Tree

_TIE = 1e-9  # of a cut's three scores together: far above rounding, and below any real difference
_BATCH = 128  # replicates that share their passes. The memory of their scores grows with it.
# NNIs alone can stop short. So the search is perturbed, as in the parsimony ratchet (Nixon 1999):
# it climbs on under resampled genes, and then under all of them again.
_PERTURBATIONS = 8
_PERTURBATION_SEED = 1 << 64  # The user's seed is the bootstrap's, and must not change the tree.
_STANDARD_ERRORS = 3.0  # by which an SPR may fall behind on its way
_MOST_WALKS = 2  # for each taxon, that go on from one branch to the next


class _Walk(NamedTuple):
    """A pruned subtree that has got as far as the stem of the subtree `ahead`."""

    subtree: int
    ahead: int
    gain: Floats  # by set of gene counts


def coalescent_tree(passes: QuartetPasses, fallback: Tree, constraint: Constraint) -> Topology:
    """The best topology found. `fallback` is the start if the gene trees do not link the taxa.

    It is that of a large tree too.
    """
    if passes.is_large:
        return topology_of(large_coalescent_tree(passes, fallback))
    total, genes = passes.internodes().T
    distance = square(ratio(total, genes, np.nan), passes.n)
    start = fallback
    if len(connected_groups(distance)) == 1:
        variance = ratio(distance**2, square(genes, passes.n), np.nan)
        start = infer_tree(distance, variance, TreeOptions("mvr", refine="spr"))
        start = meeting(constraint, start, np.arange(passes.n), distance, variance)
    resampled = passes.resampled(_PERTURBATION_SEED, range(_PERTURBATIONS))
    climber = Climber(passes, [passes.once[:, 0], *resampled], constraint)
    (best,), _ = climber.climb([topology_of(start)], [0], [None])
    best = _ratchet(climber, best)
    while moves := climber.gaining_regrafts(best):
        (best,), _ = climber.climb([rearranged(best, moves)], [0], [None])
        best = _ratchet(climber, best)
    return best


def replicate_topologies(
    passes: QuartetPasses, main: Topology, seed: int, total: int, constraint: Constraint
) -> Iterator[Topology]:
    """The replicates of the gene bootstrap. Each climbs by NNIs from the main tree."""
    for first in range(0, total, _BATCH):
        numbers = range(first, min(first + _BATCH, total))
        climber = Climber(passes, passes.resampled(seed, numbers), constraint)
        tie_seeds = [f"{seed} {number}" for number in numbers]
        yield from climber.climb([main] * len(numbers), range(len(numbers)), tie_seeds)[0]


def _ratchet(climber: "Climber", peak: Topology) -> Topology:
    """The best of a peak, and of those that are reached from it by way of resampled genes."""
    columns = range(1, _PERTURBATIONS + 1)
    away, lost = climber.climb([peak] * len(columns), columns, [f"kick {k}" for k in columns])
    back, regained = climber.climb(away, [0] * len(columns), [None] * len(columns))
    gains = lost + regained
    return back[int(gains.argmax())] if gains.max() > _TIE * abs(lost).max() else peak


class Climber:
    """Searches under several sets of gene counts. A cut is scored once for them all."""

    def __init__(
        self, passes: QuartetPasses, counts: Sequence[Floats | Ints], constraint: Constraint
    ) -> None:
        self._constraint = constraint
        self._passes, self._counts = passes, np.column_stack(counts).astype(float)
        self._by_sorted_cut: dict[Cut, Floats] = {}
        self._scores: dict[Cut, Floats] = {}  # by set of counts, and partner of the first group

    def climb(
        self, starts: Sequence[Topology], columns: Sequence[int], tie_seeds: Sequence[str | None]
    ) -> tuple[list[Topology], Floats]:
        """From each start by NNIs to a peak of one set of counts; and the gains by the first set.

        A search with a tie seed settles its ties at random. If they stayed as they were, a branch
        on which no gene has a say would be in every replicate.
        """
        trees, gains, active = list(starts), np.zeros(len(starts)), list(range(len(starts)))
        while active:
            branches = {tree: inner_branches(tree) for tree in {trees[b] for b in active}}
            self._score(branch for listed in branches.values() for branch in listed)
            moved = []
            for b in active:
                listed = branches[trees[b]]
                scores = np.reshape(
                    [self._scores[branch][columns[b]] for branch in listed], (-1, 3)
                )
                wanted = _better_arrangements(listed, scores, tie_seeds[b])
                if moves := apart(filter(self._constraint.allows, wanted)):
                    for branch, partner in map(wanted.__getitem__, moves):
                        first = self._scores[branch][0]
                        gains[b] += first[partner - 1] - first[0]
                    trees[b] = rearranged(trees[b], moves)
                    moved.append(b)
            active = moved
        return trees, gains

    def gaining_regrafts(self, tree: Topology) -> list[Move]:
        """Some SPRs that gain by the first set of counts, and that can be made together.

        Each subtree walks outward, a branch in each pass, until it is clearly behind. The other
        sets of counts, which must be resamplings of the first, tell what is clear.
        """
        forks, everyone, nothing = forks_of(tree), tree.taxa, np.zeros(self._counts.shape[1])
        walks = [_Walk(everyone ^ rest, a, nothing) for rest, pair in forks.items() for a in pair]
        found: list[_Walk] = []
        walks = [walk for walk in walks if walk.ahead in forks]
        while walks:
            cuts = [(s, everyone ^ s ^ ahead, *forks[ahead]) for s, ahead, _ in walks]
            self._score(cuts)
            onward = []
            for walk, cut in zip(walks, cuts, strict=True):
                scores = self._scores[cut]
                for partner in (1, 2):
                    gain = walk.gain + scores[:, partner] - scores[:, 0]
                    onward.append(_Walk(walk.subtree, cut[partner + 1], gain))
                    if gain[0] > _TIE * abs(scores[0]).sum():
                        found.append(onward[-1])
            walks = [walk for walk in _not_clearly_behind(onward) if walk.ahead in forks]
            del walks[_MOST_WALKS * tree.top :]
        found.sort(key=lambda walk: -walk.gain[0])
        moves = (regraft(forks, everyone, subtree, target) for subtree, target, _ in found)
        return apart(filter(self._constraint.allows, moves))

    def _score(self, cuts: Iterable[Cut]) -> None:
        named = {cut: _sorted(cut) for cut in set(cuts).difference(self._scores)}
        new = sorted({name for name, _ in named.values()}.difference(self._by_sorted_cut))
        self._by_sorted_cut.update(zip(new, self._passes.scores(new, self._counts), strict=True))
        for cut, (name, order) in named.items():
            self._scores[cut] = self._by_sorted_cut[name][:, order]


def _not_clearly_behind(walks: list[_Walk]) -> list[_Walk]:
    """The walks that are within a few standard errors of gaining, with the nearest first."""
    gains = np.array([walk.gain for walk in walks])
    error = np.sqrt(np.mean((gains[:, 1:] - gains[:, :1]) ** 2, 1))
    z = ratio(gains[:, 0], error, -np.inf)
    return [walks[k] for k in np.argsort(-z, kind="stable") if z[k] > -_STANDARD_ERRORS]


def _sorted(cut: Cut) -> tuple[Cut, list[int]]:
    """One name for a cut in any order, and where its three arrangements are among that one's."""
    a, b, c, d = sorted(cut)
    partners = []
    for partner in (1, 2, 3):
        side = cut[0] | cut[partner]
        partners.append(next(k for k, x in enumerate((b, c, d)) if (a | x) & side in (0, side)))
    return (a, b, c, d), partners


def _better_arrangements(
    branches: list[InnerBranch], scores: Floats, tie_seed: str | None
) -> dict[Move, tuple[InnerBranch, int]]:
    """The NNIs to make, by falling gain, each with its branch and the first subtree's partner."""
    best = scores.max(1, keepdims=True)
    is_best = scores >= best - _TIE * abs(scores).sum(1, keepdims=True)
    moves = {}
    for k in sorted(np.flatnonzero(is_best[:, 1:].any(1)), key=lambda k: scores[k, 0] - best[k, 0]):
        partners = (np.flatnonzero(is_best[k]) + 1).tolist()
        if tie_seed:
            partners.sort(key=lambda partner: _tie_rank(tie_seed, branches[k].split(partner)))
        if partners[0] != 1:
            moves[interchange(branches[k], partners[0])] = branches[k], partners[0]
    return moves


def _tie_rank(tie_seed: str, split: int) -> bytes:
    """A split has the same random rank wherever it comes up, so ties cannot lead in circles."""
    return hashlib.blake2b(f"{tie_seed} {split:x}".encode(), digest_size=8).digest()
