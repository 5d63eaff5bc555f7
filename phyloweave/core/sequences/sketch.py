"""A few numbers by which an alignment is known again, however it was trimmed, renamed or aligned.

Every short stretch of every row, without its gaps, has a hash, and a sketch keeps the smallest. A
part of an alignment has some of the whole's stretches, and so some of its smallest.
"""

import hashlib
from typing import NamedTuple

import numpy as np

from phyloweave.core.arrays import Bytes, Words
from phyloweave.core.jit import kernel
from phyloweave.core.options import Alphabet
from phyloweave.core.sequences.alignment import RESIDUES, encode

SIZE = 64  # hashes, which tell a share to about a twentieth
# Bits by which each residue pushes out the earlier ones. A stretch has 22 bases or 11 amino acids.
_SHIFT: dict[Alphabet, int] = {"dna": 3, "protein": 6}
_NO_HASH = np.iinfo(np.uint64).max
_LETTERS_SEEN = 4096  # enough to tell the alphabet
_STANDARD_CODE = "KKNNRRSSTTTTIMIIEEDDGGGGAAAAVVVVQQHHRRRRPPPPLLLL**YY*WCCSSSSLLFF"  # by A, G, C, T


class Sketch(NamedTuple):
    """Hashes are in ascending order."""

    alphabet: Alphabet
    hashes: Words
    residues: int


def sketches(characters: Bytes) -> list[Sketch]:
    """That of an alignment, and for DNA that could be codons, that of its translation too."""
    characters = np.require(characters, requirements=("C", "W"))
    flat = characters.ravel()
    alphabet = encode(flat[None, :: len(flat) // _LETTERS_SEEN | 1]).alphabet
    found = [_sketch(characters, alphabet)]
    if alphabet == "dna" and characters.shape[1] % 3 == 0:
        found.append(_sketch(_translated(characters, _BASES, _AMINO_ACIDS), "protein"))
    return found


def _sketch(characters: Bytes, alphabet: Alphabet) -> Sketch:
    smallest = np.full(SIZE, _NO_HASH, np.uint64)
    residues = _keep_smallest(characters, _RANDOM[alphabet], _SHIFT[alphabet], smallest)
    return Sketch(alphabet, smallest[smallest != _NO_HASH], residues)


@kernel
def _keep_smallest(characters: Bytes, random: Words, shift: int, smallest: Words) -> int:
    stretch, residues = 64 // shift + 1, 0
    for row in range(len(characters)):
        value, seen = np.uint64(0), 0
        for letter in characters[row]:
            if random[letter]:
                value, seen = (value << np.uint64(shift)) + random[letter], seen + 1
                if value < smallest[SIZE - 1] and seen >= stretch:
                    _insert(smallest, value)
        residues += seen
    return residues


@kernel
def _insert(smallest: Words, value: int) -> None:
    at = 0
    for other in smallest:
        at += other < value
    if smallest[at] != value:
        for later in range(SIZE - 1, at, -1):
            smallest[later] = smallest[later - 1]
        smallest[at] = value


@kernel
def _translated(characters: Bytes, bases: Bytes, amino_acids: Bytes) -> Bytes:
    protein = np.empty((len(characters), characters.shape[1] // 3), np.uint8)
    for row in range(len(characters)):
        dna = characters[row]
        for k in range(protein.shape[1]):
            a, b, c = bases[dna[3 * k]], bases[dna[3 * k + 1]], bases[dna[3 * k + 2]]
            protein[row, k] = amino_acids[min(16 * a + 4 * b + c, 64)]
    return protein


def _places(letters: bytes, otherwise: int) -> Bytes:
    """By ASCII character, in either case."""
    folded = bytes(range(256)).upper()
    if letters == RESIDUES["dna"]:
        folded = folded.replace(b"U", b"T")
    return np.array([letters.index(c) if c in letters else otherwise for c in folded], np.uint8)


def _random_words(letters: bytes) -> Words:
    """By ASCII character; 0 for one that is no residue."""
    words = [int.from_bytes(hashlib.sha256(bytes([c])).digest()[:8]) for c in letters]
    return np.array([*words, 0], np.uint64)[_places(letters, len(letters))]


_RANDOM = {alphabet: _random_words(letters) for alphabet, letters in RESIDUES.items()}
_BASES = _places(RESIDUES["dna"], 64)
_AMINO_ACIDS = np.frombuffer(f"{_STANDARD_CODE}X".encode(), np.uint8).copy()
