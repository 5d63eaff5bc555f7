"""Gene matrices in memory: one at a time, and packed into ragged blocks for SDM."""

from collections.abc import Callable, Iterator, Sequence
from typing import Any, NamedTuple, Protocol, TypeVar

import numpy as np

from phyloweave.core._arrays import Bools, Floats, Ints, starts
from phyloweave.core._jit import kernel

T = TypeVar("T")


class GeneBlock(NamedTuple):
    """Some genes' condensed matrices, end to end.

    Gene p has the taxa `taxon[taxon_start[p]:taxon_start[p + 1]]`, ascending indices into the
    supermatrix, and likewise its pairs. A hole has weight 0 and distance 0.
    """

    n_taxa: int
    taxon_start: Ints
    taxon: Ints
    pair_start: Ints
    distance: Floats
    weight: Floats
    barred: Bools  # by member: those whose pairs count as holes; empty if there are none


def pair_weights(sizes: Ints, lengths: Floats, sites: Ints | None) -> Floats:
    """Each pair's shared sites where they are given and known, and else its gene's length."""
    if sites is not None and sites.all():
        return sites.astype(np.float32)
    weight = np.repeat(lengths.astype(np.float32), sizes * (sizes - 1) // 2)
    if sites is not None:
        np.copyto(weight, sites, "unsafe", where=sites > 0)
    return weight


def pack_block(n_taxa: int, sizes: Ints, taxon: Ints, distance: Floats, weight: Any) -> GeneBlock:
    """Build a block from each gene's taxon count and ragged arrays with NaN for holes."""
    holes = np.isnan(distance)
    if holes.any():
        distance, weight = np.where(holes, 0, distance), np.where(holes, 0, weight)
    sizes = np.asarray(sizes, np.int64)
    return GeneBlock(
        n_taxa,
        starts(sizes),
        taxon.astype(np.int64),
        starts(sizes * (sizes - 1) // 2),
        distance,
        weight,
        np.zeros(0, bool),
    )


@kernel
def gene_values(block: GeneBlock, p: int) -> tuple[Floats, Floats]:
    """The distances and weights of all gene p's pairs."""
    return _values(block, p, block.taxon_start[p], block.taxon_start[p + 1])


@kernel
def gene_pairs(block: GeneBlock, p: int) -> tuple[Ints, Floats, Floats]:
    """The same, after their cells in the supermatrix."""
    return span(block, p, block.taxon_start[p], block.taxon_start[p + 1])


@kernel
def span(block: GeneBlock, p: int, first: int, stop: int) -> tuple[Ints, Floats, Floats]:
    """The same, for the rows of some consecutive members."""
    distance, weight = _values(block, p, first, stop)
    cells, end = np.empty(len(weight), np.uint32), block.taxon_start[p + 1]
    start = np.uint64(0)  # Unsigned indices need no wrap-around test.
    for i in range(first, stop):
        before = block.taxon[i] * (2 * block.n_taxa - block.taxon[i] - 3) // 2 - 1
        after, later = np.uint64(i + 1), np.uint64(end - i - 1)
        for j in range(later):
            cells[start + j] = before + block.taxon[after + j]
        start += later
    return cells, distance, weight


@kernel
def _values(block: GeneBlock, p: int, first: int, stop: int) -> tuple[Floats, Floats]:
    end = block.taxon_start[p + 1]
    low = block.pair_start[p + 1] - (end - first) * (end - first - 1) // 2
    high = block.pair_start[p + 1] - (end - stop) * (end - stop - 1) // 2
    distance, weight, barred = (
        block.distance[low:high],
        block.weight[low:high],
        block.barred[first:end],
    )
    any_barred = False
    for j in range(len(barred)):
        any_barred |= barred[j]
    if any_barred:
        distance, weight, e = distance.copy(), weight.copy(), 0
        for i in range(stop - first):
            for j in range(i + 1, len(barred)):
                if barred[i] or barred[j]:
                    distance[e] = weight[e] = 0
                e += 1
    return distance, weight


Arguments = Sequence[tuple[Any, ...]]  # for each block


class Blocks(Protocol):
    """A collection of genes that is visited block by block, wherever the blocks are."""

    def __len__(self) -> int: ...

    def map(self, function: Callable[..., T], own: Arguments, *common: Any) -> Iterator[T]:
        """Yield `function(block, *its own, *common)` for each block, in order."""

    def fold(self, function: Callable[..., T], own: Arguments, *common: Any) -> Iterator[T]:
        """Likewise, but pass each result on as the next call's last argument, from None.

        Yields the last result of each run of blocks that is visited in one place.
        """


class LocalBlocks:
    """Blocks that this thread visits in turn."""

    def __init__(self, loaders: Sequence[Callable[[], GeneBlock]]) -> None:
        self._loaders = loaders

    def __len__(self) -> int:
        return len(self._loaders)

    def map(self, function: Callable[..., T], own: Arguments, *common: Any) -> Iterator[T]:
        for load, extra in zip(self._loaders, own, strict=True):
            yield function(load(), *extra, *common)

    def fold(self, function: Callable[..., T], own: Arguments, *common: Any) -> Iterator[T]:
        total: Any = None
        for load, extra in zip(self._loaders, own, strict=True):
            total = function(load(), *extra, *common, total)
        yield total
