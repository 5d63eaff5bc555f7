"""Stopping a run from outside."""

import os
import signal
from collections.abc import Iterator
from contextlib import contextmanager
from typing import NoReturn

from phyloweave.cli.display import say
from phyloweave.cli.leaving import leave


@contextmanager
def leaving_at_interrupt() -> Iterator[None]:
    """Treat SIGTERM like Ctrl-C, and after either do not wait for threads inside a kernel."""
    interrupted = False

    def interrupt(*_: object) -> NoReturn:
        nonlocal interrupted
        if interrupted:
            os._exit(1)
        interrupted = True
        raise KeyboardInterrupt

    previous = {
        number: signal.signal(number, interrupt) for number in (signal.SIGINT, signal.SIGTERM)
    }
    try:
        yield
    except BaseException as error:
        if interrupted or type(error).__name__ == "TerminationSignal":  # Prefect's, for SIGTERM
            say("Interrupted. Finished work is kept, and any earlier results are whole.")
            leave(1)
        raise
    finally:
        for number, handler in previous.items():
            signal.signal(number, handler)
