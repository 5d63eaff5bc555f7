"""Set a run's results beside those of the one before it."""

from collections import Counter
from collections.abc import Sequence
from contextlib import suppress

import xarray as xr

from phyloweave.core.trees.compare import compare_trees
from phyloweave.results.changes import Change, changes_between
from phyloweave.results.record import Previous
from phyloweave.storage.store.datasets import as_gene_tree
from phyloweave.storage.store.declarations import Groups
from phyloweave.storage.store.groups import Damaged
from phyloweave.storage.store.root import Root

_COMPARED = ("tree", "genes", "branches", "gene_flow")
_MOST_TOLD = 5  # of the taxa that are new, and of those that have moved


def difference(root: Root, new: Groups) -> tuple[Previous | None, list[Change]]:
    """How new results differ from a store's, if it has any that can be read."""
    if (record := root.record) and "tree" in root.groups:
        with suppress(Damaged):
            old = {name: root.groups[name].load() for name in _COMPARED if name in root.groups}
            changes = changes_between(old, new)
            return _between(old, new, record.get("finished"), changes), changes
    return None, []


def _between(old: Groups, new: Groups, finished: str | None, changes: Sequence[Change]) -> Previous:
    before, after = as_gene_tree(old["tree"]), as_gene_tree(new["tree"])
    taxa_before, taxa_after = set(before.names), set(after.names)
    genes_before, genes_after = _used(old["genes"]), _used(new["genes"])
    shared = len(taxa_before & taxa_after)
    rf, quartet, _ = compare_trees(before, after) if shared >= 3 else (None, None, shared)

    def told(kind: str) -> list[str]:
        return [f"{c.subject} {c.detail}" for c in changes if c.change == kind][:_MOST_TOLD]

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
        changes=Counter(change.change for change in changes),
        placed=told("taxon_added"),
        moved=told("taxon_moved"),
    )


def _used(genes: xr.Dataset) -> set[str]:
    return set(genes["gene"].values[genes["status"].values == "used"].tolist())
