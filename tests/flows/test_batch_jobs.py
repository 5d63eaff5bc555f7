"""Workers as batch jobs. dask-jobqueue is real, and scripts stand in for SLURM's commands."""

import json
import os
import signal
import subprocess
from contextlib import suppress
from functools import partial
from itertools import permutations

import dask.config
import pytest

from phyloweave.core.errors import OutsideError
from phyloweave.flows.on_dask import handshake, jobs
from phyloweave.flows.on_dask.certificates import temporary_security
from phyloweave.flows.on_dask.executor import on_dask
from phyloweave.flows.pipeline import execute
from phyloweave.settings.validation import run_settings
from tests.helpers import ROOT, Run
from tests.servers import free_port, wait_until

EXAMPLE = ROOT / "deploy" / "slurm.toml"
ON_LOOPBACK = {
    "scheduler_options": {"host": "127.0.0.1"},
    "worker_extra_args": ["--host=127.0.0.1", "--dashboard-address=127.0.0.1:0"],
}
# A job's number is that of its process group, and the file `NUMBER.state` has its state.
RUNS = """cp "$1" "$SITE/job.sh"
setsid bash -c 'export JOB=$$; bash "$SITE/job.sh"; echo FAILED >"$SITE/$$.state"' &>/dev/null &
echo RUNNING >"$SITE/$!.state"; echo "Submitted batch job $!"
"""
SCANCEL = 'echo CANCELLED >"$SITE/$1.state"; kill -9 -- "-$1"'
SQUEUE = 'cd "$SITE"; for job in *.state; do echo "${job%.state} $(cat "$job")"; done'
TIME_LIMIT = 'echo TIMEOUT >"$SITE/$JOB.state"; kill -9 -- "-$JOB"'


def queues(state):
    """An `sbatch` whose jobs never get as far as a worker."""
    return f'setsid sleep 60 &>/dev/null & echo {state} >"$SITE/$!.state"; echo "Submitted job $!"'


class Site:
    def __init__(self, folder):
        self.folder, self.said = folder, []
        self.install(sbatch=RUNS, scancel=SCANCEL, squeue=SQUEUE)

    def install(self, **scripts):
        for name, script in scripts.items():
            (self.folder / name).write_text(f"#!/bin/bash\n{script}\n")
            (self.folder / name).chmod(0o755)

    def states(self):
        return {int(file.stem): file.read_text().strip() for file in self.folder.glob("*.state")}

    def joined(self, workers=1, progress=None, **options):
        options = ON_LOOPBACK | {"cores": 1, "processes": 1, "nanny": False} | options
        values = {"workers": workers, "worker_timeout": 60, "cluster_options": options}
        progress = progress or (lambda title, *_: self.said.append(title))
        return on_dask(run_settings(values, EXAMPLE, print), True, progress)


@pytest.fixture
def site(tmp_path, monkeypatch):
    """Also checks that every job was cancelled, and that the working folder is left empty."""
    for name in ("site", "working folder"):
        (tmp_path / name).mkdir()
    site = Site(tmp_path / "site")
    monkeypatch.chdir(tmp_path / "working folder")
    monkeypatch.setenv("SITE", str(site.folder))
    monkeypatch.setenv("PATH", str(site.folder), prepend=os.pathsep)
    monkeypatch.setattr(jobs, "_TICK", 0.05)
    monkeypatch.setattr(jobs, "_LONGEST_PAUSE", 0.1)
    monkeypatch.setattr(handshake, "_PAUSE", 0.05)
    with dask.config.set({"distributed.scheduler.allowed-failures": 0}):  # One death is enough.
        yield site
    left = [job for job, state in site.states().items() if state != "CANCELLED"]
    for job in left:
        with suppress(ProcessLookupError):
            os.killpg(job, signal.SIGKILL)
    assert (left, os.listdir()) == ([], [])


def shell(executor, script):
    """The exit code of a script that is a worker's unit of work."""
    return next(executor.tasks("shell", subprocess.call, [("", (["bash", "-c", script],))]))


def test_the_example_outlasts_a_cancelled_job(site, collection, tmp_path):
    genes, expected = collection

    def progress(title, *_):
        if title.startswith("Measuring") and title not in site.said:
            subprocess.run(["scancel", *map(str, site.states())], check=True)
        site.said.append(title)

    values = {"inputs": genes, "out": tmp_path / "out", "workers": 2, "bootstrap": 20, "seed": 7}
    values["cluster_options"] = json.dumps(ON_LOOPBACK | {"cores": 2, "processes": 2})
    settings = run_settings(values | {"analysis": "distance"}, EXAMPLE, print)
    execute(settings, partial(on_dask, settings, True, progress), progress)
    news = {f"Job {a} was cancelled; job {b} replaces it" for a, b in permutations(site.states())}
    assert news & set(site.said)
    assert "Waiting for the cluster's workers" in site.said
    assert Run(tmp_path / "out").all_files() == expected
    assert "cluster_options" not in Run(tmp_path / "out").record["settings"]
    script = (site.folder / "job.sh").read_text()
    assert "#SBATCH -t 04:00:00" in script
    assert "#SBATCH -p" not in script
    assert "tls://127.0.0.1" in script


def test_a_rejected_job_stops_the_run_and_the_other_jobs(site):
    refuse = "printf 'sbatch: error: QOSMax\\nsbatch: error: Failed\\n' >&2; exit 1"
    site.install(sbatch=f'if ls "$SITE"/*.state >/dev/null; then {refuse}; fi\n{queues("PENDING")}')
    with pytest.raises(OutsideError) as failure, site.joined(workers=2):
        pass
    words = "sbatch: error: QOSMax; sbatch: error: Failed"
    assert (str(failure.value), len(site.states())) == (f"sbatch rejected a job: {words}", 1)


@pytest.mark.parametrize("use_stdin", [True, False])
def test_the_reason_for_which_lsf_refuses_a_job(site, use_stdin):
    site.install(bsub="echo Name a project.; echo Job not submitted. >&2; exit 255")
    options = ON_LOOPBACK | {"cores": 1, "memory": "1GB", "use_stdin": use_stdin}
    values = {"cluster": "dask_jobqueue.LSFCluster", "cluster_options": options}
    with (
        pytest.raises(OutsideError) as failure,
        on_dask(run_settings(values, EXAMPLE, print), True, print),
    ):
        pass
    assert str(failure.value) == "bsub rejected a job: Name a project.; Job not submitted."


def test_the_scheduler_has_the_options_of_dasks_configuration(site):
    site.install(sbatch='cp "$1" "$SITE/job.sh"; exit 1')
    configured = {"host": "127.0.0.1", "port": (port := free_port())}
    with (
        dask.config.set({"jobqueue.slurm.scheduler-options": configured}),
        pytest.raises(OutsideError, match="rejected"),
        site.joined(scheduler_options=None),
    ):
        pass
    assert f"tls://127.0.0.1:{port} " in (site.folder / "job.sh").read_text()


def test_a_machine_without_sbatch(site, monkeypatch):
    monkeypatch.setenv("PATH", os.getcwd())
    with pytest.raises(OutsideError, match="sbatch cannot be run"), site.joined():
        pass


def test_jobs_that_die_at_their_start_are_not_submitted_for_ever(site):
    site.install(sbatch=queues("FAILED"))
    cause = r"3 jobs in a row ended before any worker started; the last, job \d+, failed"
    with pytest.raises(OutsideError, match=cause), site.joined(workers=2):
        pass
    assert len(site.states()) == 6
    assert sum("none replaces it" in line for line in site.said) == 1


def test_a_time_limit_is_not_blamed_on_the_work_unless_no_job_is_long_enough(site, monkeypatch):
    monkeypatch.setattr(jobs, "_LIFETIMES", 2)
    with site.joined() as executor:
        assert shell(executor, f'mkdir "$SITE/tried" || exit 7; {TIME_LIMIT}') == 7
        assert sum("reached its time limit; job" in line for line in site.said) == 1
        monkeypatch.setattr(jobs, "_LIFETIMES", 1)
        with pytest.raises(OutsideError, match=r"one unit of work, .* time limit.* walltime"):
            shell(executor, TIME_LIMIT)


def test_work_that_kills_its_worker_within_a_job_still_ends_the_run(site, monkeypatch):
    monkeypatch.setattr(jobs, "_GRACE", 0.1)
    monkeypatch.setattr(jobs.JobKeeper, "_look", lambda _: None)  # as if the nanny were instant
    with pytest.raises(OutsideError, match="Dask workers died"), site.joined() as executor:
        shell(executor, "kill -9 $PPID")


def test_without_squeue_a_job_is_replaced_once_its_workers_stay_away(site, monkeypatch):
    site.install(squeue="exit 1")
    monkeypatch.setattr(jobs, "_GRACE", 0.2)
    with site.joined():
        (first,) = site.states()
        site.install(sbatch=queues("PENDING"))
        os.killpg(first, signal.SIGKILL)
        wait_until(lambda: site.said[-1].startswith(f"Job {first} lost its workers; job"), 30)


def test_keys_are_private_and_go_at_an_interrupt(site):
    site.install(sbatch=queues("PENDING"))
    modes = []

    def interrupt(*_):
        wait_until(site.states, 30)
        (folder,) = os.scandir()
        modes.extend(path.stat().st_mode & 0o777 for path in (folder, *os.scandir(folder)))
        raise KeyboardInterrupt

    with pytest.raises(KeyboardInterrupt), site.joined(progress=interrupt):
        pass
    assert modes == [0o700, 0o600, 0o600]


def test_the_keys_of_a_killed_run_go_with_the_next_but_not_those_of_a_live_one(tmp_path):
    with subprocess.Popen(["true"]) as ended:
        pass
    with temporary_security(str(tmp_path)):
        (live,) = tmp_path.iterdir()
        (tmp_path / live.name.replace(f"-{os.getpid()}-", f"-{ended.pid}-")).mkdir()
        with temporary_security(str(tmp_path)):
            pass
        assert list(tmp_path.iterdir()) == [live]
