"""PHYLIP alignments: strict or relaxed names, sequential or interleaved, one or several a file.

The file does not say which it is, so each reading is tried against the counts in its header.
"""

import re
from collections.abc import Callable
from itertools import pairwise

from phyloweave.core.errors import InputError, some
from phyloweave.core.sequences.alignment import Alignment, align_rows
from phyloweave.storage.formats.lines import at_line, split_name, split_strict, split_wide, squeeze
from phyloweave.storage.limits import require_count

HEADER = re.compile(r"\s*([0-9]{1,18})\s+([0-9]{1,18})(?:\s+[ISis])?\s*")
_LATER_HEADER = re.compile(r"\n[ \t]*+[0-9]++[ \t]++[0-9]++[ \t]*+(?=\n)")

_Split = Callable[[str], tuple[str, str]]
_Rows = list[tuple[str, str]]  # name and sequence


def read_phylip(text: str) -> list[Alignment]:
    """Every alignment in the file."""
    cuts = [0, *(found.start() for found in _LATER_HEADER.finditer(text)), len(text)]
    alignments, line, counted = [], 1, 0
    for start, stop in pairwise(cuts):
        part = text[start:stop].lstrip()
        if part:
            line += text.count("\n", counted, stop - len(part))
            counted = stop - len(part)
            alignments.append(_alignment(list(filter(str.strip, part.split("\n"))), line))
    return alignments


def _alignment(lines: list[str], line: int) -> Alignment:
    header = HEADER.fullmatch(lines[0])
    if not header or not int(header[1]):
        raise at_line(line, "expected the numbers of sequences and of sites")
    n, length, body = int(header[1]), int(header[2]), lines[1:]
    require_count(n, "sequences")
    if len(body) < n:
        raise at_line(line, f"the header announces {n} sequences, but {len(body)} follow")
    attempts = []
    for split in (split_name, split_strict, split_wide, _split_last):
        layouts = (_interleaved(body, n, split), _sequential(body, length, split))
        readings = [rows for rows in layouts if len(rows) == n]
        fitting = [rows for rows in readings if all(len(row) == length for _, row in rows)]
        if fitting:
            return _only_reading(fitting, line)
        attempts += readings
    if not attempts:
        raise at_line(line, f"the lines do not add up to {n} sequences of {length} sites")
    closest = max(attempts, key=lambda rows: sum(len(row) == length for _, row in rows))
    odd = [f"{name} has {len(row)}" for name, row in closest if len(row) != length]
    raise at_line(line, f"not aligned: the header announces {length} sites, but {some(odd)}")


def _only_reading(readings: list[_Rows], line: int) -> Alignment:
    alignments, errors = [], []
    for rows in readings[:1] if readings[0] == readings[-1] else readings:
        try:
            if not all(name for name, _ in rows):
                raise at_line(line, "a sequence has no name")
            alignments.append(align_rows(*zip(*rows, strict=True)))
        except InputError as error:
            errors.append(error)
    if len(alignments) > 1:
        raise at_line(line, "reads both as interleaved and as sequential; convert it to FASTA")
    if not alignments:
        raise errors[0]
    return alignments[0]


def _interleaved(body: list[str], n: int, split: _Split) -> _Rows:
    if len(body) % n:
        return []
    rows = []
    for i in range(n):
        (name, start), later = split(body[i]), body[i + n :: n]
        if later and name in later[0] and all(_names_again(line, name, split) for line in later):
            later = [split(line)[1] for line in later]  # The names are repeated in every block.
        rows.append((name, squeeze(start + "".join(later))))
    return rows


def _names_again(line: str, name: str, split: _Split) -> bool:
    found, rest = split(line)
    return found == name and bool(rest.strip())


def _sequential(body: list[str], length: int, split: _Split) -> _Rows:
    rows, lines = [], iter(body)
    for line in lines:
        name, start = split(line)
        pieces = [squeeze(start)]
        size = len(pieces[0])
        while size < length and (more := next(lines, None)):
            pieces.append(squeeze(more))
            size += len(pieces[-1])
        if size > length and len(pieces) > 1:
            return []
        rows.append((name, "".join(pieces)))
    return rows


def _split_last(line: str) -> tuple[str, str]:
    """A name with single spaces, before an unbroken sequence that is longer than its last word."""
    name, _, rest = line.strip().rpartition(" ")
    return (name.strip(), rest) if len(name.rpartition(" ")[2]) < len(rest) else split_name(line)
