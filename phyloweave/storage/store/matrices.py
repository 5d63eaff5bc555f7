"""Blocks of gene matrices in the store: condensed, ragged, and one group a block."""

from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from phyloweave.core.arrays import Ints, split, starts
from phyloweave.core.distances.measure import Measured
from phyloweave.storage.store.blocks import Find, Place, block_taxa, join, numbered
from phyloweave.storage.store.gene_trees import read_trees, tree_variables


class Ragged(NamedTuple):
    """Some genes' arrays, end to end."""

    sizes: Ints  # taxa, by gene
    names: list[str]
    taxon: Ints  # by member, its place among the names
    pairs: dict[str, NDArray[Any]]  # the variables that were asked for


def matrix_variables(genes: Sequence[Measured | None]) -> dict[str, Any]:
    """Single precision is far finer than any distance's standard error."""
    matrices = [measured for measured in genes if measured]
    variables = tree_variables(genes) | {
        "distance": ("pair", join([m.distance for m in matrices], np.float32)),
        "shared_sites": ("pair", join([m.sites for m in matrices], np.uint32)),
    }
    if any(m.patristic is not None for m in matrices):
        variables["patristic"] = ("pair", join([patristic_of(m) for m in matrices], np.float32))
    return variables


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


def read_genes(find: Find, places: Sequence[Place], variables: Sequence[str]) -> Ragged:
    """The genes at some places, in that order. An absent variable is all NaN."""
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


def read_measured(find: Find, places: Sequence[Place]) -> list[Measured]:
    """The arrays of some stored genes. Their model and their length are in the table of genes."""
    variables = ("distance", "shared_sites", "patristic")
    sizes, names, taxon, pairs = read_genes(find, places, variables)
    arrays = (split(pairs[name], sizes * (sizes - 1) // 2) for name in variables)
    return [
        Measured(
            [names[i] for i in own.tolist()],
            distance,
            sites,
            None if np.isnan(patristic).all() else patristic,
        )
        for own, distance, sites, patristic in zip(split(taxon, sizes), *arrays, strict=True)
    ]


def read_with_trees(find: Find, places: Sequence[Place]) -> list[Measured | None]:
    """The same with their first trees, and None for a gene that has no matrix."""
    matrices = read_measured(find, places)
    trees = iter(read_trees(find, [at for at, m in zip(places, matrices, strict=True) if m.taxa]))
    return [m._replace(tree=next(trees)) if m.taxa else None for m in matrices]
