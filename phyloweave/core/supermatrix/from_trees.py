"""The supermatrix of the path lengths in the genes' trees, a band of rows at a time.

No gene ever has a matrix. From one leaf, all the leaves under the same ancestor and no lower one
are as far as their depths and that ancestor's say, so a row takes one step for each leaf.
"""

from typing import NamedTuple

import numpy as np

from phyloweave.core.arrays import Floats, Ints, condense, ratio, starts
from phyloweave.core.jit import lean_kernel
from phyloweave.core.trees.tree_block import TreeBlock

WEIGHT, DISTANCE, SQUARE, GENES = range(4)


class _Leaves(NamedTuple):
    """A block's leaves in their order, in which those under any node are consecutive."""

    taxon: Ints
    share: Floats  # of their taxon, which may have several
    depth: Floats


class _Nodes(NamedTuple):
    parent: Ints  # counted over the whole block
    gene: Ints
    first: Ints  # of the leaves under it
    end: Ints
    depth: Floats


def add_rows(block: TreeBlock, length: Floats, weight: Floats, first: int, sums: Floats) -> None:
    """Add to the rows from the `first` on: by row and taxon, the four sums that are named above.

    `length` is by node, and `weight` by gene.
    """
    sizes, is_leaf = np.diff(block.node_start), block.taxon >= 0
    parent = block.parents_in_block()
    end, gene = starts(is_leaf)[1:], np.repeat(np.arange(len(sizes)), sizes)
    nodes = _Nodes(parent, gene, end - is_leaf, end, np.zeros(len(parent)))
    _measure(nodes, np.nan_to_num(length))
    share, depth = (
        values[is_leaf].astype(np.float32) for values in (1 / block.copies, nodes.depth)
    )
    wanted = np.flatnonzero((block.taxon >= first) & (block.taxon < first + len(sums)))
    wanted = wanted[np.argsort(block.taxon[wanted], kind="stable")]
    leaves = _Leaves(block.taxon[is_leaf].astype(np.uint32), share, depth)
    _add_rows(nodes, leaves, np.array(weight, float), wanted, first, sums)


def averages(sums: Floats, first: int) -> tuple[Floats, Floats, Ints]:
    """A band's part of the condensed distances, their variances, and their counts of genes."""
    later = np.concatenate([row[first + k + 1 :] for k, row in enumerate(sums)])
    with np.errstate(invalid="ignore"):
        distance = np.maximum(later[:, DISTANCE] / later[:, WEIGHT], 0)
        variance = later[:, SQUARE] / later[:, WEIGHT] ** 2
    return distance, variance, np.rint(later[:, GENES]).astype(np.int32)


def own_matrices(block: TreeBlock) -> list[tuple[Ints, Floats]]:
    """Each tree's taxa and their condensed path lengths, for trees that have been pruned small."""
    found = []
    for p in range(len(block.is_inferred)):
        gene = block.of_genes(p, p + 1)
        taxa = np.unique(gene.taxon[gene.taxon >= 0])
        own = np.where(gene.taxon < 0, -1, np.searchsorted(taxa, gene.taxon))
        sums = np.zeros((len(taxa), len(taxa), 4), np.float32)
        add_rows(gene._replace(taxon=own), gene.length, np.ones(1), 0, sums)
        distance = ratio(sums[..., DISTANCE], sums[..., WEIGHT], np.nan)
        is_known = not np.isnan(gene.length).all()
        found.append((taxa, condense(distance if is_known else distance * np.nan)))
    return found


def sample_taxa(members: Ints, sizes: Ints, most: int, of_each_gene: int) -> Ints:
    """So many of the commonest taxa, and more where a gene would have too few of them."""
    genes = np.bincount(members)
    # Of equals, not the first by name, which would be close relatives.
    rank = np.argsort(np.lexsort((np.random.default_rng(0).random(len(genes)), -genes)))
    is_taken = rank < most
    for own in np.split(members, starts(sizes)[1:-1]):
        if (short := of_each_gene - np.count_nonzero(is_taken[own])) > 0:
            others = own[~is_taken[own]]
            is_taken[others[np.argsort(rank[others])[:short]]] = True
    return np.flatnonzero(is_taken)


@lean_kernel
def _measure(nodes: _Nodes, length: Floats) -> None:
    for node in range(len(length)):
        parent = nodes.parent[node]
        if parent >= 0:
            nodes.first[parent] = min(nodes.first[parent], nodes.first[node])
    for node in range(len(length) - 1, -1, -1):
        parent = nodes.parent[node]
        if parent >= 0:
            nodes.depth[node] = nodes.depth[parent] + length[node]


@lean_kernel
def _add_rows(
    nodes: _Nodes, leaves: _Leaves, weight: Floats, wanted: Ints, first: int, sums: Floats
) -> None:
    for leaf in wanted:
        own, node = nodes.first[leaf], leaf
        row, share = sums[np.int64(leaves.taxon[own]) - first], leaves.share[own]
        heavy = np.float32(weight[nodes.gene[leaf]])
        while heavy > 0 and nodes.parent[node] >= 0:
            above = nodes.parent[node]
            offset = np.float32(nodes.depth[leaf] - 2 * nodes.depth[above])
            before, after = (
                (nodes.first[above], nodes.first[node]),
                (nodes.end[node], nodes.end[above]),
            )
            for start, end in (before, after):
                for other in range(np.uint64(start), np.uint64(end)):
                    cell, part = row[leaves.taxon[other]], share * leaves.share[other]
                    distance, counted = offset + leaves.depth[other], heavy * part
                    cell[WEIGHT] += counted
                    cell[DISTANCE] += counted * distance
                    cell[SQUARE] += counted * distance * distance
                    cell[GENES] += part
            node = above
