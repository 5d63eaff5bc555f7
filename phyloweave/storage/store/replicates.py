"""Batches of bootstrap trees in the store, as ragged arrays."""

from collections.abc import Sequence

import numpy as np
import xarray as xr

from phyloweave.core.arrays import starts
from phyloweave.core.distance_trees.species_tree import Replicate
from phyloweave.core.trees.tree import Tree
from phyloweave.storage.layout import BATCHES
from phyloweave.storage.store.backends import Backend
from phyloweave.storage.store.groups import Group, write_group


def write_batch(store: Backend, batch: str, replicates: Sequence[Replicate]) -> None:
    """Store each tree's nodes, leaves first. An inner node's taxon is -1."""
    trees = [tree for tree, _ in replicates]
    taxa = [np.append(taxa, [-1] * (len(tree.parent) - tree.leaves)) for tree, taxa in replicates]
    dataset = xr.Dataset(
        {
            "node_count": ("replicate", [len(tree.parent) for tree in trees]),
            "parent": ("node", np.concatenate([tree.parent for tree in trees])),
            "length": ("node", np.concatenate([tree.length for tree in trees])),
            "taxon": ("node", np.concatenate(taxa)),
        }
    )
    write_group(store / BATCHES / batch, dataset)


def read_batch(batch: Group) -> list[Replicate]:
    """The trees of a batch."""
    dataset = batch.load()
    cuts = starts(dataset["node_count"].values)[1:-1]
    columns = (np.split(dataset[name].values, cuts) for name in ("parent", "length", "taxon"))
    return [
        (Tree(parent, length, int(np.count_nonzero(taxon >= 0))), taxon[taxon >= 0])
        for parent, length, taxon in zip(*columns, strict=True)
    ]
