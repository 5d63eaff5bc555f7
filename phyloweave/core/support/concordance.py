"""Gene concordance, as defined by Minh, Hahn & Lanfear (2020).

A gene is decisive for a branch if its tree has a taxon from each of the four subtrees around it,
and concordant if it also has the branch's split. A set of taxa is known by the sum of their random
64-bit keys, so that a gene takes O(n) time.
"""

from typing import NamedTuple

import numpy as np

from phyloweave.core.arrays import Ints, Words
from phyloweave.core.jit import kernel
from phyloweave.core.trees.tree import Tree


class Topologies(NamedTuple):
    """Some genes' trees, end to end. A gene's first nodes are its taxa."""

    taxon_start: Ints
    taxon: Ints  # the leaf of the species tree; -1 for one that it lacks
    node_start: Ints
    parent: Ints  # within the gene; -1 for the root, and for a taxon that its tree lacks


def count_genes(genes: Topologies, species: Tree) -> Ints:
    """The decisive and the concordant genes of the branch above each node of an unrooted tree."""
    keys = np.random.default_rng(0).integers(1 << 64, size=species.leaves, dtype=np.uint64)
    counts = np.zeros((2, len(species.parent)), np.int64)
    _count(genes, species.parent, keys, counts)
    return counts


@kernel
def _count(genes: Topologies, above: Ints, keys: Words, counts: Ints) -> None:
    for p in range(len(genes.node_start) - 1):
        parent = genes.parent[genes.node_start[p] : genes.node_start[p + 1]]
        in_gene, in_species = np.zeros(len(parent), np.uint64), np.zeros(len(above), np.uint64)
        for i, taxon in enumerate(genes.taxon[genes.taxon_start[p] : genes.taxon_start[p + 1]]):
            if taxon >= 0 and parent[i] >= 0:
                in_gene[i] = in_species[taxon] = keys[taxon]
        _sum_up(parent, in_gene)
        _sum_up(above, in_species)
        total, sides = in_species[-1], np.zeros(len(above), np.int64)  # that hold some of its taxa
        for node in range(len(above) - 1):
            sides[above[node]] += in_species[node] != 0
            sides[node] += in_species[node] != total
        splits = np.zeros(2 * len(parent), np.uint64)
        for clade in in_gene:
            splits[_slot(splits, min(clade, total - clade))] = min(clade, total - clade)
        for node in range(len(keys), len(above) - 1):
            if sides[node] == 3 and sides[above[node]] == 3:
                counts[0, node] += 1
                counts[1, node] += (
                    splits[_slot(splits, min(in_species[node], total - in_species[node]))] != 0
                )


@kernel
def _sum_up(parent: Ints, sums: Words) -> None:
    for node in range(len(parent)):
        if parent[node] >= 0:
            sums[parent[node]] += sums[node]


@kernel
def _slot(table: Words, key: np.uint64) -> int:
    """Where a hash table has the key, or else would have it. An empty slot holds 0."""
    at = np.int64(key % np.uint64(len(table)))
    while table[at] != 0 and table[at] != key:
        at = (at + 1) % len(table)
    return int(at)
