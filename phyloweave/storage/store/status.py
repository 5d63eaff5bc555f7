"""`status.json`, which tells a monitor how the last attempt went."""

import json
from contextlib import suppress
from datetime import UTC, datetime
from typing import Literal, NamedTuple

from phyloweave.storage.layout import STATUS
from phyloweave.storage.store.backends import Backend

State = Literal["running", "finished", "failed"]


class Status(NamedTuple):
    """An attempt that was killed stays `running`."""

    state: State
    started: str
    ended: str | None = None
    error: str | None = None


def now() -> str:
    """As every record has its times."""
    return datetime.now(UTC).isoformat(timespec="milliseconds")


def read_status(place: Backend) -> Status | None:
    """None if there is no such file, or it is someone else's."""
    with suppress(ValueError, TypeError):
        return Status(**json.loads(place.read(STATUS) or b""))
    return None


def is_free(place: Backend) -> bool:
    """Whether writing it would replace no file of the user's."""
    return read_status(place) is not None or place.read(STATUS) is None


def write_status(place: Backend, status: Status) -> None:
    place.write({STATUS: f"{json.dumps(status._asdict(), indent=2)}\n".encode()})
