"""A matrix as a list of pairs: two names and a distance on each line, as Mash writes it."""

from collections.abc import Iterable
from itertools import dropwhile, islice

import numpy as np

from phyloweave.core.arrays import pair_count
from phyloweave.core.distances.measure import Matrix
from phyloweave.core.errors import clip
from phyloweave.storage.formats.cells import DELIMITERS, Row, rows_of, without_empty_columns
from phyloweave.storage.formats.lines import Line, at_line, numbered
from phyloweave.storage.formats.matrix import checked, number, require_room
from phyloweave.storage.formats.numbers import as_whole, ungrouped

_LINES_SEEN = 12  # enough for titles, a heading and some pairs


def starts_like_pairs(head: str) -> bool:
    """Whether a file with this start is worth reading as one."""
    return _delimiter(numbered(head, comment="#")) is not None


def read_pairs(text: str) -> Matrix | None:
    """None if the table is something else.

    It is a matrix if its first two columns have the same names, and at least half of their pairs.
    The distance is in the third column, or in the one so headed.
    """
    if (delimiter := _delimiter(numbered(text[: 1 << 16], comment="#"))) is None:
        return None
    rows = _pairs(rows_of(numbered(text, comment="#"), delimiter))
    if not all(len(cells) > 1 and all(cells[:2]) for _, cells in rows):
        return None
    names = list(dict.fromkeys(name for _, cells in rows for name in cells[:2]))
    on_both_sides = {cells[0] for _, cells in rows} & {cells[1] for _, cells in rows}
    n = len(names)
    if n < 3 or 2 * len(on_both_sides) < n - 2 or not pair_count(n) / 2 <= len(rows) <= n * n:
        return None
    require_room(n)
    place, values = {name: i for i, name in enumerate(names)}, np.full((n, n), np.nan)
    (words,) = ungrouped([["".join(cells[2:3]) for _, cells in rows]])
    for (line, (a, b, *_)), word in zip(rows, words, strict=True):
        if (value := number(word)) is None:
            raise at_line(line, f"{clip(word)!r} is not a number")
        if not np.isnan(before := values[place[a], place[b]]) and before != value:
            raise at_line(line, f"{clip(a)} and {clip(b)} already have the distance {before:g}")
        values[place[a], place[b]] = value
    return checked(names, values)


def _delimiter(lines: list[Line]) -> str | None:
    for delimiter in DELIMITERS:
        rows = _pairs(islice(rows_of(lines, delimiter), _LINES_SEEN))
        if sum(_is_pair(cells) for _, cells in rows) > max(len(rows) / 2, 2):
            return delimiter
    return None


def _pairs(table: Iterable[Row]) -> list[Row]:
    """Without titles and headings, and with the two names and the distance first."""
    rows = without_empty_columns(list(dropwhile(lambda row: len(row[1]) < 3, table)))
    if not rows or _is_pair(rows[0][1]):
        return rows
    (_, headings), *rows = rows
    column = next((j for j, cell in enumerate(headings) if "dist" in cell.lower()), 2)
    order = [*[j for j in range(3) if j != column][:2], column]
    return [(line, [cells[j] if j < len(cells) else "" for j in order]) for line, cells in rows]


def _is_pair(cells: list[str]) -> bool:
    """A number as the second name would make it the row of a square matrix."""
    return len(cells) > 2 and number(cells[1]) is None and number(as_whole(cells[2])) is not None
