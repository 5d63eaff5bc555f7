"""The output folder: claim it, and replace its results all together or not at all.

New results are written in full to a staging folder. Renaming that folder to `ready` is the moment
of commitment. Its contents are then moved into place, and if the process dies meanwhile, the next
run finishes the moves.
"""

import os
import shutil
from collections.abc import Collection, Iterator
from contextlib import contextmanager
from pathlib import Path

from filelock import FileLock, Timeout

from phyloweave.core._errors import InputError, some
from phyloweave.storage import _layout as layout
from phyloweave.storage._zarr import check_store, consolidate, create_store, unconsolidate


def check_output(out: Path) -> None:
    """Refuse a folder in which a run would overwrite what it did not write."""
    if os.path.exists(out) and not os.path.isdir(out):
        raise InputError(f"{out}: is a file, but --out needs a folder")
    if os.path.exists(out / layout.STORE / "zarr.json"):
        check_store(out / layout.STORE)
        return
    taken = sorted(name for name in layout.OUTPUTS if os.path.exists(out / name))
    if taken and layout.PRIVATE not in taken:
        raise InputError(
            f"{out}: holds {some(taken)}, but no phyloweave store; choose another --out"
        )


@contextmanager
def claim(out: Path) -> Iterator[None]:
    """Hold the folder for one run. The lock dies with the process."""
    check_output(out)
    lock = FileLock(out / layout.PRIVATE / "lock", timeout=0)
    try:
        (out / layout.PRIVATE).mkdir(parents=True, exist_ok=True)
        lock.acquire()
    except Timeout:
        raise InputError(
            f"{out}: another run is writing here; wait, or use another --out"
        ) from None
    except OSError as error:
        raise InputError(f"{out}: cannot be written: {error.strerror}") from None
    try:
        create_store(out / layout.STORE)
        if (out / layout.READY).exists():
            _move_into_place(out)
            consolidate(out / layout.STORE)
        yield
    finally:
        lock.release()


@contextmanager
def publishing(out: Path, work: Collection[str]) -> Iterator[Path]:
    """Give a folder to write the results in, and put them in place if that succeeds.

    `work` names the blocks and batches behind them. Any others are then deleted.
    """
    staging = out / layout.STAGING
    shutil.rmtree(staging, ignore_errors=True)
    staging.mkdir()
    try:
        yield staging
        staging.rename(out / layout.READY)
    finally:
        shutil.rmtree(staging, ignore_errors=True)
    try:
        _move_into_place(out)
    except KeyboardInterrupt:  # Too late to keep the old results, so finish the new.
        _move_into_place(out)
        raise
    for parent in (layout.BLOCKS, layout.BATCHES):
        for group in (out / layout.STORE / parent).iterdir():
            if group.is_dir() and group.name not in work:
                (group / "zarr.json").unlink(missing_ok=True)  # Never complete but half deleted.
                shutil.rmtree(group)
    consolidate(out / layout.STORE)


def _move_into_place(out: Path) -> None:
    ready, store = out / layout.READY, out / layout.STORE
    unconsolidate(store)
    for name in layout.RESULT_GROUPS:
        if (new := ready / layout.STORE / name).exists():
            if (store / name).exists():
                (store / name).rename(ready / f"old-{name}")
            new.rename(store / name)
    for name in layout.FILES:
        if (ready / name).exists():
            (ready / name).replace(out / name)
    shutil.rmtree(ready, ignore_errors=True)
