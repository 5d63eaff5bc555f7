"""Compute and store replicates that resample sites, and so measure every gene anew."""

import uuid
from collections.abc import Hashable, Iterator, Sequence
from functools import partial
from typing import NamedTuple

import numpy as np

from phyloweave.core.arrays import Ints
from phyloweave.core.blocks import LocalBlocks
from phyloweave.core.distance_trees.species_tree import Replicate
from phyloweave.core.distances.measure import Measured, sorted_rows
from phyloweave.core.options import CombineOptions, DistanceOptions, TreeOptions
from phyloweave.core.resampling import draw
from phyloweave.core.sequences.alignment import Alignment, Encoded, encode
from phyloweave.core.supermatrix.matrix_block import MatrixBlock
from phyloweave.core.supermatrix.sdm.passes import Passes
from phyloweave.core.support.bootstrap import replicate_trees, resampled_gene
from phyloweave.core.trees.constraint import Constraint
from phyloweave.storage.store.matrices import as_ragged
from phyloweave.storage.store.replicates import write_batch
from phyloweave.tasks.matrices import MATRICES, weighted_block
from phyloweave.tasks.passes import Loader
from phyloweave.tasks.prepared import PreparedGene, load_genes
from phyloweave.tasks.session import Session


class SiteGene(NamedTuple):
    """What a replicate takes over from the main analysis of a gene."""

    prepared: PreparedGene  # without its outliers
    rank: int  # in an order set by the genes' content, which chooses its random numbers
    gamma: float | None
    length: float


class SiteResampling(NamedTuple):
    """What all the replicates share."""

    session: Session
    blocks: list[list[SiteGene]]
    taxa: list[str]
    by_sites: bool
    measuring: DistanceOptions
    layers: dict[str, CombineOptions]
    building: TreeOptions
    constraint: Constraint
    seed: int
    genes_too: bool
    family: Ints | None = None  # by rank, if any genes share one


def compute_site_batch(
    batch: str, numbers: Sequence[int], shared: SiteResampling
) -> list[Replicate]:
    """The trees of some replicates, one after the other."""
    cache, replicates = shared.session.cache(), []
    cache.drop(MATRICES)  # Each replicate needs the room for its own.
    for number in numbers:
        scope = uuid.uuid4()
        try:
            replicates.append(_replicate(number, shared, scope))
        finally:
            cache.drop(scope)
    shared.session.check()
    write_batch(shared.session.store, batch, replicates)
    return replicates


def _replicate(number: int, shared: SiteResampling, scope: Hashable) -> Replicate:
    genes, cache = sum(map(len, shared.blocks)), shared.session.cache()
    counts, order = draw(shared.seed, number, genes, len(shared.taxa), shared.family)
    counts = counts if shared.genes_too else np.ones_like(counts)

    def matrices(block: int, variable: str) -> MatrixBlock:
        if (found := cache.get(scope, (block, variable))) is not None:
            return found
        measured, lengths = zip(*_measured(block, number, counts, shared), strict=True)
        made = {}
        for layer in shared.layers:
            ragged = as_ragged(measured, layer, shared.by_sites)
            made[layer] = weighted_block(ragged, layer, shared.taxa, np.array(lengths))
            cache.put(scope, (block, layer), made[layer])
        return made[variable]

    drawn = [at for at, block in enumerate(shared.blocks) if any(counts[g.rank] for g in block)]
    layers = [
        (Passes(LocalBlocks([partial(matrices, block, variable) for block in drawn])), how)
        for variable, how in shared.layers.items()
    ]
    return replicate_trees(
        layers, [(np.ones(counts.sum(), int), order)], shared.building, shared.constraint
    )[0]


def _encoded(session: Session, genes: list[SiteGene]) -> list[tuple[list[str], Encoded]]:
    """Each alignment's taxa and rows, sorted."""
    found = []
    for gene in load_genes(session, [gene.prepared for gene in genes]):
        assert isinstance(gene, Alignment)
        order, names = sorted_rows(gene.names)
        found.append((names, encode(gene.characters[order], gene.alphabet)))
    return found


def _measured(
    block: int, number: int, counts: Ints, shared: SiteResampling
) -> Iterator[tuple[Measured, float]]:
    """Each copy of a gene that was drawn gets sites of its own."""
    stored = Loader(shared.session, "alignments", block, _encoded, (shared.blocks[block],))()
    for gene, (names, encoded) in zip(shared.blocks[block], stored, strict=True):
        shared.session.check()
        random = np.random.default_rng([shared.seed, number, gene.rank, 1])
        options = shared.measuring._replace(gamma=gene.gamma)
        for _ in range(counts[gene.rank]):
            yield resampled_gene(encoded, names, options, random), gene.length
