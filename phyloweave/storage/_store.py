"""Read the results of a run."""

import os
from functools import cached_property
from pathlib import Path
from typing import Any

import numpy as np
import xarray as xr

from phyloweave.core._errors import InputError
from phyloweave.core._measure import Measured
from phyloweave.storage._blocks import read_genes
from phyloweave.storage._datasets import gene_array
from phyloweave.storage._layout import READY, STORE
from phyloweave.storage._zarr import check_store, is_complete, open_group


class Store:
    """The results of a run, each read when it is first used. Get one from `open_store` or `run`."""

    def __init__(self, url: str | os.PathLike[str]) -> None:
        path = Path(os.fspath(url).removeprefix("file://")).expanduser().absolute()
        self._path = path / STORE if (path / STORE).is_dir() else path
        check_store(self._path)
        if not is_complete(self._group("run")):
            raise InputError(f"{self._path}: no run has finished here yet")

    def __repr__(self) -> str:
        return f"<phyloweave.Store {self._path}>"

    @cached_property
    def tree(self) -> xr.Dataset:
        """The species tree: `name`, `parent`, `length` and `support` by node; `newick` as text."""
        return self._load("tree")

    @cached_property
    def supermatrix(self) -> xr.Dataset:
        """`distance`, `variance` and `gene_count` over `taxon` and `other_taxon`."""
        return self._load("supermatrix")

    @cached_property
    def genes(self) -> xr.Dataset:
        """The table of `genes.tsv`."""
        return self._load("genes")

    @cached_property
    def taxa(self) -> xr.Dataset:
        """The table of `taxa.tsv`."""
        return self._load("taxa")

    @cached_property
    def bootstrap(self) -> xr.Dataset:
        """`newick` by replicate."""
        return self._load("bootstrap")

    @cached_property
    def record(self) -> dict[str, Any]:
        """The content of `run.json`."""
        return dict(self._load("run").attrs)

    def gene(self, name: str) -> xr.DataArray:
        """One gene's square matrix. Raises `KeyError` for a gene that was not used."""
        if name not in self.genes.indexes["gene"]:
            raise KeyError(f"the store has no gene named {name!r}")
        row = {key: value.item() for key, value in self.genes.sel(gene=name).items()}
        if row["status"] != "used":
            raise KeyError(f"gene {name!r} has no matrix: {row['note']}")
        variables = ("distance", "shared_sites", "patristic")
        _, taxa, pairs = read_genes(self._path, [(row["block"], row["position"])], variables)
        distance, sites, patristic = pairs.values()
        lengths = None if np.isnan(patristic).all() else patristic
        return gene_array(Measured(taxa, distance, sites, lengths, row["model"], row["length"], []))

    def _group(self, name: str) -> Path:
        """A group that an interrupted run committed but did not move is newer than the store's."""
        waiting = self._path.parent / READY / STORE / name
        return waiting if self._path.name == STORE and waiting.exists() else self._path / name

    def _load(self, name: str) -> xr.Dataset:
        return open_group(self._group(name)).load()
