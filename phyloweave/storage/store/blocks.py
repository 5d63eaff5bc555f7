"""What every stored block of genes has: their names, their members, and a stage's facts of each."""

import sys
from collections import defaultdict
from collections.abc import Callable, Iterable, Mapping, Sequence
from functools import cache
from itertools import chain, repeat
from typing import Any, Generic, NamedTuple, TypeVar

import numpy as np
import xarray as xr
from numpy.typing import NDArray
from pydantic import TypeAdapter

from phyloweave.core.arrays import Ints, pair_count, split, starts
from phyloweave.storage.store.groups import Group, strings

F = TypeVar("F")
Find = Callable[[str], Group]  # the group at a path of the store
Arrays = Mapping[str, Any]  # one gene's, by their names
_adapter = cache(TypeAdapter)


class Place(NamedTuple):
    """Where a gene is stored."""

    block: str = ""  # its path in the store
    position: int = 0


class Stored(NamedTuple, Generic[F]):
    """What is known of a stored gene without reading its arrays."""

    gene: str
    digest: str  # of the gene as the stage took it. The block's name has the stage's options.
    members: Sequence[str]  # the names of its rows
    facts: F
    place: Place = Place()


def gene_variables(genes: Sequence[Stored[F]], facts: type[F]) -> dict[str, Any]:
    """Those that all blocks have."""
    members = list(chain.from_iterable(gene.members for gene in genes))
    names, dump = sorted(set(members)), _record_type(facts).dump_json
    return {
        "name": ("gene", strings(gene.gene for gene in genes)),
        "record": ("gene", strings(dump((gene.digest, gene.facts)).decode() for gene in genes)),
        "taxon_count": ("gene", np.array([len(gene.members) for gene in genes], np.int32)),
        "taxon_name": ("label", strings(names)),
        "taxon": ("member", numbered(members, names)),
    }


class Contents(NamedTuple, Generic[F]):
    """A block's genes."""

    records: list[Stored[F]]
    sizes: Ints  # each one's share of the block's bytes


def read_contents(block: Group, facts: type[F]) -> Contents[F]:
    """The bytes are shared out by the genes' counts of values, or for matrices by their pairs."""
    path, parse = "/".join(block.place.address.split("/")[-2:]), _record_type(facts).validate_json
    with block.opened() as dataset:
        names, parsed = dataset["name"].values.tolist(), map(parse, dataset["record"].values)
        genes = enumerate(zip(names, members_by_gene(dataset), parsed, strict=True))
        records = [
            Stored(name, digest, members, found, Place(path, position))
            for position, (name, members, (digest, found)) in genes
        ]
        pairs = [pair_count(len(record.members)) for record in records]
        values = 1 + (dataset["count"].values.sum(1) if "count" in dataset else np.array(pairs))
    shares = values / values.sum() * sum(block.file_sizes.values())
    return Contents(records, np.ceil(shares).astype(int))


def ragged_variables(types: Mapping[str, Any], genes: Sequence[Arrays]) -> dict[str, Any]:
    """Each kind of array end to end, and the `count` of its values in each gene."""
    counts = np.array([[len(gene.get(name, ())) for name in types] for gene in genes], np.int64)
    variables: dict[str, Any] = {"count": (("gene", "array"), counts)}
    for (name, dtype), total in zip(types.items(), counts.sum(0), strict=True):
        if total:
            values = join((gene[name] for gene in genes if name in gene), dtype)
            variables[name] = (f"{name}_value", values)
    return variables


def read_ragged(
    find: Find, places: Sequence[Place], names: Iterable[str]
) -> list[tuple[list[str], Arrays]]:
    """Some genes' members, and their arrays by the `names` of all that they might have.

    Only the chunks that hold them are fetched.
    """
    positions, genes = defaultdict(list), dict[Place, tuple[list[str], Arrays]]()
    for block, position in places:
        positions[block].append(position)
    for block, wanted in positions.items():
        first, end, columns = min(wanted), max(wanted) + 1, {}
        with find(block).opened() as dataset:
            for name, counts in zip(names, dataset["count"].values.T, strict=True):
                if counts[first:end].any():
                    low, high = starts(counts)[[first, end]]
                    columns[name] = split(
                        dataset.variables[name][low:high].values, counts[first:end]
                    )
            members = members_by_gene(dataset)
        for at in wanted:
            arrays = {
                name: own[at - first] for name, own in columns.items() if len(own[at - first])
            }
            genes[Place(block, at)] = members[at], arrays
    return [genes[place] for place in places]


def numbered(taxa: Iterable[str], names: Sequence[str]) -> Ints:
    """Each taxon's place among the names; -1 for one that is not there."""
    index = {name: i for i, name in enumerate(names)}
    return np.fromiter(map(index.get, taxa, repeat(-1)), np.int32)


def block_taxa(dataset: xr.Dataset) -> tuple[list[str], Ints]:
    """A block's names, and its members' places among them. It may also list them by name."""
    if "taxon_name" in dataset:
        return dataset["taxon_name"].values.tolist(), dataset["taxon"].values
    return dataset["taxon"].values.tolist(), np.arange(dataset.sizes["member"])


def members_by_gene(dataset: xr.Dataset) -> list[list[str]]:
    """Interned, since each name stands in thousands of genes."""
    names, taxon = block_taxa(dataset)
    members = np.array(list(map(sys.intern, names)), object)[taxon]
    return [own.tolist() for own in split(members, dataset["taxon_count"].values)]


def join(arrays: Iterable[Any], dtype: Any) -> NDArray[Any]:
    """The genes' arrays end to end, even if there are none."""
    return np.concatenate([np.empty(0, dtype), *arrays], dtype=dtype, casting="unsafe")


def _record_type(facts: Any) -> TypeAdapter[Any]:
    """A gene's digest, and then its facts."""
    return _adapter(tuple[str, facts])
