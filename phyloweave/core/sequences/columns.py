"""What an alignment's columns show without a tree: constant sites, codons and saturated rows."""

from typing import NamedTuple

import numpy as np

from phyloweave.core.arrays import Bools, Bytes, Ints, ratio
from phyloweave.core.jit import kernel
from phyloweave.core.options import Alphabet
from phyloweave.core.sequences.alignment import BASE_SETS, RESIDUES, Alignment, Encoded, encode
from phyloweave.core.sequences.reading_frame import codon_positions, frame_by_variability

# Of the differences that a random row would have. An aligner makes unrelated rows look nearer than
# that, and does so more for DNA.
_SATURATED = {"dna": 0.6, "protein": 0.85}
_NEAR = 0.9  # of that, from one row to another
_FEWEST_SITES, _FEWEST_ROWS = 50, 4  # on which a row is judged
_WORTH_SPLITTING = 10.0  # the log odds of a frame, from which three models repay their parameters
# No gene with its constant sites has two alleles in such a share of so many columns.
_BIALLELIC, _FEWEST_SNPS = 0.8, 100
_AMBIGUOUS = np.isin(
    np.frombuffer(bytes(range(256)).upper(), np.uint8),
    [ord(symbol) for symbol, bases in BASE_SETS.items() if 1 < len(bases) < 4],
)


class Survey(NamedTuple):
    """The facts about an alignment that decide how a likelihood should take it."""

    alphabet: Alphabet
    sites: int
    compared: int  # the columns that have two residues or more
    constant: int  # those of them that do not vary; a heterozygote is a variant
    biallelic: int  # those that have just two kinds of residue
    informative: int  # those that have two kinds twice each
    saturated_rows: tuple[int, ...]  # that are nearer to random than to the typical row, and alone
    can_be_split: bool  # into codon positions: whether it is DNA that has no partitions yet
    is_coding: bool  # whether its positions then differ enough to be worth a model each


def surveyed(gene: Alignment) -> tuple[Alignment, Survey]:
    """With its alphabet, and its codon positions if it can be split. The time is linear."""
    encoded = encode(gene.characters, gene.alphabet)
    counts, is_dna = column_counts(encoded), encoded.alphabet == "dna"
    compared = counts.sum(1) > 1
    constant = compared & (np.count_nonzero(counts, axis=1) == 1)
    if is_dna:
        constant[constant] = ~_AMBIGUOUS[gene.characters[:, constant]].any(0)
    has_frame = is_dna and gene.partition is None and len(counts) > 0
    frame = frame_by_variability(counts) if has_frame else None
    partition = codon_positions(frame) if frame else gene.partition
    return gene._replace(partition=partition, alphabet=encoded.alphabet), Survey(
        encoded.alphabet,
        len(counts),
        int(compared.sum()),
        int(constant.sum()),
        int(np.count_nonzero(np.count_nonzero(counts, axis=1) == 2)),
        int(np.count_nonzero(np.count_nonzero(counts > 1, axis=1) > 1)),
        () if are_snps(encoded, counts) else _saturated_rows(encoded, counts),
        can_be_split=frame is not None,
        is_coding=frame is not None and frame.score >= _WORTH_SPLITTING,
    )


def are_snps(encoded: Encoded, counts: Ints) -> bool:
    """Whether it is DNA of variable sites alone, beyond doubt. DNA as R and Y cannot show that."""
    if encoded.alphabet != "dna" or len(encoded.codes) < _FEWEST_ROWS:
        return False
    compared, kinds = np.count_nonzero(counts.sum(1) > 1), np.count_nonzero(counts, axis=1)
    is_enough = compared >= _FEWEST_SNPS and np.count_nonzero(encoded.composition) > 2
    return bool(is_enough and np.count_nonzero(kinds == 2) >= _BIALLELIC * compared)


def column_counts(encoded: Encoded) -> Ints:
    """By column, the rows that have each residue."""
    counts = np.zeros((encoded.codes.shape[1], len(RESIDUES[encoded.alphabet]) + 1), np.int32)
    _count(np.require(encoded.codes, requirements=("C", "W")), counts)
    return counts[:, :-1]


def _saturated_rows(encoded: Encoded, counts: Ints) -> tuple[int, ...]:
    """A residue differs if another is more common in its column."""
    verdicts = np.zeros((len(counts), counts.shape[1] + 1), np.uint8)
    verdicts[:, :-1] = 1 + (counts < counts.max(1, keepdims=True))
    verdicts[counts.sum(1) < _FEWEST_ROWS] = 0
    agreeing, differing = _tally(encoded.codes, verdicts)
    if np.count_nonzero(judged := agreeing + differing >= _FEWEST_SITES) < _FEWEST_ROWS:
        return ()
    frequency = encoded.composition / encoded.composition.sum()
    share = ratio(differing, (agreeing + differing) * (1 - frequency @ frequency))
    limit = max(_SATURATED[encoded.alphabet], (1 + np.median(share[judged])) / 2)
    is_far = judged & (share > limit)
    near = _NEAR * _SATURATED[encoded.alphabet] * (1 - frequency @ frequency)
    return tuple(_without_relatives(encoded, is_far, judged & ~is_far, near))


def _without_relatives(encoded: Encoded, is_far: Bools, is_sound: Bools, near: float) -> list[int]:
    """The far rows from which no chain of `near` ones leads to a sound row.

    The columns of a deep alignment follow its largest clade, so a true outgroup is far from them.
    """
    far, sound = np.flatnonzero(is_far).tolist(), np.flatnonzero(is_sound).tolist()
    gap = len(RESIDUES[encoded.alphabet])
    while far and sound:
        theirs, sound = encoded.codes[sound], []
        for row in far:
            own = encoded.codes[row]
            own, others = own[own < gap], theirs[:, own < gap]
            shared = np.count_nonzero(others < gap, axis=1)
            is_near = np.count_nonzero(others == own, axis=1) > (1 - near) * shared
            if (is_near & (shared >= max(_FEWEST_SITES, len(own) / 2))).any():
                sound.append(row)
        far = [row for row in far if row not in sound]
    return far


@kernel
def _count(codes: Bytes, counts: Ints) -> None:
    for row in range(len(codes)):
        for column in range(codes.shape[1]):
            counts[column, codes[row, column]] += 1


@kernel
def _tally(codes: Bytes, verdicts: Bytes) -> Ints:
    """By row, how often its residues get the verdict 1, and 2. Those are by column and code."""
    tally = np.empty((2, len(codes)), np.int64)
    for row in range(len(codes)):
        ones = twos = 0
        for column in range(codes.shape[1]):
            verdict = verdicts[column, codes[row, column]]
            ones, twos = ones + (verdict == 1), twos + (verdict == 2)
        tally[0, row], tally[1, row] = ones, twos
    return tally
