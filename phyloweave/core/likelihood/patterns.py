"""An alignment's distinct columns. Here an ambiguity code is a set of states, and not a gap."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from phyloweave.core.arrays import Bytes, Floats, Ints, starts
from phyloweave.core.options import Alphabet
from phyloweave.core.sequences.alignment import (
    BASE_SETS,
    RESIDUES,
    Alignment,
    Encoded,
    encode,
    from_codes,
)

_AMBIGUITIES: dict[Alphabet, dict[str, str]] = {
    "dna": {symbol: bases for symbol, bases in BASE_SETS.items() if 1 < len(bases) < 4},
    "protein": {"B": "DN", "Z": "EQ", "J": "IL"},
}
# For each variable site. With more, repeated changes at a site are too rare for the number to
# matter, while the rounding of single precision grows with it. The lengths are scaled instead.
MOST_CONSTANT = 100


class Patterns(NamedTuple):
    """Distinct columns. Codes are those of `RESIDUES`, then a gap's, and then the ambiguities'."""

    codes: Bytes  # by row and pattern
    counts: Ints  # the sites that have each pattern
    alphabet: Alphabet

    def piece(self, number: int, pieces: int) -> "Patterns":
        """Every so many of the sites, so that all the pieces have much the same rates."""
        counts = np.diff((starts(self.counts) + number) // pieces)
        return Patterns(self.codes.compress(counts > 0, axis=1), counts[counts > 0], self.alphabet)


class UsableRows(NamedTuple):
    """The part of an alignment that a likelihood is computed on."""

    names: list[str]
    characters: Bytes
    encoded: Encoded
    partition: Ints  # by site
    constant: Sequence[float] = ()  # the sites that were left out: by residue, for each one here

    def patterns(self, rows: list[int] | slice = slice(None), step: int = 1) -> list[Patterns]:
        """The patterns of each partition, among some rows and every so many of its sites."""
        characters, alphabet = self.characters[rows], self.encoded.alphabet
        parts = (characters[:, self.partition == p][:, ::step] for p in np.unique(self.partition))
        return [with_constant_sites(site_patterns(part, alphabet), self.constant) for part in parts]


def usable_rows(alignment: Alignment) -> UsableRows:
    """The rows that have a residue.

    They are sorted by name and then by content, so that the file's order breaks no tie.
    """
    encoded = encode(alignment.characters, alignment.alphabet)
    codes, characters, partition = encoded.codes, alignment.characters, alignment.partition
    if partition is None:
        partition = np.zeros(characters.shape[1], np.int32)
    keep = (codes < len(RESIDUES[encoded.alphabet])).any(1)
    order = sorted(
        np.flatnonzero(keep), key=lambda i: (alignment.names[i], characters[i].tobytes())
    )
    encoded = from_codes(np.ascontiguousarray(codes[order]), encoded.alphabet)
    return UsableRows([alignment.names[i] for i in order], characters[order], encoded, partition)


def fullest_copies(names: Sequence[str], encoded: Encoded) -> list[int]:
    """For each name, the row that has most residues; of equals, the first."""
    residues = np.count_nonzero(encoded.codes < len(RESIDUES[encoded.alphabet]), axis=1)
    rows: dict[str, int] = {}
    for row, name in enumerate(names):
        if residues[row] > residues[rows.setdefault(name, row)]:
            rows[name] = row
    return list(rows.values())


def site_patterns(characters: Bytes, alphabet: Alphabet) -> Patterns:
    """The distinct columns and their counts, in an order that the columns' own has no say in."""
    columns = np.ascontiguousarray(_CODES[alphabet][characters.T])
    distinct, counts = np.unique(columns.view(f"V{len(characters)}").ravel(), return_counts=True)
    codes = distinct.view(np.uint8).reshape(len(distinct), -1).T
    return Patterns(codes.copy(), counts, alphabet)


def with_constant_sites(patterns: Patterns, constant: Sequence[float] | Floats) -> Patterns:
    """Append a pattern for each residue, with so many sites for each one that is there."""
    if not len(constant):
        return patterns
    codes, counts, alphabet = patterns
    modelled = np.multiply(constant, MOST_CONSTANT / max(sum(constant), MOST_CONSTANT))
    added = np.rint(modelled * counts.sum()).astype(counts.dtype)
    columns = np.tile(np.arange(len(added), dtype=np.uint8), (len(codes), 1))
    return Patterns(np.hstack([codes, columns]), np.append(counts, added), alphabet)


def dilution(constant: Sequence[float]) -> float:
    """What lengths are multiplied by, for the constant sites beyond `MOST_CONSTANT`."""
    return (1 + min(sum(constant), MOST_CONSTANT)) / (1 + sum(constant))


def _codes(alphabet: Alphabet) -> Bytes:
    """The code of each ASCII character. Any that is neither a residue nor an ambiguity is a gap."""
    letters = [*RESIDUES[alphabet].decode(), "-", *_AMBIGUITIES[alphabet]]
    code = {letter: i for i, letter in enumerate(letters)}
    if alphabet == "dna":
        code["U"] = code["T"]
    return np.array([code.get(chr(c), code["-"]) for c in bytes(range(256)).upper()], np.uint8)


def _state_sets(alphabet: Alphabet) -> Floats:
    residues = RESIDUES[alphabet].decode()
    sets = [*residues, residues, *_AMBIGUITIES[alphabet].values()]
    return np.array([[residue in members for residue in residues] for members in sets], np.float32)


_CODES = {alphabet: _codes(alphabet) for alphabet in RESIDUES}
STATE_SETS = {alphabet: _state_sets(alphabet) for alphabet in RESIDUES}  # by code and state
