"""Delimited text as R, pandas and spreadsheets save it: matrices, and tables of two columns."""

import csv
import re
from collections.abc import Iterator
from itertools import islice

from phyloweave.core.arrays import Floats
from phyloweave.core.distances.measure import Matrix
from phyloweave.core.errors import InputError, clip
from phyloweave.storage.formats.lines import Line, at_line, numbered
from phyloweave.storage.formats.matrix import SHAPES, assemble, number, numbers

_DELIMITERS = "\t;, "
_MOST_TITLE_ROWS = 10  # above a table; beyond that it is some other kind of file

_Row = tuple[int, list[str]]  # a line's number and its cells


def read_table_matrix(text: str) -> Matrix | None:
    """The matrix in a table, or None if the table is something else.

    It is a matrix if its rows and columns have the same names, or, where only one of them is
    named, if it is square with an empty or zero diagonal.
    """
    lines = numbered(text)
    for delimiter in _DELIMITERS:
        top = list(islice(_rows(lines, delimiter), 2 * _MOST_TITLE_ROWS))
        margin = _margin(top)
        top = [(line, cells[margin:]) for line, cells in top]
        for read in (_named_both_ways, _named_one_way):
            for skip in range(min(len(top), _MOST_TITLE_ROWS)):
                rows = (
                    (n, cells[margin:]) for n, cells in islice(_rows(lines, delimiter), skip, None)
                )
                if matrix := read(top[skip:], rows):
                    for line in (line for line, text in lines if text.count('"') % 2):
                        raise at_line(line, "a quoted cell does not end on its line")
                    return matrix
    return None


def read_two_columns(text: str, heading: str = "") -> list[tuple[int, str, str]]:
    """Each line's number and first two cells. Comments start with `#`.

    Where only spaces part the cells, a third is refused: it may belong to a name. If a `heading`
    is given and there are more columns, the second cell comes from the one so headed.
    """
    lines = [line for line in numbered(text, comment="#") if not line[1].startswith("sep=")]
    tables = {delimiter: list(_rows(lines, delimiter)) for delimiter in _DELIMITERS}
    delimiter = max(
        tables, key=lambda key: sum(len(cells) > 1 for _, cells in tables[key][1:] or tables[key])
    )
    rows = tables[delimiter]
    if len(rows) > 1 and len(rows[0][1]) == 1:  # a title
        rows = rows[1:]
    if not rows:
        raise InputError("is empty")
    margin = _margin(rows)
    pairs = [(line, cells[margin:]) for line, cells in rows]
    if heading and len(pairs[0][1]) > 2:
        column = next((j for j, c in enumerate(pairs[0][1]) if j and heading in c.lower()), 0)
        if not column:
            raise at_line(pairs[0][0], f"has more than two columns, and none headed {heading}")
        pairs = [(line, cells[:1] + cells[column : column + 1]) for line, cells in pairs]
    elif delimiter != " ":
        pairs = [(line, cells[:2]) for line, cells in pairs]
    for line, cells in pairs:
        if len(cells) != 2 or not all(cells):
            raise at_line(line, f"expected two columns, but found {clip(' | '.join(cells))!r}")
    return [(line, cells[0], cells[1]) for line, cells in pairs]


def _rows(lines: list[Line], delimiter: str) -> Iterator[_Row]:
    for line, text in lines:
        try:
            tidy = text.replace("\t", " ").strip() if delimiter == " " else text
            cells = next(csv.reader([tidy], delimiter=delimiter, skipinitialspace=True))
        except csv.Error:  # A cell of over 128 KiB: this is not the delimiter.
            return
        cells = [cell.strip() for cell in cells]
        while cells and not cells[-1]:
            cells.pop()
        if cells:
            yield line, cells


def _margin(rows: list[_Row]) -> int:
    """The columns to skip: empty ones, or the row numbers that R and pandas leave unheaded."""
    if len(rows) > 1 and not rows[0][1][0] and len(rows[0][1]) > 2:
        first = [cells[0] for _, cells in rows[1:]]
        numbered_rows = first in ([str(i + k) for i in range(len(first))] for k in (0, 1))
        if numbered_rows and _plain(rows[0][1][1]) not in first:
            return 1
    return min((next(i for i, cell in enumerate(cells) if cell) for _, cells in rows), default=0)


def _plain(name: str) -> str:
    """R turns the column names `a-b` and `1` into `a.b` and `X1`."""
    return re.sub(r"^X(?=\d)|[\W_]", "", name)


def _named_both_ways(top: list[_Row], rows: Iterator[_Row]) -> Matrix | None:
    line, header = top[0]
    labels = [_plain(cells[0]) for _, cells in top[1:] if cells]
    columns = header if header and header[0] and _plain(header[0]) in labels else header[1:]
    found = set(map(_plain, columns)) & set(labels) - {""}
    if len(columns) < 2 or any(number(c) is not None and not c.isdigit() for c in columns):
        return None
    if len(found) < 2 or not all(label in found for label in labels[:2]):
        return None
    body = [row for row in islice(rows, 1, None) if row[1]]
    while len(body) > len(columns) and len(body[-1][1]) == 1:  # a footnote
        body.pop()
    if len(columns) == len(body) - 1 and columns is not header:
        columns = header
    if len(body) != len(columns):
        raise at_line(line, f"the matrix has {len(columns)} columns but {len(body)} rows")
    names = [cells[0] for _, cells in body]
    values = [_values(at, cells[0], cells[1:], len(names)) for at, cells in body]
    if list(map(_plain, columns)) != list(map(_plain, names)):
        place = {_plain(column): j for j, column in enumerate(columns)}
        if len(place) < len(names) or set(place) != set(map(_plain, names)):
            odd = next((name for name in names if _plain(name) not in place), names[0])
            raise at_line(line, f"the rows and columns have different names, such as {clip(odd)}")
        values = [row[[place[_plain(name)] for name in names]] for row in values]
    return assemble(names, values, SHAPES["both"])


def _named_one_way(top: list[_Row], rows: Iterator[_Row]) -> Matrix | None:
    first = top[0][1]
    if len(top) < 3 or not first or number(first[0]) is not None:
        return None
    by_columns = len(first) > 2 and number(first[1]) is None
    start = [cells for _, cells in top[1:]] if by_columns else [cells[1:] for _, cells in top]
    if not all(_could_be_row(cells, i) for i, cells in enumerate(start[:3])):
        return None
    table = [cells for _, cells in rows]
    names = first if by_columns else [cells[0] for cells in table]
    body = table[1:] if by_columns else [cells[1:] for cells in table]
    widest = max(map(len, body))
    if len(body) != len(names) or not len(names) - 1 <= widest <= len(names):
        return None
    if not all(_could_be_row(cells, i) for i, cells in enumerate(body)):
        return None
    values = [_values(0, name, cells, len(names)) for name, cells in zip(names, body, strict=True)]
    return assemble(names, values, SHAPES["both"])


def _could_be_row(cells: list[str], i: int) -> bool:
    values = numbers(cells)
    return values is not None and not abs(values[i : i + 1]).sum() > 0


def _values(line: int, name: str, cells: list[str], n: int) -> Floats:
    values = numbers(cells + [""] * (n - len(cells)))
    if values is None:
        wrong = next(cell for cell in cells if number(cell) is None)
        raise at_line(line, f"{clip(wrong)!r} in the row of {clip(name)} is not a number")
    if len(values) > n:
        raise at_line(line, f"the row of {clip(name)} has {len(values)} values, not {n}")
    return values
