"""The bootstrap: resample genes or sites, refit SDM, and rebuild the tree."""

from collections.abc import Sequence

import numpy as np

from phyloweave.core.arrays import Floats, Ints
from phyloweave.core.blocks import Each, in_turn
from phyloweave.core.distance_trees.gene_trees import built_tree, through
from phyloweave.core.distance_trees.species_tree import Replicate, build
from phyloweave.core.distances.measure import Measured, measure_encoded
from phyloweave.core.options import CombineOptions, DistanceOptions, TreeOptions
from phyloweave.core.sequences.alignment import Encoded, from_codes
from phyloweave.core.supermatrix.sdm.fit import fit
from phyloweave.core.supermatrix.sdm.kernels import Moments
from phyloweave.core.supermatrix.sdm.passes import Passes
from phyloweave.core.trees.constraint import Constraint


def content_order(moments: Moments) -> Ints:
    """The genes that have distances left, in an order that their names have no say in."""
    order = np.lexsort((moments.square, moments.mass))
    gene = np.repeat(np.arange(len(order)), moments.size)
    return order[np.bincount(gene, moments.taxon_weight, len(order))[order] > 0]


def replicate_trees(
    layers: list[tuple[Passes, CombineOptions]],
    draws: list[tuple[Ints, Ints]],
    options: TreeOptions,
    constraint: Constraint,
    scales: Sequence[Floats | None] = (None, None),
    each: Each = in_turn,
) -> list[Replicate]:
    """A tree for each draw. The first layer gives the topology, and a second the branch lengths.

    Each layer's `scales` in the main fit save iterations.
    """
    order = content_order(layers[0][0].moments)
    counts = np.zeros((len(layers[0][0].moments.size), len(draws)))
    counts[order] = np.column_stack([drawn[: len(order)] for drawn, _ in draws])
    fits = [
        fit(passes, counts, how, near) for (passes, how), near in zip(layers, scales, strict=False)
    ]
    return build(
        layers[0][0], fits, counts, [order for _, order in draws], options, constraint, each
    )


def resampled_gene(
    encoded: Encoded, names: list[str], options: DistanceOptions, random: np.random.Generator
) -> Measured:
    """The matrix of as many columns as a masked alignment has, drawn with replacement.

    The gamma shape is not estimated again.
    """
    sites = encoded.codes.shape[1]
    codes = encoded.codes.take(_columns(random, sites), axis=1)
    options = options._replace(estimate_gamma=False)
    measured = measure_encoded(from_codes(codes, encoded.alphabet), names, options)
    if options.through_trees and not np.isnan(measured.distance).all():
        measured = through(built_tree(measured, options), measured, options)
    return measured


def _columns(random: np.random.Generator, sites: int) -> Ints:
    """In their order, since SIA looks at neighbouring columns."""
    return np.sort(random.integers(sites, size=sites))
