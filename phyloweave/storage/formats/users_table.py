"""Any table or list that a user gives: its delimiter, its rows, and the words of its headings."""

import re
from collections.abc import Callable, Iterable, Sequence

from phyloweave.core.errors import InputError
from phyloweave.storage.formats.cells import DELIMITERS, Row, rows_of, without_empty_columns
from phyloweave.storage.formats.lines import numbered

_FILLERS = {"name", "id", "code", "label", "new", "old", "of", "the"}  # as in `species name`
# What is said of a sample or a gene, and so does not head the column that names them.
_VALUES = ("species", "genus", "family", "group", "clade", "colour", "color", "length", "reason")
# A comment, Excel's word on the delimiter, or a code fence. A colour or `#N/A` may start a row.
_NO_ROW = re.compile(r'\s*#(?!([\da-fA-F]{6,8}|N/A)[\t,;])|"?sep=|```')


def read_table(
    text: str, delimiters: str = DELIMITERS, is_name: Callable[[str], bool] = lambda _: False
) -> tuple[list[Row], bool]:
    """Its rows without any titles or margin; and whether bare spaces part them, and may cut a name.

    Comments start with `#`. A row of one cell at the top is a title, unless that cell `is_name`.
    """
    lines = dict(numbered(text))
    tables = {
        delimiter: [
            (line, cells)
            for line, cells in rows_of(list(lines.items()), delimiter)
            if not _NO_ROW.match(lines[line])
        ]
        for delimiter in delimiters
    }
    delimiter = min(tables, key=lambda key: _unparted(tables[key], key, lines))
    if not (rows := tables[delimiter]):
        raise InputError("is empty")
    if len(rows) > 1 and len(rows[0][1]) == 1 < len(rows[1][1]) and not is_name(rows[0][1][0]):
        rows = rows[1:]
    ends_empty = {line for line, _ in rows if _ends_empty(lines[line], delimiter)}
    if _has_row_names(rows, ends_empty):
        rows[0] = (rows[0][0], ["", *rows[0][1]])
    is_quoted = lines[rows[0][0]].startswith('"') and lines[rows[-1][0]].startswith('"')
    return without_empty_columns(rows), delimiter == " " and not is_quoted


def _unparted(rows: list[Row], delimiter: str, lines: dict[int, str]) -> float:
    """The share of the rows that a delimiter leaves whole. Their last cell may be empty."""
    if all(len(cells) < 2 for _, cells in rows):
        return 1 if rows else 2
    body = rows[1:] or rows
    single = [line for line, cells in body if len(cells) < 2]
    return sum(not _ends_empty(lines[line], delimiter) for line in single) / len(body)


def _ends_empty(line: str, delimiter: str) -> bool:
    return line.rstrip(" ").removesuffix('""').endswith(delimiter)


def _has_row_names(rows: list[Row], ends_empty: set[int]) -> bool:
    """R's `write.table` gives the rows' names or numbers no heading, not even an empty one.

    `ends_empty` has the lines whose last cell is empty, and so was dropped.
    """
    (top, header), *body = rows
    widths = {len(cells) for line, cells in body if line not in ends_empty}
    if len(header) < 2 or top in ends_empty or widths != {len(header) + 1}:
        return False
    are_numbered = all(cells[0].isdigit() for _, cells in body) and not header[0].isdigit()
    return are_numbered or column_headed(headings_of(header), _VALUES, exactly=True) == 0


def headings_of(cells: Iterable[str]) -> list[set[str]]:
    """The words of each, in lower case."""
    return [set(re.findall(r"[a-z]+|\d+|\*", cell.lower())) for cell in cells]


def column_headed(
    headings: list[set[str]], names: Sequence[str], exactly: bool = False
) -> int | None:
    """By the first of the names that heads one.

    `exactly` allows no other words, so that a row such as `taxon_1` is no heading.
    """
    for name in names:
        for j, words in enumerate(headings):
            if words - _FILLERS == {name} if exactly else any(w.endswith(name) for w in words):
                return j
    return None
