"""Keep two runs out of one output, in a way that a killed run does not have to undo.

A folder has a lock that dies with its process. A bucket has a lease: an object that its holder
keeps rewriting, each time on the condition that nobody else has.
"""

import json
import math
import os
import socket
import threading
import time
import uuid
from collections.abc import Callable, Iterator
from contextlib import AbstractContextManager, contextmanager, suppress
from pathlib import Path
from typing import Any

import psutil
from filelock import FileLock, Timeout

from phyloweave.core.errors import InputError, OutsideError
from phyloweave.storage.connection import reaching
from phyloweave.storage.layout import LOCK
from phyloweave.storage.store.backends import Backend, Bucket, plainly

_RENEWAL = 3.0  # seconds between a holder's writes
_EXPIRY = 60.0  # seconds without one, after which it is taken for dead
Confirm = Callable[[], None]  # raises if the output is no longer this run's


def hold(out: Backend, waiting: Callable[[], None]) -> AbstractContextManager[Confirm]:
    """Hold an output. `waiting` is called if it takes time to learn whether another run does."""
    return _Lease(out).held(waiting) if isinstance(out, Bucket) else _locked(out)


def machine() -> str:
    """Equal for processes that see the same process numbers and the same loopback."""
    parts = [socket.gethostname()]
    with suppress(OSError):
        parts.append(Path("/proc/sys/kernel/random/boot_id").read_text().strip())
        parts += [os.readlink(f"/proc/self/ns/{space}") for space in ("pid", "net")]
    return " ".join(parts)


def _busy(out: Backend, who: str = "") -> InputError:
    return InputError(f"{out}: another run is writing here{who}; wait, or use another --out")


@contextmanager
def _locked(out: Backend) -> Iterator[Confirm]:
    path = Path(out.address, LOCK)
    lock = FileLock(path, timeout=0)
    with plainly(f"{out}: cannot be written"):
        path.parent.mkdir(parents=True, exist_ok=True)
        try:
            lock.acquire()
        except Timeout:
            raise _busy(out) from None
    try:
        yield lambda: None
    finally:
        lock.release()


class _Lease:
    """No clocks are compared: a lease has expired once it has been seen to stand still."""

    def __init__(self, out: Backend) -> None:
        self._out, self._url = out, (out / LOCK).address
        self._holder = {"run": uuid.uuid4().hex, "machine": machine(), "process": os.getpid()}
        self._version: Any = None
        self._renewed, self._writing = -math.inf, threading.Lock()

    @contextmanager
    def held(self, waiting: Callable[[], None]) -> Iterator[Confirm]:
        self._acquire(waiting)
        done = threading.Event()
        keeper = threading.Thread(target=self._keep, args=(done,), daemon=True)
        keeper.start()
        try:
            yield self._confirm
        finally:
            done.set()
            if time.monotonic() - self._renewed < _EXPIRY / 2:  # Else it may be another's by now.
                with suppress(OSError), self._writing:  # If it stays, it expires.
                    self._out.delete([LOCK])

    def _acquire(self, waiting: Callable[[], None]) -> None:
        while True:
            holder, version = self._read()
            deadline = time.monotonic() + _EXPIRY
            while holder and not self._has_died(holder) and time.monotonic() < deadline:
                waiting()
                time.sleep(_RENEWAL / 3)
                holder, latest = self._read()
                if holder and latest != version:
                    host = str(holder.get("machine")).partition(" ")[0]
                    raise _busy(self._out, f" (process {holder.get('process')} on {host})")
                version = latest
            if self._write(version):
                return

    def _has_died(self, holder: dict[str, Any]) -> bool:
        if holder.get("machine") != self._holder["machine"]:
            return False
        try:
            return psutil.Process(holder["process"]).status() == psutil.STATUS_ZOMBIE
        except psutil.NoSuchProcess:
            return True

    def _keep(self, done: threading.Event) -> None:
        while not done.wait(_RENEWAL):
            with suppress(OSError), self._writing:  # The run meets these errors too.
                if done.is_set() or not self._renew():
                    return

    def _confirm(self) -> None:
        with self._writing:
            if time.monotonic() - self._renewed > _EXPIRY / 4 and not self._renew():
                raise OutsideError(
                    f"{self._out}: another run took over while this one was out of touch"
                )

    def _read(self) -> tuple[dict[str, Any], Any]:
        """The holder, and the condition under which to write in its place."""
        with suppress(FileNotFoundError), reaching(self._url) as (store, key):
            response = store.get(key)
            version = {k: v for k, v in response.meta.items() if k in ("e_tag", "version") and v}
            with suppress(ValueError, TypeError):
                return dict(json.loads(bytes(response.bytes()))), version
            return {}, version
        return {}, "create"

    def _renew(self) -> bool:
        """A lease that was lost stays lost, as another run may have changed the results."""
        return self._version is not None and self._write(self._version)

    def _write(self, version: Any) -> bool:
        from obstore.exceptions import AlreadyExistsError, PreconditionError

        refusals = (AlreadyExistsError, PreconditionError, FileNotFoundError)
        for _ in range(3):  # A refusal can also mean that the answer to the last write was lost.
            start, mine = time.monotonic(), self._holder | {"beat": uuid.uuid4().hex}
            with reaching(self._url) as (store, key), suppress(*refusals):
                store.put(key, json.dumps(mine).encode(), mode=version)
            holder, version = self._read()
            if holder == mine:
                self._version, self._renewed = version, start
                return True
            if holder.get("run") != mine["run"]:
                break
        self._version, self._renewed = None, -math.inf
        return False
