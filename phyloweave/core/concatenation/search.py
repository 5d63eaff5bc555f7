"""Climb by interchanges from several starts, and from the best of those by regrafts too.

A round first screens the rearrangements at the lengths that the tree has, which is cheap. Only
those that come close get lengths of their own. All that gain and share no node are then made.
Until the last climb, proteins have one rate for each site: see `likelihood.bands`.
"""

from collections.abc import Sequence
from itertools import islice
from typing import NamedTuple

import numpy as np

from phyloweave.core.arrays import Floats
from phyloweave.core.concatenation.passes import Fitted, SitePasses, Trial, stepped
from phyloweave.core.concatenation.phylogram import Chain, Phylogram
from phyloweave.core.trees.constraint import Constraint
from phyloweave.core.trees.shapes import Shape
from phyloweave.core.trees.tree import Tree

# A rearrangement is close unless it loses by more than so many log units, and by so many standard
# errors over the genes on top. Lengths of its own, or other genes, could then not make it win.
_MARGIN, _STANDARD_ERRORS = 10.0, 3.0
# Log units short of the best lengths: to fit the genes' rates, to judge rearrangements, and to end.
_ROUGH, _FAIR, _EXACT = 100.0, 0.5, 0.02
_LEAST_GAIN = 0.1  # more than one rearrangement can owe to lengths that are only fair
# Of the log likelihood. Lengths and moves that gain less than the first wait for the last climb.
# Less than the second is far within the scatter of the genes, and is never worth a pass.
_HASTE, _CARE = 1e-5, 2e-7
_CLEAR = 20  # A start that is behind by so many times its error needs no better lengths to show it.
_MOST_REFINEMENTS = 5  # passes for the lengths of rearrangements; most are settled in two
_OPTIMISM = 3  # times the gain that the derivatives promise, before a rearrangement is given up
_PRECISION = 0.1  # of a gain, which matters only for its sign and its rank
_MOST_TRANSPLANTS = 3  # that fail in a row; each costs a fitting of the lengths
_DAMPING = 0.8  # of a step in which all of a chain's lengths move at once


class Refined(NamedTuple):
    """A rearrangement at the best lengths found for it, and its gain there."""

    trial: Trial
    gain: float


class Search:
    """It remembers the rearrangements that lost clearly, for as long as their subtrees stay."""

    def __init__(self, passes: SitePasses, constraint: Constraint) -> None:
        self.passes, self._constraint = passes, constraint
        self._far: set[Chain] = set()
        self._near: set[Chain] = set()
        self._lost: set[Chain] = set()  # close by the genes' scatter, but not by their sum
        self._lengths: dict[Chain, Floats] = {}  # as last refined
        self._visited: set[Shape] = set()
        self._slack = 0.0  # log units; see `_HASTE`

    def best_tree(self, starts: Sequence[Tree]) -> tuple[Fitted, list[Fitted]]:
        """The best that was found, and each start with its lengths fitted."""
        first = self._settle_genes(Phylogram.of(starts[0]))
        fitted = [first, *(self.fit_like(Phylogram.of(start), first.tree) for start in starts[1:])]
        best, *others = sorted(fitted, key=lambda start: -start.log_likelihood)
        best = self._climb(best, regrafts=False)
        for other in others:
            peak = self._climb(other, regrafts=False, to_beat=best.log_likelihood)
            best = max(best, peak, key=lambda found: found.log_likelihood)
        while better := self._transplant(best):
            best = better
        return self._finish(best, fitted)

    def _finish(self, rough: Fitted, starts: list[Fitted]) -> tuple[Fitted, list[Fitted]]:
        """The last climb, with care and without bands."""
        haste, self._slack = self._slack, -_CARE * rough.log_likelihood
        if was_banded := self.passes.banded:
            self.passes.fit_genes(rough.tree)
            self._lengths.clear()
        self._lost.clear()  # The replicates want lengths for them all.
        best = self._climb(self._fit(rough.tree), regrafts=True)
        best = self.passes.fit_lengths(best.tree, max(_EXACT, self._slack))

        def scored(start: Fitted) -> Fitted:
            error = (rough.log_likelihood - start.log_likelihood) / _CLEAR
            if start.tree.shape == best.tree.shape:
                return best
            if was_banded:
                tree = start.tree.changed_like(rough.tree, best.tree)
                return self.passes.fit_lengths(tree, max(_FAIR, error))
            return start if error > haste else self._fit(start.tree)

        return best, list(map(scored, starts))

    def _settle_genes(self, tree: Phylogram) -> Fitted:
        """Fit the genes' rates and shapes in turn with the lengths.

        Lengths that are fitted to bands have their second turn after the search.
        """
        self.passes.fit_genes(tree, bands=True)
        tree, log_likelihood = self.passes.fit_lengths(tree, _ROUGH)
        self._slack = -_HASTE * log_likelihood
        if not self.passes.banded:
            self.passes.fit_genes(tree)
        return self._fit(tree)

    def _fit(self, tree: Phylogram) -> Fitted:
        return self.passes.fit_lengths(tree, max(_FAIR, self._slack))

    def fit_like(self, tree: Phylogram, other: Phylogram) -> Fitted:
        """From the lengths of another tree, where that has the branch."""
        known = zip(tree.splits, tree.length, strict=True)
        lengths = [
            other.length[other.node[s]] if s in other.node else length for s, length in known
        ]
        return self._fit(tree.with_lengths(np.array(lengths)))

    def close(self, tree: Phylogram, regrafts: bool) -> list[Chain]:
        """The rearrangements that are allowed, and that do not lose clearly."""
        inner = tree.shape.clades[:-1]
        chains = self._screen(tree, [c for split in inner for c in tree.interchanges(split)])
        if regrafts:
            chains += self._screen(tree, tree.regrafts({chain.lost[0] for chain in chains}))
        return chains

    def trials(self, tree: Phylogram, chains: Sequence[Chain]) -> list[Trial]:
        """Each at the best lengths that are known for it."""
        return [Trial(chain, self._lengths.get(chain, tree.lengths_of(chain))) for chain in chains]

    def refine(
        self, tree: Phylogram, chains: Sequence[Chain], bar: float = -np.inf
    ) -> list[Refined]:
        """Fit each one's lengths, for as long as its gain may still change and pass the `bar`.

        With a bar, it is enough to know which side of it a gain is on, and roughly its rank.
        """
        trials = self.trials(tree, chains)
        best = {trial.chain: Refined(trial, -np.inf) for trial in trials}
        precision = _PRECISION if bar == -np.inf else 1
        for _ in range(_MOST_REFINEMENTS):
            if not trials:
                break
            going = []
            for trial, sums in zip(trials, self.passes.chain_slopes(tree, trials), strict=True):
                gain, before = sums[-1, 0], best[trial.chain]
                if gain < before.gain:
                    going.append(Trial(trial.chain, (trial.lengths + before.trial.lengths) / 2))
                    continue
                best[trial.chain] = Refined(trial, gain)
                target, promise = stepped(trial.lengths, sums)
                ahead = trial.lengths + _DAMPING * (target - trial.lengths)
                self._lengths[trial.chain], hoped = ahead, gain + _OPTIMISM * promise
                is_rough = promise > max(_LEAST_GAIN, precision * abs(gain))
                if hoped > bar and (is_rough or gain < bar):
                    going.append(Trial(trial.chain, ahead))
            trials = going
        return list(best.values())

    def _screen(self, tree: Phylogram, chains: Sequence[Chain]) -> list[Chain]:
        trials = [
            Trial(chain, tree.lengths_of(chain))
            for chain in chains
            if chain not in self._far
            and chain not in self._near
            and self._constraint.allows(chain.lost, [*tree.gained(chain), *chain.subtrees])
        ]
        for trial, (gain, squares) in zip(trials, self.passes.gains(tree, trials), strict=True):
            variance = max(squares - gain**2 / len(self.passes.parameters.rate), 0)
            is_far = gain < -_MARGIN - _STANDARD_ERRORS * np.sqrt(variance)
            (self._far if is_far else self._near).add(trial.chain)
        return [chain for chain in chains if chain in self._near]

    def _climb(self, here: Fitted, regrafts: bool, to_beat: float = -np.inf) -> Fitted:
        """Without regrafts, it stops where an earlier climb has been, or once it lags too far."""
        while regrafts or here.tree.shape not in self._visited:
            self._visited.add(here.tree.shape)
            chains = [chain for chain in self.close(here.tree, regrafts) if chain not in self._lost]
            refined = self.refine(here.tree, chains, least := max(_LEAST_GAIN, self._slack))
            self._lost.update(trial.chain for trial, gain in refined if gain < -_MARGIN)
            in_sight = sum(gain for _, gain in refined if gain > 0)
            if here.log_likelihood + _OPTIMISM * in_sight < to_beat:
                break
            if not (better := self._move(here, [r for r in refined if r.gain > least])):
                break
            here = better
        return here

    def _transplant(self, here: Fitted) -> Fitted | None:
        """The first of a few long regrafts that gains."""
        allowed = (
            t for t in self.passes.transplants(here.tree) if self._constraint.is_met_by(t.splits)
        )
        for tree in islice(allowed, _MOST_TRANSPLANTS):
            found = self.passes.fit_lengths(tree, _ROUGH)
            if found.log_likelihood + _ROUGH > here.log_likelihood:
                found = self._fit(found.tree)
                if found.log_likelihood > here.log_likelihood + max(_FAIR, self._slack):
                    return found
        return None

    def _move(self, here: Fitted, refined: list[Refined]) -> Fitted | None:
        """Rearrangements can interfere, so if together they lose, the best is made alone."""
        ranked = sorted(refined, key=lambda each: -each.gain)
        gaining = {trial.chain: trial for trial, _ in ranked}
        chains = here.tree.apart(gaining)
        while chains:
            moved = self._fit(here.tree.rearranged(gaining[chain] for chain in chains))
            if moved.log_likelihood > here.log_likelihood + _LEAST_GAIN / 2:
                return moved
            chains = chains[:1] if len(chains) > 1 else []
        return None
