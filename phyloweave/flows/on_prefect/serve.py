"""Keep a deployment on a cron schedule, and carry out its runs from this process."""

import asyncio
import os
import signal
import threading
from collections.abc import Callable
from concurrent.futures import ThreadPoolExecutor
from contextlib import suppress
from contextvars import copy_context
from datetime import datetime
from typing import TYPE_CHECKING
from zoneinfo import ZoneInfo

from phyloweave.core.errors import InputError
from phyloweave.flows.on_prefect.environment import SERVED_BY, prepare_environment
from phyloweave.flows.on_prefect.parameters import abridged, leave_for_flows
from phyloweave.flows.pipeline import open_output
from phyloweave.flows.processes.spawning import deaf_to_interrupts, well_behaved_children
from phyloweave.settings.model import RunSettings
from phyloweave.storage.digests import digest
from phyloweave.storage.inputs.listing import list_inputs

if TYPE_CHECKING:
    from prefect.runner import Runner

_STOP_POLL = 0.2  # seconds


def serve(
    settings: RunSettings,
    cron: str,
    timezone: str,
    name: str | None,
    now: bool,
    say: Callable[[str], None],
) -> None:
    """Serve until interrupted. What would fail every run is refused first."""
    settings = settings.absolute()
    open_output(settings)
    list_inputs(settings.inputs)
    # Deployments of one name replace each other, so each output has its own.
    name = name or f"tree-{digest(settings.out)[:8]}"
    if not name.strip() or set(name) & set("/%&><"):
        raise InputError(f"--name must not be empty, or hold any of / % & > <: {name!r}")
    prepare_environment()
    os.environ[SERVED_BY] = str(os.getpid())
    first = _next_time(cron, timezone)
    parameters, long_lists = abridged(settings)
    leave_for_flows(long_lists)
    from prefect.client.orchestration import get_client
    from prefect.runner import Runner
    from prefect.schedules import Cron
    from prefect.types.entrypoint import EntrypointType

    from phyloweave.flows.deployment import species_tree
    from phyloweave.flows.on_prefect.server import prefect_api

    async def deploy() -> Runner:
        runner = Runner(name=name, limit=1)
        deployment = await runner.aadd_flow(
            species_tree,
            name=name,
            schedule=Cron(cron, timezone=timezone),
            parameters={"settings": parameters.model_dump(mode="json", exclude_unset=True)},
            entrypoint_type=EntrypointType.MODULE_PATH,
        )
        if now:
            async with get_client() as client:
                await client.create_flow_run_from_deployment(deployment)
        when = f" The first scheduled run is at {first:%F %R} {timezone}." if first else ""
        say(f"Serving phyloweave/{name}.{when}")
        return runner

    with prefect_api(scheduling=True) as embedded, suppress(KeyboardInterrupt):
        if embedded:
            say("Using a private Prefect server. To see the runs in a UI, set PREFECT_API_URL.")
        _run_until_interrupted(asyncio.run(deploy()))


def _run_until_interrupted(runner: "Runner") -> None:
    """Ctrl-C or SIGTERM cancels a run in good order, and a second one ends this process at once.

    The runner has a thread that is deaf to Ctrl-C, as are then the processes that it starts.
    """
    interrupted = threading.Event()

    def interrupt(number: int, _: object) -> None:
        interrupted.set()
        signal.signal(number, signal.SIG_DFL)

    async def keep_serving() -> None:
        serving = asyncio.create_task(runner.start())
        while not serving.done():
            await asyncio.wait([serving], timeout=_STOP_POLL)
            if interrupted.is_set() and runner.started:
                await runner.astop()
        serving.result()

    for number in (signal.SIGINT, signal.SIGTERM):
        signal.signal(number, interrupt)
    with well_behaved_children(), ThreadPoolExecutor(1) as thread:
        with deaf_to_interrupts():
            served = thread.submit(copy_context().run, asyncio.run, keep_serving())
        served.result()


def _next_time(cron: str, timezone: str) -> datetime | None:
    """Check a schedule, and return its first time as Prefect's server will read it.

    That takes a private part of Prefect, without which the time is None.
    """
    from prefect.client.schemas.schedules import CronSchedule

    try:
        ZoneInfo(timezone)
        CronSchedule(cron="0 2 * * *", timezone=timezone)
    except (ValueError, KeyError, OSError):
        raise InputError(f"--timezone {timezone!r} is no name like Europe/Paris") from None
    try:
        CronSchedule(cron=cron, timezone=timezone)
        from prefect.server.schemas.schedules import CronSchedule as OnServer

        return asyncio.run(OnServer(cron=cron, timezone=timezone).get_dates(1))[0]
    except (ValueError, IndexError):
        raise InputError(f"--cron {cron!r} is no schedule like '0 2 * * *'") from None
    except (ImportError, AttributeError, TypeError):
        return None
