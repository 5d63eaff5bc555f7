"""End the command's process at once."""

import os
import sys
from contextlib import suppress
from typing import NoReturn


def leave(code: int) -> NoReturn:
    """Skip the interpreter's teardown, which takes seconds and races with libraries' threads."""
    with suppress(OSError):
        sys.stdout.flush()
    if server := sys.modules.get("phyloweave.flows.on_prefect.server_process"):
        server.stop()
    if scratch := sys.modules.get("phyloweave.flows.processes.scratch"):
        scratch.remove_private_folders()
    _stop_tracker()
    os._exit(code)


def _stop_tracker() -> None:
    """End the tracker of worker processes' locks, which would outlive this process by a moment.

    `multiprocessing` has only private calls for this. If a Python has changed them, the tracker
    frees the locks and ends by itself, so no failure here may keep the process from its exit code.
    """
    tracker = sys.modules.get("multiprocessing.resource_tracker")
    if tracker and not sys.modules["multiprocessing"].active_children():
        with suppress(Exception):  # Frees the locks, or the tracker would report them as leaked.
            sys.modules["multiprocessing.util"]._run_finalizers(0)
        with suppress(Exception):
            tracker._resource_tracker._stop()
