"""What an update needs of the last results, and the group of the store that tells it."""

from collections.abc import Mapping, Sequence
from typing import NamedTuple

import xarray as xr

from phyloweave.core.trees.gene_tree import GeneTree
from phyloweave.results.record import RunRecord
from phyloweave.storage.formats.newick import read_newick
from phyloweave.storage.layout import ANALYSES
from phyloweave.storage.store.datasets import as_gene_tree
from phyloweave.storage.store.groups import strings
from phyloweave.storage.store.root import Root

BASIS = "basis"


class Basis(NamedTuple):
    """The last results."""

    record: RunRecord
    digests: set[str]  # of the genes' stored work that they were made from
    method: str  # as in `basis_dataset`
    trees: dict[str, GeneTree]  # by analysis
    newick: Sequence[str]  # of the replicates

    def replicates(self) -> list[GeneTree]:
        trees = read_newick("\n".join(self.newick)) if self.newick else []
        return [tree for tree in trees if isinstance(tree, GeneTree)]


def basis_dataset(digests: Mapping[str, Sequence[str]], method: str) -> xr.Dataset:
    """A block may also hold a gene as it was before. `method` stands for the run's settings."""
    listed = (f"{kind}/{digest}" for kind, own in sorted(digests.items()) for digest in own)
    return xr.Dataset({"digest": ("work", strings(listed))}, attrs={"method": method})


def read_basis(root: Root) -> Basis | None:
    """None if there are no results, or those of a release that could not be updated."""
    if BASIS not in root.groups:
        return None
    basis, made = root.groups[BASIS].load(), [name for name in ANALYSES if name in root.groups]
    return Basis(
        RunRecord.model_validate(root.record),
        set(basis["digest"].values.tolist()),
        basis.attrs["method"],
        {name: as_gene_tree(root.groups[name].load()) for name in made},
        root.groups["bootstrap"].load()["newick"].values.tolist(),
    )
