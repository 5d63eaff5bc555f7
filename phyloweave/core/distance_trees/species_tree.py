"""From genes to trees, in one way for the main tree and for every replicate."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from phyloweave.core.arrays import Bools, Floats, Ints, condense, square
from phyloweave.core.blocks import Each, LocalBlocks, in_turn
from phyloweave.core.distance_trees.constrained import meeting
from phyloweave.core.distance_trees.large_tree import local_lengths
from phyloweave.core.distance_trees.methods import completed, infer_tree
from phyloweave.core.distance_trees.outliers.contamination import (
    Contamination,
    contaminated_members,
    find_contamination,
)
from phyloweave.core.distance_trees.outliers.search import Outliers, find_outliers, leaving_out
from phyloweave.core.joining.loop import with_mvr_lengths
from phyloweave.core.minimum_evolution.by_gene import refine_by_gene
from phyloweave.core.options import CombineOptions, TreeOptions
from phyloweave.core.overlap import connected_groups
from phyloweave.core.supermatrix.matrix_block import pack_block
from phyloweave.core.supermatrix.sdm.fit import Fit, Supermatrix, described, fit_once, supermatrix
from phyloweave.core.supermatrix.sdm.passes import Passes
from phyloweave.core.trees.constraint import UNCONSTRAINED, Constraint
from phyloweave.core.trees.least_squares import fit_lengths, has_length, refit_with_floors
from phyloweave.core.trees.tree import Tree

Replicate = tuple[Tree, Ints]  # a tree, and the taxon of each of its leaves
# The variance of a filled hole, over the largest of a measured distance: it counts only where
# nothing else does.
_HOLE_VARIANCE = 100


class _Column(NamedTuple):
    """One condensed supermatrix of n taxa."""

    distance: Floats
    variance: Floats
    n: int

    def among(self, taxa: Ints) -> tuple[Floats, Floats]:
        distance, variance = square(self.distance, self.n), square(self.variance, self.n)
        return distance.take(taxa, 0).take(taxa, 1), variance.take(taxa, 0).take(taxa, 1)


class Estimate(NamedTuple):
    """A species tree by any analysis, and its bootstrap."""

    tree: Tree
    replicates: list[Replicate]


class Members(NamedTuple):
    """The taxa of each gene in turn."""

    size: Ints  # by gene
    taxon: Ints


class Combined(NamedTuple):
    """The supermatrices of a collection: that of the topology, and perhaps one for the lengths."""

    layers: list[Supermatrix]
    outliers: Outliers | None  # if they were looked for
    members: Members
    # Over the first layer's matrices, without those or the contaminated. A large run has none.
    passes: Passes | None
    contamination: Sequence[Contamination] = ()

    def with_lengths(self, tree: Tree, keep_negative: bool) -> Tree:
        """Any tree of all the taxa, with lengths by weighted least squares, or else local ones."""
        layer, n = self.layers[-1], tree.leaves
        if not self.passes:
            return local_lengths(tree, layer.distance, keep_negative)
        return fit_lengths(
            tree, square(layer.distance, n), square(layer.variance, n), keep_negative
        )

    def with_floors(self, tree: Tree, floor: Floats) -> Tree:
        """Such a tree, in which each branch of no length is held at its floor."""
        layer, n = self.layers[-1], tree.leaves
        if not self.passes:
            return tree._replace(length=np.where(has_length(tree.length), tree.length, floor))
        return refit_with_floors(tree, square(layer.distance, n), square(layer.variance, n), floor)

    def dropped(self) -> Bools:
        """For each taxon of each gene in turn, whether it is left out."""
        dropped = contaminated_members(self.contamination, *self.members)
        return dropped | self.outliers.dropped(self.members.size) if self.outliers else dropped


def combine_genes(
    layers: Sequence[tuple[Passes, CombineOptions]],
    n: int,
    judge: bool = True,
    shielded: Sequence[int] = (),
) -> Combined:
    """Contamination and then outliers are found in the first layer, and left out of all."""
    (passes, options), found, contamination = layers[0], None, []
    first, sizes = fit_once(passes, options), passes.moments.size

    def leave_out(members: Bools) -> None:
        nonlocal layers, first
        if members.any():
            layers = [(Passes(leaving_out(genes, members)), how) for genes, how in layers]
            first = fit_once(*layers[0], first.scale[:, 0])

    is_connected = len(connected_groups(square(first.distance[:, 0], n))) == 1
    if options.drop_contaminated and is_connected:
        rate = 1 / first.scale[:, 0]
        contamination = find_contamination(passes, first.distance[:, 0], rate, n, shielded)
        leave_out(contaminated_members(contamination, sizes, passes.moments.taxon))
    if options.drop_outliers and is_connected:
        distance, variance = first.distance[:, 0], first.variance[:, 0]
        found = find_outliers(layers[0][0], distance, variance, n, options.in_sites, shielded)
        leave_out(found.dropped(sizes))
    fitted = [described(layers[0][0], first, options, judge)]
    fitted += [supermatrix(genes, how, judge) for genes, how in layers[1:]]
    return Combined(
        fitted, found, Members(sizes, passes.moments.taxon), layers[0][0], contamination
    )


def main_tree(
    combined: Combined, n: int, options: TreeOptions, constraint: Constraint = UNCONSTRAINED
) -> Tree:
    """The tree of every gene taken once. The supermatrix must connect the n taxa."""
    once, nothing = np.ones((len(combined.layers[0].rate), 1)), np.empty((0, 1))
    fits = [
        Fit(
            layer.distance[:, None],
            layer.variance[:, None],
            1 / layer.rate[:, None],
            nothing,
            once > 0,
        )
        for layer in combined.layers
    ]
    assert combined.passes
    return build(combined.passes, fits, once, [np.arange(n)], options, constraint)[0][0]


def build(
    passes: Passes,
    fits: Sequence[Fit],
    counts: Floats,
    orders: Sequence[Ints],
    options: TreeOptions,
    constraint: Constraint,
    each: Each = in_turn,
) -> list[Replicate]:
    """A tree for each column of gene counts, whose taxa break ties in the order given.

    The first fit gives the topology, and a second the branch lengths. A column that loses taxa, or
    falls apart, gives the tree of its largest connected group.
    """
    n = len(orders[0])

    def column(fit: Fit, b: int) -> _Column:
        return _Column(fit.distance[:, b], fit.variance[:, b], n)

    jobs = ((column(fits[0], b), order) for b, order in enumerate(orders))
    trees = list(each(_first_tree, jobs, options, constraint))
    if options.refine == "genes":
        changed = refine_by_gene(passes, trees, counts, fits[0].scale, n, constraint)
        is_mvr = options.method == "mvr" and not constraint.splits
        refined = (
            (column(fits[0], b), changed.get(b, tree), taxa, tree if is_mvr else None)
            for b, (tree, taxa) in enumerate(trees)
        )
        trees = list(each(_with_mvr_lengths, refined, options))
    for fit in fits[1:]:
        fitting = ((column(fit, b), *tree) for b, tree in enumerate(trees))
        trees = list(each(_with_fitted_lengths, fitting, options))
    return trees


def _first_tree(
    column: _Column, order: Ints, options: TreeOptions, constraint: Constraint
) -> Replicate:
    taxa = order
    if np.isnan(column.distance.sum()):
        taxa = order[np.isin(order, connected_groups(square(column.distance, column.n))[0])]
    distance, variance = column.among(taxa)
    free = infer_tree(distance, variance, options)
    if (tree := meeting(constraint, free, taxa, distance, variance)) is not free:
        tree = _balanced(tree, taxa, distance, variance, options, constraint)
    return tree, taxa


def _with_mvr_lengths(
    column: _Column, tree: Tree, taxa: Ints, mvr: Tree | None, options: TreeOptions
) -> Replicate:
    """If the matrix has holes, the first tree was that of MVR*, and need not be built again."""
    return _weighted(tree, *column.among(taxa), options, mvr) if len(taxa) >= 4 else tree, taxa


def _with_fitted_lengths(
    column: _Column, tree: Tree, taxa: Ints, options: TreeOptions
) -> Replicate:
    return fit_lengths(tree, *column.among(taxa), options.keep_negative), taxa


def _balanced(
    tree: Tree,
    taxa: Ints,
    distance: Floats,
    variance: Floats,
    options: TreeOptions,
    constraint: Constraint,
) -> Tree:
    """Balanced NNI within a constraint: the refinement on genes, with the matrix as one gene."""
    order, n, once = np.argsort(taxa), int(taxa.max()) + 1, np.ones((1, 1))
    pairs = condense(completed(distance, variance, options)[np.ix_(order, order)])
    block = pack_block(n, np.array([len(taxa)]), taxa[order], pairs, np.ones_like(pairs))
    changed = refine_by_gene(
        Passes(LocalBlocks([lambda: block])), [(tree, taxa)], once, once, n, constraint
    )
    return _weighted(changed.get(0, tree), distance, variance, options)


def _weighted(
    tree: Tree, distance: Floats, variance: Floats, options: TreeOptions, mvr: Tree | None = None
) -> Tree:
    """Balanced lengths would trust a fragment's distances like any others, so take MVR's."""
    filled = completed(distance, variance, options, mvr)
    variance = np.where(np.isnan(distance), _HOLE_VARIANCE * np.nanmax(variance), variance)
    return with_mvr_lengths(tree, filled, variance, options.keep_negative)
