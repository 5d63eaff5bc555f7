"""Limits on the input, checked before the memory is asked for."""

import sys

import psutil

from phyloweave.core.errors import InputError, MemoryShortage
from phyloweave.storage.cgroups import memory_limit

GIB = 1 << 30
MOST_TAXA = 20_000  # in a run, and sequences in one gene
MOST_LEAVES = 80_000  # in a tree that is only read or compared; quartet counts then fit 63 bits
MOST_FILES = 1_000_000  # The command keeps an entry for each.
MOST_FILE_BYTES = 2 * GIB  # after decompression
MOST_ARCHIVE_BYTES = 256 * GIB  # likewise
MOST_EXPANSION = 1000  # decompressed size over compressed size
SMALL_BYTES = 64 << 20  # Below this, expansion and memory are not checked.


def require_count(count: int, what: str = "taxa", most: int = MOST_TAXA) -> None:
    """Refuse more taxa, or more of something else, than the limit."""
    if count > most:
        raise InputError(f"{count:,} {what} are more than the limit of {most:,}")


def require_size(size: int, packed: int | None = None, most: int = MOST_FILE_BYTES) -> None:
    """Refuse a file that is too large, or that has expanded too far from `packed` bytes."""
    if size > most:
        after = "" if packed is None else " after decompression"
        raise InputError(f"is larger{after} than the limit of {most // GIB} GiB")
    if packed is not None and size > max(SMALL_BYTES, MOST_EXPANSION * packed):
        raise InputError(
            f"expands beyond the limit of {MOST_EXPANSION:,} times its compressed size"
        )


def require_memory(needed: float, purpose: str, failure: type[Exception] = MemoryShortage) -> None:
    """Refuse work that would not fit into this process.

    What is too large as a whole is refused as an `InputError`. A single gene never is, since that
    would count as malformed.
    """
    if needed > SMALL_BYTES and needed > (free := free_memory()):
        raise failure(
            f"{purpose} would need about {needed / GIB:.1f} GiB of memory, "
            f"and the limit here is {free / GIB:.1f} GiB"
        )


def free_memory() -> int:
    """What the machine has available, within any limit set on this process or its job."""
    free = psutil.virtual_memory().available
    if sys.platform == "linux":
        process = psutil.Process()
        limit, _ = process.rlimit(psutil.RLIMIT_AS)
        if limit != psutil.RLIM_INFINITY:
            free = min(free, limit - process.memory_info().vms)
        free = int(min(free, memory_limit() - process.memory_info().rss))
    return max(free, 0)
