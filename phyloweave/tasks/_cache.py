"""Keep decoded blocks between SDM's passes: in memory, and beyond that on the local disk.

Passes are cyclic, so evicting would gain nothing. What does not fit is read from the store again.
"""

import os
import shutil
import tempfile
import threading
import weakref
from collections.abc import Hashable
from contextlib import suppress

import numpy as np
import psutil

from phyloweave.core._genes import GeneBlock


class Cache:
    """One process's blocks for one run. Its file has no name, and so goes with the process."""

    def __init__(self, memory: int) -> None:
        self._memory, self._lock = memory, threading.Lock()
        self._blocks: dict[Hashable, GeneBlock] = {}
        self._spilled: dict[Hashable, tuple[int, np.dtype, np.dtype]] = {}
        self._file: int | None = None
        self._disk = self._end = 0

    def get(self, key: Hashable) -> GeneBlock | None:
        block = self._blocks.get(key)
        if block is None or key not in self._spilled:
            return block
        # Read, not mapped: mapped pages would count against a Dask worker's limit.
        offset, *types = self._spilled[key]
        arrays = [np.empty(block.pair_start[-1], kind) for kind in types]
        assert self._file is not None
        if os.preadv(self._file, [a.data for a in arrays], offset) < sum(a.nbytes for a in arrays):
            return None
        return block._replace(distance=arrays[0], weight=arrays[1])

    def put(self, key: Hashable, block: GeneBlock) -> None:
        size = block.distance.nbytes + block.weight.nbytes
        with self._lock, suppress(OSError):  # A full disk only makes the run slower.
            if key in self._blocks:
                return
            if size <= self._memory:
                self._memory -= size
                self._blocks[key] = block
            elif self._spill(block, size):
                self._spilled[key] = self._end - size, block.distance.dtype, block.weight.dtype
                self._blocks[key] = block._replace(distance=np.empty(0), weight=np.empty(0))

    def _spill(self, block: GeneBlock, size: int) -> bool:
        if (file := self._open()) is None or self._end + size > self._disk:
            return False
        self._end += size
        return os.pwritev(file, [block.distance.data, block.weight.data], self._end - size) == size

    def _open(self) -> int | None:
        folder = tempfile.gettempdir()
        if self._file is None and hasattr(os, "preadv") and not _is_in_memory(folder):
            self._disk = shutil.disk_usage(folder).free // 4
            with tempfile.TemporaryFile() as file:
                self._file = os.dup(file.fileno())
            weakref.finalize(self, os.close, self._file)  # Not while a thread is reading.
        return self._file


def _is_in_memory(folder: str) -> bool:
    mounts = [m for m in psutil.disk_partitions(all=True) if m.fstype in ("tmpfs", "ramfs")]
    devices = {os.stat(m.mountpoint).st_dev for m in mounts if os.path.exists(m.mountpoint)}
    return os.stat(folder).st_dev in devices
