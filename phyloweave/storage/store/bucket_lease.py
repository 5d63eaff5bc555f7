"""The lease of a bucket: an object that is rewritten on the condition that nobody else has.

Each write of the run is conditional too, on the version that the object had while the lease was
certainly held. A deletion can have no condition; `Output` keeps out of the way of late ones.
"""

import tempfile
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from phyloweave.storage.connection import reaching
from phyloweave.storage.layout import LOCK
from phyloweave.storage.store.backends import Backend, Bucket, is_large, plainly
from phyloweave.storage.store.lease import Holder, Lease, as_holder

_TRIES = 3  # A refusal can also mean that the answer to the last write was lost.


class BucketLease(Lease):
    def __init__(self, out: Backend) -> None:
        super().__init__(out)
        self._url = (out / LOCK).address
        self._version: Any = None

    def fenced(self) -> Backend:
        return _Fenced(self.out.address, self)

    @contextmanager
    def workspace(self) -> Iterator[Path]:
        with (
            plainly(f"{tempfile.gettempdir()} cannot be written"),
            tempfile.TemporaryDirectory(prefix="phyloweave-") as folder,
        ):
            yield Path(folder)

    def _read(self) -> tuple[Holder | None, Any]:
        content, version = _get(self._url)
        return as_holder(content), version

    def _take(self, holder: Holder | None, version: Any) -> bool:
        self._version, self.predecessor = version, holder
        return self._rewrite()

    def _rewrite(self) -> bool:
        for _ in range(_TRIES):
            _put_if(self._url, mine := self._beat(), self._version)
            content, self._version = _get(self._url)
            if content == mine:
                return True
            if (as_holder(content) or {}).get("run") != self.token:
                break
        return False

    def _release(self) -> None:
        self.out.delete([LOCK])


@dataclass(frozen=True)
class _Fenced(Bucket):
    lease: BucketLease

    def swap(self, key: str, old: bytes | None, new: bytes) -> bool:
        url = (self / key).address
        content, version = _get(url)
        self.lease.confirm()
        return content == (old or b"") and (_put_if(url, new, version) or _get(url)[0] == new)

    def _put(self, item: tuple[str, bytes | Path]) -> None:
        url, content = (self / item[0]).address, item[1]
        if is_large(content):  # An upload in parts can have no condition.
            self.lease.confirm(afresh=True)
            super()._put(item)
            return
        for attempt in range(_TRIES):
            version = _version_of(url)
            self.lease.confirm(afresh=attempt > 0)
            if _put_if(url, content, version):
                return
        raise self.lease.lost()

    def _delete(self, key: str) -> None:
        self.lease.confirm()
        super()._delete(key)


def _get(url: str) -> tuple[bytes, Any]:
    """An object's content, and the condition under which to write in its place."""
    with suppress(FileNotFoundError), reaching(url) as (store, key):
        response = store.get(key)
        condition = _condition(response.meta)
        return bytes(response.bytes()), condition
    return b"", "create"


def _version_of(url: str) -> Any:
    with suppress(FileNotFoundError), reaching(url) as (store, key):
        return _condition(store.head(key))
    return "create"


def _condition(metadata: Any) -> dict[str, str]:
    return {key: value for key, value in metadata.items() if key in ("e_tag", "version") and value}


def _put_if(url: str, content: bytes | Path, version: Any) -> bool:
    from obstore.exceptions import AlreadyExistsError, PreconditionError

    refusals = (AlreadyExistsError, PreconditionError, FileNotFoundError)
    with reaching(url) as (store, key), suppress(*refusals):
        store.put(key, content, mode=version, use_multipart=False)
        return True
    return False
