"""What a branch shows at its node, and the key that explains it."""

import math
from collections.abc import Callable, Collection, Iterable
from functools import lru_cache
from itertools import accumulate, pairwise
from typing import NamedTuple

from phyloweave.results import verdicts
from phyloweave.results.figure.lettering import lettered, written
from phyloweave.results.figure.shapes import (
    INK,
    ORIGIN,
    WHITE,
    Disc,
    Mark,
    Polygon,
    Shape,
    Wedge,
    moved,
)
from phyloweave.results.figure.subject import Row

KEY_SIZE = 7.0
# The colours stay apart for readers who are colour-blind, and the outlines do in grey.
DOUBT, FLOW, DIFFERENCE = "#c24e00", "#0072b2", "#a2238d"
_PIE = (
    ("q1", "#1d6a73", "genes' quartets for the branch"),
    ("q2", "#e9a23b", "for its stronger rival"),
    ("q3", "#c9d1d3", "for its weaker rival"),
)
_TRIANGLE = ((-1.15, 0.95), (1.15, 0.95), (0, -1.15))
_DIAMOND = ((-1.25, 0), (0, 1.25), (1.25, 0), (0, -1.25))
_SQUARE = ((-0.9, -0.9), (0.9, -0.9), (0.9, 0.9), (-0.9, 0.9))
_OUTLINES = {
    verdicts.GENE_FLOW: (_TRIANGLE, FLOW),
    verdicts.MODEL_DEPENDENT: (_SQUARE, DIFFERENCE),
    verdicts.CONTRADICTED: (_DIAMOND, DOUBT),
}
_FIGURES = {  # by the column, its words and its form
    "bootstrap": ("bootstrap (%)", ".0f"),
    "transfer": ("transfer bootstrap (%)", ".0f"),
    "concordance": ("gene concordance (%)", ".0f"),
    "site_concordance": ("site concordance (%)", ".0f"),
    "local_posterior": ("local posterior", ".2f"),
    "decisive_genes": ("decisive genes", ".0f"),
    "duplications": ("duplications", ".0f"),
    "branch": ("branch number, as in the tables", ".0f"),
    "support": ("support", "g"),
    "label": ("the tree's own labels", "s"),
}
# What each choice shows. It is on offer if some branch has a value in one of its columns.
_COLUMNS = {
    "verdicts": ("verdict",),
    "numbers": ("bootstrap", "concordance", "support", "label"),
    "pies": ("q1",),
    **{name: (name,) for name in ("bootstrap", "transfer", "concordance")},
    "site-concordance": ("site_concordance",),
    "posterior": ("local_posterior",),
    "decisive-genes": ("decisive_genes",),
    "duplications": ("duplications",),
    "branch-numbers": ("branch",),
}
_PAGE_HEIGHT = 620  # points, which a journal's page leaves for the tips


class Style(NamedTuple):
    """Sizes in points. Text of either size fits between two rows' lines."""

    row: float
    name: float
    number: float
    line: float

    @classmethod
    def of(cls, rows: int) -> "Style":
        """As large as fits a page, but never too small to print."""
        row = min(max(_PAGE_HEIGHT / rows, 6.8), 12)
        return cls(row, min(row / 1.23, 8), min(row * 0.7, 6.5), 0.8 if row > 9 else 0.6)


class Marking(NamedTuple):
    """One choice of what the branches show."""

    mark: Callable[[Row], Mark | None]
    key: list[Mark]


def choices(rows: Collection[Row]) -> list[str]:
    """Those that these branches have the figures for. The first is the default."""
    return [*(name for name, columns in _COLUMNS.items() if _known(columns, rows)), "none"]


def marking(choice: str, rows: Collection[Row], style: Style) -> Marking:
    """The marks of a choice. Its key lists only what is among these branches."""
    columns = _known(_COLUMNS.get(choice, ()), rows)
    if not columns:
        return Marking(lambda _: None, [])
    if choice == "verdicts":
        present, radius = {row.get("verdict") for row in rows}, min(0.29 * style.row, 2.5)
        key = [
            key_entry([_symbol(verdict, 2.5)], verdicts.WORDS[verdict])
            for verdict in reversed(verdicts.WORDS)
            if verdict in present
        ]
        marks = {v: Mark((_symbol(v, radius),), 1.25 * radius) for v in verdicts.WORDS}
        return Marking(lambda row: marks.get(row.get("verdict", "")), key)
    if choice == "pies":
        key = [key_entry([Disc(ORIGIN, 3, fill, fill)], words) for _, fill, words in _PIE]
        return Marking(lambda row: _pie(row, 0.47 * style.row), key)
    meaning = " / ".join(_FIGURES[column][0] for column in columns)
    key = [written(lettered(f"At the nodes: {meaning}"), KEY_SIZE)]
    if any(map(_is_doubtful, rows)):
        key.append(written(lettered("orange: not to be trusted"), KEY_SIZE, colour=DOUBT))
    return Marking(lambda row: _number(row, columns, style.number), key)


def key_entry(symbol: Iterable[Shape], words: str, half_width: float = 3.2) -> Mark:
    """A symbol that is drawn around the origin, and then its meaning."""
    text = written(lettered(words), KEY_SIZE, 2 * half_width + 3)
    return Mark((*moved(symbol, half_width, 0), *text.shapes), text.reach)


def swatch(colour: str, words: str) -> Mark:
    """The key's entry for a group of taxa."""
    return key_entry([Polygon(tuple((3 * x, 3 * y) for x, y in _SQUARE), colour, colour)], words)


def _known(columns: Iterable[str], rows: Collection[Row]) -> list[str]:
    return [column for column in columns if any(_has(row, column) for row in rows)]


def _has(row: Row, column: str) -> bool:
    value = row.get(column, math.nan)
    return isinstance(value, str) or not math.isnan(value)


def _is_doubtful(row: Row) -> bool:
    return bool(row.get("verdict", verdicts.SUPPORTED) != verdicts.SUPPORTED)


def _symbol(verdict: str, radius: float) -> Shape:
    if verdict == verdicts.SUPPORTED:
        return Disc(ORIGIN, 0.65 * radius, INK, INK)
    if verdict == verdicts.UNRESOLVED:
        return Disc(ORIGIN, 0.9 * radius, WHITE, DOUBT)
    corners, colour = _OUTLINES[verdict]
    return Polygon(tuple((radius * x, radius * y) for x, y in corners), colour, WHITE)


def _pie(row: Row, radius: float) -> Mark | None:
    if not _has(row, "q1"):
        return None
    ends = accumulate((row[column] for column, *_ in _PIE), initial=0)
    return _sliced(tuple(round(end, 2) for end in ends), radius)


@lru_cache(1 << 13)  # In whole percentages, a large tree's branches share their pies.
def _sliced(ends: tuple[float, ...], radius: float) -> Mark:
    slices = [
        Disc(ORIGIN, radius, fill, fill)
        if end - start > 0.995
        else Wedge(ORIGIN, radius, start, end, fill)
        for (start, end), (_, fill, _) in zip(pairwise(ends), _PIE, strict=True)
        if end - start >= 0.005
    ]
    return Mark(tuple(slices), radius)


def _number(row: Row, columns: list[str], size: float) -> Mark:
    text = "/".join(format(row[c], _FIGURES[c][1]) if _has(row, c) else "-" for c in columns)
    return written(lettered(text), size, 1.5, DOUBT if _is_doubtful(row) else INK, "number")
