"""A job's limits, as SLURM and containers set them."""

import math

import pytest

from phyloweave.flows.executor import cores
from phyloweave.storage import cgroups
from phyloweave.storage.limits import GIB, free_memory

VERSIONS = {
    "0::/slurm/job_7/step_0/task_0\n": {
        "slurm/job_7/memory.max": 3 * GIB,
        "slurm/job_7/step_0/memory.max": "max",
        "slurm/job_8/memory.max": GIB,
        "slurm/job_7/step_0/cpu.max": "50000 100000",
        "slurm/cpu.max": "max 100000",
    },
    "4:memory:/slurm/job_7/step_0\n2:cpu,cpuacct:/slurm/job_7\n": {
        "memory/memory.limit_in_bytes": 1 << 62,
        "memory/slurm/job_7/memory.limit_in_bytes": 3 * GIB,
        "cpu,cpuacct/slurm/job_7/cpu.cfs_quota_us": 50000,
        "cpu,cpuacct/slurm/job_7/cpu.cfs_period_us": 100000,
        "cpu,cpuacct/cpu.cfs_quota_us": -1,
        "cpu,cpuacct/cpu.cfs_period_us": 100000,
    },
}


@pytest.mark.parametrize("membership", VERSIONS)
def test_the_tightest_limit_above_this_process_holds(tmp_path, monkeypatch, membership):
    monkeypatch.setattr(cgroups, "_MOUNT", tmp_path)
    monkeypatch.setattr(cgroups, "_MEMBERSHIP", tmp_path / "cgroup")
    assert cgroups.memory_limit() == cgroups.cpu_limit() == math.inf
    for name, content in (VERSIONS[membership] | {"cgroup": membership.strip()}).items():
        (tmp_path / name).parent.mkdir(parents=True, exist_ok=True)
        (tmp_path / name).write_text(f"{content}\n")
    assert (cgroups.memory_limit(), cgroups.cpu_limit(), cores()) == (3 * GIB, 0.5, 1)
    assert free_memory() < 3 * GIB
