"""The likelihood tree of one gene whose partials would not fit in memory, by passes over its sites.

A pass holds those of a few sites at a time, so neither the rows nor the sites set a limit.
"""

from itertools import compress
from typing import NamedTuple

import numpy as np

from phyloweave.core.arrays import Floats
from phyloweave.core.blocks import Blocks, LocalBlocks, slices
from phyloweave.core.concatenation.block import Block
from phyloweave.core.concatenation.fitting import fit_all
from phyloweave.core.concatenation.large_search import are_close, by_interchanges, weighed
from phyloweave.core.concatenation.passes import Fit, SitePasses
from phyloweave.core.concatenation.phylogram import Phylogram
from phyloweave.core.concatenation.visit import as_partition
from phyloweave.core.likelihood.gene_tree import (
    LikelihoodTree,
    Start,
    TooLarge,
    likelihood_tree,
    models_alone,
    start_of,
)
from phyloweave.core.likelihood.models import SubstitutionModel
from phyloweave.core.likelihood.patterns import UsableRows, dilution
from phyloweave.core.options import LikelihoodOptions
from phyloweave.core.sequences.alignment import from_codes
from phyloweave.core.trees.gene_tree import GeneTree, restricted, unrooted
from phyloweave.core.trees.hung import inner_nodes, interchanges, unhung
from phyloweave.core.trees.tree import Tree, leaf_ranges

_MODEL_ROWS = 500  # from all over the tree, which settle the rate matrices
_ROUGH, _FAIR = 20.0, 2.0  # as `enough` in a fit
_CLOSE = 8.0  # log units. A rival that far behind takes under a thousandth of the support.


class Outset(NamedTuple):
    """What the search of a gene starts from."""

    gene: GeneTree
    models: list[SubstitutionModel]
    dilution: float


def tree_of_any_size(
    rows: UsableRows, options: LikelihoodOptions, start: Start | None = None, quick: bool = False
) -> LikelihoodTree:
    """As `likelihood_tree`, or by passes if its partials would not fit."""
    try:
        return likelihood_tree(rows, options, start, quick)
    except TooLarge:
        return large_likelihood_tree(rows, options, (start or start_of(rows.encoded)).tree)


def large_likelihood_tree(
    rows: UsableRows, options: LikelihoodOptions, start: Tree
) -> LikelihoodTree:
    """As `likelihood_tree` gives: by interchanges, with aBayes supports."""
    outset = outset_of(rows, options, start)
    block = piece_of(rows, outset, 0, 1)
    return tree_by_passes(LocalBlocks([lambda: block]), outset, options)


def outset_of(rows: UsableRows, options: LikelihoodOptions, start: Tree) -> Outset:
    """The models are fitted on a sample of the rows."""
    start = unrooted(start)
    is_sampled = leaf_ranges(start)[0][: start.leaves] % -(-start.leaves // _MODEL_ROWS) == 0
    sample = rows._replace(
        names=list(compress(rows.names, is_sampled)),
        characters=rows.characters[is_sampled],
        encoded=from_codes(rows.encoded.codes[is_sampled], rows.encoded.alphabet),
    )
    models = models_alone(sample, options, Start(None, restricted(start, is_sampled)))
    gene = GeneTree(rows.names, start, np.full(len(start.parent), np.nan), rows.characters.shape[1])
    return Outset(gene, models, dilution(rows.constant))


def piece_of(rows: UsableRows, outset: Outset, piece: int, pieces: int) -> Block:
    """One of so many equal shares of the gene's patterns."""
    taxa, place = np.arange(len(rows.names)), leaf_ranges(outset.gene.tree)[0]
    partitions = zip(rows.patterns(), outset.models, strict=True)
    return Block([[as_partition(p.piece(piece, pieces), taxa, m, place) for p, m in partitions]])


def tree_by_passes(pieces: Blocks, outset: Outset, options: LikelihoodOptions) -> LikelihoodTree:
    """Each block is a `piece_of` the gene, and may be on a worker of its own."""
    gene, models, dilute = outset
    spans, parts = slices([1] * len(pieces)), np.full(len(pieces), len(models))
    passes = SitePasses(pieces, spans, parts, gene.sites, options.estimate_gamma)
    rates, sites = passes.first_rates(np.ones(len(pieces)))
    here = fit_all(passes, Phylogram.hung(gene.tree), rates, _ROUGH)
    if (quick := passes.under_cat(here)).cat.any():
        here = fit_all(passes, here.tree, quick, _ROUGH)
    here = by_interchanges(passes, here, np.ones(len(here.tree.length), bool))
    here = fit_all(passes, here.tree, here.rates.without_cat(), _FAIR)
    scale = np.average(here.rates.rate, weights=sites) * dilute
    tree = unhung(here.tree.children, scale * here.tree.length)
    shapes = np.median(here.rates.shape.reshape(len(pieces), -1), axis=0).tolist()
    fitted = [model._replace(shape=shape) for model, shape in zip(models, shapes, strict=True)]
    return LikelihoodTree(gene._replace(tree=tree, support=_abayes(passes, here)), fitted)


def _abayes(passes: SitePasses, fit: Fit) -> Floats:
    """By node."""
    nodes, support = inner_nodes(fit.tree.children), np.full(len(fit.tree.length), np.nan)
    moves = interchanges(*fit.tree.arrays, nodes)
    is_close, gain = are_close(passes, fit, moves, _CLOSE, 1), np.full(len(moves.sizes), -np.inf)
    gain[is_close] = weighed(passes, fit, moves.some(is_close), -_CLOSE).gain
    support[nodes] = 1 / (1 + np.exp(np.minimum(gain, 0)).reshape(-1, 2).sum(1))
    return support
