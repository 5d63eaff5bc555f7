"""Measure the distances of a block of genes, and build each one's first tree."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from phyloweave.core.arrays import pair_count
from phyloweave.core.distance_trees.gene_trees import own_tree, through
from phyloweave.core.distances.measure import (
    LACKS_LENGTHS,
    Gene,
    Measured,
    lacks_lengths,
    measure,
    measure_trees,
    without_isolated,
)
from phyloweave.core.distances.plausibility import looks_unaligned, saturation
from phyloweave.core.errors import InputError, blame
from phyloweave.core.options import DistanceOptions
from phyloweave.core.sequences.alignment import Alignment
from phyloweave.core.trees.gene_tree import GeneTree
from phyloweave.storage.layout import BLOCKS
from phyloweave.storage.limits import require_count, require_memory
from phyloweave.storage.store.matrices import matrix_variables, read_with_trees
from phyloweave.tasks.prepared import PreparedGene, load_genes
from phyloweave.tasks.raw_genes import FEWEST_TAXA
from phyloweave.tasks.session import Session
from phyloweave.tasks.stored_work import Done, GeneWork

_BYTES_PER_PAIR = 60  # a gene's distances and sites, and the squares in which copies are merged


class Measures(NamedTuple):
    """What measuring a gene found. Only one whose status is `used` has a matrix."""

    status: str = "used"
    why: str = ""  # it has that status
    distance_model: str = ""
    gamma: float | None = None  # the shape used
    isolated: tuple[str, ...] = ()  # taxa with no residue, or no known distance
    missing_pairs: int = 0
    copies_merged: int = 0
    negative_lengths: int = 0
    has_patristic: bool = False
    saturated_pairs: int = 0
    mostly_saturated: tuple[str, ...] = ()  # taxa most of whose pairs are
    looks_unaligned: bool = False


def measure_block(
    genes: Sequence[PreparedGene], masked: Sequence[Gene], options: DistanceOptions
) -> list[Done[Measures]]:
    """Of genes that are loaded. The trees among them are measured all at once."""
    found, trees = dict[int, Measured | InputError](), dict[int, GeneTree]()
    for at, gene in enumerate(masked):
        with blame(genes[at].family):
            try:
                require_measurable(gene, options)
                if isinstance(gene, GeneTree):
                    trees[at] = gene
                else:
                    found[at] = measure(gene, options)
            except InputError as error:
                found[at] = error
    if trees:
        found.update(zip(trees, measure_trees(list(trees.values()), options), strict=True))
    return [_assessed(genes[at], gene, found[at], options) for at, gene in enumerate(masked)]


def require_measurable(gene: Gene, options: DistanceOptions) -> None:
    """Refuse a gene whose matrix would be too large, or a tree without the lengths for it."""
    require_count(n := len(gene.names), "taxa in one gene")
    require_memory(_BYTES_PER_PAIR * pair_count(n), f"a matrix of {n:,} taxa")
    if isinstance(gene, GeneTree) and options.tree_distance == "patristic" and lacks_lengths(gene):
        raise InputError(LACKS_LENGTHS)


def first_measures(gene: Gene, measured: Measured, options: DistanceOptions) -> Measures:
    """Of a gene that still has all its taxa."""
    measures = Measures(distance_model=measured.model, gamma=measured.gamma)
    if not isinstance(gene, Alignment):
        return measures
    pairs, taxa = saturation(measured, options.min_sites)
    is_random = looks_unaligned(gene, measured)
    return measures._replace(
        saturated_pairs=pairs, mostly_saturated=tuple(taxa), looks_unaligned=is_random
    )


def _assessed(
    prepared: PreparedGene, gene: Gene, measured: Measured | InputError, options: DistanceOptions
) -> Done[Measures]:
    if isinstance(measured, InputError):
        return Done((), Measures("malformed", str(measured)), None)
    measures, present = first_measures(gene, measured, options), measured.taxa
    measured = without_isolated(measured)
    shortcoming = _shortcoming(measured)
    if options.gene_trees and not shortcoming:
        tree = own_tree(gene, measured, options)
        if options.through_trees and not isinstance(gene, GeneTree):
            measured = through(tree, measured, options)
            shortcoming = _shortcoming(measured)
        measured = measured._replace(tree=tree)
    if shortcoming:
        return Done((), measures._replace(status=shortcoming[0], why=shortcoming[1]), None)
    negative = np.count_nonzero(gene.tree.length[:-1] < 0) if isinstance(gene, GeneTree) else 0
    isolated = set(present).difference(measured.taxa, prepared.taxa_of(prepared.saturated))
    measures = measures._replace(
        isolated=tuple(sorted(isolated)),
        missing_pairs=int(np.count_nonzero(np.isnan(measured.distance))),
        copies_merged=len(gene.names) - len(present),
        negative_lengths=int(negative),
        has_patristic=measured.patristic is not None,
    )
    return Done(measured.taxa, measures, measured)


def _shortcoming(measured: Measured) -> tuple[str, str] | None:
    if len(measured.taxa) < FEWEST_TAXA:
        return "too_few_taxa", f"has distances for {len(measured.taxa)} of the 3 taxa needed"
    return None if (measured.distance > 0).any() else ("no_variation", "all its distances are zero")


def _measure(
    session: Session, genes: Sequence[PreparedGene], options: DistanceOptions
) -> list[Done[Measures]]:
    return measure_block(genes, load_genes(session, genes), options)


MEASURING = GeneWork(BLOCKS, 7, Measures, _measure, matrix_variables, read_with_trees)
