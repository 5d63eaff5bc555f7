"""The passes over the genes' trees."""

import math
from collections.abc import Sequence
from itertools import accumulate
from typing import Any, NamedTuple

import numpy as np

from phyloweave.core.arrays import Bools, Floats, Ints
from phyloweave.core.blocks import Blocks, reduce_shards
from phyloweave.core.coalescent.internodes import add_internodes
from phyloweave.core.coalescent.quartets import Cut, add_scores, as_bits, by_cut, by_gene
from phyloweave.core.coalescent.sparse_quartets import SparseCuts, add_sparse_scores, as_sparse
from phyloweave.core.coalescent.weights import Weighting
from phyloweave.core.resampling import draw
from phyloweave.core.trees.tree import Tree, children, clades

_MOST_SCORES = 1 << 18  # cuts times replicates in a pass, which keeps a shard's result to 6 MB
_MOST_SHARES = 1 << 22  # cuts times genes in a pass, which keeps its result to 100 MB
_MOST_BITS = 1 << 26  # cuts times taxa, which keeps the cuts to 32 MB


class Votes(NamedTuple):
    """By cut and partner. A gene shares out up to one vote, and less if its branches are weak."""

    total: Floats  # the effective number of genes
    products: Floats  # by partner again: the sum of the products of each gene's two shares


class QuartetPasses:
    """A collection's gene trees over n taxa, weighted in one way."""

    def __init__(
        self,
        blocks: Blocks,
        genes: list[slice],
        n: int,
        weighting: Weighting,
        family: Ints | None = None,
        is_large: bool = False,
    ) -> None:
        """`genes` says which genes each block holds. A large tree's cuts are scored as sparse."""
        self.is_large = is_large
        self._blocks, self._genes, self._weighting, self.n = blocks, genes, weighting, n
        self.count_as(family, np.ones(genes[-1].stop))

    def count_as(self, family: Ints | None, weight: Floats) -> None:
        """From now on the genes have these weights, and those of a `family` have one vote."""
        self.family, self.once = family, weight[:, None]
        # A run's trees have most of their branches in common, and each is asked about again.
        self._votes, self._weights = dict[Cut, tuple[Floats, Floats]](), dict[Cut, float]()

    @property
    def starts_family(self) -> Bools:
        """By gene, whether it is the first of its family, as its largest group is."""
        genes = np.arange(len(self.once))
        family = genes if self.family is None else self.family
        return np.isin(genes, np.unique(family, return_index=True)[1])

    def resampled(self, seed: int, numbers: range) -> list[Floats]:
        """The genes' weights in some replicates."""
        weight = self.once[:, 0]
        return [weight * draw(seed, k, len(weight), 0, self.family)[0] for k in numbers]

    def internodes(self) -> Floats:
        """By pair of taxa: the sum of the genes' internode distances, and their number."""
        nothing = [()] * len(self._blocks)
        parts = self._blocks.fold(add_internodes, nothing, self.n, self._weighting)
        return reduce_shards(np.add, parts)

    def scores(self, cuts: Sequence[Cut], counts: Floats) -> Floats:
        """The quartets' weights by cut, column of gene counts, and partner of the first group."""
        if self.is_large:
            return self.sparse_scores(as_sparse(cuts, self.n), counts)
        scores, by_block = (
            np.empty((len(cuts), counts.shape[1], 3)),
            [(counts[g],) for g in self._genes],
        )
        size = min(_MOST_SCORES // counts.shape[1], _MOST_BITS // self.n)
        for at in range(0, len(cuts), size):
            bits = as_bits(cuts[at : at + size], self.n)
            parts = self._blocks.fold(add_scores, by_block, bits, self._weighting, False)
            scores[at : at + size] = by_cut(reduce_shards(np.add, parts), len(bits))
        return scores

    def sparse_scores(self, cuts: SparseCuts, counts: Floats) -> Floats:
        """The same, of cuts in that form."""
        scores, order = np.empty((len(cuts.runs), counts.shape[1], 3)), cuts.in_tiles
        by_block, size = [(counts[g],) for g in self._genes], _MOST_SCORES // counts.shape[1]
        for some in (order[at : at + size] for at in range(0, len(order), size)):
            common = cuts.some(some), self._weighting, False
            parts = self._blocks.fold(add_sparse_scores, by_block, *common)
            scores[some] = by_cut(reduce_shards(np.add, parts), len(some))
        return scores

    def votes(self, cuts: Sequence[Cut]) -> Votes:
        """The genes of a family come from one tree and share its errors, so it has one at most."""
        new = [cut for cut in cuts if cut not in self._votes]
        size = _MOST_SHARES // len(self.once) + 1
        for some in (new[at : at + size] for at in range(0, len(new), size)):
            votes = self.shares_by_gene(some)
            if self.family is not None:
                order = np.argsort(self.family, kind="stable")
                votes = np.add.reduceat(
                    votes[:, order], np.flatnonzero(self.starts_family[order]), 1
                )
                votes /= np.maximum(votes.sum(2, keepdims=True), 1)
            found = zip(votes.sum(1), np.einsum("cgi,cgj->cij", votes, votes), strict=True)
            self._votes.update(zip(some, found, strict=True))
        total, products = ([self._votes[cut][k] for cut in cuts] for k in range(2))
        return Votes(np.reshape(total, (-1, 3)), np.reshape(products, (-1, 3, 3)))

    def shares_by_gene(self, cuts: Sequence[Cut]) -> Floats:
        """By cut, gene and partner, the share of its quartets. Lengths play no part in these."""
        return np.maximum(self._by_gene(cuts, self._weighting._replace(by_length=False), True), 0)

    def scores_by_gene(self, cuts: Sequence[Cut]) -> Floats:
        """The quartets' weights by cut, gene, and partner of the first group."""
        return self._by_gene(cuts, self._weighting, False)

    def total(self, tree: Tree) -> float:
        """The weight of all the quartets that agree with an unrooted tree.

        A quartet ab|cd is found at the node where a and b part, with c and d in one other subtree
        in either order, and again where c and d part.
        """
        masks, cuts = clades(tree), list[Cut]()
        for node, below in enumerate(children(tree)):
            around = sorted(
                filter(None, [*(masks[child] for child in below), masks[-1] ^ masks[node]])
            )
            for c in around:
                others = [subtree for subtree in around if subtree != c]
                cuts += [(a, b, c, c) for a, b in zip(accumulate(others), others[1:], strict=False)]
        new = [cut for cut in cuts if cut not in self._weights]
        self._weights.update(zip(new, self.scores(new, self.once)[:, 0, 0].tolist(), strict=True))
        return math.fsum(self._weights[cut] for cut in cuts) / 4

    def most(self) -> float:
        """The weight of all the genes' quartets, which a tree has if no gene disagrees with it."""
        everyone = (1 << self.n) - 1
        return float(self.scores([(everyone,) * 4], self.once)[0, 0, 0] / 8)

    def _by_gene(self, cuts: Sequence[Cut], weighting: Weighting, as_shares: bool) -> Floats:
        form: tuple[Any, Any]
        if self.is_large:
            order = (sparse := as_sparse(cuts, self.n)).in_tiles
            form = add_sparse_scores, sparse.some(order)
        else:
            order, form = np.arange(len(cuts)), (add_scores, as_bits(cuts, self.n))
        common = *form, len(cuts), weighting, as_shares
        parts = self._blocks.map(by_gene, [()] * len(self._blocks), *common)
        return np.concatenate(list(parts), axis=1)[np.argsort(order)]
