"""What a large run measures in its genes' own rows. It takes a few of them at a time."""

from collections.abc import Mapping, Sequence
from itertools import chain
from typing import NamedTuple

import numpy as np

from phyloweave.core.arrays import Floats, Ints, pair_count
from phyloweave.core.blocks import LocalBlocks
from phyloweave.core.distance_trees.outliers.contamination import Contamination
from phyloweave.core.distance_trees.species_tree import combine_genes
from phyloweave.core.distances.measure import Gene, Measured, measure, with_rows, without_isolated
from phyloweave.core.errors import InputError, blame
from phyloweave.core.families.fragments import residues_in
from phyloweave.core.options import CombineOptions, DistanceOptions
from phyloweave.core.sequences.alignment import Alignment
from phyloweave.core.supermatrix.sdm.passes import Passes
from phyloweave.core.trees.gene_tree import GeneTree
from phyloweave.core.trees.windows import Window
from phyloweave.storage.store.blocks import Stored, numbered
from phyloweave.storage.store.matrices import as_ragged
from phyloweave.tasks.distances import Measures, first_measures
from phyloweave.tasks.matrices import weighted_block
from phyloweave.tasks.prepared import PreparedGene, load_genes
from phyloweave.tasks.raw_genes import FEWEST_TAXA
from phyloweave.tasks.session import Session

_SAMPLE = 100  # rows, which tell a gene's gamma shape and whether it is saturated


class Spoiled(NamedTuple):
    """What one window shows. Genes and taxa have their numbers in the whole collection."""

    genes: Ints  # that it has
    gene_scores: Floats  # as in `Outliers`, by those
    sequences: list[tuple[int, int, float, bool]]  # gene, taxon, score, and whether it crossed
    contamination: list[Contamination]


def sample_genes(
    session: Session, genes: Sequence[PreparedGene], options: DistanceOptions
) -> list[Stored[Measures]]:
    """As if they had been measured, but with no place in the store."""
    found = []
    for prepared, gene in zip(genes, load_genes(session, genes), strict=True):
        with blame(prepared.family):
            try:
                taxa, measures = _sampled(prepared, gene, options)
            except InputError as error:
                taxa, measures = [], Measures("malformed", str(error))
        found.append(Stored(prepared.name, prepared.digest, taxa, measures))
    return found


def _sampled(
    prepared: PreparedGene, gene: Gene, options: DistanceOptions
) -> tuple[list[str], Measures]:
    if isinstance(gene, GeneTree):
        taxa, is_varied = sorted(set(gene.names)), True
        measures = Measures(
            distance_model=options.tree_distance,
            negative_lengths=int(np.count_nonzero(gene.tree.length[:-1] < 0)),
            has_patristic=gene.has_lengths and options.tree_distance == "internode",
        )
    else:
        survey = prepared.preparation.survey
        assert survey
        assert isinstance(gene, Alignment)
        rows = sorted(np.flatnonzero(residues_in(gene).any(1)), key=gene.names.__getitem__)
        taxa, is_varied = (
            sorted({gene.names[row] for row in rows}),
            survey.constant < survey.compared,
        )
        sample = with_rows(gene, np.isin(range(len(gene.names)), rows[:: len(rows) // _SAMPLE + 1]))
        measures = Measures()
        if len(taxa) >= FEWEST_TAXA:
            measures = first_measures(sample, measured := measure(sample, options), options)
            pairs = (
                measures.saturated_pairs * pair_count(len(taxa)) // max(len(measured.distance), 1)
            )
            empty = set(gene.names).difference(taxa, prepared.taxa_of(prepared.saturated))
            measures = measures._replace(saturated_pairs=pairs, isolated=tuple(sorted(empty)))
    if len(taxa) < FEWEST_TAXA:
        return [], Measures("too_few_taxa", f"has {len(taxa)} of the 3 taxa needed")
    if not is_varied:
        return [], Measures("no_variation", "all its distances are zero")
    return taxa, measures._replace(copies_merged=len(gene.names) - len(set(gene.names)))


def spoiled_in(
    session: Session,
    windows: Sequence[Window],
    blocks: Sequence[Sequence[PreparedGene]],
    taxa: Sequence[str],
    gammas: Mapping[str, float | None],
    options: tuple[DistanceOptions, CombineOptions],
    shielded: Sequence[int],
) -> list[Spoiled]:
    """The outliers and the contamination of each window, as a run of its taxa alone finds them."""
    matrices = [dict[int, Measured]() for _ in windows]
    loaded = chain.from_iterable(load_genes(session, block) for block in blocks)
    for p, (prepared, gene) in enumerate(zip(chain(*blocks), loaded, strict=True)):
        taxon = numbered(gene.names, taxa)
        how = options[0]._replace(gamma=gammas[prepared.name], estimate_gamma=False)
        for window, own in zip(windows, matrices, strict=True):
            if len(np.unique(taxon[keep := np.isin(taxon, window.taxa)])) >= FEWEST_TAXA:
                measured = without_isolated(measure(with_rows(gene, keep), how))
                if len(measured.taxa) >= FEWEST_TAXA and (measured.distance > 0).any():
                    own[p] = measured
    return [
        _spoiled(window, own, taxa, options[1], shielded)
        for window, own in zip(windows, matrices, strict=True)
        if own
    ]


def _spoiled(
    window: Window,
    matrices: dict[int, Measured],
    taxa: Sequence[str],
    options: CombineOptions,
    shielded: Sequence[int],
) -> Spoiled:
    genes, ragged = np.array(list(matrices)), as_ragged(list(matrices.values()), "distance", True)
    names, lengths = sorted(ragged.names), np.array([each.length for each in matrices.values()])
    block, taxon = weighted_block(ragged, "distance", names, lengths), numbered(names, taxa)
    passes, safe = Passes(LocalBlocks([lambda: block])), np.flatnonzero(np.isin(taxon, shielded))
    found = combine_genes([(passes, options)], len(names), False, safe.tolist())
    contamination = [
        Contamination(int(taxon[sample]), int(taxon[source]), genes[spoiled])
        for sample, source, spoiled in found.contamination
        if taxon[sample] in window.own
    ]
    if not (outliers := found.outliers):
        return Spoiled(genes, np.zeros(len(genes)), [], contamination)
    columns = genes.repeat(ragged.sizes), taxon[block.taxon], outliers.members, outliers.crossed
    is_found = (outliers.members > 0) & np.isin(columns[1], window.own)
    sequences = list(zip(*(column[is_found].tolist() for column in columns), strict=True))
    return Spoiled(genes, outliers.genes, sequences, contamination)
