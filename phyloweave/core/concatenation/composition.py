"""Test whether a taxon has other shares of the residues than the rest.

Each taxon is set against the columns in which it has a residue, so missing genes do not matter.
"""

from typing import NamedTuple

import numpy as np

from phyloweave.core.arrays import Floats, ratio
from phyloweave.core.concatenation.block import Block
from phyloweave.core.options import Alphabet
from phyloweave.core.sequences.alignment import RESIDUES, from_codes
from phyloweave.core.sequences.columns import column_counts

_BASES, _ALL = len(RESIDUES["dna"]), sum(map(len, RESIDUES.values()))
_COLUMNS = {"dna": slice(0, _BASES), "protein": slice(_BASES, _ALL)}
_LEVEL = 0.01
_PATTERNS_AT_ONCE = 4096


class Composition(NamedTuple):
    """By taxon."""

    p: Floats  # of the chi-squared test
    excess: Floats  # the share of its residues that would have to change for it to be typical
    shift: Floats  # by residue too: its share, less the usual one. It is 0 unless p is small.


def add_composition(block: Block, n: int, sums: Floats | None) -> Floats:
    """Add each taxon's counts of bases and amino acids, and those that its columns would give."""
    sums = np.zeros((2, n, _ALL)) if sums is None else sums
    for (all_codes, counts, sets, _), taxa, *_ in block:
        states = sets.shape[1]
        alphabet: Alphabet = "dna" if states == _BASES else "protein"
        for at in range(0, len(counts), _PATTERNS_AT_ONCE):
            codes = np.minimum(all_codes[:-1, at : at + _PATTERNS_AT_ONCE], states)
            sites = (codes < states) * counts[at : at + _PATTERNS_AT_ONCE].astype(float)
            cells = codes + (states + 1) * np.arange(len(codes))[:, None]
            seen = np.bincount(cells.ravel(), sites.ravel(), len(codes) * (states + 1))
            in_column = column_counts(from_codes(codes, alphabet))
            shares = ratio(in_column, in_column.sum(1, keepdims=True))
            sums[0, taxa, _COLUMNS[alphabet]] += seen.reshape(len(codes), -1)[:, :states]
            sums[1, taxa, _COLUMNS[alphabet]] += sites @ shares
    return sums


def composition_of(sums: Floats) -> Composition:
    """From what `add_composition` has added up."""
    from scipy.special import chdtrc

    seen, expected = sums
    kinds = (np.count_nonzero(expected[:, columns], axis=1) for columns in _COLUMNS.values())
    freedom = sum(np.maximum(count - 1, 0) for count in kinds)
    p = chdtrc(np.maximum(freedom, 1), ratio((seen - expected) ** 2, expected).sum(1))
    excess = ratio(abs(seen - expected).sum(1) / 2, seen.sum(1))
    shift = ratio(seen - expected, seen.sum(1, keepdims=True)) * (p < _LEVEL / len(p))[:, None]
    return Composition(np.where(freedom, p, np.nan), excess, shift)
