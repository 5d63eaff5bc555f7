"""Matrices and trees as xarray objects."""

from collections.abc import Sequence
from typing import Any

import numpy as np
import xarray as xr
from numpy.typing import NDArray
from xarray.core import indexing

from phyloweave.core.arrays import Floats, Ints, square
from phyloweave.core.condensed import cells
from phyloweave.core.distances.measure import Measured
from phyloweave.core.supermatrix.sdm.fit import Supermatrix
from phyloweave.core.trees.gene_tree import GeneTree
from phyloweave.core.trees.tree import Tree, tree_from
from phyloweave.storage.formats.newick import write_newick
from phyloweave.storage.store.declarations import Table
from phyloweave.storage.store.groups import strings

PAIR = ("taxon", "other_taxon")
_SUPERMATRIX = {
    "distance": "the combined distance; NaN where no gene has the pair",
    "variance": "its variance",
    "gene_count": "the genes that have the pair",
    "patristic": "beside internode distances, the combined path length in the gene trees",
    "patristic_variance": "its variance",
}
_NODES = Table(
    "node",
    {
        "name": "a leaf's taxon; empty for an inner node",
        "parent": "the node above; -1 for the root, which comes last",
        "length": "the length of the branch above",
        "support": "its bootstrap percentage, or under ml its aBayes; NaN where there is none",
    },
)


class _Square(xr.backends.BackendArray):
    """A condensed matrix, of which only the rows and columns that are asked for become a square."""

    def __init__(self, condensed: NDArray[Any], n: int) -> None:
        self._condensed, self.shape, self.dtype = condensed, (n, n), condensed.dtype

    def __getitem__(self, key: indexing.ExplicitIndexer) -> Any:
        support = indexing.IndexingSupport.OUTER
        return indexing.explicit_indexing_adapter(key, self.shape, support, self._cells)

    def _cells(self, key: tuple[Any, Any]) -> NDArray[Any]:
        n = self.shape[0]
        rows, columns = (np.arange(n)[each] for each in key)
        return cells(self._condensed, n, rows[..., None] if columns.ndim else rows, columns)


def supermatrix_dataset(
    taxa: Sequence[str], layers: Sequence[Supermatrix], is_lazy: bool = False
) -> xr.Dataset:
    """The supermatrix, and beside it the patristic one if there is a second layer."""
    arrays: dict[str, Any] = dict(
        zip(("distance", "variance", "gene_count"), layers[0], strict=False)
    )
    for layer in layers[1:]:
        arrays |= {"patristic": layer.distance, "patristic_variance": layer.variance}
    variables, n = {}, len(taxa)
    for name, array in arrays.items():
        values = indexing.LazilyIndexedArray(_Square(array, n)) if is_lazy else square(array, n)
        variables[name] = PAIR, values, {"long_name": _SUPERMATRIX[name]}
    return xr.Dataset(variables, dict.fromkeys(PAIR, strings(taxa)))


def tree_dataset(
    tree: Tree, taxa: Sequence[str], support: Floats | None = None, decimals: int = 0
) -> xr.Dataset:
    """A tree's nodes, leaves first, with its Newick text as an attribute."""
    nodes = len(tree.parent)
    columns = {
        "name": strings([*taxa, *[""] * (nodes - tree.leaves)]),
        "parent": tree.parent,
        "length": tree.length,
        "support": np.full(nodes, np.nan) if support is None else support,
    }
    return _NODES.of(columns).assign_attrs(newick=write_newick(tree, taxa, support, decimals))


def as_gene_tree(tree: xr.Dataset) -> GeneTree:
    """The reverse of `tree_dataset`."""
    shape = tree_from(tree["parent"].values, tree["length"].values)
    return GeneTree(tree["name"].values[: shape.leaves].tolist(), shape, tree["support"].values)


def gene_array(measured: Measured, order: Ints | None = None) -> xr.DataArray:
    """One gene's square matrix, with its shared sites as a coordinate."""
    n = len(measured.taxa)
    coordinates: dict[str, Any] = dict.fromkeys(PAIR, strings(measured.taxa))
    coordinates["shared_sites"] = (PAIR, square(measured.sites, n))
    if measured.patristic is not None:
        coordinates["patristic"] = (PAIR, square(measured.patristic.astype(float), n))
    attributes = {"model": measured.model, "length": measured.length}
    if measured.gamma:
        attributes["gamma"] = measured.gamma
    values = square(measured.distance.astype(float), n)
    array = xr.DataArray(values, coordinates, PAIR, "distance", attributes)
    return array if order is None else array.isel(dict.fromkeys(PAIR, order))
