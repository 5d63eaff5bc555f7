"""The batch system behind a dask-jobqueue cluster: submit a job, ask after it, and cancel it.

The cluster's own `scale` submits in the background, where a refusal is only logged. So its jobs
are made here, from the cluster's specification of them.
"""

import asyncio
import getpass
import shlex
import subprocess
from contextlib import suppress
from typing import Any

from phyloweave.core.errors import OutsideError
from phyloweave.flows.on_dask.certificates import security_from

_PATIENCE = 60  # seconds for a command of the batch system
# SLURM's states of a job that is over, and how a message words each.
_ENDINGS = {
    "BOOT_FAIL": "lost its node",
    "CANCELLED": "was cancelled",
    "COMPLETED": "ended",
    "DEADLINE": "missed its deadline",
    "FAILED": "failed",
    "NODE_FAIL": "lost its node",
    "OUT_OF_MEMORY": "ran out of memory",
    "PREEMPTED": "was preempted",
    "TIMEOUT": "reached its time limit",
}


class BatchSystem:
    """Jobs whose workers join the scheduler of a dask-jobqueue cluster."""

    def __init__(self, cluster: Any) -> None:
        (specification,) = cluster.new_worker_spec().values()
        self._kind, self._options = specification["cls"], dict(specification["options"])
        self._address = cluster.scheduler.contact_address or cluster.scheduler.address
        self._name = cluster.name
        self._listed: set[str] = set()
        if security := self._options.get("security"):
            # dask-jobqueue puts these in a shell script unquoted, and a missing key as "None".
            tls = security.get_tls_config_for_role("worker")
            paths = tls["ca_file"], tls["cert"], tls["key"] or tls["cert"]
            self._options["security"] = security_from(*map(shlex.quote, paths))
        self.workers_per_job: int = self._job("").worker_processes

    def submit(self, label: str) -> Any:
        """Return a queued job, whose workers will have `-label` in their names."""
        job = self._job(label)
        command = str(job.submit_command).partition(" ")[0]
        if getattr(job, "use_stdin", False):
            # For LSF, dask-jobqueue appends `< script 2> /dev/null`, which would lose a refusal's
            # reason. The shell's descriptor 3 takes the errors past that.
            job.submit_command = f"exec 3>&2; ({job.submit_command} 2>&3)"
        try:
            asyncio.run(asyncio.wait_for(job.start(), _PATIENCE))
        except TimeoutError:
            raise OutsideError(f"{command} has not answered in {_PATIENCE} s") from None
        except OSError as error:
            raise OutsideError(
                f"{command} cannot be run ({error}); start on a machine that may submit jobs"
            ) from None
        except (RuntimeError, ValueError) as error:
            raise OutsideError(f"{command} rejected a job: {_own_words(error)}") from None
        return job

    def cancel(self, job: Any) -> None:
        """End a job, which may be over already. If that fails, it ends for want of a scheduler."""
        with suppress(OSError):
            asyncio.run(asyncio.wait_for(job.close(), _PATIENCE))

    def endings(self) -> dict[str, str]:
        """How each job that is over ended, by its number. Only SLURM is asked, if it answers."""
        if "sbatch" not in str(self._kind.submit_command):
            return {}
        try:
            query = ["--all", "--noheader", "--states=all", f"--user={getpass.getuser()}"]
            listing = subprocess.check_output(
                ["squeue", *query, "--format=%i %T"],
                stderr=subprocess.DEVNULL,
                text=True,
                timeout=_PATIENCE,
            )
        except (OSError, KeyError, subprocess.SubprocessError):  # KeyError: a user with no name
            return {}
        states = dict(row for row in map(str.split, listing.splitlines()) if len(row) == 2)
        # SLURM soon forgets a job that is over. One never listed may run on another cluster.
        forgotten = dict.fromkeys(self._listed - states.keys(), "ended")
        self._listed |= states.keys()
        return forgotten | {job: _ENDINGS[s] for job, s in states.items() if s in _ENDINGS}

    def _job(self, label: str) -> Any:
        return self._kind(self._address, **self._options | {"name": f"{self._name}-{label}"})


def _own_words(error: Exception) -> str:
    """What a failed command printed, on one line, without dask-jobqueue's account around it."""
    output, _, errors = str(error).rpartition("\nstdout:\n")[2].partition("\nstderr:\n")
    lines = (f"{output}\n{errors}".strip() or str(error)).splitlines()
    return "; ".join(line.strip() for line in lines if line.strip())
