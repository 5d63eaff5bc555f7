"""List the runs that an output has kept."""

import json
from collections.abc import Iterator, Mapping
from contextlib import suppress
from typing import Any

from phyloweave.core.errors import InputError, counted
from phyloweave.storage.layout import METADATA, RECORD, STORE
from phyloweave.storage.store.backends import locate
from phyloweave.storage.store.history import kept_runs, made_at
from phyloweave.storage.store.root import read_root
from phyloweave.storage.store.status import read_status

Entry = dict[str, Any]


def history_of(address: str) -> list[Entry]:
    """The oldest first, then the current results, and then a later attempt that did not finish."""
    place = locate(address)
    if (place / STORE).read(METADATA) is None:
        raise InputError(f"{address}: holds no results")
    root, entries = read_root(place / STORE), []
    runs = kept_runs(root)
    records = place.each(place.read, [f"{run['folder']}/{RECORD}" for run in runs])
    for run, content in zip(runs, records, strict=True):
        with suppress(ValueError):  # The user has deleted it.
            record = json.loads(content or b"")
            entries.append(_entry("kept", run["made"], f"{place}/{run['folder']}", record))
    if root.record:
        entries.append(_entry("current", made_at(root), str(place), root.record))
    if (status := read_status(place)) and status.state != "finished":
        state = "failed" if status.state == "failed" else "unfinished"
        entries.append({"state": state, "time": status.started, "error": status.error})
    return entries


def _entry(state: str, time: str, folder: str, record: Mapping[str, Any]) -> Entry:
    """The record may be that of any release."""
    previous = record.get("previous") or {}
    return {
        "state": state,
        "time": time,
        "folder": folder,
        "taxa": record.get("taxa"),
        "genes": record.get("genes_used"),
        "grown": bool((record.get("grown") or {}).get("updates")),
        "changes": previous.get("changes", {}),
    }


def history_rows(entries: list[Entry]) -> Iterator[list[str]]:
    """For each: its time, its state, what it was, and any folder."""
    for entry in entries:
        start = [f"{entry['time'][:19].replace('T', ' ')} UTC", entry["state"]]
        if "error" in entry:
            yield [
                *start,
                " ".join((entry["error"] or "it is still at work, or was killed").split()),
            ]
            continue
        parts = [f"{entry['taxa']:,} taxa", counted(entry["genes"], "gene")]
        parts += ["grown" if entry["grown"] else "fresh"]
        parts += [f"{change} {count:,}" for change, count in entry["changes"].items()]
        yield [*start, ", ".join(parts), entry["folder"]]
