"""A large run's supermatrix, from its genes' trees. They have no matrices."""

from dataclasses import replace
from itertools import chain
from typing import Any

import numpy as np

from phyloweave.core.arrays import pair_count
from phyloweave.core.blocks import LocalBlocks
from phyloweave.core.coalescent.weights import Weighting
from phyloweave.core.condensed import square_as
from phyloweave.core.distance_trees.species_tree import Combined, Members
from phyloweave.core.options import CombineOptions
from phyloweave.core.overlap import looseness, require_one_tree
from phyloweave.core.supermatrix.from_trees import own_matrices, sample_taxa
from phyloweave.core.supermatrix.matrix_block import pack_block, pair_weights
from phyloweave.core.supermatrix.sdm.fit import Supermatrix, supermatrix
from phyloweave.core.supermatrix.sdm.passes import Passes
from phyloweave.flows.over_genes.passes import DistributedBlocks
from phyloweave.flows.stage import Run
from phyloweave.flows.stages import supermatrix as usual
from phyloweave.flows.stages import tree_passes
from phyloweave.storage.store.blocks import numbered
from phyloweave.tasks.large_supermatrix import band_of

_SAMPLE, _OF_EACH_GENE = 64, 8  # taxa, among which SDM fits the genes' rates
_BAND_CELLS = 1 << 22  # at 16 bytes each


def _combine(run: Run) -> usual.Supermatrices:
    collection, taxa = run.collection, run.collection.taxa
    taxon = numbered(chain.from_iterable(gene.taxa for gene in collection.used), taxa)
    members = Members(np.array([len(gene.taxa) for gene in collection.used]), taxon)
    blocks = tree_passes.blocks_of_trees(run, collection.used, [[] for _ in collection.used])
    weighting, layers = tree_passes.weighting_of(run, blocks), []
    run.meter.expect(len(collection.layers) * len(taxa))
    for variable, how in collection.layers.items():
        by_nodes = variable == "distance" and run.plan.internode
        layers.append(_layer(run, blocks, members, how, weighting if by_nodes else None))
    if np.isnan(layers[0].distance.sum()):
        known = square_as(layers[0].distance * 0, len(taxa), np.float16)  # Only its holes matter.
        require_one_tree(known, taxa)
        run.warn(*looseness(known, taxa))
    usual.keep(run, layers)
    return usual.Supermatrices(Combined(layers, None, members, None), [blocks])


def _layer(
    run: Run,
    blocks: DistributedBlocks,
    members: Members,
    how: CombineOptions,
    by_nodes: Weighting | None,
) -> Supermatrix:
    n, genes = len(run.collection.taxa), len(members.size)
    fit = _rates(run, blocks, members, how) if not by_nodes else None
    rate = fit.rate if fit else np.ones(genes)
    rows = max(min(_BAND_CELLS // n, n // (2 * run.executor.resources.threads)), 1)
    common = list(chain(*blocks.shards)), blocks.genes, n, run.collection.lengths, rate, by_nodes
    bands, at = [range(first, min(first + rows, n)) for first in range(0, n, rows)], 0
    kinds = np.float32, np.float32, np.min_scalar_type(genes)
    arrays: list[Any] = [np.empty(pair_count(n), kind) for kind in kinds]
    for band, parts in zip(bands, run.executor.steps(band_of, zip(bands), *common), strict=True):
        for array, part in zip(arrays, parts, strict=True):
            array[at : at + len(part)] = part
        at += len(parts[0])
        run.meter.advance(len(band))
    distance, variance, count = arrays
    if fit:
        return fit._replace(distance=distance, variance=variance, gene_count=count)
    unknown, unscaled = np.full(genes, np.nan), np.zeros(genes, bool)
    return Supermatrix(distance, variance, count, rate, unknown, unscaled, 0, True)


def _rates(
    run: Run, blocks: DistributedBlocks, members: Members, how: CombineOptions
) -> Supermatrix:
    """SDM's fit to the trees' path lengths among a sample of the taxa."""
    sample = sample_taxa(members.taxon, members.size, _SAMPLE, _OF_EACH_GENE)
    pruned = tree_passes.pruned(blocks, sample)
    taxa, distances = zip(*chain(*pruned.map(own_matrices, [()] * len(pruned))), strict=True)
    sizes = np.array(list(map(len, taxa)))
    weights = pair_weights(sizes, run.collection.lengths, None)
    block = pack_block(len(sample), sizes, np.concatenate(taxa), np.concatenate(distances), weights)
    return supermatrix(Passes(LocalBlocks([lambda: block])), how)


STAGE = replace(usual.STAGE, compute=_combine)
