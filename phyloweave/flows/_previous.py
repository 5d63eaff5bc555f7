"""Set a run beside the one before it: is there anything new, and how has the tree changed?"""

from collections.abc import Mapping, Sequence
from concurrent.futures import ThreadPoolExecutor
from contextlib import suppress
from typing import Any

import xarray as xr

from phyloweave._version import __version__
from phyloweave.core._compare import compare_trees
from phyloweave.core._errors import blame
from phyloweave.core._gene_trees import GeneTree
from phyloweave.core._tree import tree_from
from phyloweave.flows._executor import cores
from phyloweave.flows._settings import PlacementSettings, RunSettings
from phyloweave.storage._connection import is_url
from phyloweave.storage._digests import digest, stamp
from phyloweave.storage._groups import Damaged
from phyloweave.storage._listing import Listed
from phyloweave.storage._remote import list_objects
from phyloweave.storage._root import Root
from phyloweave.tasks import _distances, _replicates


def fingerprint(settings: RunSettings, files: Sequence[Listed]) -> str:
    """Equal fingerprints give equal results. No file is parsed for this."""
    others = []
    for path in filter(None, (settings.partitions, settings.taxon_map, settings.lengths)):
        with blame(path):
            others.append(list_objects(path) if is_url(path) else stamp(Listed(path)))
    with ThreadPoolExecutor(threads := min(cores(), 8)) as pool:
        parts = [files[start::threads] for start in range(threads)]
        stamped = pool.map(lambda part: [(f.path, f.group, stamp(f)) for f in part], parts)
        stamps = sorted(item for part in stamped for item in part)
    science = settings.model_dump(exclude={"inputs", "out", *PlacementSettings.model_fields})
    code = (__version__, _distances.ALGORITHM, _replicates.ALGORITHM)
    return digest(code, science, stamps, others)


def difference(root: Root, new: Mapping[str, xr.Dataset]) -> dict[str, Any] | None:
    """How new results differ from a store's. None if it has none that can be read."""
    if record := root.record:
        with suppress(Damaged):
            old = {name: root.groups[name].load() for name in ("tree", "genes")}
            return {"finished": record.get("finished"), **_between(old, new)}
    return None


def _between(old: Mapping[str, xr.Dataset], new: Mapping[str, xr.Dataset]) -> dict[str, Any]:
    before, after = _as_tree(old["tree"]), _as_tree(new["tree"])
    taxa_before, taxa_after = set(before.names), set(after.names)
    genes_before, genes_after = _used(old["genes"]), _used(new["genes"])
    shared = len(taxa_before & taxa_after)
    rf, quartet, _ = compare_trees(before, after) if shared >= 3 else (None, None, shared)
    return {
        "rf": rf,
        "quartet": quartet,
        "shared_taxa": shared,
        "taxa_added": sorted(taxa_after - taxa_before),
        "taxa_removed": sorted(taxa_before - taxa_after),
        "genes_added": len(genes_after - genes_before),
        "genes_removed": len(genes_before - genes_after),
        "newick": old["tree"].attrs["newick"],
    }


def _as_tree(tree: xr.Dataset) -> GeneTree:
    shape = tree_from(tree["parent"].values, tree["length"].values)
    return GeneTree(tree["name"].values[: shape.leaves].tolist(), shape, tree["support"].values)


def _used(genes: xr.Dataset) -> set[str]:
    return set(genes["gene"].values[genes["status"].values == "used"].tolist())
