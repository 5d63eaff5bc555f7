"""Runs of N in a protein that stand for unknown residues, as they would in DNA.

N is asparagine, so two rows that were padded in the same place look like close relatives. True
runs of asparagine are common in some organisms, but lie where the relatives have N too, have gaps,
or differ among themselves. One row's run joins it to no other, and is left to `stretches`.
"""

import re

import numpy as np

from phyloweave.core.arrays import Bools, Bytes
from phyloweave.core.sequences.alignment import RESIDUES
from phyloweave.core.sequences.masking import Stretch

_N, _NO_RESIDUE = RESIDUES["protein"].index(b"N"), len(RESIDUES["protein"])
_SHORTEST = 10
_RUN = re.compile(b"%c(?:%c*+%c){%d,}" % (_N, _NO_RESIDUE, _N, _SHORTEST - 1))
_LEAST_CONSERVED = 0.6  # of the other rows' cells there, that have their column's commonest residue


def padding(codes: Bytes) -> list[Stretch]:
    """The runs that are taken for padding."""
    runs = [
        Stretch(row, *found.span())
        for row in range(len(codes))
        for found in _RUN.finditer(codes[row].tobytes())
    ]
    if not runs:
        return []
    in_run = np.zeros(codes.shape, bool)
    for row, first, end in runs:
        in_run[row, first:end] = True
    return [run for run in runs if _is_padding(codes, in_run, run)]


def _is_padding(codes: Bytes, in_run: Bools, run: Stretch) -> bool:
    row = codes[run.row]
    columns = run.first + np.flatnonzero(row[run.first : run.end] == _N)
    is_alike = in_run[:, columns].any(1)
    others = codes[~is_alike][:, columns]
    others = others[(others < _NO_RESIDUE).any(1)]
    counts = (others[..., None] == np.delete(np.arange(_NO_RESIDUE), _N)).sum(0)
    is_conserved = len(others) > 1 and counts.max(1).sum() >= _LEAST_CONSERVED * others.size
    is_at_an_end = any((side == _NO_RESIDUE).all() for side in (row[: run.first], row[run.end :]))
    return bool(is_alike.sum() > 1 and (is_conserved or (is_at_an_end and len(others) < 2)))
