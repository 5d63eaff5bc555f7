"""FASTA as programs write it, read by a kernel. Anything else is left to the general reader."""

import numpy as np

from phyloweave.core.arrays import Bytes, Ints
from phyloweave.core.jit import kernel
from phyloweave.core.sequences.alignment import Alignment
from phyloweave.storage.limits import MOST_TAXA


def read_plain_fasta(text: str) -> Alignment | None:
    """Rows of one length that hold only letters, `-`, `?`, `.` and `*`, under plain headers."""
    if not (text.startswith(">") and text.isascii()):
        return None
    data = np.frombuffer(text.encode(), np.uint8)
    ends = np.append(np.flatnonzero(data == ord("\n")), len(data))
    characters, headers = np.empty(len(data), np.uint8), np.empty(len(data), np.uint8)
    rows, sites, used = _sort_lines(data, ends, characters, headers)
    if not 0 < rows <= MOST_TAXA:
        return None
    names = headers[1:used].tobytes().decode().replace("\t", " ").split(">")
    if len(names) != rows or not all(names := list(map(str.strip, names))):
        return None
    return Alignment(names, characters[: rows * sites].reshape(rows, sites))


@kernel
def _sort_lines(data: Bytes, ends: Ints, characters: Bytes, headers: Bytes) -> tuple[int, int, int]:
    """Returns the rows (0 if the file is not plain), their length, and the headers' bytes."""
    start = rows = sites = filled = used = 0
    for k in range(len(ends)):
        line, start = data[start : ends[k]], ends[k] + 1
        if len(line) and line[0] == ord(">"):
            sites = filled if rows == 1 else sites
            if filled != rows * sites:
                return 0, 0, 0
            _copy(line, headers[used:])
            rows, used = rows + 1, used + len(line)
        elif _copy(line, characters[filled:]):
            filled += len(line)
        else:
            return 0, 0, 0
    sites = filled if rows == 1 else sites
    return rows if filled == rows * sites else 0, sites, used


@kernel
def _copy(line: Bytes, out: Bytes) -> bool:
    """Also tells whether every character belongs in a sequence."""
    odd = np.uint8(0)
    for i in range(len(line)):
        c = out[i] = line[i]
        letter = np.uint8((c | 32) - ord("a")) < np.uint8(26)
        mark = (c == ord("-")) | (c == ord("?")) | (c == ord(".")) | (c == ord("*"))
        odd = np.uint8(odd | np.uint8(not (letter | mark)))
    return bool(odd == 0)
