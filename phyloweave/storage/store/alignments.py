"""Encoded alignments in the store, from which any worker can resample sites.

They are working copies, and go when their run's results are committed.
"""

from collections.abc import Sequence

import numpy as np
import xarray as xr

from phyloweave.core.arrays import split
from phyloweave.core.sequences.alignment import Encoded, from_codes
from phyloweave.storage.layout import BATCHES
from phyloweave.storage.store.backends import Backend
from phyloweave.storage.store.groups import Group, strings, write_group

Rows = tuple[list[str], Encoded]  # the taxon of each row, and the rows


def write_alignments(store: Backend, name: str, genes: Sequence[Rows]) -> None:
    """Store genes in order."""
    dataset = xr.Dataset(
        {
            "row_count": ("gene", [len(taxa) for taxa, _ in genes]),
            "code_count": ("gene", [encoded.codes.size for _, encoded in genes]),
            "is_dna": ("gene", [encoded.alphabet == "dna" for _, encoded in genes]),
            "taxon": ("row", strings(taxon for taxa, _ in genes for taxon in taxa)),
            "code": ("cell", np.concatenate([encoded.codes.ravel() for _, encoded in genes])),
        }
    )
    write_group(store / BATCHES / name, dataset)


def read_alignments(group: Group) -> list[Rows]:
    """The genes of a group."""
    dataset = group.load()
    taxa = split(dataset["taxon"].values, dataset["row_count"].values)
    codes = split(dataset["code"].values, dataset["code_count"].values)
    return [
        (names.tolist(), from_codes(cells.reshape(len(names), -1), "dna" if is_dna else "protein"))
        for names, cells, is_dna in zip(taxa, codes, dataset["is_dna"].values, strict=True)
    ]
