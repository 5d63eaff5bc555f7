"""Align long sequences a window at a time, for an aligner whose time is quadratic in their length.

A window ends where `placed` says, which is only roughly right. So its last columns are not kept,
and the next window starts from a well-aligned column before them.
"""

from collections.abc import Sequence

import numpy as np

from phyloweave.core.arrays import Bytes, Ints
from phyloweave.core.options import Alphabet
from phyloweave.core.sequences.aligning import GAP, Align
from phyloweave.core.sequences.alignment import encode
from phyloweave.core.sequences.placing import placed

_LONGEST_WHOLE = 10_000  # residues. Kalign takes 2 s for each such row.
# The places at a window's end that are aligned again. Sequences with few anchors need more.
_LEAST_MARGIN, _MOST_MARGIN = 40, 250
_MARGINS_PER_STEP = 4  # from one window's end to the next
_MOST_MARGINS = 12  # A longer window holds an insertion, and is itself aligned in windows.
_CONTEXT = 12  # residues before a window, so that a gap at its start costs what it would elsewhere


def in_windows(align: Align, sequences: list[str], alphabet: Alphabet) -> list[str]:
    """What `align` does, in a time that is linear in the length."""
    if max(map(len, sequences)) <= _LONGEST_WHOLE:
        return align(sequences, alphabet)
    rows = _along([np.frombuffer(text.encode(), np.uint8) for text in sequences], alphabet, align)
    return [row.tobytes().decode() for row in rows]


def _along(
    rows: Sequence[Bytes], alphabet: Alphabet, align: Align, spacings: Sequence[int] = ()
) -> Bytes:
    codes = [encode(row[None], alphabet).codes[0] for row in rows]
    places, spacings = zip(*placed(codes, alphabet, spacings), strict=True)
    margin = int(np.clip(np.quantile(spacings, 0.9) / 2, _LEAST_MARGIN, _MOST_MARGIN))
    settled, last = min(own[0] for own in places), max(own[-1] for own in places)
    done, kept = np.zeros(len(rows), int), []
    while settled <= last:
        settled += _MARGINS_PER_STEP * margin
        spans = [_span(own, at, settled, margin) for own, at in zip(places, done, strict=True)]
        window = _window(rows, spans, spacings, _MOST_MARGINS * margin, alphabet, align)
        if settled <= last:
            ahead = [own[span] for own, span in zip(places, spans, strict=True)]
            window = window[:, : _cut(window, np.concatenate(ahead) - settled)]
        done += (window != GAP).sum(1)
        kept.append(window)
    return np.hstack(kept)


def _span(places: Ints, start: int, settled: int, margin: int) -> slice:
    """A row's residues in a window. One that would have them only in the margin waits."""
    is_due = start < len(places) and places[start] < settled
    return slice(start, places.searchsorted(settled + margin) if is_due else start)


def _window(
    rows: Sequence[Bytes],
    spans: list[slice],
    spacings: Sequence[int],
    longest: int,
    alphabet: Alphabet,
    align: Align,
) -> Bytes:
    """The alignment of a span of each row. `align` gets none over `longest`, and none twice."""
    context = [min(span.start, _CONTEXT) if span.stop > span.start else 0 for span in spans]
    pieces = [
        row[span.start - before : span.stop].tobytes()
        for row, span, before in zip(rows, spans, context, strict=True)
    ]
    distinct = list(dict.fromkeys(filter(None, pieces)))
    if len(distinct) < 2:
        gapped = distinct
    elif max(map(len, distinct)) > longest:
        long = [np.frombuffer(piece, np.uint8) for piece in distinct]
        inherited = [spacings[pieces.index(piece)] for piece in distinct]
        gapped = [row.tobytes() for row in _along(long, alphabet, align, inherited)]
    else:
        gapped = [row.encode() for row in align([piece.decode() for piece in distinct], alphabet)]
    width = max(map(len, gapped), default=0)
    found = dict(zip(distinct, gapped, strict=True)) | {b"": b"-" * width}
    window = np.array([np.frombuffer(found[piece], np.uint8) for piece in pieces])
    window[(window != GAP).cumsum(1) <= np.array(context)[:, None]] = GAP
    return window[:, (window != GAP).any(0)]


def _cut(window: Bytes, beyond: Ints) -> int:
    """How many columns to keep: up to where the rows agree best, shortly before the margin.

    `beyond` is how far into the margin each residue is placed, row after row.
    """
    is_residue = window != GAP
    end = int(np.count_nonzero(np.bincount(is_residue.nonzero()[1], beyond) < 0))
    if end <= _LEAST_MARGIN:
        return end
    agreeing = np.max([(window == letter).sum(0) for letter in np.unique(window[is_residue])], 0)
    around = np.convolve(agreeing, np.ones(2 * _CONTEXT, int), "same")
    return end - int(np.argmax(around[end - _LEAST_MARGIN : end][::-1]))
