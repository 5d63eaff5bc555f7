"""Climb by NNIs from several starts, and from the best of those by SPRs at any distance.

A round first screens the moves at the lengths that the tree has, which is cheap. Only those that
come close get lengths of their own. All that gain and share no node are then made. Until the last
climb, proteins are under the CAT approximation: see `likelihood.cat`.
"""

from collections.abc import Callable, Sequence
from itertools import count
from typing import NamedTuple

import numpy as np

from phyloweave.core.concatenation.fitting import (
    EXACT,
    fit_all,
    fit_exactly,
    fit_lengths,
    shortfall,
    stepped,
)
from phyloweave.core.concatenation.large_search import grown_tree, large_tree
from phyloweave.core.concatenation.on_block import Rates
from phyloweave.core.concatenation.passes import Fit, SitePasses
from phyloweave.core.concatenation.phylogram import Phylogram, Trial
from phyloweave.core.concatenation.proposals import distant_regrafts
from phyloweave.core.concatenation.trials import (
    LEAST_GAIN,
    MARGIN,
    PROMISE_FACTOR,
    Refined,
    close_ones,
    is_close,
    refine,
)
from phyloweave.core.trees.constraint import Constraint
from phyloweave.core.trees.grafting import Start
from phyloweave.core.trees.moves import Move, apart, distinct, interchange, regrafts
from phyloweave.core.trees.topology import Topology, inner_branches
from phyloweave.core.trees.tree import Tree

# Log units short of the best: of a tree that only the replicates see, of the lengths by which moves
# are judged, and of each partition's rate before any length is fitted.
_RIVAL, _FAIR, _FIRST_RATES = 2.0, 0.5, 1.0
# Shares of the log likelihood. Lengths and moves that gain less than the first wait for the last
# climb. Less than the second is lost in rounding.
_EARLY_TOLERANCE, _FINAL_TOLERANCE = 1e-5, 3e-8
# In the public data sets, rates and shapes of its own added up to a third of its standard error to
# a move's gain. So many of the moves that this could bring ahead are given them.
_REFIT_GAIN, _MOST_REFITS = 0.4, 3
_SHORT = 3  # weak branches, across which every SPR is tried in the last climb


class Result(NamedTuple):
    """The most likely tree, and what the search has seen that could beat it with other genes."""

    best: Fit
    starts: list[Fit]  # fitted as exactly as that
    close_moves: list[Trial]  # on the best tree
    other_trees: list[Fit]  # such as the starts, and the peaks that they led to


class Summit(NamedTuple):
    """The most likely tree, before the passes that only serve to compare it with the starts."""

    best: Fit
    result: Callable[[], Result]  # makes those passes


def most_likely_tree(
    passes: SitePasses,
    starts: Sequence[Tree],
    rates: Rates,
    constraint: Constraint,
    grown: Start | None = None,
) -> Result:
    """Search from these trees, which must meet the constraint, and from a guess of the rates.

    If an earlier tree has been `grown`, that is the only start, and the others are not fitted.
    """
    return summit(passes, starts, rates, constraint, grown).result()


def summit(
    passes: SitePasses,
    starts: Sequence[Tree],
    rates: Rates,
    constraint: Constraint,
    grown: Start | None = None,
) -> Summit:
    """The same search, for a caller that may need no more than the best tree."""
    if grown:
        return _as_summit(grown_tree(passes, grown, rates), [])
    if passes.is_large:
        return _as_summit(*large_tree(passes, starts, rates))
    here, slopes = passes.slopes(Phylogram.of(starts[0]), rates, enough=_FIRST_RATES)
    search = _Search(passes, constraint, -_EARLY_TOLERANCE * here.log_likelihood)
    tree = here.tree.with_lengths(stepped(here.tree.length, slopes)[0])
    first = fit_all(passes, tree, passes.under_cat(here), search.enough)
    fits = [first, *(search.fit(Phylogram.of(tree).like(first.tree), first) for tree in starts[1:])]
    peaks: list[Fit] = []
    for start in sorted(fits, key=_unlikeliness):
        peaks.append(search.climb(start, max((p.log_likelihood for p in peaks), default=-np.inf)))
    rough = search.climb_by_distant_regrafts(min(peaks, key=_unlikeliness))
    top = search.last_climb(rough)

    def refitted(other: Fit, enough: float) -> Fit:
        return search.fit_once(other.tree.changed_like(rough.tree, top.tree), top, enough)

    def leading(best: Fit) -> Fit:
        """With rates and shapes of its own, a tree that was just behind can come out ahead."""
        leader = min(search.fitted(), key=_unlikeliness)
        return search.last_climb(leader) if leader.log_likelihood > best.log_likelihood else best

    for others, enough in (fits, EXACT), (peaks, _RIVAL):
        for other in others:
            gain, error = _lead(other, rough)
            if gain + _REFIT_GAIN * error > -MARGIN:
                refitted(other, enough)
    ahead = leading(top)

    def result() -> Result:
        exact = [refitted(fit, EXACT) for fit in fits]
        for peak in peaks:
            if is_close(*_lead(peak, rough)):
                refitted(peak, _RIVAL)
        best = leading(ahead)
        exact = [best if fit.tree.topology == best.tree.topology else fit for fit in exact]
        others = [fit for fit in search.fitted() if fit.tree.topology != best.tree.topology]
        return Result(best, exact, search.close_trials(best), others)

    return Summit(ahead, result)


def _as_summit(best: Fit, starts: list[Fit]) -> Summit:
    return Summit(best, lambda: Result(best, starts, [], []))


def _lead(other: Fit, best: Fit) -> tuple[float, float]:
    """The log units by which a tree is ahead of the best, and their standard error by the genes."""
    gains = other.by_gene - best.by_gene
    return gains.sum(), gains.std() * np.sqrt(len(gains))


def _unlikeliness(fit: Fit) -> float:
    return -fit.log_likelihood


class _Search:
    """It remembers what it has found of each move, which holds for as long as its subtrees stay."""

    def __init__(self, passes: SitePasses, constraint: Constraint, tolerance: float) -> None:
        self._passes, self._constraint = passes, constraint
        self._tolerance = tolerance  # log units that are not worth a pass
        self._is_close: dict[Move, bool] = {}  # at the tree's own lengths
        self._lengths: dict[Move, Trial] = {}  # the best that are known
        self._lost: set[Move] = set()  # close by the genes' scatter, but not by their sum
        self._hoped: dict[Move, float] = {}  # the gain, if the genes' rates were fitted again
        self._distant: list[Move] = []  # the proposed SPRs that came close
        self._visited: set[Topology] = set()
        self._fitted: dict[Topology, tuple[Fit, float]] = {}  # each to within so many log units
        self._turn = count()

    @property
    def enough(self) -> float:
        """How near to their best the lengths are fitted, in log units."""
        return max(_FAIR, self._tolerance)

    def fit(self, tree: Phylogram, like: Fit) -> Fit:
        """Fit a tree's lengths, at the rates of another."""
        return fit_lengths(self._passes, tree, like.rates, self.enough)

    def climb(self, here: Fit, to_beat: float = -np.inf) -> Fit:
        """Climb by NNIs. It stops where an earlier climb has been, or once it lags too far."""
        while here.tree.topology not in self._visited:
            self._visited.add(here.tree.topology)
            refined = self._refine(here, self._close_interchanges(here))
            in_sight = sum(each.gain for each in refined if each.gain > 0)
            if here.log_likelihood + PROMISE_FACTOR * in_sight < to_beat:
                break
            if not (better := self._move(here, refined)):
                break
            here = better
        return here

    def climb_by_distant_regrafts(self, here: Fit) -> Fit:
        """Make the proposed SPRs that gain, with NNIs after each round, until none does."""
        while better := self._distant_move(here, here):
            here = self.climb(better)
        return here

    def last_climb(self, rough: Fit) -> Fit:
        """Climb by every move that is close, without CAT, and fit the peak exactly."""
        slight, self._tolerance = self._tolerance, -_FINAL_TOLERANCE * rough.log_likelihood
        was_cat, self._lost = bool(rough.rates.cat.any()), set()
        here = self.fit_once(rough.tree, rough._replace(rates=rough.rates.without_cat()))
        if was_cat:  # Lengths under CAT are on another scale.
            self._lengths = {move: here.tree.halfway(move) for move in self._applying(here)}
        best, proposed_at = self._exact_peak(here), -np.inf if was_cat else here.log_likelihood
        while True:
            better = self._move_with_own_rates(best)
            if not better and best.log_likelihood > proposed_at + slight:
                proposed_at, quick = best.log_likelihood, self._passes.under_cat(best)
                moved = self._distant_move(best, best._replace(rates=quick))
                better = moved and self._exactly(moved)
            if not better:
                return best
            peak = self._exact_peak(better)
            if peak.log_likelihood < best.log_likelihood + LEAST_GAIN:
                return best
            best = peak

    def fit_once(self, tree: Phylogram, like: Fit, enough: float = EXACT) -> Fit:
        """Fit a tree with rates of its own, from those of another, unless that has been done."""
        if tree.topology not in self._fitted:
            self._fitted[tree.topology] = fit_all(self._passes, tree, like.rates, enough), enough
        fit, within = self._fitted[tree.topology]
        return fit if within <= enough else self._exactly(fit)

    def fitted(self) -> list[Fit]:
        """All the trees that have been given rates of their own."""
        return [fit for fit, _ in self._fitted.values()]

    def close_trials(self, here: Fit) -> list[Trial]:
        """The moves that do not lose clearly, at the best lengths known for them."""
        return [self._trial(here, move) for move in self._close_moves(here)]

    @property
    def _least_gain(self) -> float:
        return max(LEAST_GAIN, self._tolerance)

    def _exact_peak(self, start: Fit) -> Fit:
        """Climb by the close moves from a tree that is fitted exactly, and fit the peak so too."""
        here = start
        while better := self._move(here, self._refine(here, self._close_moves(here))):
            here = better
        return here if here is start else self._exactly(here)

    def _exactly(self, near: Fit) -> Fit:
        fit, within = self._fitted.get(near.tree.topology, (near, np.inf))
        if within > EXACT:
            self._fitted[near.tree.topology] = (fit := fit_exactly(self._passes, near)), EXACT
        return fit

    def _close_interchanges(self, here: Fit) -> list[Move]:
        branches = inner_branches(here.tree.topology)
        return self._screen(here, [interchange(b, partner) for b in branches for partner in (2, 3)])

    def _close_moves(self, here: Fit) -> list[Move]:
        """Among the NNIs, the short SPRs across weak branches, and the SPRs that were proposed."""
        tree, interchanges = here.tree, self._close_interchanges(here)
        weak = {move.lost[0] for move in interchanges}

        def may_cross(path: tuple[int, ...]) -> bool:
            return path[-1] in weak and len(path) <= _SHORT

        short = distinct(
            move
            for rest in tree.forks
            for move in regrafts(tree.forks, tree.everyone, tree.everyone ^ rest, may_cross)
            if len(move.lost) > 1
        )
        return distinct([*interchanges, *self._screen(here, short), *self._applying(here)])

    def _screen(self, here: Fit, moves: Sequence[Move]) -> list[Move]:
        new = [m for m in moves if m not in self._is_close and self._constraint.allows(m)]
        close = close_ones(self._passes, here, list(map(here.tree.trial, new)))
        self._is_close.update(zip(new, close, strict=True))
        return [move for move in moves if self._is_close.get(move)]

    def _applying(self, here: Fit) -> list[Move]:
        return [move for move in self._distant if move.applies_to(here.tree.node)]

    def _trial(self, here: Fit, move: Move) -> Trial:
        return self._lengths.get(move) or here.tree.trial(move)

    def _refine(self, here: Fit, moves: Sequence[Move]) -> list[Refined]:
        """Fit the moves' lengths, unless they have lost by a margin at lengths of their own."""
        trials = [self._trial(here, move) for move in moves if move not in self._lost]
        refined = refine(self._passes, here, trials, self._least_gain)
        for (move, _), gain, error, promise, next_trial in refined:
            self._lengths[move] = next_trial
            self._hoped[move] = gain + promise + _REFIT_GAIN * error
            if gain < -MARGIN and self._hoped[move] < 0:
                self._lost.add(move)
        return refined

    def _distant_move(self, here: Fit, proposing: Fit) -> Fit | None:
        """Try the SPRs that are proposed at the rates of `proposing`, and keep the close ones."""
        allows, is_clear = self._constraint.allows, not self._close_interchanges(here)
        trials = distant_regrafts(self._passes, proposing, allows, next(self._turn), is_clear)
        self._lengths = {trial.move: trial for trial in trials} | self._lengths
        refined = self._refine(here, [trial.move for trial in trials])
        self._distant += [each.trial.move for each in refined if each.is_close]
        return self._move(here, refined)

    def _move_with_own_rates(self, here: Fit) -> Fit | None:
        """The genes' rates and shapes suit this tree, so give the nearest rivals their own too."""
        hoped = {move: self._hoped.get(move, -np.inf) for move in self._close_moves(here)}
        for move in sorted(hoped, key=lambda move: -hoped[move])[:_MOST_REFITS]:
            if hoped[move] < _RIVAL:
                break
            tree = here.tree.rearranged([self._trial(here, move)])
            moved = self.fit_once(tree, here, _RIVAL)
            if moved.log_likelihood + shortfall(moved, _RIVAL) > here.log_likelihood:
                moved = self._exactly(moved)
                if moved.log_likelihood > here.log_likelihood + self._least_gain:
                    return moved
        return None

    def _move(self, here: Fit, refined: list[Refined]) -> Fit | None:
        """Make the moves that gain. They can interfere, so if together they lose, only the best."""
        ranked = sorted(refined, key=lambda each: -each.gain)
        gaining = {each.trial.move: each.trial for each in ranked if each.gain > self._least_gain}
        moves = apart(gaining)
        while moves:
            moved = self.fit(here.tree.rearranged(gaining[move] for move in moves), here)
            if moved.log_likelihood > here.log_likelihood + LEAST_GAIN / 2:
                return moved
            moves = moves[:1] if len(moves) > 1 else []
        return None
