"""Keep a deployment on a cron schedule, and carry out its runs from this process."""

import asyncio
import os
from collections.abc import Callable
from contextlib import suppress
from datetime import datetime

from phyloweave.core.errors import InputError
from phyloweave.flows.on_prefect.environment import SERVED_BY, prepare_environment
from phyloweave.settings.model import RunSettings
from phyloweave.storage.digests import digest
from phyloweave.storage.inputs.listing import list_inputs
from phyloweave.storage.store.output import Output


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
    Output(settings.out)
    list_inputs(settings.inputs)
    # Deployments of one name replace each other, so each output has its own.
    name = name or f"tree-{digest(settings.out)[:8]}"
    if not name.strip() or set(name) & set("/%&><"):
        raise InputError(f"--name must not be empty, or hold any of / % & > <: {name!r}")
    prepare_environment()
    os.environ[SERVED_BY] = str(os.getpid())
    first = _next_time(cron, timezone)
    from prefect.client.orchestration import get_client
    from prefect.exceptions import TerminationSignal
    from prefect.runner import Runner
    from prefect.schedules import Cron
    from prefect.types.entrypoint import EntrypointType

    from phyloweave.flows.deployment import species_tree
    from phyloweave.flows.on_prefect.server import prefect_api

    async def keep_serving() -> None:
        runner = Runner(name=name, limit=1)
        deployment = await runner.aadd_flow(
            species_tree,
            name=name,
            schedule=Cron(cron, timezone=timezone),
            parameters={"settings": settings.model_dump(mode="json", exclude_unset=True)},
            concurrency_limit=None,  # This also lifts one that an earlier `serve` has set.
            entrypoint_type=EntrypointType.MODULE_PATH,
        )
        if now:
            async with get_client() as client:
                await client.create_flow_run_from_deployment(deployment)
        say(f"Serving phyloweave/{name}. The first scheduled run is at {first:%F %R} {timezone}.")
        await runner.start()

    with prefect_api(scheduling=True) as embedded, suppress(KeyboardInterrupt, TerminationSignal):
        if embedded:
            say("Using a private Prefect server. To see the runs in a UI, set PREFECT_API_URL.")
        asyncio.run(keep_serving())


def _next_time(cron: str, timezone: str) -> datetime:
    """As Prefect's server will read the schedule."""
    from prefect.server.schemas.schedules import CronSchedule

    try:
        CronSchedule(cron="0 2 * * *", timezone=timezone)
    except ValueError:
        raise InputError(f"--timezone {timezone!r} is no name like Europe/Paris") from None
    try:
        return asyncio.run(CronSchedule(cron=cron, timezone=timezone).get_dates(1))[0]
    except (ValueError, IndexError):
        raise InputError(f"--cron {cron!r} is no schedule like '0 2 * * *'") from None
