"""The gene bootstrap: resample, refit SDM, rebuild the tree, and count the branches."""

from collections.abc import Iterable, Iterator

import numpy as np

from phyloweave.core._arrays import Floats, Ints, square
from phyloweave.core._choices import CombineOptions, TreeOptions
from phyloweave.core._joining.loop import agglomerate
from phyloweave.core._overlap import connected_groups
from phyloweave.core._sdm.fit import fit
from phyloweave.core._sdm.passes import Passes
from phyloweave.core._tree import Tree, clades


def draw(seed: int, replicate: int, genes: int, taxa: int) -> tuple[Ints, Ints]:
    """A replicate's gene counts, and the order in which its taxa break ties.

    Both depend on nothing but the arguments. The order is random because a fixed one would
    resolve identical taxa in the same way every time, and give that accident full support.
    """
    random = np.random.default_rng([seed, replicate])
    return np.bincount(random.integers(genes, size=genes), minlength=genes), random.permutation(
        taxa
    )


def replicate_trees(
    passes: Passes, draws: list[tuple[Ints, Ints]], combining: CombineOptions, building: TreeOptions
) -> Iterator[tuple[Tree, Ints]]:
    """For each draw, a tree and the taxon of each of its leaves.

    A replicate that loses taxa, or falls apart, gives the tree of its largest connected group.
    """
    counts = np.column_stack([count for count, _ in draws]).astype(np.float64)
    result = fit(passes, counts, combining)
    for b, (_, order) in enumerate(draws):
        distance = square(result.distance[:, b], len(order))
        variance = square(result.variance[:, b], len(order))
        taxa = order[np.isin(order, connected_groups(distance)[0])]
        kept = np.ix_(taxa, taxa)
        yield agglomerate(distance[kept], variance[kept], building), taxa


def branch_supports(tree: Tree, replicates: Iterable[tuple[Tree, Ints]]) -> Floats:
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
