"""Gene concordance, as defined by Minh, Hahn & Lanfear (2020).

A gene is decisive for a branch if its tree has a taxon from each of the four subtrees around it,
and concordant if it also has the branch's split, with every copy of a taxon on that taxon's side. A
set of leaves is known by the sum of their taxa's random 64-bit keys, so a gene takes O(n) time.
"""

import numpy as np

from phyloweave.core.arrays import Bools, Ints, Words
from phyloweave.core.coalescent.weights import Weighting, branch_supports
from phyloweave.core.jit import kernel
from phyloweave.core.trees.tree import Tree
from phyloweave.core.trees.tree_block import TreeBlock

_NO_SUPPORT = 0.01  # on a scale of 0 to 1; an aBayes of 0.34
_BEYOND_DOUBT = 0.985  # an aBayes of 0.99


def count_genes(genes: TreeBlock, species: Tree, weighting: Weighting | None) -> Ints:
    """The decisive and the concordant genes of the branch above each node of an unrooted tree.

    With a `weighting` to read their supports by, the genes' branches that have none do not count.
    """
    counted = np.ones(len(genes.parent), bool)
    if weighting:
        counted = branch_supports(genes, weighting.scale) > _NO_SUPPORT
    counts = np.zeros((2, len(species.parent)), np.int64)
    _count(genes, counted, np.array(species.parent), _keys(species), counts)
    return counts


def count_conflicts(genes: TreeBlock, species: Tree, weighting: Weighting) -> Ints:
    """The genes' branches that are beyond doubt, and those of them that the species tree lacks."""
    sure = branch_supports(genes, weighting.scale) >= _BEYOND_DOUBT
    sure &= (genes.taxon < 0) & (genes.parent >= 0) & ~genes.is_blind
    return np.array([sure.sum(), _conflicts(genes, sure, np.array(species.parent), _keys(species))])


def _keys(species: Tree) -> Words:
    return np.random.default_rng(0).integers(1 << 64, size=species.leaves, dtype=np.uint64)


@kernel
def _count(genes: TreeBlock, counted: Bools, above: Ints, keys: Words, counts: Ints) -> None:
    for p in range(len(genes.node_start) - 1):
        in_gene, in_species = _clades(genes, p, above, keys)
        total, sides = in_species[-1], np.zeros(len(above), np.int64)  # that hold some of its taxa
        for node in range(len(above) - 1):
            sides[above[node]] += in_species[node] != 0
            sides[node] += in_species[node] != total
        splits = np.zeros(2 * len(in_gene), np.uint64)
        for node in range(len(in_gene)):
            if counted[genes.node_start[p] + node]:
                split = min(in_gene[node], total - in_gene[node])
                splits[_slot(splits, split)] = split
        for node in range(len(keys), len(above) - 1):
            if sides[node] == 3 and sides[above[node]] == 3:
                split = min(in_species[node], total - in_species[node])
                counts[0, node] += 1
                counts[1, node] += splits[_slot(splits, split)] != 0


@kernel
def _conflicts(genes: TreeBlock, sure: Bools, above: Ints, keys: Words) -> int:
    conflicts = 0
    for p in range(len(genes.node_start) - 1):
        in_gene, in_species = _clades(genes, p, above, keys)
        total, splits = in_species[-1], np.zeros(2 * len(above), np.uint64)
        for clade in in_species:
            splits[_slot(splits, min(clade, total - clade))] = min(clade, total - clade)
        for node in range(len(in_gene)):
            if sure[genes.node_start[p] + node]:
                conflicts += splits[_slot(splits, min(in_gene[node], total - in_gene[node]))] == 0
    return conflicts


@kernel
def _clades(genes: TreeBlock, p: int, above: Ints, keys: Words) -> tuple[Words, Words]:
    """Gene p's leaves under each of its own nodes, and under each of the species tree's."""
    first, end = genes.node_start[p], genes.node_start[p + 1]
    in_gene, in_species = np.zeros(end - first, np.uint64), np.zeros(len(above), np.uint64)
    for node in range(end - first):
        taxon = genes.taxon[first + node]
        if taxon >= 0:
            in_gene[node] = keys[taxon]
            in_species[taxon] += keys[taxon]
        if node < end - first - 1:
            in_gene[genes.parent[first + node]] += in_gene[node]
    for node in range(len(above) - 1):
        in_species[above[node]] += in_species[node]
    return in_gene, in_species


@kernel
def _slot(table: Words, key: np.uint64) -> int:
    """Where a hash table has the key, or else would have it. An empty slot holds 0."""
    at = np.int64(key % np.uint64(len(table)))
    while table[at] != 0 and table[at] != key:
        at = (at + 1) % len(table)
    return int(at)
