"""Gene matrices in memory: one at a time, and packed into ragged blocks for SDM."""

from collections.abc import Callable, Iterator, Sequence
from typing import Any, NamedTuple, Protocol, TypeVar

import numpy as np

from phyloweave.core._arrays import Bools, Floats, Ints, starts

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
