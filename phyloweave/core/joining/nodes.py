"""The live nodes of an agglomeration, and the order in which their pairs rank."""

from typing import NamedTuple

import numpy as np

from phyloweave.core.arrays import Floats, Ints
from phyloweave.core.jit import kernel


class Nodes(NamedTuple):
    """The r live nodes fill slots 0 to r - 1, so that every loop runs over adjacent memory."""

    distance: Floats  # NaN for holes and on the diagonal, which keeps i = j out of every sum
    variance: Floats  # no rows for NJ* and UNJ*
    label: Ints  # the node's number in the tree
    first_leaf: Ints  # the lowest leaf under it, which breaks ties
    leaves: Floats  # how many leaves are under it
    tolerance: float  # differences below this are rounding


@kernel
def rounded(value: float, tolerance: float) -> float:
    """Round a criterion, so that equal values tie however their sums were ordered."""
    return np.floor(value / tolerance + 0.5)


@kernel
def tie_break(first_leaf: Ints, i: int, j: int) -> int:
    """Of two pairs that score the same, the one with the lower value here goes first."""
    a, b = first_leaf[i], first_leaf[j]
    return min(a, b) * len(first_leaf) + max(a, b)


@kernel
def set_slot(matrix: Floats, slot: int, values: Floats, r: int) -> None:
    """Write a node's row and column."""
    at = np.uint64(slot)  # Unsigned indices need no wrap-around test.
    for i in range(r):
        matrix[at, i] = matrix[i, at] = values[i]


@kernel
def move_last(matrix: Floats, slot: int, r: int) -> None:
    """Move the last node's row and column into a free slot."""
    set_slot(matrix, slot, matrix[r - 1], r - 1)
    matrix[slot, slot] = np.nan
