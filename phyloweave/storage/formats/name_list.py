"""A list of taxa or of genes, which may be a column of a table."""

import re
from collections.abc import Callable

from phyloweave.storage.formats.lines import numbered
from phyloweave.storage.formats.users_table import headings_of, read_table

_HEADINGS = {"taxon", "taxa", "species", "sample", "samples", "tip", "tips", "label", "name", "id"}
_HEADINGS |= {"gene", "genes", "locus", "loci", "file", "names", "x"}  # R heads a vector `x`.
_FILLERS = {"exclude", "excluded", "drop", "remove", "to", "scientific"}


def read_names(text: str, is_name: Callable[[str], bool]) -> list[str]:
    """Those of its first column, or of the first that is headed as names and has any.

    A name may hold spaces, so they part the columns only if that finds more names.
    """
    if not any(re.search(r"[^\s,;]", line) for _, line in numbered(text, comment="#")):
        return []
    readings = (_names(text, delimiters, is_name) for delimiters in ("\t;,", " "))
    return max(readings, key=lambda names: sum(map(is_name, names)))


def _names(text: str, delimiters: str, is_name: Callable[[str], bool]) -> list[str]:
    lines = {line: whole.strip() for line, whole in numbered(text)}
    table, _ = read_table(text, delimiters, is_name)
    rows = [[lines[line]] if is_name(lines[line]) else cells for line, cells in table]
    every = [cell for cells in rows for cell in cells if cell]
    if (len(rows) == 1 or len(rows[0]) != len(rows[-1])) and all(map(is_name, every)):
        return every  # They run along the lines.
    headed = [
        j for j, words in enumerate(headings_of(rows[0])) if words and words - _FILLERS <= _HEADINGS
    ]
    if headed and not any(map(is_name, rows[0])):
        rows, places = rows[1:], [*headed, 0]
    else:
        places = [0, 1] if all(cells[0].isdigit() for cells in rows) else [0]  # Row numbers.
    columns = [[name for cells in rows for name in cells[j : j + 1] if name] for j in places]
    return next((names for names in columns if any(map(is_name, names))), columns[0])
