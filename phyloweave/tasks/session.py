"""What a process keeps for a run: a cache of blocks, and whether the run has ended."""

import threading
import time
from typing import NamedTuple

from phyloweave.storage.patience import stop_waiting
from phyloweave.storage.store.backends import Backend
from phyloweave.storage.store.groups import Group, require_group
from phyloweave.tasks.cache import Cache

_IDLE = 600  # seconds after which a run that never said that it ended loses its cache

_lock = threading.Lock()
_caches: dict["Session", tuple[Cache, float]] = {}
_ended: set[str] = set()


class Abandoned(Exception):
    """The run has ended, so nobody is waiting for this work."""


class Session(NamedTuple):
    """The run that a unit of work belongs to."""

    token: str
    store: Backend
    cache_bytes: int  # for each process
    salt: str = ""  # see `Output`

    def check(self) -> None:
        """Stop a thread whose run failed or was interrupted."""
        if self.token in _ended:
            raise Abandoned

    def group(self, path: str) -> Group:
        return require_group(self.store / path)

    def cache(self) -> Cache:
        """This process's. Also frees what killed runs have left in a worker that outlived them."""
        with _lock:
            self.check()
            cache, now = _caches.pop(self, (None, 0))[0], time.monotonic()
            for other, (_, used) in list(_caches.items()):
                if other.store == self.store or now - used > _IDLE:
                    del _caches[other]
            _caches[self] = cache or Cache(self.cache_bytes), now
            return _caches[self][0]


def end_session(token: str) -> None:
    """Free this process's cache, and stop what is still working for the run."""
    stop_waiting(token)
    with _lock:
        _ended.add(token)
        for session in [session for session in _caches if session.token == token]:
            del _caches[session]
