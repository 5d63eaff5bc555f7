"""Short names for work and for files, which change whenever their content does."""

import hashlib
import json
import os
import time
from typing import Any

from phyloweave.storage.inputs.listing import Listed

_SECOND = 10**9  # in the unit of a file's times
_COARSEST_CLOCK = 2 * _SECOND  # of a file system


def digest(*parts: Any) -> str:
    """A name for the work that these plain values determine."""
    return hashlib.sha256(json.dumps(parts).encode()).hexdigest()[:24]


def stamp(file: Listed) -> str:
    """It stays the same only if the file is unchanged, and is found without opening that."""
    if file.tag:
        return file.tag
    try:
        status = os.stat(file.path)
    except OSError as error:  # Reported when it is read as a gene.
        return str(error.errno)
    modified, now = status.st_mtime_ns, time.time_ns()
    if modified % _SECOND == 0 and abs(now - modified) <= _COARSEST_CLOCK:
        return str(now)  # A further edit could leave its times as they are.
    return f"{status.st_size} {modified} {status.st_ctime_ns} {status.st_ino}"
