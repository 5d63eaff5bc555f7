"""Genes' trees in the store. They stand beside the matrices, or in blocks of their own.

A gene's first nodes are its members, and each of those knows its place among its tree's leaves.
"""

from collections.abc import Callable, Sequence
from typing import Any

import numpy as np
import xarray as xr

from phyloweave.core.arrays import Ints, split
from phyloweave.core.trees.gene_tree import GeneTree
from phyloweave.core.trees.tree import Tree
from phyloweave.storage.store.blocks import Place, join, member_names
from phyloweave.storage.store.groups import Group

_BY_NODE = ("parent", "length", "support")


def tree_variables(genes: Sequence[tuple[Sequence[str], GeneTree | None]]) -> dict[str, Any]:
    """From each gene's members and its tree."""
    leaves, nodes = [], []
    for members, gene in genes:
        leaves.append(_leaf_of(members, gene))
        nodes.append(_by_node(leaves[-1], gene) if gene else (np.empty(0),) * 3)
    parents, lengths, supports = zip(*nodes, strict=True)
    return {
        "node_count": ("gene", np.array(list(map(len, parents)), np.int32)),
        "leaf": ("member", join(leaves, np.int32)),
        "parent": ("node", join(parents, np.int32)),
        "length": ("node", join(lengths, np.float64)),
        "support": ("node", join(supports, np.float64)),
    }


def read_trees(find: Callable[[str], Group], places: Sequence[Place]) -> list[GeneTree | None]:
    """The trees of some stored genes. A block without branch lengths counts as having none."""
    blocks = {}
    for path in dict.fromkeys(path for path, _ in places):
        with find(path).opened() as dataset:
            blocks[path] = _columns(dataset) if "leaf" in dataset else []
    return [_tree(*blocks[path][i]) if blocks[path] else None for path, i in places]


def _leaf_of(members: Sequence[str], gene: GeneTree | None) -> Ints:
    """-1 for a member that the tree lacks."""
    if gene and gene.names == members:
        return np.arange(len(members))
    leaf = {name: i for i, name in enumerate(gene.names)} if gene else {}
    return np.array([leaf.get(name, -1) for name in members], int)


def _by_node(leaf: Ints, gene: GeneTree) -> tuple[Any, Any, Any]:
    parent, length, leaves = gene.tree
    old = np.append(leaf, np.arange(leaves, len(parent)))
    above = np.append(parent[:-1] + len(leaf) - leaves, -1)
    absent = old < 0
    return (
        np.where(absent, -1, above[old]),
        np.where(absent, np.nan, length[old]),
        np.where(absent, np.nan, gene.support[old]),
    )


def _columns(dataset: xr.Dataset) -> list[tuple[Any, ...]]:
    members, nodes = dataset["taxon_count"].values, dataset["node_count"].values
    by_member = (
        split(values, members) for values in (member_names(dataset), dataset["leaf"].values)
    )
    return list(zip(*by_member, *(split(dataset[v].values, nodes) for v in _BY_NODE), strict=True))


def _tree(names: Any, leaf: Ints, parent: Ints, length: Any, support: Any) -> GeneTree | None:
    if not len(parent):
        return None
    order = np.argsort(leaf)[(absent := np.count_nonzero(leaf < 0)) :]
    nodes = np.append(order, np.arange(len(leaf), len(parent)))
    above = np.append(parent[nodes[:-1]] - absent, -1).astype(np.int64)
    return GeneTree(names[order].tolist(), Tree(above, length[nodes], len(order)), support[nodes])
