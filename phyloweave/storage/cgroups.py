"""The limits that a container or a batch job sets, in this process's control group or any above."""

import math
from collections.abc import Iterator
from contextlib import suppress
from pathlib import Path, PurePosixPath

_MEMBERSHIP, _MOUNT = Path("/proc/self/cgroup"), Path("/sys/fs/cgroup")


def memory_limit() -> float:
    """In bytes; infinite if there is none."""
    files = ("memory.max", "memory.high", "memory.limit_in_bytes")
    limits = (_numbers(folder / file) for folder in _groups("memory") for file in files)
    return min((limit[0] for limit in limits if limit), default=math.inf)


def cpu_limit() -> float:
    """In cores, likewise."""
    limit = math.inf
    for folder in _groups("cpu"):
        both = _numbers(folder / "cpu.cfs_quota_us") + _numbers(folder / "cpu.cfs_period_us")
        for numbers in (_numbers(folder / "cpu.max"), both):
            if len(numbers) == 2 and min(numbers) > 0:
                limit = min(limit, numbers[0] / numbers[1])
    return limit


def _groups(controller: str) -> Iterator[Path]:
    """Version 2 has one hierarchy, and version 1 has one for each controller."""
    lines = ["0::/", f"0:{controller}:/"]
    with suppress(OSError):
        lines += _MEMBERSHIP.read_text().splitlines()
    for line in lines:
        _, controllers, path = line.split(":", 2)
        if not controllers or controller in controllers.split(","):
            group = PurePosixPath(path.lstrip("/"))
            yield from (_MOUNT / controllers / each for each in (group, *group.parents))


def _numbers(file: Path) -> list[int]:
    with suppress(OSError, ValueError):  # There is none, or it reads "max".
        return [int(word) for word in file.read_text().split()]
    return []
