"""Clustal and Stockholm alignments: a name and a piece of its sequence on every line."""

from collections.abc import Iterable

from phyloweave.core.sequences.alignment import Alignment, align_rows
from phyloweave.storage.formats.lines import Line, at_line, numbered
from phyloweave.storage.limits import require_count


def read_clustal(text: str) -> Alignment:
    """Lines that show conservation hold only `*`, `:` and `.`, and rows may end in a count."""
    return _join(line for line in numbered(text)[1:] if line[1].strip(" \t*:."))


def read_stockholm(text: str) -> list[Alignment]:
    """Every alignment in the file. Each ends with `//`."""
    parts: list[list[Line]] = [[]]
    for line in numbered(text, comment="#"):
        if line[1].strip() == "//":
            parts.append([])
        else:
            parts[-1].append(line)
    return [_join(part) for part in [part for part in parts if part] or [[]]]


def _join(lines: Iterable[Line]) -> Alignment:
    pieces: dict[str, list[str]] = {}
    for number, line in lines:
        name, *words = line.split()
        if words and words[-1].isdigit():
            words.pop()
        if not words:
            raise at_line(number, "expected a name and a sequence")
        pieces.setdefault(name, []).extend(words)
        require_count(len(pieces), "sequences")
    return align_rows(list(pieces), ["".join(row) for row in pieces.values()])
