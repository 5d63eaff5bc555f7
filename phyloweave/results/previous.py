"""Set a run's results beside those of the one before it."""

from collections.abc import Mapping
from contextlib import suppress

import xarray as xr

from phyloweave.core.trees.compare import compare_trees
from phyloweave.core.trees.gene_tree import GeneTree
from phyloweave.core.trees.tree import tree_from
from phyloweave.results.record import Previous
from phyloweave.storage.store.groups import Damaged
from phyloweave.storage.store.root import Root


def difference(root: Root, new: Mapping[str, xr.Dataset]) -> Previous | None:
    """How new results differ from a store's. None if it has none that can be read."""
    if record := root.record:
        with suppress(Damaged):
            old = {name: root.groups[name].load() for name in ("tree", "genes")}
            return _between(old, new, record.get("finished"))
    return None


def _between(
    old: Mapping[str, xr.Dataset], new: Mapping[str, xr.Dataset], finished: str | None
) -> Previous:
    before, after = _as_tree(old["tree"]), _as_tree(new["tree"])
    taxa_before, taxa_after = set(before.names), set(after.names)
    genes_before, genes_after = _used(old["genes"]), _used(new["genes"])
    shared = len(taxa_before & taxa_after)
    rf, quartet, _ = compare_trees(before, after) if shared >= 3 else (None, None, shared)
    return Previous(
        finished=finished,
        rf=rf,
        quartet=quartet,
        shared_taxa=shared,
        taxa_added=sorted(taxa_after - taxa_before),
        taxa_removed=sorted(taxa_before - taxa_after),
        genes_added=len(genes_after - genes_before),
        genes_removed=len(genes_before - genes_after),
        newick=old["tree"].attrs["newick"],
    )


def _as_tree(tree: xr.Dataset) -> GeneTree:
    shape = tree_from(tree["parent"].values, tree["length"].values)
    return GeneTree(tree["name"].values[: shape.leaves].tolist(), shape, tree["support"].values)


def _used(genes: xr.Dataset) -> set[str]:
    return set(genes["gene"].values[genes["status"].values == "used"].tolist())
