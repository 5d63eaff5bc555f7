"""Find the parts of a DNA sequence that lie elsewhere, or on the other strand, in its relatives.

A circular genome can be cut open anywhere, and half of all plastomes have their small single-copy
region turned round. An aligner takes every sequence from left to right, so it can mend neither.

Words that occur once in a row and once in a reference row are anchors. Those that follow one
another in both make a block. The repeats between two blocks are shared out among them.
"""

import math
from collections.abc import Sequence
from itertools import pairwise
from typing import NamedTuple

import numpy as np

from phyloweave.core.arrays import Bytes, Ints
from phyloweave.core.sequences.alignment import RESIDUES, encode
from phyloweave.core.sequences.genetic_codes import reverse_complement
from phyloweave.core.sequences.masking import Stretch

_NO_BASE = len(RESIDUES["dna"])
_COMPLEMENT = np.array([3, 2, 1, 0, _NO_BASE], np.uint8)
_RARITY = 4  # bases by which a word is longer than one that chance would put in the row
_FURTHEST = 100  # bases between two anchors of a run, which has no insertion or deletion
_LEAST_RUN, _LEAST_BLOCK = 24, 60  # bases that their anchors cover
_LEAST_COVERED = 0.1  # of a block's span
_SHORTEST_ALIGNED = 1000  # columns of a gene in which inversions are looked for
_SAMPLED, _SAMPLE_WORD, _FEWEST_HITS = 8, 12, 3  # every so many columns start a word so long


class Piece(NamedTuple):
    """Some bases of a row."""

    first: int
    end: int
    is_turned: bool


class _Block(NamedTuple):
    first: int  # in the row
    end: int
    there: int  # in the reference
    there_end: int
    is_turned: bool
    covered: int


def rearrangements(rows: Sequence[Bytes]) -> dict[int, list[Piece]]:
    """By row that differs from most: its pieces, in their order. The longest row comes first.

    The rows are letters without gaps.
    """
    codes = [encode(row[None], "dna").codes[0] for row in rows]
    found = _against(codes, 0)
    if 2 * len(found) > len(rows):
        return min(found, _against(codes, min(found)), key=len)
    return found


def rearranged(row: Bytes, pieces: Sequence[Piece]) -> Bytes:
    """Every base is kept."""
    parts = (reverse_complement(row[a:b]) if is_turned else row[a:b] for a, b, is_turned in pieces)
    return np.concatenate(list(parts))


def in_words(pieces: Sequence[Piece]) -> str:
    """What `rearranged` does, with the bases counted from 1."""
    done = [f"{first + 1} to {end} inverted" for first, end, is_turned in pieces if is_turned]
    if list(pieces) != sorted(pieces):
        start = pieces[0].end if pieces[0].is_turned else pieces[0].first + 1
        done.append(f"now starts at {start}" if pieces[0].first else "parts put in order")
    return ", ".join(done)


def inverted_stretches(characters: Bytes, codes: Bytes) -> list[Stretch]:
    """Those of an alignment that are on the other strand from the rest of their own row."""
    if codes.shape[1] < _SHORTEST_ALIGNED or not _has_both_strands(codes):
        return []
    columns = [np.flatnonzero(row < _NO_BASE) for row in codes]
    order = sorted(range(len(codes)), key=lambda r: (-len(columns[r]), codes[r].tobytes()))
    found = []
    for at, pieces in rearrangements([characters[r, columns[r]] for r in order]).items():
        row = order[at]
        if not all(piece.is_turned for piece in pieces):
            found += [
                Stretch(row, int(columns[row][first]), int(columns[row][end - 1]) + 1)
                for first, end, is_turned in pieces
                if is_turned
            ]
    return sorted(found)


def _has_both_strands(codes: Bytes) -> bool:
    """A quick look: whether some row has a few words that the fullest has only turned round."""
    fullest = codes[np.count_nonzero(codes < _NO_BASE, axis=1).argmax()]
    fullest = fullest[fullest < _NO_BASE]
    forward, backward = (_words(row, _SAMPLE_WORD) for row in (fullest, _COMPLEMENT[fullest[::-1]]))
    sample = _words(codes, _SAMPLE_WORD, _SAMPLED)
    is_turned = np.isin(sample, np.setdiff1d(backward, forward))
    return bool(is_turned.sum(1).max() >= _FEWEST_HITS)


def _words(codes: Bytes, size: int, step: int = 1) -> Ints:
    """Those that start at every so many places along the last axis, as numbers, or -1."""
    places = max(codes.shape[-1] - size + 1, 0)
    words = np.zeros(codes[..., :places:step].shape, np.int64)
    unknown = np.zeros(words.shape, np.uint8)
    for offset in range(size):
        bases = codes[..., offset : offset + places : step]
        words = words << 2 | bases
        unknown |= bases
    return np.where(unknown < _NO_BASE, words, -1)


def _single_words(codes: Bytes, size: int) -> tuple[Ints, Ints]:
    """The words that occur once on the two strands together, sorted, and where each starts.

    A word and its reverse complement are one, and a place below 0 means the latter, as ~place.
    """
    forward, backward = _words(codes, size), _words(_COMPLEMENT[codes[::-1]], size)[::-1]
    words, first, counts = np.unique(
        np.minimum(forward, backward), return_index=True, return_counts=True
    )
    is_single = (counts == 1) & (words >= 0)
    first = first[is_single]
    return words[is_single], np.where(forward[first] < backward[first], first, ~first)


def _against(rows: Sequence[Bytes], reference: int) -> dict[int, list[Piece]]:
    length = len(rows[reference])
    size = math.ceil(math.log(max(length, 1), 4)) + _RARITY
    known, found = _single_words(rows[reference], size), {}
    for number, row in enumerate(rows):
        blocks = _blocks(_runs(_single_words(row, size), known, size))
        if blocks[1:]:
            found[number] = _pieces(blocks, len(row), length)
    return found


def _runs(own: tuple[Ints, Ints], known: tuple[Ints, Ints], size: int) -> list[_Block]:
    """Anchors that are near each other on one diagonal, in the row's order."""
    _, mine, theirs = np.intersect1d(own[0], known[0], assume_unique=True, return_indices=True)
    here, there = own[1][mine], known[1][theirs]
    is_turned = (here < 0) != (there < 0)
    here, there = np.maximum(here, ~here), np.maximum(there, ~there)
    diagonal = 2 * np.where(is_turned, there + here, there - here) + is_turned
    order = np.lexsort((here, diagonal))
    here, there, diagonal, is_turned = (v[order] for v in (here, there, diagonal, is_turned))
    if not len(order):
        return []
    step = np.diff(here, prepend=0)
    is_first = (np.diff(diagonal, prepend=diagonal[0] - 1) != 0) | (step > _FURTHEST)
    starts = np.flatnonzero(is_first)
    covered = np.add.reduceat(np.where(is_first, size, np.minimum(step, size)), starts)
    runs = np.column_stack(
        [
            here[starts],
            np.maximum.reduceat(here, starts) + size,
            np.minimum.reduceat(there, starts),
            np.maximum.reduceat(there, starts) + size,
            is_turned[starts],
            covered,
        ]
    )
    return sorted(_Block(*run) for run in runs[covered >= _LEAST_RUN].tolist())


def _blocks(runs: list[_Block]) -> list[_Block]:
    """Runs that are neighbours in both rows are joined. The weakest go first, as chance."""
    blocks = _joined(runs)
    while weak := [block for block in blocks if _is_weak(block)]:
        limit = 1.5 * min(block.covered for block in weak)
        blocks = _joined([b for b in blocks if not (_is_weak(b) and b.covered <= limit)])
    return blocks


def _is_weak(block: _Block) -> bool:
    return block.covered < max(_LEAST_BLOCK, _LEAST_COVERED * (block.end - block.first))


def _joined(blocks: list[_Block]) -> list[_Block]:
    rank = np.argsort(np.argsort([block.there for block in blocks], kind="stable")).tolist()
    joined = blocks[:1]
    for block, (before, own) in zip(blocks[1:], pairwise(rank), strict=True):
        last = joined[-1]
        if block.is_turned == last.is_turned and own - before == (-1 if block.is_turned else 1):
            joined[-1] = last._replace(
                end=max(last.end, block.end),
                there=min(last.there, block.there),
                there_end=max(last.there_end, block.there_end),
                covered=last.covered + block.covered,
            )
        else:
            joined.append(block)
    return joined


def _pieces(blocks: list[_Block], length: int, reference_length: int) -> list[Piece]:
    """Two blocks share the bases between them by the room that each has in the reference."""
    in_order = sorted(blocks, key=lambda block: block.there)
    edges = [0, *(edge for b in in_order for edge in (b.there, b.there_end)), reference_length]
    room = np.diff(edges)[::2]  # before each block, and after the last
    ahead = {b: k + (not b.is_turned) for k, b in enumerate(in_order)}
    behind = {b: k + b.is_turned for k, b in enumerate(in_order)}
    room[behind[blocks[0]]] -= blocks[0].first  # The row's two ends are not shared.
    room[ahead[blocks[-1]]] -= length - blocks[-1].end
    cuts = []
    for a, b in pairwise(blocks):
        own, other = np.maximum(room[[ahead[a], behind[b]]], 0) + 0.5
        cuts.append(a.end + round((b.first - a.end) * own / (own + other)))
    spans = dict(zip(blocks, pairwise(sorted([0, *cuts, length])), strict=True))
    return [Piece(*spans[b], bool(b.is_turned)) for b in in_order if spans[b][0] < spans[b][1]]
