"""The passes over the genes' sites, and the fitting of lengths and rates that is made of them."""

from collections.abc import Iterator, Sequence
from typing import NamedTuple

import numpy as np

from phyloweave.core.arrays import Floats
from phyloweave.core.blocks import Blocks, reduce_shards
from phyloweave.core.concatenation import genes as on_block
from phyloweave.core.concatenation.genes import GeneParameters, Shared
from phyloweave.core.concatenation.kernels import CHAIN_BRANCHES, Chains
from phyloweave.core.concatenation.phylogram import MOST_SUBTREES, Chain, Phylogram
from phyloweave.core.concatenation.transplants import add_changes, itinerary, transplants
from phyloweave.core.likelihood.branch import LONGEST, SHORTEST, next_length
from phyloweave.core.likelihood.models import gamma_rates, shapes_to_try
from phyloweave.core.options import LikelihoodOptions
from phyloweave.core.trees.shapes import Shape

_MOST_PASSES = 30  # to fit the lengths; under ten are usual
_MEMORY = 4  # passes from which the next lengths are extrapolated
_ROUNDING = 1e-8  # of a log likelihood, summed from single precision


class Fitted(NamedTuple):
    """A tree with its best lengths."""

    tree: Phylogram
    log_likelihood: float


class Trial(NamedTuple):
    """A chain at some lengths."""

    chain: Chain
    lengths: Floats


class SitePasses:
    """A collection's alignments, and each gene's rate and shape as last fitted."""

    def __init__(
        self,
        blocks: Blocks,
        genes: list[slice],
        rates: Floats,
        options: LikelihoodOptions,
    ) -> None:
        """`genes` are those of each block, and `rates` a first guess."""
        shapes, usual = shapes_to_try(options)
        self._blocks, self._genes, self._gamma_rates = blocks, genes, gamma_rates(shapes)
        shape = np.full(len(rates), usual)
        self.parameters = GeneParameters(
            np.clip(rates, *on_block.RATES), shape, self._gamma_rates[shape]
        )
        self.banded = False
        self._known: dict[tuple[Shape, bytes], Floats] = {}  # One fitting goes on from another.

    def fit_genes(self, tree: Phylogram, bands: bool = False) -> None:
        """See `genes.fit_genes`. With `bands`, proteins then have one rate for each site."""
        parts = self._blocks.map(on_block.fit_genes, self._by_block(), self._shared(tree))
        self.parameters = GeneParameters(*map(np.concatenate, zip(*parts, strict=True)))
        self.banded, self._known = bands and bool(self.parameters.band_rates.any()), {}

    def fit_lengths(self, tree: Phylogram, enough: float) -> Fitted:
        """Until no more than `enough` is left to gain. The likelihood returned counts that in.

        Each pass steps all the lengths at once, as if the others stood still.

        Neighbours then overshoot together, so the steps are corrected from the last few by
        Anderson's method. That is done on square roots, on which scale errors are about equal.
        """
        best, roots, steps = Fitted(tree, -np.inf), list[Floats](), list[Floats]()
        history, target, share = list[float](), tree.length, 1.0
        for _ in range(_MOST_PASSES):
            *_, (total, _) = sums = self._slopes(tree)
            if total < best.log_likelihood - _ROUNDING * abs(total):
                share, roots, steps = share / 2, [], []  # A part of the plain step is sure to gain.
                tree = tree.with_lengths(best.tree.length + share * (target - best.tree.length))
                continue
            best, share, (target, gain) = Fitted(tree, total), 1.0, stepped(tree.length, sums[:-1])
            if gain < enough:
                return Fitted(tree, total + gain)
            history.append(total)
            if len(history) > _MEMORY and total - history[-1 - _MEMORY] < enough:
                break  # Where genes overlap little, the derivatives promise more than there is.
            roots = [*roots[1 - _MEMORY :], np.sqrt(target)]
            steps = [*steps[1 - _MEMORY :], roots[-1] - np.sqrt(tree.length)]
            mix = np.linalg.lstsq(np.diff(steps, axis=0).T, steps[-1], rcond=1e-6)[0]
            root = roots[-1] - np.diff(roots, axis=0).T @ mix
            tree = tree.with_lengths(np.clip(root, SHORTEST**0.5, LONGEST**0.5) ** 2)
        return best

    def gains(
        self, tree: Phylogram, trials: Sequence[Trial], counts: Floats | None = None
    ) -> Floats:
        """See `genes.add_gains`. Without counts, each gene is taken once."""
        counts = np.ones((len(self.parameters.rate), 1)) if counts is None else counts
        if not trials:
            return np.empty((0, counts.shape[1] + 1))
        by_block = [(self.parameters.of(genes), counts[genes]) for genes in self._genes]
        common = self._shared(tree), _packed(tree, trials)
        return reduce_shards(np.add, self._blocks.fold(on_block.add_gains, by_block, *common))

    def chain_slopes(self, tree: Phylogram, trials: Sequence[Trial]) -> Floats:
        """See `genes.add_chain_slopes`."""
        common = self._shared(tree), _packed(tree, trials)
        parts = self._blocks.fold(on_block.add_chain_slopes, self._by_block(), *common)
        return reduce_shards(np.add, parts)

    def gains_by_gene(self, tree: Phylogram, trials: Sequence[Trial]) -> Floats:
        """By gene and trial."""
        common = self._shared(tree), _packed(tree, trials)
        return np.concatenate(
            list(self._blocks.map(on_block.gains_by_gene, self._by_block(), *common))
        )

    def transplants(self, tree: Phylogram) -> Iterator[Phylogram]:
        """See `transplants`."""
        stops, nothing = itinerary(tree), [()] * len(self._blocks)
        parts = self._blocks.fold(add_changes, nothing, tree.children, stops)
        return transplants(tree, stops, reduce_shards(np.add, parts))

    def _slopes(self, tree: Phylogram) -> Floats:
        key = tree.shape, tree.length.tobytes()
        if key not in self._known:
            parts = self._blocks.fold(on_block.add_slopes, self._by_block(), self._shared(tree))
            self._known[key] = reduce_shards(np.add, parts)
        return self._known[key]

    def _by_block(self) -> list[tuple[GeneParameters]]:
        return [(self.parameters.of(genes),) for genes in self._genes]

    def _shared(self, tree: Phylogram) -> Shared:
        return Shared(tree.children, tree.length, self._gamma_rates, self.banded)


def stepped(lengths: Floats, slopes: Floats) -> tuple[Floats, float]:
    """Each length at its own best, and the sum of their gains. One that no gene crosses stays."""
    new = np.array(
        [
            next_length(length, slope, curvature) if slope else length
            for length, (slope, curvature) in zip(lengths.tolist(), slopes.tolist(), strict=False)
        ]
    )
    return new, float(slopes[: len(new), 0] @ (new - lengths) / 2)


def _packed(tree: Phylogram, trials: Sequence[Trial]) -> Chains:
    sizes = np.array([len(chain.subtrees) for chain, _ in trials])
    sides = np.zeros((len(trials), MOST_SUBTREES, 2), int)
    padded = np.zeros((len(trials), CHAIN_BRANCHES))
    for c, (chain, lengths) in enumerate(trials):
        sides[c, : sizes[c]], padded[c, : len(lengths)] = tree.sides_of(chain), lengths
    wanted = np.zeros(len(tree.splits), bool)
    wanted[sides[sides[:, :, 1] == 1, 0]] = True
    for node, pair in enumerate(tree.children, tree.n):
        wanted[node] |= wanted[pair].any()
    return Chains(sizes, sides, padded, wanted)
