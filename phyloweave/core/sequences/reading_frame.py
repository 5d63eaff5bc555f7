"""Find the codon position of each column of a DNA alignment.

A hidden Markov model walks along the columns. Its states are the three positions and non-coding
DNA. It may skip a column or lose its place, at a cost, and so follows frameshifts and introns.
Third positions show in varying most. Where the strand matters too, the codons of the consensus are
heard as well. Scores are log odds against DNA that codes for nothing.
"""

from collections.abc import Iterator
from functools import cache
from itertools import product
from typing import NamedTuple

import numpy as np

from phyloweave.core.arrays import Floats, Ints
from phyloweave.core.jit import kernel
from phyloweave.core.options import GeneticCode
from phyloweave.core.sequences.alignment import RESIDUES
from phyloweave.core.sequences.genetic_codes import STOP, meanings
from phyloweave.core.sequences.protein_models import exchange_model

THIRD, NON_CODING = 2, 3
CODING = 7.0  # the log odds of a frame, which chance seldom reaches
_FEWEST_NON_CODING = 60  # columns that get a model of their own; fewer go with the first position
# By position, the log odds for each further base that a column has.
_TILT = np.array([-0.3, -0.6, 0.6])
_SHIFT = 8.0  # the cost of losing the frame, and of entering or leaving a coding stretch
_SKIP = 2.0  # that of skipping a column that is all but empty; a full one costs as much as a shift
_OTHER_STRAND = 2.0
_STOPS = 0.001  # among the codons of a gene
_AMINO_ACIDS = RESIDUES["protein"].decode()


class Frame(NamedTuple):
    """The most likely way to read an alignment."""

    score: float
    is_reversed: bool  # whether it is the other strand that codes
    position: Ints  # by column as the gene is read: 0 to 2, or `NON_CODING`


def frame_by_variability(counts: Ints) -> Frame:
    """From each column's counts of bases. It may mistake the strand, but not the third position."""
    return max(_frames(counts, None), key=lambda frame: frame.score)


def frame_by_codons(counts: Ints, code: GeneticCode) -> Frame:
    """Likewise, but also by the lack of stop codons, and by the usual shares of the amino acids."""
    return max(_frames(counts, code), key=lambda frame: frame.score)


def codon_positions(frame: Frame) -> Ints:
    """A partition for each, by column as it is written. If no frame shows, it is every third."""
    if frame.score < CODING:
        return np.arange(len(frame.position), dtype=np.int32) % 3
    return as_partition(frame.position[::-1] if frame.is_reversed else frame.position)


def as_partition(position: Ints) -> Ints:
    """A few columns that do not code go with the first position."""
    if np.count_nonzero(position == NON_CODING) >= _FEWEST_NON_CODING:
        return position
    return np.where(position == NON_CODING, 0, position)


def _frames(counts: Ints, code: GeneticCode | None) -> Iterator[Frame]:
    residues = counts.sum(1)
    shares = residues / max(residues.max(), 1)
    forward = _by_variability(counts, shares)
    # In `RESIDUES`, a base and its complement mirror each other.
    for is_reversed, order in ((False, slice(None)), (True, slice(None, None, -1))):
        strand, filled, odds = counts[order, order], shares[order], forward[order]
        skip = _SKIP + (_SHIFT - _SKIP) * filled
        for of_codons in (0, *(_by_codons(strand, filled, code) if code else ())):
            position = np.empty(len(strand), np.int32)
            score = _best_path(odds + of_codons, skip, position)
            yield Frame(score - _OTHER_STRAND * is_reversed, is_reversed, position)


def _by_variability(counts: Ints, filled: Floats) -> Floats:
    """By column and position. The alignment's own mix of columns is tilted for each position."""
    extra = np.maximum(np.count_nonzero(counts, axis=1) - 1, 0)
    tilted = (np.bincount(extra, filled, 4) + 0.1)[:, None] * np.exp(np.outer(range(4), _TILT))
    tilted /= tilted.sum(0)
    return np.log(tilted / tilted.mean(1, keepdims=True))[extra] * filled[:, None]


def _by_codons(counts: Ints, filled: Floats, code: GeneticCode) -> Iterator[Floats]:
    """The odds of the codon that ends at each column: by its being no stop, and by its meaning."""
    base, meaning = counts.argmax(1), _meanings(code)
    composition = np.bincount(base, filled, 4) + 1
    by_chance = np.einsum("i,j,k", *[composition / composition.sum()] * 3)
    expected = np.bincount(meaning.ravel(), by_chance.ravel(), len(_AMINO_ACIDS) + 1)
    weight = np.minimum(np.minimum(filled[:-2], filled[1:-1]), filled[2:])
    read = meaning[base[:-2], base[1:-1], base[2:]]
    for sense in (expected[:-1], exchange_model("lg")[1]):
        shares = np.append((1 - _STOPS) * sense / sense.sum(), _STOPS)
        odds = np.zeros((len(counts), 3))
        odds[2:, THIRD] = weight * np.log(shares[read] / expected[read])
        yield odds


@cache
def _meanings(code: GeneticCode) -> Ints:
    """By the codes of three bases, that of their amino acid. A stop comes after the last."""
    meaning, codons = meanings(code), product(RESIDUES["dna"].decode(), repeat=3)
    numbers = [(_AMINO_ACIDS + STOP).index(meaning["".join(codon)]) for codon in codons]
    return np.reshape(numbers, (4, 4, 4))


@kernel
def _best_path(odds: Floats, skip: Floats, position: Ints) -> float:
    """Viterbi's algorithm. A state is the position of the last column that was not skipped."""
    came_from = np.empty((len(odds), 4), np.int8)  # -1 for a skip
    score, new = np.zeros(4), np.zeros(4)
    for column in range(len(odds)):
        leader = 0
        for state in range(4):
            if score[state] > score[leader]:
                leader = state
        for state in range(4):
            before = NON_CODING if state == NON_CODING else (state + 2) % 3
            best = score[before]
            if score[leader] - _SHIFT > best:
                before, best = leader, score[leader] - _SHIFT
            if state != NON_CODING:
                best += odds[column, state]
                if score[state] - skip[column] > best:
                    before, best = -1, score[state] - skip[column]
            came_from[column, state], new[state] = before, best
        score, new = new, score
    state = 0
    for other in range(4):
        if score[other] > score[state]:
            state = other
    total = score[state]
    for column in range(len(odds) - 1, -1, -1):
        before = came_from[column, state]
        position[column] = NON_CODING if before < 0 else state
        state = state if before < 0 else before
    return float(total)
