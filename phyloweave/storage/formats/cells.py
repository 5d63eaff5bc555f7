"""Delimited text as R, pandas and spreadsheets save it, as rows of cells."""

import csv
import re
from collections.abc import Iterator
from contextlib import suppress
from itertools import islice

from phyloweave.storage.formats.lines import Line

DELIMITERS = "\t;, "
# As R, pandas, databases and spreadsheets write a value that is missing.
_WORD = r"<?na>?|n/a|n\.a\.?|na_character_|nan|null|none|missing|unknown|\\n"
_WORD += r"|#div/0!|#(?![a-f]+$)[^\s\d]{2,12}"  # an error in any language, but no colour
_MISSING = re.compile(rf"(?i)(?:{_WORD})(?:[ _](?:{_WORD}))*|\(blank\)|[-.?\u2013\u2014]*")
Row = tuple[int, list[str]]  # a line's number and its cells


def rows_of(lines: list[Line], delimiter: str) -> Iterator[Row]:
    """Without empty rows, or empty cells at the end. A line break in quotes is read as a space."""
    at = 0
    while at < len(lines):
        try:
            cells, taken = _record(lines, at, delimiter)
        except csv.Error:  # A cell of over 128 KiB: this is not the delimiter.
            return
        cells = [cell.strip().replace("\n", " ") for cell in cells]
        while cells and not cells[-1]:
            cells.pop()
        if cells:
            yield lines[at][0], cells
        at += taken


def _record(lines: list[Line], start: int, delimiter: str) -> tuple[list[str], int]:
    """The cells of the row that starts on a line, and the number of lines that it takes.

    A quote that no later cell closes ends with its line, so that it swallows no rows.
    """

    def texts() -> Iterator[str]:
        for at in range(start, len(lines)):
            text = lines[at][1]
            yield (text.replace("\t", " ").strip() if delimiter == " " else text) + "\n"

    cells = next(csv.reader(islice(texts(), 1), delimiter=delimiter, skipinitialspace=True))
    if cells and cells[-1].endswith("\n"):
        reader = csv.reader(texts(), delimiter=delimiter, skipinitialspace=True, strict=True)
        with suppress(csv.Error):
            return next(reader), reader.line_num
    return cells, 1


def is_missing(cell: str) -> bool:
    """Whether a cell of text is empty, or stands for no value."""
    return bool(_MISSING.fullmatch(cell))


def margin_of(rows: list[Row]) -> int:
    """The columns to skip: empty ones, or the row numbers that R and pandas leave unheaded."""
    if len(rows) > 1 and not rows[0][1][0] and len(rows[0][1]) > 2:
        first = [cells[0] for _, cells in rows[1:]]
        numbered_rows = first in ([str(i + k) for i in range(len(first))] for k in (0, 1))
        if numbered_rows and plain_name(rows[0][1][1]) not in first:
            return 1
    return min((next(i for i, cell in enumerate(cells) if cell) for _, cells in rows), default=0)


def plain_name(name: str) -> str:
    """R turns the column names `a-b` and `1` into `a.b` and `X1`."""
    return re.sub(r"^X(?=\d)|[\W_]", "", name)


def without_empty_columns(rows: list[Row]) -> list[Row]:
    """Also without a margin of row numbers."""
    used = {j for _, cells in rows for j, cell in enumerate(cells) if cell}
    used -= set(range(margin_of(rows)))
    return [(line, [c for j, c in enumerate(cells) if j in used] or [""]) for line, cells in rows]
