"""The gene bootstrap: resample, refit SDM, rebuild the tree, and count the branches."""

from collections.abc import Iterable

import numpy as np

from phyloweave.core._arrays import Floats, Ints
from phyloweave.core._choices import CombineOptions, TreeOptions
from phyloweave.core._recipe import Replicate, build
from phyloweave.core._sdm.fit import fit
from phyloweave.core._sdm.passes import Passes
from phyloweave.core._tree import Tree, clades


def draw(seed: int, replicate: int, genes: int, taxa: int) -> tuple[Ints, Ints]:
    """A replicate's gene counts, and the order in which its taxa break ties.

    Both depend on nothing but the arguments. The order is random because a fixed one would
    resolve identical taxa in the same way every time, and give that accident full support.
    """
    random = np.random.default_rng([seed, replicate])
    counts = np.bincount(random.integers(genes, size=genes), minlength=genes)
    return counts, random.permutation(taxa)


def replicate_trees(
    layers: list[tuple[Passes, CombineOptions]],
    draws: list[tuple[Ints, Ints]],
    options: TreeOptions,
) -> list[Replicate]:
    """A tree for each draw. The first layer gives the topology, and a second the branch lengths."""
    # Counts go to the genes in an order set by their content, so that names do not matter.
    moments = layers[0][0].moments
    counts = np.empty((len(moments.size), len(draws)))
    counts[np.lexsort((moments.square, moments.mass))] = np.column_stack([c for c, _ in draws])
    fits = [fit(passes, counts, combining) for passes, combining in layers]
    return build(layers[0][0], fits, counts, [order for _, order in draws], options)


def branch_supports(tree: Tree, replicates: Iterable[Replicate]) -> Floats:
    """For the branch above each node, the percentage of the replicates that have it.

    A replicate counts only if it has two taxa on each side of the branch. The value is NaN where
    none does, which includes the branches to leaves.
    """
    masks = clades(tree)
    agree, judged = np.zeros(len(masks)), np.zeros(len(masks))
    for replicate, taxa in replicates:
        theirs = clades(replicate, taxa)
        present, found = theirs[-1], set(theirs)
        for node in range(tree.leaves, len(masks) - 1):
            inside, outside = masks[node] & present, ~masks[node] & present
            if inside.bit_count() > 1 and outside.bit_count() > 1:
                judged[node] += 1
                agree[node] += inside in found or outside in found
    return 100 * agree / np.where(judged, judged, np.nan)
