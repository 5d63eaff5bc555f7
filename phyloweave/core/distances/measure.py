"""From a gene in any form to one matrix over its taxa."""

from collections.abc import Sequence
from itertools import compress
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from phyloweave.core.arrays import Bools, Floats, Ints, condense, pair_count, ratio, split, square
from phyloweave.core.distances.gamma_shape import estimate_shape
from phyloweave.core.distances.pairwise import pairwise_distances
from phyloweave.core.distances.subdivision import subdivided_distances
from phyloweave.core.errors import InputError
from phyloweave.core.options import Copies, DistanceOptions, Kind
from phyloweave.core.sequences.alignment import RESIDUES, Alignment, Encoded, encode
from phyloweave.core.sequences.columns import are_snps, column_counts
from phyloweave.core.trees.forest import forest_of, internode_distances, patristic_distances
from phyloweave.core.trees.gene_tree import GeneTree, with_leaves

LACKS_LENGTHS = "the tree lacks branch lengths; use --tree-distance internode"


class Matrix(NamedTuple):
    """Ready-made distances: square, symmetric, with NaN for holes."""

    names: list[str]
    distance: Floats
    sites: int = 0  # the length of the gene, if known
    shared: Ints | None = None  # the sites behind each distance, if known


Gene = Alignment | GeneTree | Matrix


class Measured(NamedTuple):
    """A gene's condensed matrices, over its taxa in alphabetical order."""

    taxa: list[str]
    distance: Floats
    sites: Ints  # shared by each pair; 0 if unknown
    patristic: Floats | None  # beside internode distances, if the tree has lengths
    model: str = ""
    length: int = 0  # in sites; 0 if unknown
    empty: Sequence[str] = ()  # taxa whose rows hold no residue, or were masked out
    gamma: float | None = None
    tree: GeneTree | None = None  # its own, over some or all of its taxa


def kind_of(gene: Gene) -> Kind:
    """Which of the three kinds of input a gene is."""
    if isinstance(gene, Alignment):
        return "alignments"
    return "trees" if isinstance(gene, GeneTree) else "matrices"


def with_rows(gene: Gene, keep: Bools) -> Gene:
    """A gene with only some of its rows or leaves."""
    if isinstance(gene, GeneTree):
        return with_leaves(gene, keep)
    names = list(compress(gene.names, keep))
    if isinstance(gene, Alignment):
        return gene._replace(names=names, characters=gene.characters[keep])
    shared = None if gene.shared is None else gene.shared[np.ix_(keep, keep)]
    return Matrix(names, gene.distance[np.ix_(keep, keep)], gene.sites, shared)


def measure(gene: Gene, options: DistanceOptions) -> Measured:
    """The distances between the taxa of a gene, whose rows are named by them."""
    if isinstance(gene, GeneTree):
        return measure_trees([gene], options)[0]
    order, names = sorted_rows(gene.names)
    if isinstance(gene, Alignment):
        return measure_encoded(encode(gene.characters[order], gene.alphabet), names, options)
    pairs = np.ix_(order, order)
    distance = condense(gene.distance[pairs])
    sites = np.zeros(len(distance), np.uint32)
    if gene.shared is not None:
        sites[:] = condense(gene.shared[pairs])
    measured = Measured(names, distance, sites, None, "given", gene.sites)
    return _merge_copies(measured, options.copies)


def measure_trees(genes: Sequence[GeneTree], options: DistanceOptions) -> list[Measured]:
    """The same for many trees at once."""
    orders, names = zip(*(sorted_rows(gene.names) for gene in genes), strict=True)
    forest, counts_branches = forest_of(genes), options.tree_distance == "internode"
    if not counts_branches and any(map(lacks_lengths, genes)):
        raise InputError(LACKS_LENGTHS)
    order, sizes = np.concatenate(orders), [pair_count(len(taxa)) for taxa in names]
    lengths = patristic_distances(forest, order)
    distances = internode_distances(forest, order) if counts_branches else lengths
    by_gene = (split(v, sizes) for v in (distances, np.zeros(len(lengths), np.uint32), lengths))
    measured = (
        Measured(
            taxa, distance, sites, length if beside else None, options.tree_distance, gene.sites
        )
        for gene, taxa, distance, sites, length, beside in zip(
            genes, names, *by_gene, forest.has_lengths & counts_branches, strict=True
        )
    )
    return [_merge_copies(each, options.copies) for each in measured]


def lacks_lengths(gene: GeneTree) -> bool:
    """Whether it has no patristic distances."""
    return bool(np.isnan(gene.tree.length[: gene.tree.leaves]).any())


def sorted_rows(taxa: Sequence[str]) -> tuple[Ints, list[str]]:
    """The order that sorts some rows by their taxa, and those in that order."""
    rows = sorted(range(len(taxa)), key=taxa.__getitem__)
    return np.array(rows, np.int64), [taxa[row] for row in rows]


def measure_encoded(encoded: Encoded, names: list[str], options: DistanceOptions) -> Measured:
    """The distances of an alignment whose rows are sorted."""
    is_free = options.model == "auto" and options.gamma is None
    if is_free and are_snps(encoded, column_counts(encoded)):
        # A formula would take them for a gene that is mostly saturated.
        options = options._replace(model="p", estimate_gamma=False)
    if options.estimate_gamma:
        options = options._replace(gamma=estimate_shape(encoded))
    if options.sia_overlap is None:
        distance, sites, model = pairwise_distances(encoded, options)
        is_placed = np.asarray((encoded.codes < len(RESIDUES[encoded.alphabet])).any(1))
    else:
        distance, sites, model = subdivided_distances(encoded, options.sia_overlap, options)
        is_placed = np.asarray(square(sites, len(names)).any(1))
    empty = sorted(set(names).difference(compress(names, is_placed.tolist())))
    length = encoded.codes.shape[1]
    measured = Measured(names, distance, sites, None, model, length, empty, options.gamma)
    return _merge_copies(measured, options.copies)


def without_isolated(measured: Measured) -> Measured:
    """Leave out the taxa that have no known distance in this gene."""
    n, holes = len(measured.taxa), np.isnan(measured.distance)
    if np.count_nonzero(holes) < n - 1:
        return measured
    return keep_taxa(measured, square(~holes, n).sum(1) > 0)


def keep_taxa(measured: Measured, keep: Bools) -> Measured:
    """The matrices of some of the taxa."""
    pairs = condense(np.outer(keep, keep))
    return measured._replace(
        taxa=[taxon for taxon, kept in zip(measured.taxa, keep, strict=True) if kept],
        distance=measured.distance[pairs],
        sites=measured.sites[pairs],
        patristic=None if measured.patristic is None else measured.patristic[pairs],
    )


def _merge_copies(measured: Measured, rule: Copies) -> Measured:
    """One distance for each pair of taxa: that of their closest copies, or the mean over all."""
    names, n = measured.taxa, len(measured.taxa)
    if len(set(names)) == n:
        return measured
    first = [row for row in range(n) if row == 0 or names[row] != names[row - 1]]
    taxon = np.repeat(np.arange(len(first)), np.diff([*first, n]))

    def by_taxon(operation: np.ufunc, matrix: NDArray[Any]) -> NDArray[Any]:
        return operation.reduceat(operation.reduceat(matrix, first, 0), first, 1)

    def merge(condensed: Floats) -> tuple[Floats, Ints]:
        distance, sites = square(condensed, n), square(measured.sites, n)
        if rule == "closest":
            merged = by_taxon(np.fmin, distance)
            shared = by_taxon(np.maximum, sites * (distance == merged[np.ix_(taxon, taxon)]))
        else:
            known = ~np.isnan(distance)
            count = by_taxon(np.add, known.astype(float))
            merged = ratio(by_taxon(np.add, np.nan_to_num(distance)), count, np.nan)
            shared = np.rint(ratio(by_taxon(np.add, sites * known), count))
        return condense(merged), condense(shared).astype(np.uint32)

    distance, sites = merge(measured.distance)
    patristic = None if measured.patristic is None else merge(measured.patristic)[0]
    taxa = [names[row] for row in first]
    return measured._replace(taxa=taxa, distance=distance, sites=sites, patristic=patristic)
