"""Of a folder or an archive that holds a pipeline's results, keep only the files of its genes."""

import re
from collections import defaultdict
from collections.abc import Sequence

from phyloweave.core.errors import counted
from phyloweave.core.options import Kind
from phyloweave.storage.inputs.entries import Entry, File
from phyloweave.storage.inputs.pipelines import busco, orthofinder

_ARCHIVE = re.compile(r"\.(tar(\.\w+)?|tgz|zip)$")


def narrowed(entries: Sequence[Entry], use: Kind | None) -> list[Entry]:
    """By their paths alone, so it can be asked before the files are read, and again after.

    The other files may number a million, so they become one ignored entry.
    """
    groups, kept = defaultdict(list), []
    for entry in entries:
        groups[entry.file.group].append(entry)
    for group, own in groups.items():
        paths = [entry.location for entry in own]
        pipeline, wanted = "BUSCO", busco.wanted(paths)
        if not wanted:
            pipeline, wanted = "OrthoFinder", orthofinder.wanted(paths, use)
        if not wanted:
            kept += own
            continue
        wanted |= {group, *filter(_ARCHIVE.search, paths)}
        kept += [entry for entry in own if entry.location in wanted]
        if others := sorted(set(paths) - wanted):
            why = f"{counted(len(others), 'file')} beside {pipeline}'s genes"
            rest = Entry(File(group or others[0], group=group)).ignore(why)
            kept.append(rest._replace(files=len(others)))
    return kept
