"""All that surrounds an aligner: DNA is put on one strand and in one order, or goes by protein."""

from collections.abc import Callable, Sequence
from typing import NamedTuple

import numpy as np

from phyloweave.core.arrays import Bytes, Ints
from phyloweave.core.options import Alphabet, GeneticCode
from phyloweave.core.sequences.alignment import RESIDUES, encode
from phyloweave.core.sequences.collinear import Piece, rearranged, rearrangements
from phyloweave.core.sequences.genetic_codes import STOP, reverse_complement, translate

Align = Callable[[list[str], Alphabet], list[str]]  # distinct sequences to their rows, in order
GAP = ord("-")
_UNKNOWN = {"dna": b"N", "protein": b"X"}
_WORD = {"dna": 9, "protein": 3}  # residues, by which two sequences are seen to be alike
_STANDARD_ERRORS = 3  # by which the other strand must have more words in common
# Random DNA has a stop in 21 codons, so one frame in fifty has none in so many.
_FEWEST_CODONS = 80
_SHIFTED_WORDS = 12  # in a row, which make 20 bases: too many for chance


class Aligned(NamedTuple):
    """The rows, in the order given."""

    characters: Bytes
    turned: list[int]  # the rows that were on the other strand
    by_protein: bool
    rearranged: dict[int, list[Piece]]  # by row: its pieces, as it was given


def aligned(padded: Bytes, alphabet: Alphabet | None, code: GeneticCode, align: Align) -> Aligned:
    """From sequences with gaps after them. Their order has no say, and every letter is kept."""
    alphabet = encode(padded, alphabet).alphabet
    order = sorted(range(len(padded)), key=lambda row: _by_length(padded[row]))
    rows, turned, codons = [padded[row][padded[row] != GAP] for row in order], list[int](), None
    if alphabet == "dna":
        turned = _on_the_other_strand(rows)
        for row in turned:
            rows[row] = reverse_complement(rows[row])
        codons = _in_frame(rows, code)
    moved = rearrangements(rows) if alphabet == "dna" and not codons else {}
    for row, pieces in moved.items():
        rows[row], size = rearranged(rows[row], pieces), len(rows[row])
        if row in turned:
            turned.remove(row)
            moved[row] = [Piece(size - end, size - first, not was) for first, end, was in pieces]
    if codons:
        found = _threaded(codons, [translate(row, code) for row in codons], "protein", align)
    else:
        found = _threaded([row[:, None] for row in rows], rows, alphabet, align)
    found = found[np.argsort(order)].compress((found != GAP).any(0), axis=1)
    as_given = dict(sorted((order[row], pieces) for row, pieces in moved.items()))
    return Aligned(found, sorted(order[row] for row in turned), bool(codons), as_given)


def _by_length(padded: Bytes) -> tuple[int, bytes]:
    return -int(np.count_nonzero(padded != GAP)), padded.tobytes()


def _threaded(
    units: Sequence[Bytes], rows: Sequence[Bytes], alphabet: Alphabet, align: Align
) -> Bytes:
    """Align the rows, and put each one's letters or codons where its residues went."""
    letters = np.frombuffer(RESIDUES[alphabet] + _UNKNOWN[alphabet], np.uint8)
    plain = [letters[_codes(row, alphabet)].tobytes().decode() for row in rows]
    distinct = list(dict.fromkeys(filter(None, plain)))
    gapped = dict(
        zip(distinct, align(distinct, alphabet) if distinct[1:] else distinct, strict=True)
    )
    width = max(map(len, gapped.values()), default=0)
    found = np.full((len(rows), width, units[0].shape[1]), GAP, np.uint8)
    for row, (text, own) in enumerate(zip(plain, units, strict=True)):
        if text:
            found[row, np.frombuffer(gapped[text].encode(), np.uint8) != GAP] = own
    return found.reshape(len(rows), -1)


def _codes(row: Bytes, alphabet: Alphabet) -> Bytes:
    return encode(row[None], alphabet).codes[0]


def _words(row: Bytes, alphabet: Alphabet) -> Ints:
    """The distinct ones, but for those that hold an unknown residue."""
    words = _word_at_each_place(row, alphabet)
    return np.unique(words[words >= 0])


def _word_at_each_place(row: Bytes, alphabet: Alphabet) -> Ints:
    """As a number, or -1."""
    size, states = _WORD[alphabet], len(RESIDUES[alphabet])
    if len(row) < size:
        return np.empty(0, int)
    windows = np.lib.stride_tricks.sliding_window_view(_codes(row, alphabet), size)
    return np.where((windows < states).all(1), windows @ states ** np.arange(size), -1)


def _no_words(alphabet: Alphabet) -> Ints:
    return np.zeros(len(RESIDUES[alphabet]) ** _WORD[alphabet], np.int32)


def _on_the_other_strand(rows: Sequence[Bytes]) -> list[int]:
    """Each row is set against the longer ones. The strand that most are on stays."""
    seen, is_turned = _no_words("dna"), np.zeros(len(rows), bool)
    for number, row in enumerate(rows):
        strands = _words(row, "dna"), _words(reverse_complement(row), "dna")
        as_given, turned = (seen[words].astype(float) for words in strands)
        error = np.sqrt(as_given @ as_given + turned @ turned)
        is_turned[number] = turned.sum() - as_given.sum() > _STANDARD_ERRORS * error
        seen[strands[int(is_turned[number])]] += 1
    if 2 * is_turned.sum() > len(rows):
        is_turned = ~is_turned
    return np.flatnonzero(is_turned).tolist()


def _in_frame(rows: Sequence[Bytes], code: GeneticCode) -> list[Bytes] | None:
    """Each row's codons, if none needs over one stop before its end, and most need none.

    More stops suggest a frameshift, after which a protein would be aligned by nonsense.
    """
    if len(rows[len(rows) // 2]) < 3 * _FEWEST_CODONS:
        return None
    seen, found, stopped = _no_words("protein"), [], 0
    for row in rows:
        frames = [_as_codons(row, before) for before in range(3)]
        proteins = [translate(codons, code) for codons in frames]
        stops = [np.count_nonzero(protein[:-2] == ord(STOP)) for protein in proteins]
        words = {k: _words(proteins[k], "protein") for k in range(3) if stops[k] <= 1}
        if not words:
            return None
        best = max(words, key=lambda k: (seen[words[k]].sum(), -stops[k]))
        seen[words[best]] += 1
        found.append(frames[best])
        stopped += int(stops[best])
    return found if 2 * stopped < len(rows) and not _has_frameshift(found) else None


def _has_frameshift(rows: Sequence[Bytes]) -> bool:
    """Whether a stretch of one row's codons is in an earlier row, but only out of frame."""
    phases = _no_words("dna")  # those in which each word has been seen, as bits
    for codons in rows:
        words = _word_at_each_place(codons.ravel(), "dna")
        own, is_known = 1 << np.arange(len(words)) % 3, words >= 0
        is_shifted = is_known & (phases[words] > 0) & (phases[words] & own == 0)
        if b"\1" * _SHIFTED_WORDS in is_shifted.tobytes():
            return True
        np.bitwise_or.at(phases, words[is_known], own[is_known])
    return False


def _as_codons(row: Bytes, before: int) -> Bytes:
    """With so many gaps in front, and as many behind as complete the last."""
    return np.pad(row, (before, -(before + len(row)) % 3), constant_values=GAP).reshape(-1, 3)
