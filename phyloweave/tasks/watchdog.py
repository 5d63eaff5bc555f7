"""A script that ends a worker's aligners, and removes their folder, once its own input ends.

That happens however the worker ends, even if it is killed. Each line is the number of a process.
It is run by its path and imports nothing of phyloweave, which keeps its start short.
"""

import shutil
import signal
import sys
from contextlib import suppress

import psutil


def watch(folder: str) -> None:
    """The worker runs one aligner at a time, so only the last can still be at work."""
    for number in (signal.SIGINT, signal.SIGTERM):  # These may be sent to the worker's whole group.
        signal.signal(number, signal.SIG_IGN)
    aligner = None
    for line in sys.stdin:
        with suppress(psutil.NoSuchProcess):
            aligner = psutil.Process(int(line))
    if aligner:
        _end(aligner)
    shutil.rmtree(folder, ignore_errors=True)


def _end(process: psutil.Process) -> None:
    """With its descendants. MAFFT is a script, which is stopped first so that it starts no more."""
    with suppress(psutil.NoSuchProcess):
        process.suspend()
        for child in process.children():
            _end(child)
        process.kill()


if __name__ == "__main__":
    watch(sys.argv[1])
