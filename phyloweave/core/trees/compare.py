"""Robinson-Foulds and quartet distances between unrooted trees, polytomies allowed."""

import math
from typing import NamedTuple

import numpy as np

from phyloweave.core.errors import InputError
from phyloweave.core.trees.gene_tree import GeneTree, unrooted_subtree
from phyloweave.core.trees.quartet_distance import differing_quartets
from phyloweave.core.trees.rooting import root_above
from phyloweave.core.trees.tree import Tree, leaf_ranges


class Comparison(NamedTuple):
    """Two distances from 0 to 1, on the taxa that both trees have."""

    rf: float  # splits in one tree only, over the splits of both
    quartet: float  # the share of four-taxon sets on which the trees differ
    shared_taxa: int


def compare_trees(first: GeneTree, second: GeneTree) -> Comparison:
    """Compare two trees whose leaves have distinct names."""
    shared = sorted(set(first.names) & set(second.names))
    if len(shared) < 3:
        raise InputError(f"the trees share {len(shared)} taxa, and a comparison needs three")
    number = {name: i for i, name in enumerate(shared)}
    a, b = _on(first, number), _on(second, number)
    splits = len(a.parent) + len(b.parent) - 2 * (len(shared) + 1)
    unmatched = splits - 2 * _shared_splits(a, b)
    if not unmatched:
        return Comparison(0.0, 0.0, len(shared))
    quartet = differing_quartets(a, b) / math.comb(len(shared), 4)
    return Comparison(unmatched / splits, quartet, len(shared))


def _on(gene: GeneTree, number: dict[str, int]) -> Tree:
    """The unrooted tree on these taxa, with its leaves so numbered."""
    keep = np.array([name in number for name in gene.names])
    parent, length, _ = unrooted_subtree(gene.tree.parent, gene.tree.length, gene.support, keep)
    parent[[number[name] for name in gene.names if name in number]] = parent[: len(number)].copy()
    return Tree(parent, np.zeros_like(length), len(number))


def _shared_splits(a: Tree, b: Tree) -> int:
    """Day's method, in O(n): number the leaves so that one tree's clades are ranges."""
    a, b = root_above(a, 0), root_above(b, 0)
    start, size = leaf_ranges(a)
    ranges = set(zip(start.tolist(), size.tolist(), strict=True))
    inner = len(b.parent) - b.leaves
    low = start[: b.leaves].tolist() + [b.leaves] * inner
    high = start[: b.leaves].tolist() + [0] * inner
    for node, parent in enumerate(b.parent[:-1].tolist()):
        low[parent], high[parent] = min(low[parent], low[node]), max(high[parent], high[node])
    return sum(
        1 < count < b.leaves - 1 and last - first + 1 == count and (first, count) in ranges
        for first, last, count in zip(low, high, leaf_ranges(b)[1].tolist(), strict=True)
    )
