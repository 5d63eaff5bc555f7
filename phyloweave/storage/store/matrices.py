"""Blocks of gene matrices in the store: condensed, ragged, and one group a block."""

import json
import sys
from collections.abc import Callable, Iterable, Sequence
from itertools import chain, repeat
from typing import Any, NamedTuple

import numpy as np
import xarray as xr
from numpy.typing import NDArray

from phyloweave.core.arrays import Ints, joined, split, starts
from phyloweave.core.distances.measure import Measured
from phyloweave.core.support.concordance import Topologies
from phyloweave.storage.layout import BLOCKS
from phyloweave.storage.store.backends import Backend
from phyloweave.storage.store.groups import Group, strings, write_group

Place = tuple[str, int]  # where a gene is stored: its block, and its position there


class GeneRecord(NamedTuple):
    """What became of a gene. Only one whose status is `used` has a matrix."""

    gene: str
    status: str
    note: str = ""
    key: str = ""  # a digest of its content, its taxa's names, the options and the algorithm
    model: str = ""
    length: int = 0
    taxa: Sequence[str] = ()
    dropped: Sequence[str] = ()  # taxa with no residue, or no known distance
    missing_pairs: int = 0
    copies_merged: int = 0
    negative_lengths: int = 0
    has_patristic: bool = False
    masked_columns: int = 0
    gamma: float = 0.0  # the shape used; 0 for none
    newick: str = ""  # its own tree, if it was given one
    block: str = ""
    position: int = 0  # in its block

    @property
    def place(self) -> Place:
        return self.block, self.position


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
    names = sorted(set().union(*(m.taxa for m in matrices)))
    records = [record._replace(taxa=(), block="", position=0)._asdict() for record, _ in genes]
    dataset = xr.Dataset(
        {
            "name": ("gene", strings(record.gene for record, _ in genes)),
            "record": ("gene", strings(map(json.dumps, records))),
            "taxon_count": (
                "gene",
                np.array([len(m.taxa) if m else 0 for _, m in genes], np.int32),
            ),
            "taxon_name": ("label", strings(names)),
            "taxon": ("member", numbered(chain.from_iterable(m.taxa for m in matrices), names)),
            "distance": ("pair", _join([m.distance for m in matrices], np.float32)),
            "shared_sites": ("pair", _join([m.sites for m in matrices], np.uint32)),
        }
    )
    trees = [np.empty(0) if m is None or m.topology is None else m.topology for _, m in genes]
    dataset["node_count"] = ("gene", np.array([len(tree) for tree in trees], np.int32))
    dataset["parent"] = ("node", _join([tree for tree in trees if len(tree)], np.int32))
    if any(m.patristic is not None for m in matrices):
        dataset["patristic"] = ("pair", _join([patristic_of(m) for m in matrices], np.float32))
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


def numbered(taxa: Iterable[str], names: Sequence[str]) -> Ints:
    """Each taxon's place among the names; -1 for one that is not there."""
    index = {name: i for i, name in enumerate(names)}
    return np.fromiter(map(index.get, taxa, repeat(-1)), np.int32)


def read_records(block: Group) -> list[GeneRecord]:
    """The genes of a block."""
    name = block.place.address.rpartition("/")[2]
    with block.opened() as dataset:
        taxa, first = _spelled(*_taxa(dataset)), starts(dataset["taxon_count"].values).tolist()
        records = [GeneRecord(**json.loads(text)) for text in dataset["record"].values]
    return [
        record._replace(taxa=taxa[first[i] : first[i + 1]], block=name, position=i)
        for i, record in enumerate(records)
    ]


def read_genes(
    find: Callable[[str], Group], places: Sequence[Place], variables: Sequence[str]
) -> Ragged:
    """The genes at some (block, position), in that order. An absent variable is all NaN.

    `find` gives the group at a path in the store.
    """
    blocks, names = {}, list[str]()
    for block in dict.fromkeys(block for block, _ in places):
        wanted = [position for where, position in places if where == block]
        with find(f"{BLOCKS}/{block}").opened() as dataset:
            sizes = dataset["taxon_count"].values.astype(np.int64)
            members, pairs = starts(sizes), starts(sizes * (sizes - 1) // 2)
            low, high = pairs[min(wanted)], pairs[max(wanted) + 1]
            arrays = [
                dataset[v][low:high].values if v in dataset else np.full(high - low, np.nan, "f4")
                for v in variables
            ]
            block_names, taxon = _taxa(dataset)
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
    taxa = _spelled(names, taxon)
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


def read_topologies(
    find: Callable[[str], Group], places: Sequence[Place], taxa: Sequence[str]
) -> Topologies:
    """The trees of some stored genes, with their leaves numbered as in `taxa`."""
    leaves, parents = {}, {}
    for block in dict.fromkeys(block for block, _ in places):
        with find(f"{BLOCKS}/{block}").opened() as dataset:
            names, taxon = _taxa(dataset)
            leaves[block] = split(numbered(names, taxa)[taxon], dataset["taxon_count"].values)
            parents[block] = split(dataset["parent"].values, dataset["node_count"].values)
    return Topologies(
        *joined([leaves[block][i] for block, i in places]),
        *joined([parents[block][i] for block, i in places]),
    )


def read_trees(find: Callable[[str], Group], records: Sequence[GeneRecord]) -> list[Ints]:
    """The topologies of some stored genes, as `write_block` takes them."""
    trees = {}
    for block in {record.block for record in records}:
        with find(f"{BLOCKS}/{block}").opened() as dataset:
            trees[block] = split(dataset["parent"].values, dataset["node_count"].values)
    return [trees[record.block][record.position] for record in records]


def _taxa(dataset: xr.Dataset) -> tuple[list[str], Ints]:
    """A block's names, and its members' places among them. It may also list them by name."""
    if "taxon_name" in dataset:
        return dataset["taxon_name"].values.tolist(), dataset["taxon"].values
    return dataset["taxon"].values.tolist(), np.arange(dataset.sizes["member"])


def _spelled(names: list[str], taxon: Ints) -> list[str]:
    """Interned, since each name stands in thousands of genes."""
    return np.array(list(map(sys.intern, names)), object)[taxon].tolist()


def _join(arrays: list[NDArray[Any]], dtype: Any) -> NDArray[Any]:
    return np.concatenate([np.empty(0, dtype), *arrays], dtype=dtype)
