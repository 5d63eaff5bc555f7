"""What Prefect must find in the environment as it is imported, and what `serve` tells its flows."""

import os
import signal
import threading
import time
import warnings

from phyloweave.storage.connection import keep_loopback_from_proxies
from phyloweave.storage.store.lease import has_ended, machine

SERVED_BY = "PHYLOWEAVE_SERVED_BY"  # the process of `serve`
_GRACE = 10  # seconds for a flow to give back its cluster


def prepare_environment() -> None:
    """No telemetry, no proxy for loopback, and no need of a home folder."""
    os.environ.setdefault("DO_NOT_TRACK", "1")
    keep_loopback_from_proxies()
    warnings.filterwarnings("ignore", "Failed to create the Prefect home directory")


def end_with_serve() -> None:
    """In a flow's own process, if `serve` started that. Nothing else would notice its death."""
    if process := os.environ.pop(SERVED_BY, None):
        threading.Thread(target=_watch, args=(int(process),), daemon=True).start()


def _watch(process: int) -> None:
    while not has_ended({"machine": machine(), "process": process}):
        time.sleep(0.5)
    os.kill(os.getpid(), signal.SIGTERM)
    time.sleep(_GRACE)
    os._exit(1)
