"""Worker processes for the local cluster, which take the stages that hold Python's lock.

Reading genes and measuring them is much Python between short kernels, so threads only get in each
other's way. A helper is told its scheduler on standard input, and ends when that closes, so none
outlives the run however that ends.
"""

import os
import subprocess
import sys
import threading
from collections.abc import Iterator, Sequence
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import Any

from phyloweave.flows._executor import cores
from phyloweave.flows._settings import RunSettings
from phyloweave.storage._limits import GIB, free_memory
from phyloweave.storage._listing import Listed, list_inputs

Helpers = Sequence[subprocess.Popen[bytes]]
_NAME = "helper"
_WORTHWHILE = 32 << 20  # bytes of input, below which starting them costs more than it saves
_PACKED = (".gz", ".bgz", ".tgz", ".bz2", ".xz", ".zip")


@contextmanager
def helpers_for(settings: RunSettings) -> Iterator[Helpers]:
    """Started at once, so that they can import their libraries while this process does."""
    count = 0
    if not (settings.direct or settings.scheduler or settings.cluster):
        work = sum(map(_size, list_inputs(settings.inputs)))
        work *= 1 if settings.resample == "genes" else 1 + settings.bootstrap
        count = min(settings.workers or cores(), free_memory() // GIB) * (work >= _WORTHWHILE)
    home = str(Path(__file__).parents[2])
    code = f"import sys; sys.path += [{home!r}]; from {__name__} import serve; serve()"
    # In a session of its own, so that Ctrl-C reaches only the run.
    started = [
        subprocess.Popen(
            [sys.executable, "-Pc", code], stdin=subprocess.PIPE, start_new_session=True
        )
        for _ in range(count)
    ]
    try:
        yield started
    finally:
        for helper in started:
            helper.kill()
            helper.communicate()


def enlist(helpers: Helpers, scheduler: str) -> list[str]:
    """Send them to a scheduler. Returns the names that they will have as its workers."""
    for number, helper in enumerate(helpers):
        assert helper.stdin
        with suppress(BrokenPipeError):
            os.write(helper.stdin.fileno(), f"{scheduler} {_NAME}-{number}\n".encode())
    return [f"{_NAME}-{number}" for number in range(len(helpers))]


def living(helpers: Helpers) -> int:
    """The run goes on without one that has died."""
    return sum(helper.poll() is None for helper in helpers)


def serve() -> None:
    """A helper's life."""
    import asyncio
    import gc
    import logging

    gc.set_threshold(100_000)
    logging.disable()
    import dask.config
    from distributed import Worker

    import phyloweave.tasks._distances  # noqa: F401
    from phyloweave.flows._calls import QUIET

    async def work(scheduler: str, name: str) -> None:
        local: Any = {"host": "127.0.0.1", "dashboard_address": "127.0.0.1:0"}
        async with Worker(scheduler, name=name, nthreads=1, memory_limit=0, **local) as worker:
            await worker.finished()

    def watch() -> None:
        sys.stdin.read()
        os._exit(0)

    if orders := sys.stdin.readline().split():
        threading.Thread(target=watch, daemon=True).start()
        with dask.config.set(QUIET), suppress(OSError):  # The run has already ended.
            asyncio.run(work(*orders))
    os._exit(0)


def _size(file: Listed) -> int:
    with suppress(OSError):
        size = int(file.tag.split()[0]) if file.tag else os.path.getsize(file.path)
        return size * (5 if file.path.endswith(_PACKED) else 1)
    return 0
