"""The tables that a user gives beside the genes: taxon maps, and genes' lengths and loci."""

import re
from collections.abc import Callable

from phyloweave.core.errors import clip
from phyloweave.storage.formats.cells import Row, is_missing
from phyloweave.storage.formats.lines import at_line, numbered
from phyloweave.storage.formats.numbers import as_whole, decimal
from phyloweave.storage.formats.users_table import column_headed, headings_of, read_table

Pair = tuple[str, str]
# What a column may be headed, the likeliest first.
_TAXON = ("species", "taxon", "taxa", "scientific", "organism")
_LABEL = ("label", "tip", "sample", "individual", "specimen", "sequence", "accession", "id", "name")
_GENE = ("gene", "locus", "alignment", "file", "name")
_LENGTH = ("length", "sites", "bp")
_MOST_SITES = 1e12


def read_map(text: str, warn: Callable[[str], None]) -> list[Pair]:
    """Labels and their taxa, which may be missing: by the headings, or from the first columns."""
    rows, by_spaces = read_table(text)
    headings = headings_of(rows[0][1])
    taxon, genus = (column_headed(headings, names, exactly=True) for names in (_TAXON, ["genus"]))
    if taxon is None or len(rows) < 2:
        pairs = _pairs(rows, by_spaces, 0, 1, may_lack=True)
        if any(len(cells) > 2 for _, cells in rows):
            label, name = map(clip, pairs[-1])
            warn(
                f"has more than two columns, and none headed species or taxon, so the second is "
                f"taken: {label} is read as {name}"
            )
        return pairs
    others = [set() if j in (taxon, genus) else words for j, words in enumerate(headings)]
    first = next((j for j in range(len(others)) if j not in (taxon, genus)), 0)
    column = column_headed(others, _LABEL)
    rows[0] = (rows[0][0], [cell or "label" for cell in rows[0][1]])  # Row names have no heading.
    pairs = _pairs(rows, by_spaces, first if column is None else column, taxon, may_lack=True)[1:]
    if genus is None:
        return pairs
    genera = ["".join(cells[genus : genus + 1]) for _, cells in rows[1:]]
    return [
        (label, binomial(of, name, "_")) for (label, name), of in zip(pairs, genera, strict=True)
    ]


def binomial(genus: str, species: str, joint: str) -> str:
    """The species' cell may have the genus too. Without both it is empty."""
    if is_missing(genus) or is_missing(species):
        return species if species[:1].isupper() else ""
    return species if species.startswith((genus, f"{genus[0]}.")) else genus + joint + species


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
    rows, by_spaces = read_table(text)
    headings = headings_of(rows[0][1])
    gene, length = 0, 1
    if _sites(rows[0][1][-1]) is None or len(headings) > 2:
        headed = column_headed(headings, _LENGTH)
        if headed is None and len(headings) > 2:
            raise at_line(rows[0][0], "has more than two columns, and none headed length")
        length = 1 if headed is None else headed
        others = [set() if j == length else words for j, words in enumerate(headings)]
        named = column_headed(others, _GENE)
        gene, rows = int(length == 0) if named is None else named, rows[1:]
    lengths = {}
    pairs = _pairs(rows, by_spaces and len(headings) == 2, gene, length)
    for (line, _), (name, cell) in zip(rows, pairs, strict=True):
        sites = _sites(cell)
        if sites is None or not 1 <= sites <= _MOST_SITES:
            raise at_line(line, f"{clip(cell)!r} is not a length of at least one site")
        lengths[name] = sites
    return lengths


def read_loci(text: str) -> list[Pair]:
    """Genes and their loci, by the headings or from the first two columns. A gene may have none."""
    rows, by_spaces = read_table(text)
    headings = headings_of(rows[0][1])
    gene, locus = (column_headed(headings, [name], exactly=True) for name in ("gene", "locus"))
    if gene is None or locus is None:
        if len(headings) > 2:
            raise at_line(
                rows[0][0], "has more than two columns, but not the headings gene and locus"
            )
        pairs = _pairs(rows[gene == 0 :], by_spaces, 0, 1, may_lack=True)
    else:
        pairs = _pairs(rows, by_spaces, gene, locus, may_lack=True)[1:]
    return [(name, locus) for name, locus in pairs if not is_missing(locus)]


def _sites(cell: str) -> float | None:
    return decimal(as_whole(re.sub(r"(?i)\s*(bp|nt|aa|sites)$", "", cell)))


def _pairs(
    rows: list[Row], by_spaces: bool, first: int, second: int, may_lack: bool = False
) -> list[Pair]:
    """Where only spaces part the cells, a further one is refused: it may belong to a name.

    If rows `may_lack` their second cell, it is enough that one has it.
    """
    width = max(first, second) + 1
    most = len(rows[0][1]) if width > 2 and rows else 2
    may_lack = may_lack and any(len(cells) >= width for _, cells in rows)
    pairs = [("".join(c[first : first + 1]), "".join(c[second : second + 1])) for _, c in rows]
    for (line, cells), (key, value) in zip(rows, pairs, strict=True):
        if (by_spaces and len(cells) > most) or not key or not (value or may_lack):
            raise at_line(line, f"expected two columns, but found {clip(' | '.join(cells))!r}")
    return pairs
