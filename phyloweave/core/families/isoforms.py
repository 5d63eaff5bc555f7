"""Transcripts of one gene, which differ by whole exons and not by substitutions."""

import re
from collections import defaultdict
from collections.abc import Sequence

import numpy as np

from phyloweave.core.arrays import Bools, Bytes
from phyloweave.core.sequences.alignment import RESIDUES, Alignment, encode

# How AUGUSTUS and BRAKER, Trinity and SPAdes, and FlyBase number a gene's transcripts.
_TRANSCRIPT = re.compile(r"(.+)\.t\d+|(.+g\d+)_i\d+(?:\.p\d+)?|(.+\d)-[PR][A-Z]")
_EXON = {"protein": 20, "dna": 60}  # identical residues in a row
_FLANK = {"protein": 5, "dna": 15}  # identical ones on each side of a substitution
_LEAST_IN_EXONS = 0.5  # of the shorter one's residues


def isoforms_by_label(taxa: Sequence[str], labels: Sequence[str]) -> Bools:
    """The rows that are a further transcript of a gene. The first label in order stays."""
    is_further, first = np.zeros(len(labels), bool), dict[tuple[str, str], int]()
    for row in sorted(range(len(labels)), key=labels.__getitem__):
        if found := _TRANSCRIPT.fullmatch(labels[row].partition(" ")[0]):
            gene = "".join(found.groups(""))
            is_further[row] = first.setdefault((taxa[row], gene), row) != row
    return is_further


def isoforms_by_sequence(taxa: Sequence[str], gene: Alignment) -> Bools:
    """The rows that are an isoform of a fuller row of their taxon, or just the same."""
    codes, alphabet, _ = encode(gene.characters, gene.alphabet)
    gap, is_further = len(RESIDUES[alphabet]), np.zeros(len(taxa), bool)
    sizes, kept = np.count_nonzero(codes < gap, axis=1), defaultdict[str, list[int]](list)
    for row in sorted(range(len(taxa)), key=lambda row: (-sizes[row], codes[row].tobytes())):
        is_further[row] = any(
            _is_isoform(codes[row], codes[fuller], gap, _EXON[alphabet], _FLANK[alphabet])
            for fuller in kept[taxa[row]]
        )
        if not is_further[row]:
            kept[taxa[row]].append(row)
    return is_further


def _is_isoform(row: Bytes, fuller: Bytes, gap: int, exon: int, flank: int) -> bool:
    """Another exon differs in a dense patch, and a paralog in lone residues too."""
    in_either = (row < gap) | (fuller < gap)
    row, fuller = row[in_either], fuller[in_either]
    differing = np.flatnonzero(row != fuller)
    same = np.diff(differing, prepend=-1, append=len(row)) - 1  # before each, and after the last
    is_substitution = (row[differing] < gap) & (fuller[differing] < gap)
    if (is_substitution & (same[:-1] >= flank) & (same[1:] >= flank)).any():
        return False
    return bool(same[same >= exon].sum() > _LEAST_IN_EXONS * np.count_nonzero(row < gap))
