"""The search for the best quartet score among thousands of taxa, and its bootstrap.

The moves are those of `search`: NNIs, and SPRs that walk outward while they are not clearly behind.
Here they are kept in arrays, and the search is not perturbed, since one perturbation of so large a
tree gains in some places and loses in others.
"""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from phyloweave.core.arrays import Bools, Floats, Ints, ratio
from phyloweave.core.coalescent.passes import QuartetPasses
from phyloweave.core.coalescent.sparse_quartets import SparseCuts
from phyloweave.core.trees.grafting import may_move
from phyloweave.core.trees.hung import (
    Moves,
    drawing_of,
    forks_of_sides,
    hung,
    inner_nodes,
    interchanges,
    keys_of_sides,
    rearranged,
    unhung,
)
from phyloweave.core.trees.local_replicates import after_leading_moves
from phyloweave.core.trees.tree import Tree

_TIE = 1e-9  # of a cut's three scores together
_RESAMPLINGS, _SEED = 8, 1 << 64  # by which a walk is seen to be clearly behind
_STANDARD_ERRORS, _FURTHEST = 2.0, 12  # that it may be behind, and the branches that it may cross
_WALKS_PER_TAXON = 2
_MOST_ROUNDS, _WORTH_A_ROUND = 20, 1e-3  # of SPRs, and the moves for each taxon that call for more
_BATCH = 128


class _Walks(NamedTuple):
    """Pruned subtrees, each of which has got as far as the stem of the side `ahead`."""

    subtree: Ints
    ahead: Ints
    passed: Ints  # by walk, the sides that it has left aside
    gain: Floats  # and by set of gene counts

    def some(self, which: Ints) -> "_Walks":
        return _Walks._make(array[which] for array in self)


def climbed_under(passes: QuartetPasses, start: Tree, counts: Floats) -> Tree:
    """The peak that NNIs alone lead to under some counts of the genes, without lengths."""
    children = _by_interchanges(_Scorer(passes, counts[:, None]), hung(start)[0])
    return unhung(children, _no_lengths(children))


def large_coalescent_tree(
    passes: QuartetPasses, start: Tree, is_touched: Bools | None = None
) -> Tree:
    """The best topology found, without lengths. SPRs may be kept to the subtrees near some taxa."""
    columns = [passes.once[:, 0], *passes.resampled(_SEED, range(_RESAMPLINGS))]
    scorer = _Scorer(passes, np.column_stack(columns))
    children = _by_interchanges(scorer, hung(start)[0])
    is_touched = np.ones(passes.n, bool) if is_touched is None else is_touched
    for _ in range(_MOST_ROUNDS):
        regrafts = _gaining_regrafts(scorer, children, may_move(children, is_touched))
        moved = rearranged(children, _no_lengths(children), regrafts)
        children = _by_interchanges(scorer, moved.children)
        if moved.is_made.sum() <= _WORTH_A_ROUND * is_touched.sum():
            break
    return unhung(children, _no_lengths(children))


def large_replicates(passes: QuartetPasses, main: Tree, seed: int, total: int) -> Iterator[Tree]:
    """Each loses the branches to which its genes prefer an NNI. Ties are settled at random."""
    children = hung(main)[0]
    nodes, nothing = inner_nodes(children), _no_lengths(children) * np.nan
    for first in range(0, total, _BATCH):
        numbers = range(first, min(first + _BATCH, total))
        scorer = _Scorer(passes, np.column_stack(passes.resampled(seed, numbers)))
        scores = scorer.of_branches(children)
        for b, number in enumerate(numbers):
            noise = np.random.default_rng([seed, number, 2]).random((len(nodes), 3))
            own = ratio(scores[:, b], abs(scores[:, b]).sum(1, keepdims=True)) + _TIE * noise
            yield unhung(*after_leading_moves(children, nothing, nodes, own[:, 1:] - own[:, :1]))


class _Scorer:
    """Scores cuts under several sets of gene counts, each only once in whichever tree it is."""

    def __init__(self, passes: QuartetPasses, counts: Floats) -> None:
        self._passes, self._counts = passes, counts
        self._row: dict[bytes, int] = {}
        self._scores = np.empty((0, counts.shape[1], 3))  # by the partner of the least key

    def of_branches(self, children: Ints) -> Floats:
        """By inner branch and set of counts: its own score, and those after its `interchanges`."""
        nodes = inner_nodes(children)
        sibling = forks_of_sides(children)[2 * len(children) + 2 + nodes, 0]
        return self.of_cuts(children, sibling, nodes)

    def of_cuts(self, children: Ints, subtree: Ints, ahead: Ints) -> Floats:
        """Each subtree with all that is in neither side, and then with each half of `ahead`."""
        drawing, (a, b) = drawing_of(children), forks_of_sides(children)[ahead].T
        key = keys_of_sides(drawing)
        rest = key[:1] + key[len(key) // 2] - key[subtree] - key[ahead]
        keys = np.column_stack([key[subtree], rest, key[a], key[b]])
        order = np.argsort(keys, axis=1)
        names = np.take_along_axis(keys, order[:, :3], 1).view("V24").ravel().tolist()
        rank, least = np.argsort(order, axis=1), order[:, :1]
        pairing = np.take_along_axis(rank, least ^ np.arange(1, 4), 1) - 1
        fresh = {name: k for k, name in enumerate(names) if name not in self._row}
        if len(new := np.array(list(fresh.values()), int)):
            cuts = _as_cuts(*drawing, subtree[new], ahead[new], a[new], b[new])
            scores = self._passes.sparse_scores(cuts, self._counts)
            self._row.update(
                zip(fresh, range(len(self._row), len(self._row) + len(new)), strict=True)
            )
            by_key = np.take_along_axis(scores, np.argsort(pairing[new], axis=1)[:, None], 2)
            self._scores = np.concatenate([self._scores, by_key])
        rows = np.array([self._row[name] for name in names], int)
        return np.take_along_axis(self._scores[rows], pairing[:, None], 2)


def _as_cuts(
    taxa: Ints, first: Ints, size: Ints, subtree: Ints, ahead: Ints, a: Ints, b: Ints
) -> SparseCuts:
    """The second group is the two arcs that lie between the subtree and the side ahead."""
    n = len(taxa) // 2
    runs = np.zeros((len(subtree), 5, 3), np.int64)
    runs[..., 0] = 0, 1, 1, 2, 3
    for k, side in ((0, subtree), (3, a), (4, b)):
        runs[:, k, 1], runs[:, k, 2] = first[side], size[side]
    for k, (one, other) in ((1, (subtree, ahead)), (2, (ahead, subtree))):
        runs[:, k, 1] = (first[one] + size[one]) % n
        runs[:, k, 2] = (first[other] - runs[:, k, 1]) % n
    largest = np.add.reduceat(runs[..., 2], [0, 1, 3, 4], axis=1).argmax(1)[:, None]
    runs[..., 2] *= runs[..., 0] != largest
    return SparseCuts(taxa, runs, np.arange(4) == largest)


def _no_lengths(children: Ints) -> Floats:
    return np.zeros(2 * len(children) + 2)


def _by_interchanges(scorer: _Scorer, children: Ints) -> Ints:
    while len(nodes := inner_nodes(children)):
        scores = scorer.of_branches(children)[:, 0]
        gain = (scores[:, 1:] - scores[:, :1]).ravel()
        gaining = np.flatnonzero(gain > _TIE * abs(scores).sum(1).repeat(2))
        if not len(gaining):
            break
        moves = interchanges(children, _no_lengths(children), nodes)
        best_first = gaining[np.argsort(-gain[gaining], kind="stable")]
        children = rearranged(children, _no_lengths(children), moves.some(best_first)).children
    return children


def _gaining_regrafts(scorer: _Scorer, children: Ints, is_free: Bools) -> Moves:
    """Those of the sides that are free to move, with the best first."""
    fork, nodes = forks_of_sides(children), 2 * len(children) + 2
    rest = np.flatnonzero((fork[:, 0] >= 0) & is_free)
    subtree, ahead, behind = ((rest + nodes) % (2 * nodes)).repeat(2), fork[rest], fork[rest, ::-1]
    nothing = np.zeros((len(subtree), 1 + _RESAMPLINGS))
    walks = _Walks(subtree, ahead.ravel(), behind.reshape(-1, 1), nothing)
    walks, found, gains = walks.some(np.flatnonzero(fork[walks.ahead, 0] >= 0)), [], []
    while len(walks.ahead) and walks.passed.shape[1] <= _FURTHEST:
        scores, halves = scorer.of_cuts(children, walks.subtree, walks.ahead), fork[walks.ahead]
        steps = (scores[..., 1:] - scores[..., :1]).transpose(0, 2, 1)
        walks = _Walks(
            walks.subtree.repeat(2),
            halves.ravel(),
            np.column_stack([walks.passed.repeat(2, axis=0), halves[:, ::-1].ravel()]),
            walks.gain.repeat(2, axis=0) + steps.reshape(-1, scores.shape[1]),
        )
        gaining = walks.some(
            np.flatnonzero(walks.gain[:, 0] > _TIE * abs(scores[:, 0]).sum(1).repeat(2))
        )
        subtrees = np.column_stack([gaining.passed, gaining.subtree, gaining.ahead])
        padding = ((0, 0), (0, _FURTHEST + 3 - subtrees.shape[1]))
        found.append(np.pad(subtrees, padding, constant_values=-1))
        gains.append(gaining.gain[:, 0])
        error = np.sqrt(np.mean((walks.gain[:, 1:] - walks.gain[:, :1]) ** 2, 1))
        z = np.where(fork[walks.ahead, 0] >= 0, ratio(walks.gain[:, 0], error, -np.inf), -np.inf)
        going = min(np.count_nonzero(z > -_STANDARD_ERRORS), _WALKS_PER_TAXON * len(children))
        walks = walks.some(np.argsort(-z, kind="stable")[:going])
    subtrees = np.vstack([np.empty((0, _FURTHEST + 3), int), *found])
    moves = Moves((subtrees >= 0).sum(1), subtrees, np.zeros((len(subtrees), 2 * _FURTHEST + 3)))
    return moves.some(np.argsort(-np.concatenate([[], *gains]), kind="stable"))
