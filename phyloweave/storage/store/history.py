"""Earlier results, under `history/`. The store's root lists them, so one commit settles both.

A run writes the folder of the results that it is to replace before its commit. If it gets no
further, the next run writes the same folder again.
"""

import re
from collections.abc import Iterable, Mapping
from contextlib import suppress
from itertools import chain, count
from typing import Any, TypedDict

from phyloweave.storage import layout
from phyloweave.storage.store.backends import Backend
from phyloweave.storage.store.declarations import Result
from phyloweave.storage.store.groups import Damaged
from phyloweave.storage.store.ownership import content_digest, record_text
from phyloweave.storage.store.root import Root

_KEPT = {
    layout.SPECIES_TREE,
    *(f"{name}.nwk" for name in layout.ANALYSES),
    *("branches.tsv", "taxa.tsv", "changes.tsv", "dated.nwk", "dates.tsv"),
}


class Kept(TypedDict):
    """One earlier run, among the root's attributes."""

    folder: str
    made: str
    digests: dict[str, str]  # of its files, by their names


def kept_runs(root: Root) -> list[Kept]:
    """The oldest first."""
    return list(root.attributes.get(layout.HISTORY, ()))


def made_at(root: Root) -> str:
    """When its results were made. A later run that found nothing new has a later record."""
    return str(root.attributes.get("made") or (root.record or {}).get("finished") or "")


def folder_for(root: Root) -> str:
    """Where its results go once they are replaced, such as `history/2026-03-01T020714Z`."""
    time = re.sub(r"[^\dT-]", "", made_at(root)[:19])
    first, taken = f"{layout.HISTORY}/{time}Z", {kept["folder"] for kept in kept_runs(root)}
    return next(k for k in chain([first], (f"{first}-{n}" for n in count(2))) if k not in taken)


def archive(place: Backend, root: Root, results: Iterable[Result]) -> Kept:
    """Write the files of the root's results from the store, where nobody has edited them."""
    assert root.record
    files, folder = {}, folder_for(root)
    for result in (result for result in results if result.group in root.groups):
        for name, text in result.files.items():
            if name in _KEPT and text:
                with suppress(Damaged):
                    files[name] = "".join(text(root.groups[result.group].load(), {})).encode()
    record = {layout.RECORD: record_text(root.record)}
    for some in (files, record):
        place.write({f"{folder}/{name}": content for name, content in some.items()}, durably=True)
    return Kept(
        folder=folder,
        made=made_at(root),
        digests={k: content_digest(v) for k, v in (files | record).items()},
    )


def listing(place: Backend, runs: list[Kept], most: int) -> Mapping[str, Any]:
    """The root's attributes for the latest of some runs. A file that was edited never expires."""
    first = max(len(runs) - most, 0)
    old = {f"{run['folder']}/{k}": v for run in runs[:first] for k, v in run["digests"].items()}
    contents = zip(old, place.each(place.read, old), strict=True)
    expired = [key for key, content in contents if content_digest(content or b"") == old[key]]
    return {layout.HISTORY: runs[first:], "expired": expired}
