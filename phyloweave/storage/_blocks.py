"""Blocks of gene matrices in the store: condensed, ragged, and one group a block."""

import json
from collections.abc import Iterator, Sequence
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
import xarray as xr
from numpy.typing import NDArray

from phyloweave.core._arrays import Ints, starts
from phyloweave.core._measure import Measured
from phyloweave.storage._layout import BLOCKS
from phyloweave.storage._zarr import is_complete, open_group, strings, write_group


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
    block: str = ""
    position: int = 0  # in its block


class Ragged(NamedTuple):
    """Some genes' arrays, end to end."""

    sizes: Ints  # taxa, by gene
    taxa: list[str]
    pairs: dict[str, NDArray[Any]]  # the variables that were asked for


def write_block(
    store: Path, block: str, genes: Sequence[tuple[GeneRecord, Measured | None]]
) -> None:
    """Store genes in order. Single precision is far finer than any distance's standard error."""
    matrices = [measured for _, measured in genes if measured]
    records = [record._replace(taxa=(), block="", position=0)._asdict() for record, _ in genes]
    dataset = xr.Dataset(
        {
            "name": ("gene", strings(record.gene for record, _ in genes)),
            "record": ("gene", strings(map(json.dumps, records))),
            "taxon_count": (
                "gene",
                np.array([len(m.taxa) if m else 0 for _, m in genes], np.int32),
            ),
            "taxon": ("member", strings(taxon for m in matrices for taxon in m.taxa)),
            "distance": ("pair", _join([m.distance for m in matrices], np.float32)),
            "shared_sites": ("pair", _join([m.sites for m in matrices], np.uint32)),
        }
    )
    if any(m.patristic is not None for m in matrices):
        dataset["patristic"] = ("pair", _join([patristic_of(m) for m in matrices], np.float32))
    write_group(store / BLOCKS / block, dataset)


def patristic_of(measured: Measured) -> NDArray[Any]:
    """A gene's patristic distances, all missing if it has none."""
    return measured.distance * np.nan if measured.patristic is None else measured.patristic


def stored_records(store: Path) -> Iterator[GeneRecord]:
    """The genes of every complete block."""
    for group in sorted((store / BLOCKS).iterdir()):
        if is_complete(group):
            dataset = open_group(group)
            taxa, first = dataset["taxon"].values.tolist(), starts(dataset["taxon_count"].values)
            for i, text in enumerate(dataset["record"].values):
                own = taxa[first[i] : first[i + 1]]
                yield GeneRecord(**json.loads(text))._replace(
                    taxa=own, block=group.name, position=i
                )


def read_genes(store: Path, places: Sequence[tuple[str, int]], variables: Sequence[str]) -> Ragged:
    """The genes at some (block, position), in that order. An absent variable is all NaN."""
    pieces: dict[tuple[str, int], tuple[list[str], list[NDArray[Any]]]] = {}
    for block in dict.fromkeys(block for block, _ in places):
        wanted = [position for own, position in places if own == block]
        dataset = open_group(store / BLOCKS / block)
        sizes = dataset["taxon_count"].values.astype(np.int64)
        members, pairs = starts(sizes), starts(sizes * (sizes - 1) // 2)
        low, high = pairs[min(wanted)], pairs[max(wanted) + 1]
        taxa, pairs = dataset["taxon"].values.tolist(), pairs - low
        arrays = [
            dataset[name][low:high].values if name in dataset else np.full(high - low, np.nan, "f4")
            for name in variables
        ]
        for i in wanted:
            own = [array[pairs[i] : pairs[i + 1]] for array in arrays]
            pieces[block, i] = taxa[members[i] : members[i + 1]], own
    genes = [pieces[place] for place in places]
    return Ragged(
        np.array([len(taxa) for taxa, _ in genes], np.int64),
        [taxon for taxa, _ in genes for taxon in taxa],
        {name: np.concatenate([own[k] for _, own in genes]) for k, name in enumerate(variables)},
    )


def _join(arrays: list[NDArray[Any]], dtype: Any) -> NDArray[Any]:
    return np.concatenate([np.empty(0, dtype), *arrays], dtype=dtype)
