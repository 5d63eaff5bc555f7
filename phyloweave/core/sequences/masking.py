"""REAP (Hartmann & Vision 2008): drop gappy or dissimilar columns, and then such sequences.

Scores are means over the pairs that both have a residue, so a gap counts only towards the shares of
gaps. They come from each column's counts of residues, in time linear in the alignment's size.
"""

from collections.abc import Sequence
from functools import cache
from typing import NamedTuple

import numpy as np

from phyloweave.core.arrays import Bools, Floats, ratio
from phyloweave.core.options import Alphabet, MaskOptions
from phyloweave.core.sequences.alignment import Alignment, Encoded

# Dayhoff, Schwartz & Orcutt (1978): the lower triangle, in the order of `RESIDUES`.
_PAM250 = """
    2 -2 6 0 0 2 0 -1 2 4 -2 -4 -4 -5 12 0 1 1 2 -5 4 0 -1 1 3 -5 2 4 1 -3 0 1 -3 -1 0 5 -1 2 2
    1 -3 3 1 -2 6 -1 -2 -2 -2 -2 -2 -2 -3 -2 5 -2 -3 -3 -4 -6 -2 -3 -4 -2 2 6 -1 3 1 0 -5 1 0 -2
    0 -2 -3 5 -1 0 -2 -3 -5 -1 -2 -3 -2 2 4 0 6 -3 -4 -3 -6 -4 -5 -5 -5 -2 1 2 -5 0 9 1 0 0 -1
    -3 0 -1 0 0 -2 -3 -1 -2 -5 6 1 0 1 0 0 -1 0 1 -1 -1 -3 0 -2 -3 1 2 1 -1 0 0 -2 -1 0 0 -1 0
    -2 0 -1 -3 0 1 3 -6 2 -4 -7 -8 -5 -7 -7 -3 -5 -2 -3 -4 0 -6 -2 -5 17 -3 -4 -2 -4 0 -4 -4 -5
    0 -1 -1 -4 -2 7 -5 -3 -3 0 10 0 -2 -2 -2 -2 -2 -2 -1 -2 4 2 -2 2 -1 -1 -1 0 -6 -2 4
"""
# As under PAM250, identical sequences then score about 5 and unrelated ones about -1.
_DNA_MATCH, _DNA_MISMATCH = 5, -3
_GAP = ord("-")
_CELLS_AT_ONCE = 1 << 20  # bounds the working arrays, which take 8 bytes a cell


class Stretch(NamedTuple):
    """Some columns of one row."""

    row: int
    first: int
    end: int


def reap(encoded: Encoded, options: MaskOptions, count_empty: bool = False) -> tuple[Bools, Bools]:
    """The rows and the columns that stay. A row without any residue is otherwise no sequence."""
    codes, scores = encoded.codes, score_matrix(encoded.alphabet)
    n, gap = len(codes), len(scores) - 1
    columns = np.arange(codes.shape[1])
    parts = np.array_split(codes, min(codes.size // _CELLS_AT_ONCE + 1, n))
    cells = ((part + len(scores) * columns).ravel() for part in parts)
    counts = np.zeros((len(columns), len(scores)))
    for of_part in cells:
        counts += np.bincount(of_part, minlength=counts.size).reshape(counts.shape)
    residues = n - counts[:, gap]
    against_rest = counts @ scores - scores.diagonal()  # by column and residue
    pairs = residues * (residues - 1)
    by_column = ratio((counts * against_rest).sum(1), pairs)
    score = ratio(
        _windows(by_column, options.window), _windows(np.sign(pairs), options.window), np.inf
    )
    present = n if count_empty else np.count_nonzero((codes < gap).any(1))
    keep = (present - residues <= options.column_gaps * present) & (score >= options.column_score)

    rows, columns = [], columns[keep]
    for part in parts:
        left = part[:, keep]
        total, others = against_rest[columns, left].sum(1), (left < gap) @ (residues[keep] - 1)
        is_filled = (left == gap).sum(1) <= options.sequence_gaps * len(columns)
        rows.append(is_filled & (ratio(total, others, -np.inf) > options.sequence_score))
    return np.concatenate(rows), keep


def with_masks(gene: Alignment, rows: Sequence[int], stretches: Sequence[Stretch]) -> Alignment:
    """Without its masked sites. These rows and stretches keep their places, but become gaps."""
    characters, partition = gene.characters, gene.partition
    if rows or stretches:
        characters = characters.copy()
        characters[list(rows)] = _GAP
    for row, first, end in stretches:
        characters[row, first:end] = _GAP
    if gene.is_masked is not None and gene.is_masked.all():
        characters, partition = np.full((len(characters), 1), _GAP, np.uint8), None
    elif gene.is_masked is not None:
        characters = characters.compress(~gene.is_masked, axis=1)
        partition = None if partition is None else partition[~gene.is_masked]
    return Alignment(gene.names, characters, partition, gene.alphabet)


@cache
def score_matrix(alphabet: Alphabet) -> Floats:
    """By code. The last is a gap's or an ambiguity's, and scores nothing."""
    if alphabet == "dna":
        return np.pad(np.where(np.eye(4), _DNA_MATCH, _DNA_MISMATCH), (0, 1)).astype(float)
    scores = np.zeros((21, 21))
    scores[np.tril_indices(20)] = np.array(_PAM250.split(), float)
    return scores + np.tril(scores, -1).T


def _windows(values: Floats, width: int) -> Floats:
    """Sums over the window centred on each column; an even one reaches further to the right."""
    total, at = np.append(0, np.cumsum(values)), np.arange(len(values))
    return (
        total[np.minimum(at + width // 2 + 1, len(at))]
        - total[np.maximum(at - (width - 1) // 2, 0)]
    )
