"""Short names for work and for files, which change whenever their content does."""

import hashlib
import json
import os
from typing import Any

from phyloweave.storage.inputs.listing import Listed
from phyloweave.storage.limits import SMALL_BYTES


def digest(*parts: Any) -> str:
    """A name for the work that these plain values determine."""
    return hashlib.sha256(json.dumps(parts).encode()).hexdigest()[:24]


def stamp(file: Listed) -> str:
    """Tells whether a file has changed, without parsing it. A large one is not even read."""
    if file.tag:
        return file.tag
    try:
        status = os.stat(file.path)
        if status.st_size > SMALL_BYTES or not os.path.isfile(file.path):
            return f"{status.st_size} {status.st_mtime_ns} {status.st_ctime_ns}"
        with open(file.path, "rb") as stream:
            return hashlib.sha256(stream.read()).hexdigest()
    except OSError as error:  # Reported when it is read as a gene.
        return str(error.errno)
