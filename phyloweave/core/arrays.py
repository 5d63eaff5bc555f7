"""Array types, and the condensed form: the upper triangle of a matrix, row by row."""

from collections.abc import Sequence
from itertools import pairwise
from typing import Any

import numpy as np
from numpy.typing import NDArray

Floats = NDArray[np.floating[Any]]
Ints = NDArray[np.integer[Any]]
Bools = NDArray[np.bool_]
Bytes = NDArray[np.uint8]
Words = NDArray[np.uint64]

_UPPER = ~np.tri(512, dtype=bool)


def pair_count(n: int) -> int:
    """The length of a condensed matrix over n taxa."""
    return n * (n - 1) // 2


def condense(matrix: NDArray[Any]) -> NDArray[Any]:
    """The upper triangle of a square matrix."""
    return matrix[_upper(len(matrix))]


def square(condensed: NDArray[Any], n: int) -> NDArray[Any]:
    """The symmetric matrix with this upper triangle and a zero diagonal."""
    matrix = np.zeros((n, n), condensed.dtype)
    upper = _upper(n)
    matrix[upper] = condensed
    matrix.T[upper] = condensed
    return matrix


def _upper(n: int) -> Bools:
    return _UPPER[:n, :n] if n <= len(_UPPER) else ~np.tri(n, dtype=bool)


def starts(sizes: Any) -> Ints:
    """Where each part of a ragged array begins, followed by the total length."""
    return np.concatenate(([0], np.cumsum(sizes, dtype=np.int64)))


def split(values: NDArray[Any], sizes: Any) -> list[NDArray[Any]]:
    """The parts of a ragged array."""
    return [values[start:stop] for start, stop in pairwise(starts(sizes).tolist())]


def joined(parts: Sequence[NDArray[Any]]) -> tuple[Ints, NDArray[Any]]:
    """The reverse: where each part starts, and the parts end to end."""
    return starts([len(part) for part in parts]), np.concatenate(parts)


def ratio(top: Any, bottom: Any, otherwise: float = 0.0) -> Floats:
    """top / bottom, with a fixed value where the bottom is not positive."""
    out = np.full(np.broadcast_shapes(np.shape(top), np.shape(bottom)), otherwise, float)
    np.divide(top, bottom, out=out, where=np.greater(bottom, 0))
    return out
