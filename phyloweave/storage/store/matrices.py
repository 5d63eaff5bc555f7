"""Blocks of gene matrices in the store: condensed, ragged, and one group a block."""

from collections.abc import Callable, Sequence
from typing import Any, NamedTuple

import numpy as np
import xarray as xr
from numpy.typing import NDArray

from phyloweave.core.arrays import Ints, starts
from phyloweave.core.distances.measure import Measured
from phyloweave.storage.layout import BLOCKS
from phyloweave.storage.store.backends import Backend
from phyloweave.storage.store.blocks import (
    GeneRecord,
    Place,
    block_taxa,
    gene_variables,
    join,
    numbered,
)
from phyloweave.storage.store.gene_trees import tree_variables
from phyloweave.storage.store.groups import Group, write_group


class Ragged(NamedTuple):
    """Some genes' arrays, end to end."""

    sizes: Ints  # taxa, by gene
    names: list[str]
    taxon: Ints  # by member, its place among the names
    pairs: dict[str, NDArray[Any]]  # the variables that were asked for


def write_block(
    store: Backend, block: str, genes: Sequence[tuple[GeneRecord, Measured | None]]
) -> None:
    """Store genes in order. Single precision is far finer than any distance's standard error."""
    matrices = [measured for _, measured in genes if measured]
    dataset = xr.Dataset(
        {
            **gene_variables([(record, m.taxa if m else ()) for record, m in genes]),
            **tree_variables([(m.taxa, m.tree) if m else ((), None) for _, m in genes]),
            "distance": ("pair", join([m.distance for m in matrices], np.float32)),
            "shared_sites": ("pair", join([m.sites for m in matrices], np.uint32)),
        }
    )
    if any(m.patristic is not None for m in matrices):
        dataset["patristic"] = ("pair", join([patristic_of(m) for m in matrices], np.float32))
    write_group(store / BLOCKS / block, dataset)


def patristic_of(measured: Measured) -> NDArray[Any]:
    """A gene's patristic distances, all missing if it has none."""
    return measured.distance * np.nan if measured.patristic is None else measured.patristic


def as_ragged(matrices: Sequence[Measured], variable: str, with_sites: bool) -> Ragged:
    """Matrices in memory, as `read_genes` would give them."""
    values = [m.distance if variable == "distance" else patristic_of(m) for m in matrices]
    pairs = {variable: np.concatenate(values)}
    if with_sites:
        pairs["shared_sites"] = np.concatenate([m.sites for m in matrices])
    sizes = np.array([len(m.taxa) for m in matrices])
    names = list(dict.fromkeys(members := [taxon for m in matrices for taxon in m.taxa]))
    return Ragged(sizes, names, numbered(members, names), pairs)


def read_genes(
    find: Callable[[str], Group], places: Sequence[Place], variables: Sequence[str]
) -> Ragged:
    """The genes at some places, in that order. An absent variable is all NaN.

    `find` gives the group at a path in the store.
    """
    blocks, names = {}, list[str]()
    for block in dict.fromkeys(block for block, _ in places):
        wanted = [position for where, position in places if where == block]
        with find(block).opened() as dataset:
            sizes = dataset["taxon_count"].values.astype(np.int64)
            members, pairs = starts(sizes), starts(sizes * (sizes - 1) // 2)
            low, high = pairs[min(wanted)], pairs[max(wanted) + 1]
            arrays = [
                dataset[v][low:high].values if v in dataset else np.full(high - low, np.nan, "f4")
                for v in variables
            ]
            block_names, taxon = block_taxa(dataset)
        blocks[block] = members.tolist(), taxon + len(names), (pairs - low).tolist(), arrays
        names += block_names
    genes = [
        [taxon[members[i] : members[i + 1]], *(array[pairs[i] : pairs[i + 1]] for array in arrays)]
        for block, i in places
        for members, taxon, pairs, arrays in [blocks[block]]
    ]
    taxon, *values = map(np.concatenate, zip(*genes, strict=True))
    sizes = np.array([len(gene[0]) for gene in genes], np.int64)
    return Ragged(sizes, names, taxon, dict(zip(variables, values, strict=True)))


def read_measured(
    find: Callable[[str], Group], records: Sequence[GeneRecord]
) -> list[Measured | None]:
    """The matrices of some stored genes, without their trees."""
    variables = ("distance", "shared_sites", "patristic")
    places = [record.place for record in records]
    sizes, names, taxon, pairs = read_genes(find, places, variables)
    taxa = [names[i] for i in taxon.tolist()]
    members, cuts = starts(sizes), starts(sizes * (sizes - 1) // 2)[1:-1]
    genes = zip(records, *(np.split(pairs[name], cuts) for name in variables), strict=True)
    return [
        Measured(
            taxa[members[i] : members[i + 1]],
            distance,
            sites,
            None if np.isnan(patristic).all() else patristic,
            record.model,
            record.length,
            [],
            record.masked_columns,
            record.gamma or None,
        )
        if record.status == "used"
        else None
        for i, (record, distance, sites, patristic) in enumerate(genes)
    ]
