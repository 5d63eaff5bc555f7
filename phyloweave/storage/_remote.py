"""Inputs in an object store. Credentials and endpoints come from the usual environment."""

import os
import re
from collections.abc import Iterator
from contextlib import contextmanager
from datetime import timedelta
from functools import lru_cache
from pathlib import PurePosixPath
from typing import TYPE_CHECKING

from phyloweave.core._errors import InputError
from phyloweave.storage._limits import require_size

if TYPE_CHECKING:
    from obstore.store import ObjectStore

_URL = re.compile(r"([a-zA-Z][a-zA-Z0-9+.-]*)://([^/]*)/?(.*)", re.DOTALL)
_SCHEMES = ("s3", "gs", "az")


def is_url(address: str) -> bool:
    """Whether an address is anything other than a path."""
    return bool(_URL.match(address))


def list_objects(url: str) -> list[str]:
    """The addresses of the objects under a prefix, or of the one object that it names."""
    with _reaching(url) as (store, bucket, key):
        objects = (item for batch in store.list(key or None) for item in batch)
        # Consoles mark a folder by an empty object, whose final slash obstore drops.
        found = [o["path"] for o in objects if o["size"] or PurePosixPath(o["path"]).suffix]
        return [f"{bucket}/{path}" for path in found or [store.head(key)["path"]]]


def fetch(url: str) -> bytes:
    """An object's content."""
    with _reaching(url) as (store, _, key):
        response = store.get(key)
        require_size(response.meta["size"])
        return bytes(response.bytes())


@contextmanager
def _reaching(url: str) -> Iterator[tuple["ObjectStore", str, str]]:
    from obstore.exceptions import BaseError

    match = _URL.match(url)
    if not match or match[1] not in _SCHEMES:
        raise InputError("an address must start with s3://, gs:// or az://")
    bucket = f"{match[1]}://{match[2]}"
    try:
        yield _connect(bucket, os.environ.get("AWS_ENDPOINT_URL", "")), bucket, match[3].strip("/")
    except FileNotFoundError:
        raise InputError("no such object or prefix") from None
    except BaseError as error:
        reason = re.sub(r"://[^/\s]*@", "://", str(error).partition("\n")[0])
        raise InputError(f"cannot be read: {reason}") from None


@lru_cache(maxsize=8)
def _connect(bucket: str, endpoint: str) -> "ObjectStore":
    from obstore.store import from_url

    return from_url(
        bucket,
        client_options={"allow_http": True} if endpoint.startswith("http://") else None,
        retry_config={"max_retries": 5, "retry_timeout": timedelta(seconds=60)},
    )
