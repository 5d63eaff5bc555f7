"""Folders of this process's own under the system's temporary one."""

import atexit
import os
import shutil
import tempfile
import zlib
from pathlib import Path

from phyloweave.storage.store.backends import plainly
from phyloweave.storage.store.lease import has_ended, machine

_made: list[Path] = []


def private_folder() -> Path:
    """It goes when the process ends. Those that killed processes have left go now."""
    prefix = f"phyloweave-{zlib.crc32(machine().encode()):08x}-"
    with plainly("no temporary folder can be made; see TMPDIR"):
        for left in Path(tempfile.gettempdir()).glob(f"{prefix}[0-9]*-*"):
            process = left.name.removeprefix(prefix).partition("-")[0]
            if process.isdigit() and has_ended({"machine": machine(), "process": int(process)}):
                shutil.rmtree(left, ignore_errors=True)
        _made.append(Path(tempfile.mkdtemp(prefix=f"{prefix}{os.getpid()}-")))
    return _made[-1]


@atexit.register
def remove_private_folders() -> None:
    while _made:
        shutil.rmtree(_made.pop(), ignore_errors=True)
