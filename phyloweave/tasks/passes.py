"""A worker's side of a pass over genes: load each block of a shard, and call a kernel on it.

A shard is what one worker sums. Shards follow the genes used, not the blocks that they happen to be
stored in, so sums come out the same to the last bit whatever an earlier run left. A shard is loaded
in blocks, which are sized to the workers' memory and change no sum.
"""

from collections.abc import Callable, Hashable
from dataclasses import dataclass
from typing import Any, TypeVar

from phyloweave.core.blocks import Arguments, LocalBlocks
from phyloweave.tasks.session import Session

T = TypeVar("T")


@dataclass(frozen=True)
class Loader:
    """How any worker gets one block: from its cache, or else by `read(session, *arguments)`."""

    session: Session
    scope: str  # the kind of block
    key: Hashable  # which of that kind, within a run
    read: Callable[..., Any]
    arguments: tuple[Any, ...]

    def __call__(self) -> Any:
        cache = self.session.cache()
        if (block := cache.get(self.scope, self.key)) is None:
            block = self.read(self.session, *self.arguments)
            cache.put(self.scope, self.key, block)
        return block


Shard = list[Loader]


def visit(
    shards: list[tuple[Shard, Arguments]], folding: bool, function: Callable[..., T], *common: Any
) -> list[T]:
    """One step of a pass: `Blocks.map` or `Blocks.fold`, on each of some shards."""
    results: list[T] = []
    for shard, by_block in shards:
        blocks = LocalBlocks(shard)
        results += (blocks.fold if folding else blocks.map)(function, by_block, *common)
    return results
