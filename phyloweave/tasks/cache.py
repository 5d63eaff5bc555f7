"""Keep decoded blocks between passes: in memory, and beyond that on the local disk.

Passes are cyclic, so evicting would gain nothing. What does not fit is read from the store again.
"""

import os
import pickle
import shutil
import tempfile
import threading
import weakref
from collections.abc import Hashable
from contextlib import suppress
from typing import Any, NamedTuple

import numpy as np
import psutil

_DISK_SHARE = 1 / 4  # of what is free, since other workers and other users need it too


class _Spilled(NamedTuple):
    """A block whose arrays are in a file."""

    skeleton: bytes  # the pickle of all the rest
    offset: int
    sizes: list[int]


class _Scope:
    """Blocks that are dropped together. Their file has no name, and so goes with the process."""

    def __init__(self) -> None:
        self.blocks: dict[Hashable, Any] = {}
        self.memory = self.disk = 0  # bytes in use
        self._file: int | None = None

    def write(self, skeleton: bytes, arrays: list[memoryview]) -> _Spilled | None:
        if self._file is None:
            with tempfile.TemporaryFile() as file:
                self._file = os.dup(file.fileno())
            weakref.finalize(self, os.close, self._file)  # Not while a thread is reading.
        spilled = _Spilled(skeleton, self.disk, [array.nbytes for array in arrays])
        for array in arrays:
            if os.pwrite(self._file, array, self.disk) < array.nbytes:
                return None
            self.disk += array.nbytes
        return spilled

    def read(self, spilled: _Spilled) -> Any:
        """Read, not mapped: mapped pages would count against a Dask worker's limit."""
        assert self._file is not None
        arrays, offset = [np.empty(size, np.uint8).data for size in spilled.sizes], spilled.offset
        for array in arrays:
            if os.preadv(self._file, [array], offset) < array.nbytes:
                return None
            offset += array.nbytes
        return pickle.loads(spilled.skeleton, buffers=arrays)


class Cache:
    """One process's blocks for one run, of any kind, within one budget of memory."""

    def __init__(self, memory: int) -> None:
        self._memory, self._lock = memory, threading.Lock()
        self._scopes: dict[Hashable, _Scope] = {}
        self._disk: int | None = None

    def get(self, scope: Hashable, key: Hashable) -> Any:
        """A block, or None."""
        if not (held := self._scopes.get(scope)):
            return None
        block = held.blocks.get(key)
        return held.read(block) if isinstance(block, _Spilled) else block

    def put(self, scope: Hashable, key: Hashable, block: Any) -> None:
        """Keep a block if there is room. Pickling finds its arrays without copying them."""
        buffers: list[pickle.PickleBuffer] = []
        skeleton = pickle.dumps(block, protocol=5, buffer_callback=buffers.append)
        arrays = [buffer.raw() for buffer in buffers]
        size = len(skeleton) + sum(array.nbytes for array in arrays)
        with self._lock, suppress(OSError):  # A full disk only makes the run slower.
            held = self._scopes.setdefault(scope, _Scope())
            if key in held.blocks:
                return
            if size + sum(each.memory for each in self._scopes.values()) <= self._memory:
                held.blocks[key] = block
                held.memory += size
            elif size <= self._free_disk():
                held.blocks[key] = held.write(skeleton, arrays)

    def drop(self, scope: Hashable) -> None:
        """Give back the memory and the disk of some blocks."""
        with self._lock:
            self._scopes.pop(scope, None)

    def _free_disk(self) -> int:
        if self._disk is None:
            folder = tempfile.gettempdir()
            is_usable = hasattr(os, "preadv") and not _is_in_memory(folder)
            self._disk = int(shutil.disk_usage(folder).free * _DISK_SHARE) if is_usable else 0
        return self._disk - sum(each.disk for each in self._scopes.values())


def _is_in_memory(folder: str) -> bool:
    mounts = [m for m in psutil.disk_partitions(all=True) if m.fstype in ("tmpfs", "ramfs")]
    devices = {os.stat(m.mountpoint).st_dev for m in mounts if os.path.exists(m.mountpoint)}
    return os.stat(folder).st_dev in devices
