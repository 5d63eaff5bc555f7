"""Passes over all the genes: map a kernel over the blocks, and reduce in block order.

The fixed order makes every sum the same, to the last bit, however the blocks were scheduled.
Within a run of blocks a cell's sum goes on from gene to gene, so their size does not matter either.
"""

import copy
from collections.abc import Callable, Iterable, Iterator
from itertools import pairwise
from typing import Any

import numpy as np

from phyloweave.core._arrays import Floats, Ints, starts
from phyloweave.core._genes import Blocks
from phyloweave.core._sdm import kernels


class Passes:
    """A collection's blocks behind arrays that span all its genes."""

    def __init__(self, blocks: Blocks) -> None:
        self.blocks = blocks
        parts = list(blocks.map(kernels.moments, [()] * len(blocks)))
        self.moments = kernels.Moments(*map(np.concatenate, zip(*parts, strict=True)))
        self.genes = _slices(len(part.size) for part in parts)  # of each block
        self.taxa = _slices(len(part.taxon) for part in parts)  # likewise, its genes' members

    def over(self, blocks: Blocks) -> "Passes":
        """For scattering other values of the same genes. The moments stay those of these."""
        other = copy.copy(self)
        other.blocks = blocks
        return other

    def scatter(self, factor: Floats, term: int, shift: Floats | None = None) -> Floats:
        """See `kernels.scatter`, and `kernels.scatter_shifts` if there are shifts."""
        factors = [(factor[genes],) for genes in self.genes]
        total = _fold(np.add, self.blocks.fold(kernels.scatter, factors, term))
        if shift is not None and len(shift):
            shifts = [(shift[taxa],) for taxa in self.taxa]
            total += _fold(np.add, self.blocks.fold(kernels.scatter_shifts, shifts))
        return total

    def gather(self, scale: Floats, shift: Floats, mean: Floats) -> Floats:
        """See `kernels.gather`. The rows for the shifts follow those for the scales."""
        by_scale, by_shift = zip(*self._map(kernels.gather, scale, shift, mean), strict=True)
        return np.concatenate(by_scale + by_shift)

    def misfit(self, scale: Floats, shift: Floats, mean: Floats) -> Floats:
        """See `kernels.misfit`."""
        return np.concatenate(list(self._map(kernels.misfit, scale, shift, mean)))

    def groups(self, counts: Floats) -> Ints:
        """Label each gene by the first gene that its scale can be compared with.

        Two genes are linked when both have a positive distance for some pair of taxa. Labels
        spread along the links until nothing changes, which takes one round on ordinary data.
        """
        own = np.broadcast_to(np.arange(len(counts))[:, None], counts.shape)
        linkable = (counts > 0) & (self.moments.mass > 0)[:, None]
        label = own.copy()
        while (
            np.where(linkable, label, 0).max(0) > np.where(linkable, label, len(label)).min(0)
        ).any():
            offered = np.where(linkable, label, np.inf)
            parts = [(offered[genes],) for genes in self.genes]
            least = _fold(np.minimum, self.blocks.fold(kernels.scatter_least, parts))
            found = self.blocks.map(kernels.gather_least, parts, least)
            lower = np.where(linkable, np.concatenate(list(found)), own).astype(np.int64)
            if np.array_equal(lower, label):
                break
            while not np.array_equal(lower, label):  # Follow labels to their own labels.
                label, lower = lower, np.take_along_axis(lower, lower, 0)
        return label

    def _map(self, function: Callable[..., Any], scale: Floats, shift: Floats, *same: Any) -> Any:
        pieces = zip(self.genes, self.taxa, strict=True)
        return self.blocks.map(function, [(scale[g], shift[t]) for g, t in pieces], *same)


def _slices(sizes: Iterable[int]) -> list[slice]:
    return [slice(start, stop) for start, stop in pairwise(starts(list(sizes)))]


def _fold(operation: np.ufunc, parts: Iterator[Floats]) -> Floats:
    total = np.require(next(parts), requirements="W")  # What a cluster sends may be read-only.
    for part in parts:
        operation(total, part, out=total)
    return total
