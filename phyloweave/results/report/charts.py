"""The report's heat maps and histograms. Their size is bounded, whatever the collection's."""

import base64
import io
import itertools
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from PIL import Image

from phyloweave.core.arrays import Floats, Ints
from phyloweave.core.errors import counted

_MOST_PIXELS = 1000  # a side
_MOST_SAMPLED = 500  # taxa, whose distances are read
_PALE, _MIDDLE, _DARK, _HOLE = (240, 246, 246), (82, 164, 166), (12, 52, 78), (217, 95, 2)
_BARS = 30  # of a histogram


class Histogram(NamedTuple):
    """Heights and places are shares of the plot."""

    bars: list[tuple[float, float, float, str]]  # left, width, height, description
    ticks: list[tuple[float, str]]
    most: int


def occupancy_map(genes: Sequence[Sequence[str]], taxa: Sequence[str]) -> str:
    """Taxa by genes, the fullest first. A pixel that stands for several shows their share."""
    rows, columns = _bins(len(taxa)), _bins(len(genes))
    place = dict(zip(taxa, rows.tolist(), strict=True))
    present = np.zeros((rows[-1] + 1, columns[-1] + 1))
    for column, gene in zip(columns, sorted(genes, key=len, reverse=True), strict=True):
        present[:, column] += np.bincount([place[taxon] for taxon in gene], minlength=len(present))
    return _picture(present / np.outer(np.bincount(rows), np.bincount(columns)))


def evenly_spaced(order: Ints) -> Ints:
    """The taxa whose distances are shown: all of them, or some hundreds along the tree."""
    count = min(len(order), _MOST_SAMPLED)
    return order[np.arange(count) * len(order) // count]


def distance_map(distance: Floats) -> str:
    """A pixel for each pair."""
    return _picture(distance / (np.nanmax(distance) or 1))


def count_histogram(values: Floats, most: int) -> Histogram:
    """Of whole numbers from 1 to `most`."""
    width = -(-most // (2 * _BARS))
    edges = np.arange(0, most + width, width)
    spans = [f"{low + 1} to {min(low + width, most)}" for low in edges[:-1].tolist()]
    marks = np.unique(np.rint(np.linspace(1, most, 5)).astype(int)).tolist()
    return _histogram(
        np.histogram(values, edges + 0.5)[0],
        spans if width > 1 else [str(high) for high in edges[1:]],
        [((mark - 0.5) / edges[-1], f"{mark:,}") for mark in marks],
    )


def rate_histogram(rates: Floats) -> Histogram:
    """On a logarithmic scale."""
    doublings = np.log2(rates[rates > 0])
    low, high = int(np.floor(doublings.min(initial=-1))), int(np.ceil(doublings.max(initial=1)))
    counts, edges = np.histogram(doublings, _BARS, (low, high))
    spans = [f"{2**a:.3g} to {2**b:.3g}" for a, b in itertools.pairwise(edges)]
    marks = range(low, high + 1, (high - low) // 8 + 1)
    return _histogram(counts, spans, [((k - low) / (high - low), f"{2.0**k:.3g}") for k in marks])


def _histogram(counts: Ints, spans: list[str], ticks: list[tuple[float, str]]) -> Histogram:
    most = max(int(counts.max()), 1)
    bars = [
        (k / len(counts), 1 / len(counts), count / most, f"{spans[k]}: {counted(count, 'gene')}")
        for k, count in enumerate(counts.tolist())
        if count
    ]
    return Histogram(bars, ticks, most)


def _bins(count: int) -> Ints:
    return np.arange(count) * min(count, _MOST_PIXELS) // count


def _picture(shares: Floats) -> str:
    """A PNG as a data address, from pale at 0 to dark at 1. NaN is a hole."""
    levels = np.where(np.isnan(shares), 255, np.rint(127 * np.nan_to_num(shares)))
    channels = zip(_PALE, _MIDDLE, _DARK, strict=True)
    palette = np.array(
        [np.interp(range(256), (0, 64, 127), channel) for channel in channels], np.uint8
    ).T
    palette[255] = _HOLE
    image, file = Image.fromarray(levels.astype(np.uint8)), io.BytesIO()
    image.putpalette(palette.tobytes())
    image.save(file, "PNG")
    return f"data:image/png;base64,{base64.b64encode(file.getvalue()).decode()}"
