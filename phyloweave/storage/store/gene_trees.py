"""The trees that stand beside the genes' matrices in the store.

A gene's first nodes are its members, and each of those knows its place among its tree's leaves.
"""

from collections.abc import Sequence
from typing import Any

import numpy as np
import xarray as xr

from phyloweave.core.arrays import Ints, split, starts
from phyloweave.core.distances.measure import Measured
from phyloweave.core.trees.forest import forest_of
from phyloweave.core.trees.gene_tree import GeneTree
from phyloweave.core.trees.tree import Tree
from phyloweave.storage.store.blocks import Find, Place, members_by_gene, numbered

_BY_NODE = ("parent", "length", "support")


def tree_variables(genes: Sequence[Measured | None]) -> dict[str, Any]:
    """A gene without a matrix has no nodes. A member that its tree lacks has a parent of -1."""
    own = [(gene.taxa, gene.tree) for gene in genes if gene and gene.tree]
    counts = np.zeros(len(genes), np.int32)
    if not own:
        return {"node_count": ("gene", counts)}
    forest, members = forest_of([tree for _, tree in own]), np.array([len(t) for t, _ in own])
    leaf = np.concatenate([numbered(taxa, tree.names) for taxa, tree in own])
    absent = members - np.diff(forest.leaf_start)
    sizes = np.diff(forest.node_start) + absent
    counts[[gene is not None for gene in genes]] = sizes
    tree = np.repeat(np.arange(len(own)), sizes)
    node = np.arange(len(tree)) - starts(sizes)[tree]
    old = node - absent[tree]  # within its tree
    old[node < members[tree]] = leaf
    parent, length, support = (
        values[forest.node_start[tree] + old]
        for values in (forest.parent, forest.length, forest.support)
    )
    return {
        "node_count": ("gene", counts),
        "leaf": ("member", leaf),
        "parent": (
            "node",
            np.where((old < 0) | (parent < 0), -1, parent + absent[tree]).astype("i4"),
        ),
        "length": ("node", np.where(old < 0, np.nan, length)),
        "support": ("node", np.where(old < 0, np.nan, support)),
    }


def read_trees(find: Find, places: Sequence[Place]) -> list[GeneTree]:
    """The trees beside some stored matrices."""
    blocks = {}
    for path in dict.fromkeys(place.block for place in places):
        with find(path).opened() as dataset:
            blocks[path] = _columns(dataset)
    return [_tree(*blocks[path][position]) for path, position in places]


def _columns(dataset: xr.Dataset) -> list[tuple[Any, ...]]:
    leaves = split(dataset["leaf"].values, dataset["taxon_count"].values)
    by_node = (split(dataset[name].values, dataset["node_count"].values) for name in _BY_NODE)
    return list(zip(members_by_gene(dataset), leaves, *by_node, strict=True))


def _tree(names: list[str], leaf: Ints, parent: Ints, length: Any, support: Any) -> GeneTree:
    order = np.argsort(leaf)[(absent := np.count_nonzero(leaf < 0)) :]
    nodes = np.append(order, np.arange(len(leaf), len(parent)))
    above = np.append(parent[nodes[:-1]] - absent, -1).astype(np.int64)
    tree = Tree(above, length[nodes], len(order))
    return GeneTree([names[i] for i in order.tolist()], tree, support[nodes])
