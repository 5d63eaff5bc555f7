"""Place long sequences roughly along one axis, by the chains of words that they share."""

import math
from bisect import bisect_left
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from phyloweave.core.arrays import Bools, Bytes, Ints
from phyloweave.core.options import Alphabet
from phyloweave.core.sequences.alignment import RESIDUES

_FLANK = 16  # residues on each side of a shared word, which must be alike too
_ALIKE = {"dna": 19, "protein": 9}  # of those 32; under one chance word in 1,000 has as many
_SPACING = 16  # residues between the anchors in a stretch without a difference
_LONG_GAP = 20  # residues. The edges of a longer one are looked for, and not interpolated.
# A stretch without an anchor for so many residues, and so many of its row's spacings, has no
# counterpart. An aligner would set it against whatever is there, which inflates the distances.
_UNRELATED, _UNRELATED_SPACINGS = 300, 20


class _Row(NamedTuple):
    """A sequence, and the words that it has only once."""

    codes: Bytes
    words: Ints  # sorted
    starts: Ints  # of each word
    size: int  # of a word


class Placed(NamedTuple):
    """Where a sequence lies along the longest one."""

    places: Ints  # of each residue. Those of an insertion share one.
    spacing: int  # residues between the anchors around a typical residue: the more, the rougher


def placed(
    sequences: Sequence[Bytes], alphabet: Alphabet, spacings: Sequence[int] = ()
) -> list[Placed]:
    """A sequence that has nothing in common with the longest is placed by another, or from 0.

    If these are pieces, `spacings` are those of the whole sequences.
    """
    first, *others = sorted(range(len(sequences)), key=lambda row: -len(sequences[row]))
    states, length = len(RESIDUES[alphabet]), len(sequences[first])
    size = math.ceil(math.log(length, states)) + 1
    longest = _indexed(sequences[first], states, size)
    found = {first: Placed(np.arange(length, dtype=np.int32), spacings[first] if spacings else 0)}
    for number in others:
        row = _indexed(sequences[number], states, size)
        for other in found:
            guide = longest if other == first else _indexed(sequences[other], states, size)
            if len(anchors := _anchors(row, guide, alphabet)):
                break
        else:
            other, guide, anchors = first, longest, np.zeros((1, 2), int)
        steps = np.diff(anchors[:, 0], prepend=0, append=len(row.codes))
        spacing = spacings[number] if spacings else int(np.median(steps.repeat(steps)))
        known, guides_spacing = found[other]
        limit = max(_UNRELATED, _UNRELATED_SPACINGS * max(spacing, guides_spacing))
        anchors = _unrelated_as_inserted(anchors, row.codes < states, limit)
        edged = _with_edges(anchors, row.codes, guide.codes)
        along_guide = _extended(np.arange(len(row.codes)), *edged.T)
        places = _extended(along_guide, np.arange(len(known)), known)
        found[number] = Placed(places.astype(np.int32), spacing)
    return [found[number] for number in range(len(sequences))]


def _indexed(codes: Bytes, states: int, size: int) -> _Row:
    """Words with an unknown residue are left out."""
    padded = np.pad(codes, (0, size - 1), constant_values=states)
    words, is_known = np.zeros(len(codes), np.int64), np.ones(len(codes), bool)
    for offset in range(size):
        letters = padded[offset : offset + len(codes)]
        words, is_known = words * states + letters, is_known & (letters < states)
    distinct, first, counts = np.unique(words[is_known], return_index=True, return_counts=True)
    return _Row(codes, distinct[counts == 1], np.flatnonzero(is_known)[first[counts == 1]], size)


def _anchors(row: _Row, guide: _Row, alphabet: Alphabet) -> Ints:
    """Pairs of positions, in the row and in the guide, that rise in both."""
    _, own, other = np.intersect1d(row.words, guide.words, assume_unique=True, return_indices=True)
    pairs = np.column_stack([row.starts[own], guide.starts[other]])[np.argsort(row.starts[own])]
    follows = (np.diff(pairs, axis=0, prepend=-2) == 1).all(1)
    pairs = pairs[~follows | (pairs[:, 0] % _SPACING == 0)]
    around = np.r_[-_FLANK:0, row.size : row.size + _FLANK]
    flanks = row.codes.take(pairs[:, :1] + around, mode="clip")
    is_same = flanks == guide.codes.take(pairs[:, 1:] + around, mode="clip")
    is_same &= flanks < len(RESIDUES[alphabet])
    pairs = pairs[is_same.sum(1) >= _ALIKE[alphabet]]
    return _confirmed(pairs[_longest_rise(pairs[:, 1].tolist())], row.size + 2 * _FLANK)


def _confirmed(chain: Ints, span: int) -> Ints:
    """The runs of anchors with no long gap that cover a `span`, which one chance match does not."""
    own, other = np.diff(chain, axis=0).T
    runs = np.split(chain, np.flatnonzero(abs(own - other) > _LONG_GAP + own // 16) + 1)
    long = (run for run in runs if len(run) and run[-1, 0] - run[0, 0] >= span)
    return np.concatenate([chain[:0], *long])


def _longest_rise(values: list[int]) -> list[int]:
    """The indices of a longest increasing subsequence, by patience sorting."""
    tops: list[int] = []
    piles = []
    for value in values:
        piles.append(pile := bisect_left(tops, value))
        tops[pile : pile + 1] = [value]
    chosen: list[int] = []
    for index in reversed(range(len(values))):
        if piles[index] == len(tops) - 1 - len(chosen):
            chosen.append(index)
    return chosen[::-1]


def _unrelated_as_inserted(anchors: Ints, is_known: Bools, limit: int) -> Ints:
    """With further anchors that put each stretch of over `limit` known residues at one place.

    A stretch against a short one of the guide is a plain insertion, which `_with_edges` places.
    """
    bounds = np.r_[0, anchors[:, 0], len(is_known) - 1]
    parts = [anchors]
    for after in np.flatnonzero(np.diff(np.cumsum(is_known)[bounds]) > limit):
        if after == 0:
            parts.append(np.array([[0, anchors[0, 1]]]))
        elif after == len(anchors):
            parts.append(np.array([[bounds[-1], anchors[-1, 1]]]))
        elif anchors[after, 1] - anchors[after - 1, 1] > limit:
            parts.append(np.array([[anchors[after, 0] - 1, anchors[after - 1, 1]]]))
    return np.unique(np.concatenate(parts), axis=0)


def _with_edges(anchors: Ints, row: Bytes, guide: Bytes) -> Ints:
    """With an anchor on each edge of every long gap, put where it leaves the most matches."""
    steps = np.diff(anchors, axis=0)
    parts = [anchors]
    for before in np.flatnonzero((abs(steps[:, 0] - steps[:, 1]) > _LONG_GAP) & steps.all(1)):
        start, end, span = anchors[before], anchors[before + 1], steps[before].min()
        from_start = row[start[0] :][:span] == guide[start[1] :][:span]
        to_end = row[: end[0]][-span:] == guide[: end[1]][-span:]
        last = np.argmax(np.cumsum(from_start) - np.cumsum(to_end))
        parts.append(np.array([start + last, end - span + last + 1]))
    return np.unique(np.concatenate(parts), axis=0)


def _extended(positions: Ints, known: Ints, values: Ints) -> Ints:
    """Interpolate, and beyond the known positions go on in steps of one."""
    beyond = positions - positions.clip(known[0], known[-1])
    return np.interp(positions, known, values).astype(np.int64) + beyond
