"""The Prefect API that a run reports to: the configured one, or else one in this process."""

import atexit
import re
import secrets
import shutil
import socket
import tempfile
import threading
import time
from collections.abc import Iterator
from contextlib import contextmanager
from contextvars import copy_context
from functools import cache
from pathlib import Path
from typing import Any

import prefect
from filelock import FileLock
from prefect import settings as options
from prefect.client.orchestration import get_client
from prefect.settings import get_current_settings, temporary_settings

from phyloweave.core.errors import InputError

_TELEMETRY_OFF: dict[Any, Any] = {
    options.PREFECT_SERVER_ANALYTICS_ENABLED: False,
    options.PREFECT_CLOUD_ENABLE_ORCHESTRATION_TELEMETRY: False,
}


@contextmanager
def prefect_api(scheduling: bool = False) -> Iterator[bool]:
    """Point Prefect's clients at a server that answers. Gives whether it is the embedded one."""
    if url := get_current_settings().api.url:
        with get_client(sync_client=True) as client:
            if error := client.api_healthcheck():
                raise InputError(
                    f"the Prefect server at {re.sub(r'//.*@', '//', url)} does not answer "
                    f"({type(error).__name__}); unset PREFECT_API_URL, or use --direct"
                )
        yield False
    else:
        with temporary_settings(_embedded_server(scheduling)):
            yield True


@cache
def _embedded_server(scheduling: bool) -> dict[Any, Any]:
    """Serve from a thread until the process ends, and return the settings that reach it.

    A thread cannot outlive the run, however that ends. The database is phyloweave's own, one for
    each version of Prefect, so that no other installation's is migrated. A server that
    schedules runs gets a new one, so that it finds no deployment but its own.
    """
    home = get_current_settings().home
    if scheduling:
        home = Path(tempfile.mkdtemp(prefix="phyloweave-"))
        atexit.register(shutil.rmtree, home, ignore_errors=True)
    home.mkdir(parents=True, exist_ok=True)
    database = home / f"phyloweave-{prefect.__version__}.db"
    listener = socket.create_server(("127.0.0.1", 0))
    password = f"phyloweave:{secrets.token_hex(16)}"  # Loopback is open to a machine's other users.
    client = _TELEMETRY_OFF | {
        options.PREFECT_API_URL: f"http://127.0.0.1:{listener.getsockname()[1]}/api",
        options.PREFECT_API_AUTH_STRING: password,
    }
    server = _TELEMETRY_OFF | {
        options.PREFECT_SERVER_API_AUTH_STRING: password,
        options.PREFECT_API_DATABASE_CONNECTION_URL: f"sqlite+aiosqlite:///{database}",
        options.PREFECT_API_BLOCKS_REGISTER_ON_START: False,
        options.PREFECT_UI_ENABLED: False,
    }
    # The first start creates the tables, which two processes must not do at once.
    with temporary_settings(server), FileLock(f"{database}.lock"):
        _serve(listener, scheduling)
    return client


def _serve(listener: socket.socket, scheduling: bool) -> None:
    import uvicorn
    from prefect.server.api.server import create_app

    app = create_app(ephemeral=not scheduling)
    server = uvicorn.Server(uvicorn.Config(app, log_config=None, timeout_graceful_shutdown=1))
    thread = threading.Thread(target=copy_context().run, args=(server.run, [listener]), daemon=True)
    thread.start()
    while not server.started:
        if not thread.is_alive():
            raise RuntimeError("the embedded Prefect server failed to start; try --direct")
        time.sleep(0.02)

    @atexit.register
    def stop() -> None:
        # A server still at work in its native libraries can crash the interpreter's shutdown.
        server.should_exit = True
        thread.join(timeout=10)
