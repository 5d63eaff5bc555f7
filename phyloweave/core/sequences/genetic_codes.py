"""The genetic codes under NCBI's numbers, and translation by them."""

from functools import cache
from itertools import product

import numpy as np

from phyloweave.core.arrays import Bytes
from phyloweave.core.options import GeneticCode
from phyloweave.core.sequences.alignment import BASE_SETS

STOP = "*"
_STANDARD = "FFLLSSSSYY**CC*WLLLLPPPPHHQQRRRRIIIMTTTTNNKKSSRRVVVVAAAADDEEGGGG"  # bases as TCAG
_MITOCHONDRIAL = {"TGA": "W"}
_INVERTEBRATE = _MITOCHONDRIAL | {"AGA": "S", "AGG": "S"}
_CHANGES: dict[GeneticCode, dict[str, str]] = {
    1: {},
    2: _MITOCHONDRIAL | {"AGA": STOP, "AGG": STOP, "ATA": "M"},
    3: _MITOCHONDRIAL | {"ATA": "M"} | {f"CT{base}": "T" for base in "ACGT"},
    4: _MITOCHONDRIAL,
    5: _INVERTEBRATE | {"ATA": "M"},
    6: {"TAA": "Q", "TAG": "Q"},
    9: _INVERTEBRATE | {"AAA": "N"},
    10: {"TGA": "C"},
    11: {},
    12: {"CTG": "S"},
    13: _MITOCHONDRIAL | {"AGA": "G", "AGG": "G", "ATA": "M"},
    14: _INVERTEBRATE | {"AAA": "N", "TAA": "Y"},
    15: {"TAG": "Q"},
    16: {"TAG": "L"},
    21: _INVERTEBRATE | {"AAA": "N", "ATA": "M"},
    22: {"TAG": "L", "TCA": STOP},
    23: {"TTA": STOP},
    24: _INVERTEBRATE | {"AGG": "K"},
    25: {"TGA": "G"},
    26: {"CTG": "A"},
    27: {"TAA": "Q", "TAG": "Q", "TGA": "W"},
    28: {"TAA": "Q", "TAG": "Q", "TGA": "W"},
    29: {"TAA": "Y", "TAG": "Y"},
    30: {"TAA": "E", "TAG": "E"},
    31: {"TAA": "E", "TAG": "E", "TGA": "W"},
    32: {"TAG": "W"},
    33: _INVERTEBRATE | {"AGG": "K", "TAA": "Y"},
}
# These codons are amino acids within a gene, and stops at its end.
_FINAL_STOPS: dict[GeneticCode, tuple[str, ...]] = {
    27: ("TGA",),
    28: ("TAA", "TAG", "TGA"),
    31: ("TAA", "TAG"),
}
_PAIRED = bytes.maketrans(b"ACGTURYKMBVDHacgturykmbvdh", b"TGCAAYRMKVBHDtgcaayrmkvbhd")
_COMPLEMENT = np.frombuffer(_PAIRED, np.uint8)
_SYMBOLS = [*BASE_SETS, "-"]
_NUMBER = np.array(
    [_SYMBOLS.index(c) if c in BASE_SETS else len(BASE_SETS) for c in map(chr, range(256))]
)
_NUMBER[ord("a") : ord("z") + 1] = _NUMBER[ord("A") : ord("Z") + 1]


def meanings(code: GeneticCode) -> dict[str, str]:
    """Each codon's amino acid within a gene, or `STOP`."""
    codons = map("".join, product("TCAG", repeat=3))
    return dict(zip(codons, _STANDARD, strict=True)) | _CHANGES[code]


def translate(codons: Bytes, code: GeneticCode) -> Bytes:
    """From characters whose last two axes are a gene's codons and their bases.

    A codon that could mean several things is X.
    """
    bases = tuple(np.moveaxis(_NUMBER[codons], -1, 0))
    residues = _table(code)[bases]
    if code not in _FINAL_STOPS:
        return residues
    codons_left = np.cumsum(residues[..., ::-1] != ord("-"), axis=-1)[..., ::-1]
    return np.where(codons_left == 1, _table(code, _FINAL_STOPS[code])[bases], residues)


def reverse_complement(characters: Bytes) -> Bytes:
    """The other strand of each row."""
    return _COMPLEMENT[characters[..., ::-1]]


@cache
def _table(code: GeneticCode, more_stops: tuple[str, ...] = ()) -> Bytes:
    meaning = meanings(code) | dict.fromkeys(more_stops, STOP)
    table = np.full((len(_SYMBOLS),) * 3, ord("X"), np.uint8)
    for numbered in product(enumerate(BASE_SETS.values()), repeat=3):
        place, sets = zip(*numbered, strict=True)
        first, *others = {meaning["".join(codon)] for codon in product(*sets)}
        if not others:
            table[place] = ord(first)
    table[-1, -1, -1] = ord("-")
    return table
