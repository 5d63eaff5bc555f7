"""Keep a flow's parameters within the 512 KB that Prefect's server takes.

A shell's `*` can give thousands of paths. The flow gets such a list by another way.
"""

import json
import os
from collections.abc import Mapping
from pathlib import Path

from phyloweave.flows.processes.scratch import private_folder
from phyloweave.settings.model import RunSettings
from phyloweave.storage.digests import digest
from phyloweave.storage.store.backends import plainly

LongLists = Mapping[str, list[str]]  # by the label that stands for each among the parameters
_LISTS = ("inputs", "exclude_taxa", "exclude_genes", "outgroup")
_LONGEST = 20_000  # characters of a list that is a parameter itself
_FILE = "PHYLOWEAVE_LONG_LISTS"  # the variable by which `serve` tells its flows where they are


def abridged(settings: RunSettings) -> tuple[RunSettings, LongLists]:
    """The settings with a label in the place of each long list, and those lists."""
    short, lists = {}, {}
    for name in _LISTS:
        if len(json.dumps(value := getattr(settings, name))) > _LONGEST:
            label = f"list-of-{len(value)}-{digest(value)[:8]}"
            short[name], lists[label] = [label], value
    return settings.model_copy(update=short), lists


def restored(settings: RunSettings, lists: LongLists) -> RunSettings:
    """The settings as they were before they were `abridged`."""
    whole = {
        name: [each for item in given for each in lists.get(item, [item])]
        for name in _LISTS
        if (given := getattr(settings, name))
    }
    return settings.model_copy(update=whole)


def leave_for_flows(lists: LongLists) -> None:
    """In a file, for the processes that this one starts."""
    if lists:
        with plainly(file := private_folder() / "lists.json"):
            file.write_text(json.dumps(lists))
        os.environ[_FILE] = str(file)


def left_by_serve() -> LongLists:
    """What `leave_for_flows` was given, if `serve` has started this process."""
    if not (file := os.environ.get(_FILE)):
        return {}
    with plainly(f"start serve again, as its list of paths cannot be read from {file}"):
        return json.loads(Path(file).read_text())
