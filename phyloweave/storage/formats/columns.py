"""The tables that a user gives beside the genes: taxon maps, and the genes' lengths."""

import re
from collections.abc import Callable, Sequence

from phyloweave.core.errors import InputError, clip
from phyloweave.storage.formats.cells import (
    DELIMITERS,
    Row,
    is_missing,
    rows_of,
    without_empty_columns,
)
from phyloweave.storage.formats.lines import at_line, numbered
from phyloweave.storage.formats.numbers import as_whole, decimal

Pair = tuple[str, str]
# What a column may be headed, the likeliest first.
_TAXON = ("species", "taxon", "taxa", "scientific", "organism")
_LABEL = ("label", "tip", "sample", "individual", "specimen", "sequence", "accession", "id", "name")
_GENE = ("gene", "locus", "alignment", "file", "name")
_LENGTH = ("length", "sites", "bp")
_FILLERS = {"name", "id", "code", "label", "new", "old", "of", "the"}  # as in `species name`
_MOST_SITES = 1e12
# A comment, or Excel's word on the delimiter. A colour or a missing value may start a row.
_NO_ROW = re.compile(r"\s*#(?!([\da-fA-F]{6}|N/A)[\t,;])|sep=")


def read_map(text: str, warn: Callable[[str], None]) -> list[Pair]:
    """Labels and their taxa, which may be missing: by the headings, or from the first columns."""
    rows, delimiter = read_table(text)
    headings = [set(re.findall(r"[a-z]+|\d+", cell.lower())) for cell in rows[0][1]]
    taxon, genus = (_column(headings, names, exactly=True) for names in (_TAXON, ["genus"]))
    if taxon is None or len(rows) < 2:
        pairs = _pairs(rows, delimiter, 0, 1, may_lack=True)
        if any(len(cells) > 2 for _, cells in rows):
            label, name = map(clip, pairs[-1])
            warn(
                f"has more than two columns, and none headed species or taxon, so the second is "
                f"taken: {label} is read as {name}"
            )
        return pairs
    others = [set() if j in (taxon, genus) else words for j, words in enumerate(headings)]
    first = next((j for j in range(len(others)) if j not in (taxon, genus)), 0)
    column = _column(others, _LABEL)
    pairs = _pairs(rows, delimiter, first if column is None else column, taxon, may_lack=True)[1:]
    if genus is None:
        return pairs
    genera = ["".join(cells[genus : genus + 1]) for _, cells in rows[1:]]
    return [(label, _binomial(of, name)) for (label, name), of in zip(pairs, genera, strict=True)]


def _binomial(genus: str, species: str) -> str:
    """The species' cell may have the genus too. Without both it is empty."""
    if is_missing(genus) or is_missing(species):
        return species if species[:1].isupper() else ""
    return species if species.startswith(genus) else f"{genus}_{species}"


def read_astral_map(text: str) -> list[Pair]:
    """Lines of `species:a,b` or of `species 2 a b`. Empty if the text has any other."""
    pairs = []
    for _, line in numbered(text, comment="#"):
        taxon, colon, listed = line.partition(":")
        words = line.split()
        if len(words) > 2 and words[1] == str(len(words) - 2):
            taxon, labels = words[0], words[2:]
        elif colon and taxon.strip():
            labels = listed.split(",")
        else:
            return []
        pairs += [(label.strip(), taxon.strip()) for label in labels if label.strip()]
    return pairs


def read_lengths(text: str) -> dict[str, float]:
    """Sites by gene. The first row may be a heading, and must be if there are more columns."""
    rows, delimiter = read_table(text)
    headings = [set(re.findall(r"[a-z]+", cell.lower())) for cell in rows[0][1]]
    gene, length = 0, 1
    if _sites(rows[0][1][-1]) is None or len(headings) > 2:
        headed = _column(headings, _LENGTH)
        if headed is None and len(headings) > 2:
            raise at_line(rows[0][0], "has more than two columns, and none headed length")
        length = 1 if headed is None else headed
        others = [set() if j == length else words for j, words in enumerate(headings)]
        named = _column(others, _GENE)
        gene, rows = int(length == 0) if named is None else named, rows[1:]
    lengths = {}
    pairs = _pairs(rows, delimiter if len(headings) == 2 else "", gene, length)
    for (line, _), (name, cell) in zip(rows, pairs, strict=True):
        sites = _sites(cell)
        if sites is None or not 1 <= sites <= _MOST_SITES:
            raise at_line(line, f"{clip(cell)!r} is not a length of at least one site")
        lengths[name] = sites
    return lengths


def read_loci(text: str) -> list[Pair]:
    """Genes and their loci, by the headings or from the first two columns. A gene may have none."""
    rows, delimiter = read_table(text)
    headings = [set(re.findall(r"[a-z]+|\d+|\*", cell.lower())) for cell in rows[0][1]]
    gene, locus = (_column(headings, [name], exactly=True) for name in ("gene", "locus"))
    if gene is None or locus is None:
        if len(headings) > 2:
            raise at_line(
                rows[0][0], "has more than two columns, but not the headings gene and locus"
            )
        pairs = _pairs(rows[gene == 0 :], delimiter, 0, 1, may_lack=True)
    else:
        pairs = _pairs(rows, delimiter, gene, locus, may_lack=True)[1:]
    return [(name, locus) for name, locus in pairs if not is_missing(locus)]


def _sites(cell: str) -> float | None:
    return decimal(as_whole(re.sub(r"(?i)\s*(bp|nt|aa|sites)$", "", cell)))


def read_table(text: str) -> tuple[list[Row], str]:
    """Its rows without any title or margin, and its delimiter. Comments start with `#`."""
    lines = [line for line in numbered(text) if not _NO_ROW.match(line[1])]
    tables = {delimiter: list(rows_of(lines, delimiter)) for delimiter in DELIMITERS}
    delimiter = max(tables, key=lambda key: _parted(tables[key], key, dict(lines)))
    rows = tables[delimiter]
    if len(rows) > 1 and len(rows[0][1]) == 1 < len(rows[1][1]):
        rows = rows[1:]
    if not rows:
        raise InputError("is empty")
    return without_empty_columns(rows), delimiter


def _parted(rows: list[Row], delimiter: str, lines: dict[int, str]) -> int:
    """The rows that a delimiter parts, without any title. Their last cell may be empty."""
    if all(len(cells) < 2 for _, cells in rows):
        return 0
    body = rows[1:] or rows
    return sum(
        len(cells) > 1 or lines[line].rstrip(" ").endswith(delimiter) for line, cells in body
    )


def _column(headings: list[set[str]], names: Sequence[str], exactly: bool = False) -> int | None:
    """`exactly` allows no other words, so that a row such as `taxon_1` is no heading."""
    for name in names:
        for j, words in enumerate(headings):
            if words - _FILLERS == {name} if exactly else any(w.endswith(name) for w in words):
                return j
    return None


def _pairs(
    rows: list[Row], delimiter: str, first: int, second: int, may_lack: bool = False
) -> list[Pair]:
    """Where only spaces part the cells, a further one is refused: it may belong to a name.

    If rows `may_lack` their second cell, it is enough that one has it.
    """
    width = max(first, second) + 1
    most = len(rows[0][1]) if width > 2 and rows else 2
    may_lack = may_lack and any(len(cells) >= width for _, cells in rows)
    pairs = [("".join(c[first : first + 1]), "".join(c[second : second + 1])) for _, c in rows]
    for (line, cells), (key, value) in zip(rows, pairs, strict=True):
        if (delimiter == " " and len(cells) > most) or not key or not (value or may_lack):
            raise at_line(line, f"expected two columns, but found {clip(' | '.join(cells))!r}")
    return pairs
