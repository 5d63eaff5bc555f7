"""What a process keeps for a run: a bounded cache of blocks, and whether the run has ended."""

import threading
from collections.abc import Callable, Hashable
from typing import NamedTuple

from phyloweave.core._genes import GeneBlock

_lock = threading.Lock()
_cache: dict[tuple[str, Hashable], GeneBlock] = {}
_ended: set[str] = set()


class Abandoned(Exception):
    """The run has ended, so nobody is waiting for this work."""


class Session(NamedTuple):
    """The run that a unit of work belongs to."""

    token: str
    store: str
    cache_bytes: int  # for each process

    def check(self) -> None:
        """Stop a thread whose run failed or was interrupted."""
        if self.token in _ended:
            raise Abandoned

    def cached(self, key: Hashable, load: Callable[[], GeneBlock]) -> GeneBlock:
        """Keep blocks until the cache is full. Passes are cyclic, so evicting gains nothing."""
        self.check()
        if (block := _cache.get((self.token, key))) is None:
            block = load()
            with _lock:
                size = sum(
                    kept.distance.nbytes + kept.weight.nbytes for kept in (*_cache.values(), block)
                )
                if size <= self.cache_bytes and self.token not in _ended:
                    _cache[self.token, key] = block
        return block


def end_session(token: str) -> None:
    """Free this process's cache, and stop what is still working for the run."""
    with _lock:
        _ended.add(token)
        for key in [key for key in _cache if key[0] == token]:
            del _cache[key]
