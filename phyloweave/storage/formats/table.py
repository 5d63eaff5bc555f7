"""Square matrices in delimited text."""

from collections.abc import Iterator
from itertools import islice

from phyloweave.core.arrays import Floats
from phyloweave.core.distances.measure import Matrix
from phyloweave.core.errors import clip
from phyloweave.storage.formats.cells import DELIMITERS, Row, margin_of, plain_name, rows_of
from phyloweave.storage.formats.lines import at_line, numbered
from phyloweave.storage.formats.matrix import SHAPES, assemble, number, numbers
from phyloweave.storage.formats.numbers import ungrouped

_MOST_TITLE_ROWS = 10  # above a table; beyond that it is some other kind of file


def read_table_matrix(text: str) -> Matrix | None:
    """The matrix in a table, or None if the table is something else.

    It is a matrix if its rows and columns have the same names, or, where only one of them is
    named, if it is square with an empty or zero diagonal.
    """
    lines = numbered(text)
    for delimiter in DELIMITERS:
        top = list(islice(rows_of(lines, delimiter), 2 * _MOST_TITLE_ROWS))
        margin = margin_of(top)
        top = [(line, cells[margin:]) for line, cells in top]
        for read in (_named_both_ways, _named_one_way):
            for skip in range(min(len(top), _MOST_TITLE_ROWS)):
                rows = (
                    (n, cells[margin:])
                    for n, cells in islice(rows_of(lines, delimiter), skip, None)
                )
                if matrix := read(top[skip:], rows):
                    return matrix
    return None


def _named_both_ways(top: list[Row], rows: Iterator[Row]) -> Matrix | None:
    line, header = top[0]
    labels = [plain_name(cells[0]) for _, cells in top[1:] if cells]
    columns = header if header and header[0] and plain_name(header[0]) in labels else header[1:]
    found = set(map(plain_name, columns)) & set(labels) - {""}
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
    cells = zip(body, ungrouped([cells[1:] for _, cells in body]), strict=True)
    values = [_values(at, name, row, len(names)) for (at, (name, *_)), row in cells]
    if list(map(plain_name, columns)) != list(map(plain_name, names)):
        place = {plain_name(column): j for j, column in enumerate(columns)}
        if len(place) < len(names) or set(place) != set(map(plain_name, names)):
            odd = next((name for name in names if plain_name(name) not in place), names[0])
            raise at_line(line, f"the rows and columns have different names, such as {clip(odd)}")
        values = [row[[place[plain_name(name)] for name in names]] for row in values]
    return assemble(names, values, SHAPES["both"])


def _named_one_way(top: list[Row], rows: Iterator[Row]) -> Matrix | None:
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
    body = ungrouped(body)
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
