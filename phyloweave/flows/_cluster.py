"""The Dask cluster that a run uses: an existing one, or else one in this process."""

import logging
from collections.abc import Iterator
from contextlib import contextmanager

import dask.config
from distributed import Client, LocalCluster

from phyloweave.core._errors import InputError
from phyloweave.flows._executor import cores
from phyloweave.flows._settings import RunSettings

_PATIENCE = 10  # seconds to wait for a scheduler
# With no dashboard, monitoring would only compete with the workers for the GIL.
_QUIET = {
    "distributed.worker.profile.enabled": False,
    "distributed.admin.system-monitor.interval": "60s",
    "distributed.admin.system-monitor.gil.enabled": False,
    "distributed.admin.tick.interval": "1s",
    "distributed.scheduler.worker-ttl": None,
}


@contextmanager
def dask_client(settings: RunSettings) -> Iterator[Client]:
    """A client, which is also the current one.

    Local workers are threads. The kernels release the GIL, so processes would add only start-up
    time, a copy of each cached block, and something to leave behind.
    """
    if settings.scheduler:
        with _connect(settings.scheduler) as client, client.as_current():
            yield client
        return
    with (
        dask.config.set(_QUIET),
        LocalCluster(
            n_workers=settings.workers or cores(),
            threads_per_worker=1,
            processes=False,
            protocol="tcp://",  # The in-process transport would look up a route to the internet.
            host="127.0.0.1",
            dashboard_address="127.0.0.1:0",
            scheduler_kwargs={"dashboard": False},
            memory_limit=0,
            silence_logs=logging.CRITICAL,
        ) as cluster,
        Client(cluster, set_as_default=False) as client,
        client.as_current(),
    ):
        yield client


def _connect(address: str) -> Client:
    try:
        return Client(address, timeout=_PATIENCE, set_as_default=False)
    except (OSError, ValueError) as error:
        raise InputError(f"the Dask scheduler at {address} cannot be reached: {error}") from None
