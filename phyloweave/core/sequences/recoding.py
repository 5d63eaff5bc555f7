"""Take an alignment otherwise than it is written: by its codons, or as a stated type."""

from typing import Literal, NamedTuple

import numpy as np

from phyloweave.core.arrays import Bytes, Ints
from phyloweave.core.errors import InputError
from phyloweave.core.options import Alphabet, GeneticCode
from phyloweave.core.sequences.alignment import Alignment, encode, foreign_share
from phyloweave.core.sequences.columns import column_counts
from phyloweave.core.sequences.genetic_codes import STOP, reverse_complement, translate
from phyloweave.core.sequences.reading_frame import (
    CODING,
    NON_CODING,
    THIRD,
    as_partition,
    frame_by_codons,
)

_MOST_FOREIGN = 0.15  # of the letters of what is stated to be DNA. A protein has about a third.
_TWO_STATES = np.frombuffer(bytes.maketrans(b"RrYy", b"AATT"), np.uint8)


class Recoding(NamedTuple):
    """What is done to a gene before any use of it. The default does nothing."""

    alphabet: Alphabet | None = None  # if it is not to be told from the letters
    two_states: bool = False  # whether R and Y are to be one base each
    codons: Literal["drop-third", "translate"] | None = None
    genetic_code: GeneticCode = 1


def recoded(gene: Alignment, how: Recoding) -> Alignment:
    """DNA in which no reading frame is found stays as it is."""
    if how.alphabet == "dna" and (share := foreign_share(gene.characters)) > _MOST_FOREIGN:
        raise InputError(f"--sequence-type is dna, but {share:.0%} of its letters are no bases")
    gene = gene._replace(alphabet=how.alphabet)
    if how.two_states:
        return gene._replace(characters=_TWO_STATES[gene.characters])
    if not how.codons or (encoded := encode(gene.characters, how.alphabet)).alphabet != "dna":
        return gene
    frame = frame_by_codons(column_counts(encoded), how.genetic_code)
    if frame.score < CODING:
        return gene
    characters = reverse_complement(gene.characters) if frame.is_reversed else gene.characters
    if how.codons == "translate":
        residues = translate(characters[:, _whole_codons(frame.position)], how.genetic_code)
        return Alignment(gene.names, np.ascontiguousarray(residues), None, "protein")
    kept = frame.position != THIRD
    partition = as_partition(frame.position[kept])
    return Alignment(gene.names, characters.compress(kept, axis=1), partition, "dna")


def stop_codons(gene: Alignment) -> int:
    """Those of a translated gene, but for any in its last column."""
    is_translated = gene.alphabet == "protein"
    return int(np.count_nonzero(gene.characters[:, :-1] == ord(STOP))) if is_translated else 0


def is_two_state(characters: Bytes) -> bool:
    """Whether it is DNA that is written as R and Y throughout. The first row mostly tells."""
    parts = characters[:1, :200], characters
    if any(part.tobytes().translate(None, b"RYryNXnx-?.*!~") for part in parts):
        return False
    return bool((_TWO_STATES[characters] != characters).any())


def _whole_codons(position: Ints) -> Ints:
    """The three columns of each. Columns that were skipped may lie between them."""
    columns = np.flatnonzero(position != NON_CODING)
    triples = np.column_stack([columns[:-2], columns[1:-1], columns[2:]])
    return triples[(position[triples] == range(3)).all(1)]
