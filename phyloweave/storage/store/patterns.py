"""Blocks of site patterns in the store, from which any worker can compute a likelihood."""

from collections.abc import Callable, Sequence

import numpy as np
import xarray as xr

from phyloweave.core.arrays import split
from phyloweave.core.likelihood.patterns import Patterns
from phyloweave.storage.store.backends import Backend
from phyloweave.storage.store.blocks import GeneRecord, Place, gene_variables, join, member_names
from phyloweave.storage.store.groups import Group, write_group

Rows = tuple[list[str], Patterns]  # the taxon of each row, and the rows


def write_patterns(place: Backend, genes: Sequence[tuple[GeneRecord, Rows]]) -> None:
    """Store genes in order."""
    patterns = [rows[1] for _, rows in genes]
    variables = gene_variables([(record, rows[0]) for record, rows in genes]) | {
        "is_dna": ("gene", [gene.alphabet == "dna" for gene in patterns]),
        "pattern_count": ("gene", [len(gene.counts) for gene in patterns]),
        "sites": ("pattern", join((gene.counts for gene in patterns), np.int64)),
        "code": ("cell", join((gene.codes.ravel() for gene in patterns), np.uint8)),
    }
    write_group(place, xr.Dataset(variables))


def read_patterns(find: Callable[[str], Group], places: Sequence[Place]) -> list[Rows]:
    """Those of some stored genes."""
    blocks = {path: _read(find(path)) for path in dict.fromkeys(path for path, _ in places)}
    return [blocks[path][position] for path, position in places]


def _read(group: Group) -> list[Rows]:
    with group.opened() as dataset:
        rows, columns = dataset["taxon_count"].values, dataset["pattern_count"].values
        genes = zip(
            split(member_names(dataset), rows),
            split(dataset["code"].values, rows * columns),
            split(dataset["sites"].values, columns),
            dataset["is_dna"].values,
            strict=True,
        )
    return [
        (
            taxa.tolist(),
            Patterns(codes.reshape(len(taxa), -1), sites, "dna" if is_dna else "protein"),
        )
        for taxa, codes, sites, is_dna in genes
    ]
