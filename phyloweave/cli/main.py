"""The process: its entry, and its exit code."""

import atexit
import gc
import io
import os
import sys
import threading

from phyloweave.cli.commands import app
from phyloweave.cli.display import say
from phyloweave.cli.leaving import leave
from phyloweave.core.errors import InputError, OutsideError

_PATIENCE = 10  # seconds


def main() -> None:
    """The process's entry point."""
    code = 1

    # First in, so it runs after the libraries have sent what they had queued.
    atexit.register(lambda: leave(code))
    if isinstance(sys.stdout, io.TextIOWrapper):
        sys.stdout.reconfigure(encoding="utf-8")
    gc.set_threshold(1_000_000)  # The libraries make millions of objects that all last.
    os.environ.setdefault("OPENBLAS_THREAD_TIMEOUT", "16")  # Or its idle threads spin for long.
    # xarray would take half a second to import it, only to see that our arrays are not Dask's.
    sys.modules["dask.array"] = None  # type: ignore[assignment]
    code = call(sys.argv[1:])
    sys.stdout.flush()
    # For a server that has died, Prefect would try each queued event for many seconds.
    impatience = threading.Timer(_PATIENCE, leave, [code])
    impatience.daemon = True
    impatience.start()


def call(arguments: list[str]) -> int:
    """Run a command. The code is 0 on success, 2 for bad input or usage, and else 1."""
    try:
        app(arguments, prog_name="phyloweave")
    except InputError as error:
        say(f"Error: {error}")
        return 2
    except OutsideError as error:
        say(f"Error: {error}")
        return 1
    except SystemExit as stop:
        return stop.code if stop.code in (0, 2) else 1
    return 0
