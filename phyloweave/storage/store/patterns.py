"""Blocks of site patterns in the store, from which any worker can compute a likelihood."""

from collections.abc import Sequence
from typing import Any

import numpy as np

from phyloweave.core.blocks import slices
from phyloweave.core.likelihood.patterns import Patterns
from phyloweave.core.options import Alphabet
from phyloweave.storage.store.blocks import Arrays, Find, Place, ragged_variables, read_ragged

_TYPES = {"is_dna": bool, "pattern_count": np.int64, "sites": np.int64, "code": np.uint8}


def pattern_variables(genes: Sequence[list[Patterns]]) -> dict[str, Any]:
    """From each gene's partitions, whose rows are the block's members."""
    arrays = [
        {
            "is_dna": [partitions[0].alphabet == "dna"],
            "pattern_count": [len(patterns.counts) for patterns in partitions],
            "sites": np.concatenate([patterns.counts for patterns in partitions]),
            "code": np.hstack([patterns.codes for patterns in partitions]).ravel(),
        }
        for partitions in genes
    ]
    return ragged_variables(_TYPES, arrays)


def read_patterns(find: Find, places: Sequence[Place]) -> list[list[Patterns]]:
    """The partitions of some stored genes."""
    return [_partitions(len(taxa), arrays) for taxa, arrays in read_ragged(find, places, _TYPES)]


def _partitions(rows: int, arrays: Arrays) -> list[Patterns]:
    codes, spans = arrays["code"].reshape(rows, -1), slices(arrays["pattern_count"])
    alphabet: Alphabet = "dna" if arrays["is_dna"][0] else "protein"
    return [Patterns(codes[:, span], arrays["sites"][span], alphabet) for span in spans]
