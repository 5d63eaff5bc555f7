"""The table that says how a figure shows each taxon: its name, its group and that one's colour."""

import re
from collections.abc import Callable, Iterator, Sequence

from phyloweave.core.errors import InputError, clip, some
from phyloweave.storage.formats.cells import Row, is_missing
from phyloweave.storage.formats.colours import is_meant_as_colour
from phyloweave.storage.formats.columns import binomial
from phyloweave.storage.formats.itol import TipRow, itol_kind, read_itol
from phyloweave.storage.formats.lines import at_line
from phyloweave.storage.formats.users_table import read_table

_NAME = r"( name| label)?"
_GROUPS = ("group", "clade", "lineage", "tribe", "family", "order", "genus")
_HEADINGS = {  # Patterns of each column's heading in words, with the likeliest first.
    "taxon": (r"(taxon|sample|tip|accession)( id)?|id",),
    "name": (
        rf"(new|display){_NAME}",
        rf"(scientific|latin|full|binomial){_NAME}",
        rf"species{_NAME}|(species |specific )?epithet",
        *("name", "label", rf"(taxon|organism){_NAME}", r"(?!file).* (name|label)"),
    ),
    "group": (
        *(rf"{word}( name| label| id| code| number)?" for word in _GROUPS),
        r".* (group|clade|lineage)",
    ),
    "colour": (r"(.* )?colou?rs?( .*)?",),
}


def read_tip_table(
    text: str, columns: Sequence[str], is_taxon: Callable[[str], bool]
) -> list[TipRow]:
    """Each row's line, its taxon, and those of the `columns` that it has a value for.

    The taxa are in the column that has most of them. The others go by their headings, or else come
    in the order given, though colours are known in any place. The first of them must be there, but
    colours can stand in for groups.
    """
    if kind := itol_kind(text):
        return read_itol(text, kind, columns[0])
    rows, by_spaces = read_table(text, is_name=is_taxon)
    width = max(len(cells) for _, cells in rows)
    body = [(line, cells + [""] * (width - len(cells))) for line, cells in rows]
    taxon = max(range(width), key=lambda j: sum(is_taxon(cells[j]) for _, cells in body))
    others, first = [j for j in range(width) if j != taxon], body[0][1]
    if not others:
        raise InputError(f"needs two columns: a taxon and its {columns[0]}")
    headings = [" ".join(re.findall(r"[a-z]+|\d+", cell.lower())) for cell in first]
    if not is_taxon(first[taxon]) and any(_headed(headings, k, range(width)) for k in _HEADINGS):
        body, places = body[1:], _by_headings(headings, others, columns)
    elif by_spaces and width > 2:
        line, cells = max(rows, key=lambda row: len(row[1]))
        raise at_line(line, f"part the columns of {clip(' '.join(cells))!r} by tabs or commas")
    else:
        places = _by_order(body, others, columns)
    return [(line, cells[taxon], dict(_values(cells, places))) for line, cells in body]


def _values(cells: list[str], places: dict[str, int]) -> Iterator[tuple[str, str]]:
    values = {column: cells[j] for column, j in places.items()}
    if "genus" in values:
        values["name"] = binomial(values.pop("genus"), values["name"], " ")
    return ((column, value) for column, value in values.items() if not is_missing(value))


def _headed(headings: list[str], column: str, among: Sequence[int]) -> list[int]:
    return [j for form in _HEADINGS[column] for j in among if re.fullmatch(form, headings[j])]


def _by_headings(headings: list[str], others: list[int], columns: Sequence[str]) -> dict[str, int]:
    """From the last column back, so that `group name` is no heading of the names."""
    places, free = dict[str, int](), list(others)
    for column in reversed(columns):
        if headed := _headed(headings, column, free):
            places[column] = headed[0]
            free.remove(headed[0])
    genera = [j for j in others if headings[j] in ("genus", "genus name")]
    if genera and "name" in places and re.search("species|epithet", headings[places["name"]]):
        places = {k: j for k, j in places.items() if j != genera[0]} | {"genus": genera[0]}
    if columns[0] not in places:
        free = [j for j in free if headings[j]] or free  # Row numbers have no heading.
        if len(free) == 1 or (free and columns[0] == "group"):
            places[columns[0]] = free[0]
        elif columns[0] == "name" or "colour" not in places:
            found = some([heading for heading in headings if heading])
            raise InputError(f"has no column headed {columns[0]}; its headings are {found}")
    return places


def _by_order(body: list[Row], others: list[int], columns: Sequence[str]) -> dict[str, int]:
    def has_colours(j: int) -> bool:
        values = {cells[j] for _, cells in body if not is_missing(cells[j])}
        return 2 * sum(map(is_meant_as_colour, values)) > len(values)

    after_name = others[1:] if columns[0] == "name" else others
    if not (coloured := list(filter(has_colours, after_name))):
        return dict(zip(columns, others, strict=False))
    rest = [j for j in others if j != coloured[-1]]
    return dict(zip(columns, rest, strict=False)) | {"colour": coloured[-1]}
