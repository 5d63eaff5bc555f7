"""Encoded alignments in the store, from which any worker can resample sites.

They are working copies, and go when their run's results are committed.
"""

from collections.abc import Sequence

import numpy as np
import xarray as xr

from phyloweave.core._alignment import Encoded, from_codes
from phyloweave.core._arrays import starts
from phyloweave.storage._groups import Group, strings, write_group
from phyloweave.storage._layout import BATCHES
from phyloweave.storage._places import Place

Rows = tuple[list[str], Encoded]  # the taxon of each row, and the rows


def write_alignments(store: Place, name: str, genes: Sequence[Rows]) -> None:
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
    taxa = np.split(dataset["taxon"].values, starts(dataset["row_count"].values)[1:-1])
    codes = np.split(dataset["code"].values, starts(dataset["code_count"].values)[1:-1])
    return [
        (names.tolist(), from_codes(own.reshape(len(names), -1), "dna" if is_dna else "protein"))
        for names, own, is_dna in zip(taxa, codes, dataset["is_dna"].values, strict=True)
    ]
