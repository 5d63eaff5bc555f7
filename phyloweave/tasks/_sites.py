"""Compute and store replicates that resample sites, and so measure every gene anew."""

from collections.abc import Callable, Iterator, Sequence
from functools import partial
from typing import NamedTuple

import numpy as np

from phyloweave.core._alignment import Alignment, encode
from phyloweave.core._arrays import Ints
from phyloweave.core._bootstrap import draw, replicate_trees, resampled_gene
from phyloweave.core._choices import CombineOptions, DistanceOptions, TreeOptions
from phyloweave.core._genes import GeneBlock, LocalBlocks
from phyloweave.core._measure import Measured, sorted_rows
from phyloweave.core._recipe import Replicate
from phyloweave.core._sdm.passes import Passes
from phyloweave.core._treatment import masked
from phyloweave.storage._alignments import Rows, read_alignments, write_alignments
from phyloweave.storage._batches import write_batch
from phyloweave.storage._blocks import as_ragged
from phyloweave.storage._entries import load
from phyloweave.storage._layout import BATCHES
from phyloweave.tasks._cache import Cache
from phyloweave.tasks._distances import GeneJob
from phyloweave.tasks._session import Session
from phyloweave.tasks._shards import weighted_block


class SiteGene(NamedTuple):
    """What a replicate takes over from the main analysis of a gene."""

    rank: int  # in an order set by the genes' content, which chooses its random numbers
    gamma: float | None
    length: float
    barred: list[str]  # taxa that were left out of it


class SiteRecipe(NamedTuple):
    """What all the replicates share."""

    session: Session
    lots: dict[str, list[SiteGene]]  # by the name of their stored alignments
    taxa: list[str]
    by_sites: bool
    measuring: DistanceOptions
    layers: dict[str, CombineOptions]
    building: TreeOptions
    seed: int
    genes_too: bool
    cache_bytes: int  # for a batch's alignments, and one replicate's matrices


def store_alignments(
    session: Session, name: str, jobs: Sequence[GeneJob], options: DistanceOptions
) -> None:
    """Masking looks at neighbouring columns, so it is done here, before any are resampled."""
    genes = []
    for job, gene in zip(jobs, load([job.entry for job in jobs]), strict=True):
        session.check()
        assert isinstance(gene, Alignment)
        order, names = sorted_rows(job.taxa)
        genes.append((names, masked(encode(gene.characters[order]), options)[0]))
    write_alignments(session.store, name, genes)


def compute_site_batch(batch: str, numbers: Sequence[int], recipe: SiteRecipe) -> list[Replicate]:
    """The trees of some replicates, one after the other."""
    kept: dict[str, list[Rows]] = {}
    room = recipe.cache_bytes // 2

    def read(lot: str) -> list[Rows]:
        nonlocal room
        if lot in kept:
            return kept[lot]
        genes = read_alignments(recipe.session.group(f"{BATCHES}/{lot}"))
        if (size := sum(encoded.codes.nbytes for _, encoded in genes)) <= room:
            kept[lot], room = genes, room - size
        return genes

    replicates = [_replicate(number, recipe, read) for number in numbers]
    recipe.session.check()
    write_batch(recipe.session.store, batch, replicates)
    return replicates


def _replicate(number: int, recipe: SiteRecipe, read: Callable[[str], list[Rows]]) -> Replicate:
    genes, cache = sum(map(len, recipe.lots.values())), Cache(recipe.cache_bytes // 2)
    counts, order = draw(recipe.seed, number, genes, len(recipe.taxa))
    counts = counts if recipe.genes_too else np.ones_like(counts)

    def block(lot: str, variable: str) -> GeneBlock:
        if (found := cache.get((lot, variable))) is not None:
            return found
        matrices, lengths = zip(*_measured(lot, read(lot), number, counts, recipe), strict=True)
        blocks = {
            own: weighted_block(
                as_ragged(matrices, own, recipe.by_sites), own, recipe.taxa, np.array(lengths)
            )
            for own in recipe.layers
        }
        for own, made in blocks.items():
            cache.put((lot, own), made)
        return blocks[variable]

    drawn = [lot for lot, own in recipe.lots.items() if any(counts[gene.rank] for gene in own)]
    layers = [
        (Passes(LocalBlocks([partial(block, lot, variable) for lot in drawn])), how)
        for variable, how in recipe.layers.items()
    ]
    return replicate_trees(layers, [(np.ones_like(counts), order)], recipe.building)[0]


def _measured(
    lot: str, stored: list[Rows], number: int, counts: Ints, recipe: SiteRecipe
) -> Iterator[tuple[Measured, float]]:
    """Each copy of a gene that was drawn gets sites of its own."""
    for gene, (names, encoded) in zip(recipe.lots[lot], stored, strict=True):
        recipe.session.check()
        random = np.random.default_rng([recipe.seed, number, gene.rank, 1])
        options = recipe.measuring._replace(gamma=gene.gamma)
        for _ in range(counts[gene.rank]):
            yield resampled_gene(encoded, names, gene.barred, options, random), gene.length
