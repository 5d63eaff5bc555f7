"""The Prefect API that a run reports to: the configured one, or else a private one."""

import re
from collections.abc import Iterator
from contextlib import contextmanager
from functools import cache
from typing import Any

from prefect import settings as options
from prefect.client.orchestration import get_client
from prefect.settings import get_current_settings, temporary_settings

from phyloweave.core.errors import OutsideError
from phyloweave.flows.on_prefect import server_process
from phyloweave.flows.on_prefect.embedded import TELEMETRY_OFF, serve_from_thread


@contextmanager
def prefect_api(scheduling: bool = False) -> Iterator[bool]:
    """Point Prefect's clients at a server that answers. Gives whether it is the embedded one."""
    if url := get_current_settings().api.url:
        with get_client(sync_client=True) as client:
            if error := client.api_healthcheck():
                raise OutsideError(
                    f"the Prefect server at {re.sub(r'//.*@', '//', url)} does not answer "
                    f"({type(error).__name__}); unset PREFECT_API_URL, or use --direct"
                )
        yield False
    else:
        with temporary_settings(_embedded_server(scheduling)):
            yield True


@cache
def _embedded_server(scheduling: bool) -> dict[Any, Any]:
    """Serve until the process ends, and return the settings that reach the server.

    It is the one that the command has started beside it, if there is one that answers.
    """
    if scheduling or not (address := server_process.ready()):
        address = server_process.new_address(listener := server_process.new_listener())
        serve_from_thread(listener, address.home, address.password, scheduling)
    return TELEMETRY_OFF | {
        options.PREFECT_API_URL: f"http://127.0.0.1:{address.port}/api",
        options.PREFECT_API_AUTH_STRING: address.password,
        options.PREFECT_UI_URL: "",  # It has no UI for the log to link to.
        options.PREFECT_HOME: address.home,
        # It is this very Prefect, and to answer that it would first set up all its routes.
        options.PREFECT_CLIENT_SERVER_VERSION_CHECK_ENABLED: False,
    }
