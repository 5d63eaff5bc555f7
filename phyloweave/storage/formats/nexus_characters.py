"""The DATA and CHARACTERS blocks of NEXUS."""

import re

from phyloweave.core.errors import InputError, blame, clip, some
from phyloweave.core.sequences.alignment import Alignment, align_rows, fill_match_dots
from phyloweave.storage.formats.lines import Line, at_line, numbered, split_name, squeeze
from phyloweave.storage.formats.nexus_syntax import Block, Command
from phyloweave.storage.limits import require_count

_SEVERAL_STATES = re.compile(r"\{[^{}]*\}|\([^()]*\)")

_Rows = list[tuple[str, str]]


def read_characters(block: Block, matrix: Command) -> Alignment:
    """The block's alignment. A cell with several states is no residue."""
    options, length, n = block.options(), block.dimension("nchar"), block.dimension("ntax")
    datatype = options.get("datatype", "dna").lower()
    if datatype in ("standard", "continuous", "restriction") or block.has("transpose"):
        what = "transposed" if block.has("transpose") else f"of datatype {datatype}"
        raise at_line(matrix.line, f"the matrix is {what}; only rows of DNA or protein are read")
    require_count(n or 0, "sequences")
    lines = numbered(matrix.text, matrix.line)
    rows = _interleaved(lines)
    if not block.has("interleave") and length and not _fits(rows, n, length):
        wrapped = _sequential(lines, length)
        rows = wrapped if _fits(wrapped, n, length) or len(wrapped) == n != len(rows) else rows
    require_count(len(rows), "sequences")
    if n is not None and len(rows) != n:
        distinct = f"the matrix has {len(rows)} distinct names"
        raise at_line(matrix.line, f"NTAX is {n}, but {distinct}: {some([a for a, _ in rows], 3)}")
    odd = [f"{name} has {len(row)}" for name, row in rows if length not in (None, len(row))]
    if odd:
        raise at_line(matrix.line, f"not aligned: NCHAR is {length}, but {some(odd)}")
    if not all(name for name, _ in rows):
        raise at_line(matrix.line, "a sequence has no name")
    with blame(f"line {matrix.line}"):
        return _with_symbols(rows, options)


def _fits(rows: _Rows, n: int | None, length: int) -> bool:
    return n in (None, len(rows)) and all(len(row) == length for _, row in rows)


def _cells(text: str) -> str:
    return squeeze(_SEVERAL_STATES.sub("?", text) if "{" in text or "(" in text else text)


def _interleaved(lines: list[Line]) -> _Rows:
    """A name on every line. In NEXUS, `a_b` and `'a b'` are one name."""
    rows: dict[str, tuple[str, list[str]]] = {}
    for _, line in lines:
        name, rest = split_name(line)
        rows.setdefault(name.replace(" ", "_"), (name, []))[1].append(_cells(rest))
    return [(name, "".join(pieces)) for name, pieces in rows.values()]


def _sequential(lines: list[Line], length: int) -> _Rows:
    rows, remaining = [], iter(lines)
    for _, line in remaining:
        name, rest = split_name(line)
        pieces = [_cells(rest)]
        size = len(pieces[0])
        while size < length and (more := next(remaining, None)):
            pieces.append(_cells(more[1]))
            size += len(pieces[-1])
        rows.append((name, "".join(pieces)))
    return rows


def _with_symbols(rows: _Rows, options: dict[str, str]) -> Alignment:
    """Apply the symbols for gaps and missing data, and the one for "as in the first row"."""
    sequences = [row for _, row in rows]
    for symbol in {options.get("gap", "-"), options.get("missing", "?")} - {"-", "?"}:
        if len(symbol) != 1:
            raise InputError(f"{clip(symbol)!r} cannot be the symbol for a gap or missing data")
        if symbol not in "Nn":  # N is no residue in DNA anyway, and is asparagine in protein.
            sequences = [row.replace(symbol, "-") for row in sequences]
    if (match := options.get("matchchar", ".")) != "." and len(match) == 1:
        sequences = [row.replace(".", "-").replace(match, ".") for row in sequences]
    return fill_match_dots(align_rows([name for name, _ in rows], sequences), customary=True)
