"""The passes over the genes' sites. They keep nothing: each is given a tree and its rates."""

from collections.abc import Sequence
from copy import copy
from functools import reduce
from itertools import chain
from typing import NamedTuple

import numpy as np

from phyloweave.core.arrays import Floats, Ints, ratio, starts
from phyloweave.core.blocks import Blocks, reduce_shards
from phyloweave.core.concatenation import on_block, profiles
from phyloweave.core.concatenation.by_site import (
    Draws,
    Scatter,
    add_scatter,
    add_site_samples,
    joined_scatter,
)
from phyloweave.core.concatenation.composition import Composition, add_composition, composition_of
from phyloweave.core.concatenation.on_block import Gains, RateFitting, Rates, joined
from phyloweave.core.concatenation.parsimony import add_changes
from phyloweave.core.concatenation.phylogram import Phylogram, Trial
from phyloweave.core.concatenation.placement import Places
from phyloweave.core.concatenation.profiles import Sample, joined_samples
from phyloweave.core.concatenation.site_concordance import add_site_votes
from phyloweave.core.concatenation.visit import request_for
from phyloweave.core.trees.hung import Moves
from phyloweave.core.trees.topology import Topology


class Fit(NamedTuple):
    """A tree with its lengths, the genes' rates on it, and its log likelihood."""

    tree: Phylogram
    rates: Rates
    log_likelihood: float
    by_gene: Floats


class SitePasses:
    """A collection's alignments, each with its partitions' substitution models."""

    def __init__(
        self,
        blocks: Blocks,
        genes: list[slice],
        partitions: Ints,
        patterns: int,
        estimate: bool,
        is_large: bool = False,
    ) -> None:
        """`genes` says which genes each block holds, and `partitions` how many each gene has.

        `patterns` is their number in all, and `estimate` whether gamma shapes are to be fitted.
        A tree that `is_large` gets the search of `large_search`.
        """
        self._blocks, self._genes, self._estimate_shapes = blocks, genes, estimate
        first = starts(partitions)
        self._partitions = [slice(first[span.start], first[span.stop]) for span in genes]
        self.genes, self.patterns, self.is_large = len(partitions), patterns, is_large
        self._held: list[int] = []
        self._concordance: dict[Topology, dict[int, float]] = {}

    def over(self, blocks: Blocks) -> "SitePasses":
        """The same passes, over other blocks of the same genes."""
        other = copy(self)
        other._blocks = blocks
        return other

    def holding(self, nodes: list[int]) -> "SitePasses":
        """The same passes, but with no slope for some branches, so that a fit leaves them be."""
        other = copy(self)
        other._held = nodes
        return other

    def first_rates(self, by_gene: Floats) -> tuple[Rates, Floats]:
        """Rates to start from, given a guess for each gene; and each partition's sites."""
        found = self._blocks.map(on_block.first_rates, [(by_gene[span],) for span in self._genes])
        rates, sites = zip(*found, strict=True)
        return joined(rates), np.concatenate(sites)

    def slopes(self, tree: Phylogram, rates: Rates, enough: float | None) -> tuple[Fit, Floats]:
        """The likelihood at these lengths, and by branch its slope and curvature.

        Unless `enough` is None, the rates are fitted first, to within that for each partition.
        """
        fitting = None if enough is None else RateFitting(self._estimate_shapes, enough)
        common = request_for(tree, slopes=True), fitting
        parts = list(self._blocks.fold(on_block.add_slopes, self.by_block(rates), *common))
        by_gene = np.concatenate([part.log_likelihoods for part in parts])
        fitted = joined(chain.from_iterable(part.rates for part in parts))
        slopes = reduce_shards(np.add, (part.by_branch for part in parts))
        slopes[self._held] = 0
        return Fit(tree, fitted, float(by_gene.sum()), by_gene), slopes

    def under_cat(self, at: Fit) -> Rates:
        """The rates with those of CAT, for the partitions that it makes quicker."""
        by_block, request = self.by_block(at.rates), request_for(at.tree)
        return joined(self._blocks.map(on_block.under_cat, by_block, request))

    def gains(
        self,
        at: Fit,
        trials: Sequence[Trial] | Moves,
        counts: Floats | None = None,
        slopes: bool = False,
    ) -> Gains:
        """The gain from each trial, under each column of gene counts, or with each gene once."""
        counts = np.ones((self.genes, 1)) if counts is None else counts
        spans = zip(self._partitions, self._genes, strict=True)
        by_block = [(at.rates.of(partitions), counts[genes]) for partitions, genes in spans]
        common = request_for(at.tree, trials=trials), slopes
        parts = self._blocks.fold(on_block.add_gains, by_block, *common)
        return reduce(lambda total, part: Gains._make(map(np.add, total, part)), parts)

    def gains_by_gene(self, at: Fit, trials: Sequence[Trial]) -> Floats:
        """Each gene's gain from each trial."""
        by_block, request = self.by_block(at.rates), request_for(at.tree, trials=trials)
        return np.concatenate(list(self._blocks.map(on_block.gains_by_gene, by_block, request)))

    def site_samples(self, at: Fit, trials: Sequence[Trial] | Moves, draws: Draws) -> Floats:
        """By replicate of the sites: the log likelihood of the tree, and after each trial."""
        by_block = self._with_first_gene(at.rates)
        common = request_for(at.tree, trials=trials), draws
        return reduce_shards(np.add, self._blocks.fold(add_site_samples, by_block, *common))

    def scatter(self, fits: Sequence[Fit]) -> Scatter:
        """That of the trees' gains over the first, among the sites."""
        by_block = [([fit.rates.of(span) for fit in fits],) for span in self._partitions]
        parts = self._blocks.fold(add_scatter, by_block, [request_for(fit.tree) for fit in fits])
        return reduce(joined_scatter, parts)

    def site_concordance(self, tree: Phylogram) -> dict[int, float]:
        """The percentage of each split; NaN if no site decides it."""
        if tree.topology not in self._concordance:
            parts = self._blocks.fold(add_site_votes, [()] * len(self._genes), tree.children)
            agreeing, decided = reduce_shards(np.add, parts).T
            shares = ratio(100 * agreeing, decided, np.nan).tolist()
            self._concordance[tree.topology] = dict(zip(tree.splits, shares, strict=True))
        return self._concordance[tree.topology]

    def placements(self, at: Fit, places: Places, step: int, offset: int) -> Floats:
        """By place, its gain and its sites' squared gains, on one in `step` of the sites.

        The `offset` picks which of those samples it is.
        """
        by_block = self._with_first_gene(at.rates, offset)
        request = request_for(at.tree, places=places)._replace(step=step)
        return reduce_shards(np.add, self._blocks.fold(on_block.add_placements, by_block, request))

    def changes(self, tree: Phylogram, radii: Ints) -> Floats:
        """By place within those, the changes by parsimony that attaching the subtree takes."""
        parts = self._blocks.fold(add_changes, [()] * len(self._genes), tree.children, radii)
        return reduce_shards(np.add, parts)

    def composition(self, n: int) -> Composition:
        """How far each of the n taxa is from the usual shares of the residues."""
        parts = self._blocks.fold(add_composition, [()] * len(self._genes), n)
        return composition_of(reduce_shards(np.add, parts))

    def sample_columns(self, step: int) -> Sample:
        """The counts of residues in one in `step` of the proteins' patterns."""
        by_block = [(genes.start,) for genes in self._genes]
        parts = self._blocks.map(profiles.sample_columns, by_block, step)
        return joined_samples(list(parts), profiles.STATES)

    def sample_likelihoods(self, at: Fit, step: int, classes: Floats | None) -> Sample:
        """The log likelihoods of such a sample: under each class, or under the genes' models."""
        by_block = self._with_first_gene(at.rates)
        common = step, request_for(at.tree), classes
        parts = self._blocks.map(profiles.sample_likelihoods, by_block, *common)
        return joined_samples(list(parts), 1 if classes is None else len(classes))

    def by_block(self, rates: Rates) -> list[tuple[Rates]]:
        """Each block's share of the rates, as its arguments in a pass."""
        return [(rates.of(partitions),) for partitions in self._partitions]

    def _with_first_gene(self, rates: Rates, offset: int = 0) -> list[tuple[Rates, int]]:
        """The same, each with the number of its block's first gene, counted from `offset`."""
        spans = zip(self._partitions, self._genes, strict=True)
        return [(rates.of(partitions), offset + genes.start) for partitions, genes in spans]
