"""Aligned sequences: telling DNA from protein, and turning letters into codes."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from phyloweave.core.arrays import Bools, Bytes, Ints
from phyloweave.core.errors import InputError, clip, some
from phyloweave.core.jit import kernel
from phyloweave.core.options import Alphabet

# A residue's code is its position here; anything else gets the next code up. For DNA that makes
# bit 1 tell purines from pyrimidines, and bit 2 mark a gap or an ambiguity.
RESIDUES: dict[Alphabet, bytes] = {"dna": b"AGCT", "protein": b"ARNDCQEGHILKMFPSTWYV"}
BASE_SETS = {"A": "A", "C": "C", "G": "G", "T": "T", "U": "T", "N": "ACGT"}
BASE_SETS |= {"R": "AG", "Y": "CT", "S": "CG", "W": "AT", "K": "GT", "M": "AC"}
BASE_SETS |= {"B": "CGT", "D": "AGT", "H": "ACT", "V": "ACG"}
_LETTERS = bytes(range(ord("A"), ord("Z") + 1))
_ALLOWED = _LETTERS + _LETTERS.lower() + b"-?.*!~"
# Shares of the letters in DNA. A third of a protein's are no nucleotide code, and a quarter A, C,
# G or T, so these leave room for stray letters on one side and for short proteins on the other.
_MOST_FOREIGN, _FEWEST_BASES = 0.05, 0.1


class Omitted(NamedTuple):
    """What a file holds, but itself marks as no part of the alignment."""

    sites: int = 0
    sequences: tuple[str, ...] = ()
    insertions: int = 0  # residues


class Alignment(NamedTuple):
    """Named rows of ASCII characters, all of one length."""

    names: list[str]
    characters: Bytes
    partition: Ints | None = None  # by site, if parts of it have models of their own
    alphabet: Alphabet | None = None  # if it is not to be told from the letters
    is_masked: Bools | None = None  # by site, if any are to be left out
    omitted: Omitted = Omitted()


class Encoded(NamedTuple):
    """An alignment as residue codes, with the count of each residue."""

    codes: Bytes
    alphabet: Alphabet
    composition: Ints


def align_rows(names: Sequence[str], rows: Sequence[str]) -> Alignment:
    """Stack sequences, refusing rows of unequal length and characters that do not belong."""
    if not rows:
        raise InputError("holds no sequences")
    lengths = [len(row) for row in rows]
    if min(lengths) != max(lengths):
        values, first, counts = np.unique(lengths, return_index=True, return_counts=True)
        usual = values[np.lexsort((first, -counts))[0]]
        odd = [f"{name} has {n}" for name, n in zip(names, lengths, strict=True) if n != usual]
        raise InputError(
            f"not aligned: {names[lengths.index(usual)]} has a length of {usual}, but {some(odd)}"
        )
    joined = "".join(rows)
    data = joined.encode("utf-8", "replace")
    if data.translate(None, _ALLOWED) or not joined.isascii():
        at = next(at for at, c in enumerate(joined) if ord(c) > 127 or ord(c) not in _ALLOWED)
        is_coded = sum(map(str.isdigit, joined)) > sum(map(str.isalpha, joined))
        if is_coded:
            raise InputError("its characters are numbers, but only DNA and protein are read")
        raise InputError(
            f"sequence {clip(names[at // lengths[0]])} has {joined[at]!r} at site "
            f"{at % lengths[0] + 1}, which is neither DNA, protein nor a gap"
        )
    return Alignment(list(names), np.frombuffer(data, np.uint8).reshape(len(rows), lengths[0]))


def fill_match_dots(alignment: Alignment, customary: bool = False) -> Alignment:
    """Read `.` as "as in the first row", provided that the first row has no dot.

    Unless that is `customary` in the format, a dot may be a gap. It is then filled only if the
    other rows have letters, but never repeat one of the first.
    """
    first, others = alignment.characters[:1], alignment.characters[1:]
    dots = others == ord(".")
    if not dots.any() or (first == ord(".")).any():
        return alignment
    if not customary:
        letters = others >= ord("A")
        if not letters.any() or (letters & ((others | 32) == (first | 32))).any():
            return alignment
    return alignment._replace(characters=np.vstack([first, np.where(dots, first, others)]))


def encode(characters: Bytes, alphabet: Alphabet | None = None) -> Encoded:
    """Encode the residues, in the alphabet that is given or else detected."""
    flat, codes = (
        np.require(characters, requirements=("C", "W")).ravel(),
        np.empty(characters.shape, "u1"),
    )
    histogram = _histogram(flat)
    alphabet = alphabet or _detect(histogram)
    _translate(flat, _TABLES[alphabet], codes.ravel())
    composition = np.bincount(_TABLES[alphabet], histogram).astype(np.int64)
    return Encoded(codes, alphabet, composition[:-1])


def from_codes(codes: Bytes, alphabet: Alphabet) -> Encoded:
    """Count the residues of rows that are already encoded."""
    flat = np.require(codes, requirements=("C", "W")).ravel()
    return Encoded(codes, alphabet, _histogram(flat)[: len(RESIDUES[alphabet])])


def foreign_share(characters: Bytes) -> float:
    """That of the letters which are no nucleotide code."""
    informative, foreign, _ = _CLASSES @ np.bincount(characters.ravel(), minlength=256)
    return float(foreign / max(informative, 1))


def _detect(histogram: Ints) -> Alphabet:
    """Protein has letters that are no nucleotide code, or else next to no A, C, G, T and U."""
    informative, foreign, bases = (_CLASSES @ histogram).tolist()
    is_protein = foreign > _MOST_FOREIGN * informative or bases < _FEWEST_BASES * informative
    return "protein" if is_protein else "dna"


def _table(residues: bytes, synonyms: bytes = b"", meaning: bytes = b"") -> Bytes:
    folded = bytes(range(256)).upper().translate(bytes.maketrans(synonyms, meaning))
    return np.array([residues.index(c) if c in residues else len(residues) for c in folded], "u1")


_TABLES = {"dna": _table(RESIDUES["dna"], b"U", b"T"), "protein": _table(RESIDUES["protein"])}
_CLASSES = np.array(
    [
        _table(kind) < len(kind)
        for kind in (_LETTERS.translate(None, b"NX"), b"EFIJLOPQZ", b"ACGTU")
    ],
    int,
)


@kernel
def _translate(characters: Bytes, table: Bytes, codes: Bytes) -> None:
    for position in range(len(characters)):
        codes[position] = table[characters[position]]


@kernel
def _histogram(characters: Bytes) -> Ints:
    # Four tables in turn, so that a run of one character does not wait on one counter.
    counts = np.zeros((4, 256), np.int64)
    for position in range(len(characters)):
        counts[position & 3, characters[position]] += 1
    total = np.zeros(256, np.int64)
    for c in range(256):
        total[c] = counts[0, c] + counts[1, c] + counts[2, c] + counts[3, c]
    return total
