"""Inputs in an object store."""

from contextlib import suppress
from pathlib import PurePosixPath

from phyloweave.core.errors import InputError
from phyloweave.storage.connection import reaching, split
from phyloweave.storage.limits import require_size


def list_objects(url: str) -> dict[str, str]:
    """The objects under a prefix, or the one that it names, each with a tag of its content."""
    with suppress(FileNotFoundError), reaching(url) as (store, key):
        objects = (item for batch in store.list(key or None) for item in batch)
        # Consoles mark a folder by an empty object, whose final slash obstore drops.
        found = [o for o in objects if o["size"] or PurePosixPath(o["path"]).suffix]
        if key and not found:
            found = [store.head(key)]
        return {
            f"{split(url)[0]}/{o['path']}": f"{o['size']} {o['e_tag'] or o['last_modified']}"
            for o in found
        }
    raise InputError("no such object or prefix")


def fetch(url: str) -> bytes:
    """An object's content."""
    with suppress(FileNotFoundError), reaching(url) as (store, key):
        response = store.get(key)
        require_size(response.meta["size"])
        return bytes(response.bytes())
    raise InputError("no such object")
