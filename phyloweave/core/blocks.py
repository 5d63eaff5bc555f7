"""Passes over genes: map a kernel over blocks, wherever they are and whatever they hold."""

from collections.abc import Callable, Iterable, Iterator, Sequence
from itertools import pairwise
from typing import Any, Protocol, TypeVar

import numpy as np

from phyloweave.core.arrays import Floats, starts

T = TypeVar("T")
Arguments = Sequence[tuple[Any, ...]]  # for each block
Each = Callable[..., Iterator[Any]]  # does what `in_turn` does, here or on workers


class Blocks(Protocol):
    """A collection of genes that is visited block by block."""

    def __len__(self) -> int: ...

    def map(self, function: Callable[..., T], by_block: Arguments, *common: Any) -> Iterator[T]:
        """Yield `function(block, *its arguments, *common)` for each block, in order."""

    def fold(self, function: Callable[..., T], by_block: Arguments, *common: Any) -> Iterator[T]:
        """Likewise, but pass each result on as the next call's last argument, from None.

        Yields the last result of each shard: a run of blocks that is visited in one place.
        """


class LocalBlocks:
    """Blocks that this thread visits in turn, as one shard."""

    def __init__(self, loaders: Sequence[Callable[[], Any]]) -> None:
        self._loaders = loaders

    def __len__(self) -> int:
        return len(self._loaders)

    def map(self, function: Callable[..., T], by_block: Arguments, *common: Any) -> Iterator[T]:
        for load, arguments in zip(self._loaders, by_block, strict=True):
            yield function(load(), *arguments, *common)

    def fold(self, function: Callable[..., T], by_block: Arguments, *common: Any) -> Iterator[T]:
        total: Any = None
        for load, arguments in zip(self._loaders, by_block, strict=True):
            total = function(load(), *arguments, *common, total)
        yield total


class LocalShards(LocalBlocks):
    """The same, but summed shard by shard, just as several workers would."""

    def __init__(self, shards: Sequence[Sequence[Callable[[], Any]]]) -> None:
        super().__init__([loader for shard in shards for loader in shard])
        self._shards = shards

    def fold(self, function: Callable[..., T], by_block: Arguments, *common: Any) -> Iterator[T]:
        for shard, span in zip(self._shards, slices(map(len, self._shards)), strict=True):
            yield from LocalBlocks(shard).fold(function, by_block[span], *common)


def in_turn(
    function: Callable[..., T], jobs: Iterable[tuple[Any, ...]], *common: Any
) -> Iterator[T]:
    """Call a function with each job's arguments, and then the common ones."""
    return (function(*job, *common) for job in jobs)


def slices(sizes: Iterable[int]) -> list[slice]:
    """Where each block's share is, in an array that spans all the blocks."""
    return [slice(start, stop) for start, stop in pairwise(starts(list(sizes)))]


def reduce_shards(operation: np.ufunc, parts: Iterator[Floats]) -> Floats:
    """Combine what `fold` yields. The fixed order gives the same bits however it was scheduled."""
    total = np.require(next(parts), requirements="W")  # What a cluster sends may be read-only.
    for part in parts:
        operation(total, part, out=total)
    return total
