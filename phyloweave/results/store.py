"""Read the results of a run."""

import os
from functools import cached_property
from typing import Any

import numpy as np
import xarray as xr

from phyloweave.core.errors import InputError
from phyloweave.results.dating.analysis import PHYLOGRAM, Phylogram
from phyloweave.results.figure.subject import Subject, dated_subject, subject_in_run, subject_of
from phyloweave.results.notebook import TreeDataset, results_html
from phyloweave.results.record import RunRecord
from phyloweave.results.tables import outlier_dataset
from phyloweave.storage.layout import ANALYSES, BLOCKS, BRANCH_TABLES, METADATA, STORE
from phyloweave.storage.store.backends import locate
from phyloweave.storage.store.blocks import Place
from phyloweave.storage.store.datasets import gene_array
from phyloweave.storage.store.matrices import read_measured
from phyloweave.storage.store.root import Root, read_root

_UNDATED = "has no dates; give --calibrations to `run` or `date`"


class Store:
    """The results of a run, each read when it is first used. Get one from `open_store` or `run`.

    Parameters
    ----------
    url : path
        The run's output folder or object-store prefix, or the `store.zarr` there.

    Examples
    --------
    >>> import phyloweave
    >>> genes = phyloweave.simulate(taxa=5, genes=3, deletion=0, seed=1).genes
    >>> results = phyloweave.run(genes, "results", analysis="distance", bootstrap=0, direct=True)
    >>> results.genes["status"].values.tolist()
    ['used', 'used', 'used']
    """

    def __init__(self, url: str | os.PathLike[str]) -> None:
        place = locate(os.fspath(url))
        self._place = place / STORE if (place / STORE).read(METADATA) is not None else place
        self._root = read_root(self._place)
        if not self._root.record:
            raise InputError(f"{self._place}: no run has finished here yet")

    def __repr__(self) -> str:
        return f"<phyloweave.Store {self._place}>"

    def _repr_html_(self) -> str:
        if "tree" not in self._root.groups:
            return self._load("dated_figure")["svg"].values.tobytes().decode()
        return results_html(stored_subject(self, "species"), RunRecord.model_validate(self.record))

    @cached_property
    def tree(self) -> xr.Dataset:
        """The species tree: `name`, `parent`, `length` and `support` by node; `newick` as text."""
        return TreeDataset.of(self._load("tree"))

    @cached_property
    def trees(self) -> dict[str, xr.Dataset]:
        """Each tree that the run made, like `tree`, by the name of its analysis."""
        made = [name for name in ANALYSES if name in self._root.groups]
        return {name: TreeDataset.of(self._load(name)) for name in made} or {"distance": self.tree}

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
    def outliers(self) -> xr.Dataset:
        """The table of `outliers.tsv`."""
        known = "outliers" in self._root.groups
        return self._load("outliers") if known else outlier_dataset([])

    @cached_property
    def bootstrap(self) -> xr.Dataset:
        """`newick` by replicate."""
        return self._load("bootstrap")

    @cached_property
    def branches(self) -> xr.Dataset:
        """The table of `branches.tsv`."""
        return self._optional("branches", "has no table of branches; run again")

    @cached_property
    def changes(self) -> xr.Dataset:
        """The table of `changes.tsv`."""
        return self._optional("changes", "has no table of changes; run again")

    @cached_property
    def dates(self) -> xr.Dataset:
        """The table of `dates.tsv`. Raises `InputError` unless the tree was dated."""
        return self._optional("dates", _UNDATED)

    @cached_property
    def dated(self) -> xr.Dataset:
        """The time tree, like `tree`, with each node's `age`, `lower` and `upper`."""
        return self._optional("dated", _UNDATED)

    @cached_property
    def calibration_tests(self) -> xr.Dataset:
        """The table of `calibration_tests.tsv`. Raises `InputError` without calibrations."""
        return self._optional("calibration_tests", _UNDATED)

    @cached_property
    def gene_flow(self) -> xr.Dataset:
        """The table of `gene_flow.tsv`. Raises `InputError` after the distance analysis alone."""
        return self._optional("gene_flow", "has no table of gene flow; run with --analysis all")

    @cached_property
    def hybrid_tests(self) -> xr.Dataset:
        """The table of `hybrid_tests.tsv`. Raises `InputError` unless any were asked for."""
        return self._optional("hybrid_tests", "has no tests of hybrids; run with --hybrid")

    @cached_property
    def loci(self) -> xr.Dataset:
        """`newick` by group of linked genes. Raises `InputError` if there is none."""
        return self._optional("loci", "has no trees of linked genes")

    @cached_property
    def masked(self) -> xr.Dataset:
        """The table of `masked.tsv`. Raises `InputError` if no gene was an alignment."""
        return self._optional("masked", "has no table of what was masked in alignments")

    @cached_property
    def gene_support(self) -> xr.Dataset:
        """The table of `gene_support.tsv`. Raises `InputError` if the run wrote none."""
        return self._optional("gene_support", "has no disputed branches; run with --analysis all")

    @cached_property
    def tree_tests(self) -> xr.Dataset:
        """The table of `tree_tests.tsv`. Raises `InputError` unless trees were scored."""
        return self._optional("tree_tests", "has no tests of trees; see `phyloweave score`")

    @cached_property
    def consensus(self) -> xr.Dataset:
        """The replicates' majority-rule tree, like `tree`. Raises `InputError` without any."""
        lacking = "has no consensus; run with a --bootstrap"
        return TreeDataset.of(self._optional("consensus", lacking))

    @cached_property
    def gene_trees(self) -> xr.Dataset:
        """`newick` by gene used. Raises `InputError` unless the run was asked for them."""
        return self._optional("gene_trees", "has no gene trees; run with --gene-trees")

    @cached_property
    def record(self) -> dict[str, Any]:
        """The content of `run.json`."""
        return self._root.groups["run"].own_attributes

    def gene(self, name: str) -> xr.DataArray:
        """Read the distances that the run measured in one gene.

        Parameters
        ----------
        name : str
            The gene's name, as in `genes.tsv`.

        Returns
        -------
        xarray.DataArray
            Its square matrix, as from `distances`.

        Raises
        ------
        KeyError
            If there is no such gene, or it has no matrix.

        Examples
        --------
        >>> import phyloweave
        >>> genes = phyloweave.simulate(taxa=5, genes=3, deletion=0, seed=1).genes
        >>> results = phyloweave.run(genes, "out", analysis="distance", bootstrap=0, direct=True)
        >>> results.gene("gene_1").shape
        (5, 5)
        """
        if name not in self.genes.indexes["gene"]:
            raise KeyError(f"the store has no gene named {name!r}")
        row = {key: value.item() for key, value in self.genes.sel(gene=name).items()}
        if row["status"] not in ("used", "outlier", "low_occupancy", "too_short"):
            raise KeyError(f"gene {name!r} has no matrix: {row['note']}")
        if not row["block"]:
            raise KeyError(
                f"gene {name!r} has no matrix, as a large run keeps none; see `distances`"
            )
        place = Place(f"{BLOCKS}/{row['block']}", row["position"])
        (arrays,) = read_measured(self._root.groups.__getitem__, [place])
        gamma = float(np.nan_to_num(row.get("gamma", 0)))
        return gene_array(arrays._replace(model=row["model"], length=row["length"], gamma=gamma))

    def _optional(self, name: str, otherwise: str) -> xr.Dataset:
        if name not in self._root.groups:
            raise InputError(f"{self._place}: {otherwise}")
        return self._load(name)

    def _load(self, name: str) -> xr.Dataset:
        """A later run deletes what it replaces, and a mixture of two runs must not be read."""
        latest = read_root(self._place)
        if _identity(latest) != _identity(self._root):
            raise InputError(
                f"{self._place}: a later run has replaced these results; open it again"
            )
        if name not in latest.groups:
            raise InputError(f"{self._place}: holds only dates")
        self._root = latest
        return latest.groups[name].load()


def _identity(root: Root) -> tuple[object, object]:
    """One input gives one result, unless that was grown."""
    return root.attributes.get("fingerprint"), (root.record or {}).get("grown")


def stored_subject(store: Store, name: str) -> Subject:
    """A tree to draw: that of an analysis, or `species`. Older stores lack some trees' tables."""
    record = RunRecord.model_validate(store.record)
    main = record.chosen.analysis
    if name == "dated" or (name == "species" and "tree" not in store._root.groups):
        return dated_subject(store.dated)
    if name in ("species", main):
        name, tree, group = main, store.tree, "branches"
    elif name in store.trees:
        tree, group = store.trees[name], BRANCH_TABLES[name]
    else:
        raise InputError(f"{store._place}: has no {name} tree, but only {', '.join(store.trees)}")
    table = store._load(group) if group in store._root.groups else None
    return subject_in_run(name, tree, table, record)


def stored_phylogram(store: Store) -> Phylogram:
    """The species tree, to be dated. An older store has only that tree's own lengths."""
    record, tree, groups = RunRecord.model_validate(store.record), store.tree, store._root.groups
    sites, diversity = int(store.genes["length"].values @ store.genes["coverage"].values), 0
    if PHYLOGRAM in groups:
        tree = tree.assign(own := store._load(PHYLOGRAM))
        sites, diversity = own.attrs["sites"], own.attrs["diversity"]
    elif record.chosen.branch_lengths == "internodes":
        raise InputError(
            f"{store._place}: dating needs branch lengths, and the gene trees had none"
        )
    subject = subject_of(tree, store.branches if "branches" in groups else None)
    return Phylogram(subject, sites, diversity)
