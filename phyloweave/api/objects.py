"""Accept genes as Python objects: xarray, NumPy, pandas, scikit-bio, dictionaries and text."""

import os
import warnings
from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Any

import numpy as np
import xarray as xr

from phyloweave.api.single_gene import read_one
from phyloweave.core.distances.measure import Gene, Matrix
from phyloweave.core.errors import InputError, blame
from phyloweave.core.sequences.alignment import Alignment
from phyloweave.core.trees.gene_tree import GeneTree
from phyloweave.storage.connection import is_url
from phyloweave.storage.formats.fasta import stack_sequences
from phyloweave.storage.formats.matrix import checked
from phyloweave.storage.formats.newick import read_newick
from phyloweave.storage.inputs.entries import Entry, File
from phyloweave.storage.inputs.files import Warn
from phyloweave.storage.inputs.meaning import as_meant
from phyloweave.storage.inputs.trees import distinct_leaves, read_tree
from phyloweave.storage.layout import SPECIES_TREE, STORE
from phyloweave.storage.store.backends import locate


def is_path(source: Any) -> bool:
    """Whether this names a file. A string that starts with a bracket is a Newick tree instead."""
    newick = isinstance(source, str) and source.lstrip().startswith("(") and ";" in source
    return isinstance(source, str | os.PathLike) and not newick


def holds_results(address: str) -> bool:
    """A folder of the history has no store, and is drawn as its tree."""
    place = locate(address)
    if not is_url(address) and not Path(place.address).exists() and address != "-":
        raise InputError(f"{address}: no such file or folder")
    names = place.names() if is_url(address) or Path(place.address).is_dir() else None
    if names and SPECIES_TREE in names and STORE not in names:
        return False
    return bool(names) if is_url(address) else names is not None


def as_entry(source: Any, name: str, warn: Warn, names: Sequence[str] | None = None) -> Entry:
    """A gene from a file or an object. `name` stands for the object in messages."""
    if is_path(source):
        return read_one(os.fspath(source), warn)._replace(name=name)
    with blame(name):
        entry = Entry(File(name), name).holding(gene := as_gene(source, names))
    if isinstance(gene, Alignment):  # Its signs only serve to find it twice among files.
        return entry
    return as_meant([entry.examined()], warn)[0]


def as_tree(source: Any, name: str, warn: Warn) -> GeneTree:
    """A tree from a file, a Newick string or a dataset, with no name on two leaves."""
    if is_path(source):
        return read_tree(os.fspath(source), warn)
    gene = as_entry(source, name, warn).gene
    with blame(name):
        if not isinstance(gene, GeneTree):
            raise InputError("is not a tree")
        return distinct_leaves(gene)


def as_variances(
    variance: Any, matrix: Any, entry: Entry, names: Sequence[str] | None
) -> Entry | None:
    """Those given, or else those that came with the matrix. `entry` is the matrix's."""
    if variance is None and isinstance(matrix, xr.Dataset):
        variance = matrix.get("variance")
    if variance is None:
        return None
    labelled = is_path(variance) or any(hasattr(variance, a) for a in ("ids", "indexes", "axes"))
    return as_entry(variance, "the variances", warn, names if labelled else entry.labels)


def warn(message: str) -> None:
    """Warn the caller of a public function."""
    warnings.warn(message, stacklevel=3)


def as_gene(source: Any, names: Sequence[str] | None, only_tree: bool = False) -> Gene:
    """The gene in an object. Newick text gives its first tree, which may have to be its only."""
    if isinstance(source, xr.Dataset) and "newick" in source.attrs:
        source = source.attrs["newick"]
    if isinstance(source, str):
        tree, *others = read_newick(source)
        if isinstance(tree, InputError):
            raise tree
        if others and only_tree:
            raise InputError("has more after its first tree; give each tree as a gene of its own")
        return tree
    if isinstance(source, xr.Dataset):
        if "distance" not in source:
            raise InputError("the dataset has no variable named distance")
        source = source["distance"]
    if isinstance(source, np.ma.MaskedArray) and source.dtype.kind in "fiu":
        source = np.where(source.mask, np.nan, source.data)
    if isinstance(source, Mapping):
        return stack_sequences(
            _labels(list(source), len(source)), [_text(s) for s in source.values()]
        )
    if hasattr(source, "select_dtypes") and source.select_dtypes("number").size:  # pandas
        return _as_matrix(source, source.select_dtypes("number").astype(float).to_numpy(), names)
    try:
        values = np.asarray(source.data if hasattr(source, "ids") else source)
    except ValueError:
        raise InputError("expected sequences or a square matrix, but its rows differ") from None
    if values.dtype.kind in "SUTO" and values.ndim in (1, 2):
        labels = names if names is not None else _own_labels(source)
        return stack_sequences(_labels(labels, len(values)), [_text(row) for row in values])
    return _as_matrix(source, values, names)


def _as_matrix(source: Any, values: Any, names: Sequence[str] | None) -> Matrix:
    if hasattr(source, "redundant_form"):  # scikit-bio may hold only a triangle.
        values = source.redundant_form()
    if values.ndim != 2 or values.shape[0] != values.shape[1] or values.dtype.kind not in "fiu":
        raise InputError(f"expected sequences or a square matrix of numbers, not {values.shape}")
    if hasattr(source, "columns") and len(source.columns) != len(values):
        raise InputError("the names of a data frame's rows belong in its index")
    rows, columns = _own_labels(source), _own_labels(source, 1)
    order: Any = slice(None)
    if rows and columns and rows != columns and sorted(rows) == sorted(columns):
        order = [columns.index(row) for row in rows]
    labels = _labels(names if names is not None else rows, len(values))
    matrix = checked(labels, np.asarray(values[:, order], float))
    if not isinstance(source, xr.DataArray):
        return matrix
    shared = source["shared_sites"].values[:, order] if "shared_sites" in source.coords else None
    return matrix._replace(sites=int(source.attrs.get("length", 0)), shared=shared)


def _own_labels(source: Any, axis: int = 0) -> list[str] | None:
    if isinstance(source, xr.DataArray):
        labels = source.indexes.get(source.dims[axis])
    elif hasattr(source, "axes"):  # pandas
        labels = source.axes[axis]
    else:
        labels = getattr(source, "ids", None)
    return None if labels is None else [str(label) for label in labels]


def _labels(names: Sequence[Any] | None, count: int) -> list[str]:
    """Without names, rows are numbered from 0, with zeros in front so that they sort in order."""
    if names is None:
        return [f"{i:0{len(str(count - 1))}}" for i in range(count)]
    labels = [str(name) for name in names]
    if len(labels) != count or not all(label.strip() for label in labels):
        raise InputError(f"needs a name for each of its {count} rows, and has {len(labels)}")
    return labels


def _text(row: Any) -> str:
    if isinstance(row, np.ndarray | list | tuple):
        return "".join(map(_text, row))
    return row.decode("latin-1") if isinstance(row, bytes) else str(getattr(row, "seq", row))
