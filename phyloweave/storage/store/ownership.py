"""Which files of an output phyloweave wrote. The store's root lists them, with their digests.

A name proves nothing: a user's file may have that of a result, or be a result that they edited.
"""

import hashlib
import json
import posixpath
from collections.abc import Iterable, Mapping
from contextlib import suppress
from pathlib import Path
from typing import Any

from phyloweave.core.errors import InputError
from phyloweave.storage.layout import EDITED, HISTORY, PRIVATE, RECORD, STATUS, STORE
from phyloweave.storage.store.backends import Backend
from phyloweave.storage.store.root import Root, read_root


def record_text(record: Mapping[str, Any]) -> bytes:
    """The content of `run.json`."""
    return f"{json.dumps(record, indent=2)}\n".encode()


def own_names(root: Root) -> set[str]:
    """The files and folders that stand beside a store, and belong to its results."""
    names = {key.partition("/")[0] for key in root.file_sizes} | {STORE, PRIVATE, EDITED, STATUS}
    names |= {HISTORY} if root.attributes.get(HISTORY) else set()
    return names | {RECORD} if root.record else names


def results_in(place: Backend) -> set[str]:
    """The same, for a folder that has a `store.zarr`, which may be anyone's."""
    with suppress(InputError):
        return own_names(read_root(place / STORE))
    return {STORE}


def file_digests(files: Iterable[Path]) -> list[str]:
    """For the root's attribute `digests`."""
    return sorted({content_digest(file.read_bytes()) for file in files})


def current_digests(root: Root) -> list[str]:
    """For the next root's attribute `replaced`. Those files stay until its commit is finished."""
    record = [content_digest(record_text(root.record))] if root.record else []
    return [*root.attributes.get("digests", ()), *record]


def foreign_files(place: Backend, root: Root, keys: Iterable[str]) -> dict[str, bytes]:
    """The content of those of some files that are there, and that no run wrote."""
    known = {*current_digests(root), *root.attributes.get("replaced", ())}
    sizes = {} if "digests" in root.attributes else root.file_sizes  # all that older stores have

    def foreign(key: str) -> bytes | None:
        content = place.read(key)
        if content is None or content_digest(content) in known or len(content) == sizes.get(key):
            return None
        return content

    listed = sorted(keys)
    found = zip(listed, place.each(foreign, listed), strict=True)
    return {key: content for key, content in found if content}


def key_when_edited(key: str, content: bytes) -> str:
    """Where a foreign file is kept. Its digest keeps it from replacing an earlier one."""
    stem, suffix = posixpath.splitext(key)
    return f"{EDITED}/{stem}-{content_digest(content)[:8]}{suffix}"


def content_digest(content: bytes) -> str:
    """By which a file is known to be as it was written."""
    return hashlib.sha256(content).hexdigest()[:16]
