"""Calibrations: our table, treePL's configuration, MCMCtree's labelled trees and LSD2's dates."""

import math
import re
from collections.abc import Callable, Iterator
from typing import NamedTuple

from phyloweave.core.errors import InputError, clip
from phyloweave.storage.formats.cells import is_missing
from phyloweave.storage.formats.lines import at_line, numbered
from phyloweave.storage.formats.numbers import decimal
from phyloweave.storage.formats.users_table import headings_of, read_table

Warn = Callable[[str], None]
SOFT = 0.025  # the usual chance of being beyond a soft bound
_SETTING = re.compile(r"\s*(\w+)\s*=?\s*(.*)")
_TREEPL = re.compile(r"^\s*(mrca|min|max|fixage)\s*=", re.IGNORECASE | re.MULTILINE)
_DATE = re.compile(r"\s*(?:(?:mrca|ancestor)\((.*?)\)|(\S+))\s+(\S.*?)\s*", re.IGNORECASE)
_LSD2 = re.compile(r"^\s*(mrca\(|\S+,\S*[^\s,]\s+(-\d|[blu]\(|NA:))", re.IGNORECASE | re.MULTILINE)
_HEADINGS = {
    "min": {"min", "minimum", "lower", "youngest", "minage"},
    "max": {"max", "maximum", "upper", "oldest", "maxage"},
    "taxon_a": {"a", "1", "left", "taxona"},
    "taxon_b": {"b", "2", "right", "taxonb"},
}


class Calibration(NamedTuple):
    """Bounds on the age of the last common ancestor of some taxa, with tails as in `Bound`."""

    name: str  # for messages
    sides: tuple[tuple[str, ...], ...]  # of that node. It is known if two of them have a taxon.
    least: float = 0
    most: float = math.inf
    lower_tail: float = 0
    upper_tail: float = 0

    @property
    def taxa(self) -> list[str]:
        return [taxon for side in self.sides for taxon in side]


class Calibrations(NamedTuple):
    """Those of one file."""

    each: list[Calibration]
    tree_taxa: tuple[str, ...] = ()  # if they are the labels of a tree
    sites: int | None = None  # if the file says how many the lengths rest on


def read_listed(text: str, warn: Warn) -> Calibrations:
    """Any of the forms but a tree."""
    if _TREEPL.search(text):
        return _from_treepl(text, warn)
    return Calibrations(list(_from_lsd2(text) if _LSD2.search(text) else _from_table(text, warn)))


def _from_table(text: str, warn: Warn) -> Iterator[Calibration]:
    rows, by_spaces = read_table(text)
    headings = headings_of(rows[0][1])
    column = {
        name: next((at for at, own in enumerate(headings) if own & words), None)
        for name, words in _HEADINGS.items()
    }
    if any(decimal(cell) is not None for cell in rows[0][1][2:4]):
        if any(len(cells) != 4 for _, cells in rows):
            raise InputError("needs a first row that names its columns: taxon_a, taxon_b, min, max")
        column = {"taxon_a": 0, "taxon_b": 1, "min": 2, "max": 3}
    elif None in (column["taxon_a"], column["taxon_b"]) or column["min"] == column["max"]:
        raise InputError(
            "is neither a table with the columns taxon_a, taxon_b, min and max, nor a file of "
            "treePL, MCMCtree or LSD2"
        )
    else:
        _warn_of_lost_column(rows[0][1], column, warn)
        rows = rows[1:]
    for line, cells in rows:
        if by_spaces and len(cells) <= max(filter(None, column.values())):
            raise at_line(line, "has too few cells; write NA for a bound that is not known")
        row = {
            k: cells[at] if at is not None and at < len(cells) else "" for k, at in column.items()
        }
        least, most = (_bound(row[k], line) for k in ("min", "max"))
        name = f"{row['taxon_a']} with {row['taxon_b']} (line {line})"
        if not (row["taxon_a"] and row["taxon_b"]):
            raise at_line(line, "a calibration needs two taxa")
        if not least and most in (None, math.inf):
            warn(f"{name} has neither a minimum nor a maximum, so it is not used")
            continue
        sides = (row["taxon_a"],), (row["taxon_b"],)
        yield Calibration(name, sides, least or 0, math.inf if most is None else most, 0, SOFT)


def _warn_of_lost_column(headings: list[str], column: dict[str, int | None], warn: Warn) -> None:
    others = [clip(cell) for at, cell in enumerate(headings) if at not in column.values()]
    for name in ("min", "max"):
        if column[name] is None and others:
            warn(f"no column is headed {name}, and those headed {', '.join(others)} are not used")


def _bound(cell: str, line: int) -> float | None:
    """A spreadsheet's error, such as #REF!, stands for a bound that was meant to be there."""
    return None if is_missing(cell) and not cell.endswith(("!", "E?")) else _age(cell, line)


def _age(text: str, line: int) -> float:
    age = decimal(number := re.sub(r"(?i)\s*(ma|mya|myr|my)$", "", text.strip()))
    if re.fullmatch(r"[1-4],\d{3}", number):  # Either reading is younger than the Earth.
        raise at_line(line, f"write {number} as {number.replace(',', '')} or as {age}")
    if age is None or not age >= 0 or "%" in text:
        raise at_line(line, f"expected an age, but found {clip(text)!r}")
    return age


def _from_treepl(text: str, warn: Warn) -> Calibrations:
    """Its bounds are hard. It passes over a line that it does not know, so those are named."""
    found = ((n, _SETTING.fullmatch(line.partition("#")[0].strip())) for n, line in numbered(text))
    lines = [(n, match[1].lower(), match[2].split()) for n, match in found if match and match[2]]
    nodes, sites = dict[str, Calibration](), None
    for line, key, (name, *taxa) in lines:
        sides = tuple((taxon,) for taxon in taxa)
        if key == "mrca" and nodes.setdefault(name, Calibration(name, sides)).sides != sides:
            raise at_line(line, f"{clip(name)} is defined twice, with different taxa")
        if key == "mrca" and len(taxa) < 2:
            raise at_line(line, f"the mrca {clip(name)} needs two taxa")
    for line, key, (name, *values) in lines:
        is_bound = key in ("min", "max", "fixage")
        if key == "numsites":
            sites = round(_age(name, line))
        elif is_bound and name in nodes:
            age, own = _age(" ".join(values), line), nodes[name]
            least = max(own.least, age) if key != "max" else own.least
            most = min(own.most, age) if key != "min" else own.most
            nodes[name] = own._replace(least=least, most=most)
        elif is_bound:
            warn(f"line {line} is not used, as no mrca is named {clip(name)}")
        elif key != "mrca" and (name in nodes or values[1:]):
            warn(f"line {line} is not used: {clip(key)!r} for {clip(name)} is not mrca, min or max")
    bare = {name for name, own in nodes.items() if not own.least and own.most == math.inf}
    for name in sorted(bare):
        warn(f"{clip(name)} has neither a minimum nor a maximum, so it is not used")
    return Calibrations([own for name, own in nodes.items() if name not in bare], sites=sites)


def _from_lsd2(text: str) -> Iterator[Calibration]:
    """Dates before the present are negative, and its bounds are hard."""
    for line, content in numbered(text):
        if not (content := content.partition("#")[0].strip()) or content.isdigit():
            continue
        if not (match := _DATE.fullmatch(content)):
            raise at_line(line, f"expected taxa and a date, but found {clip(content)!r}")
        taxa, (early, late) = re.split(r"\s*,\s*", (match[1] or match[2]).strip()), _dates(match[3])
        if len(taxa) == 1 and decimal(match[3]) == 0:
            continue
        if len(taxa) == 1:
            raise at_line(line, f"{clip(taxa[0])} is dated alone, but all tips must be of today")
        if not all(date.startswith("-") or decimal(date) in (None, 0) for date in (early, late)):
            raise at_line(line, "LSD2's dates are negative before the present, as in -66")
        most, least = (None if is_missing(d) else _age(d.lstrip("-"), line) for d in (early, late))
        name, sides = f"{' with '.join(taxa[:3])} (line {line})", tuple((t,) for t in taxa)
        yield Calibration(name, sides, least or 0, math.inf if most is None else most)


def _dates(text: str) -> tuple[str, str]:
    """The earliest and the latest, of which one may be empty."""
    text = text.replace(" ", "")
    if match := re.fullmatch(r"(?i)b\((.*),(.*)\)|(.*):(.*)", text):
        return match[1] or match[3] or "", match[2] or match[4] or ""
    if match := re.fullmatch(r"(?i)l\((.*)\)|u\((.*)\)", text):
        return match[1] or "", match[2] or ""
    return text, text
