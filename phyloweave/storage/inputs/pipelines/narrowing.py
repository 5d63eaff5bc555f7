"""Of a folder or an archive that holds a pipeline's results, keep only the files of its genes."""

import re
from collections import defaultdict
from collections.abc import Sequence

from phyloweave.core.errors import counted
from phyloweave.core.options import Alphabet, Kind
from phyloweave.storage.inputs.entries import Entry, File
from phyloweave.storage.inputs.pipelines import busco, captus, hybpiper, orthofinder

_ARCHIVE = re.compile(r"\.(tar(\.\w+)?|tgz|zip)$")


def narrowed(entries: Sequence[Entry], use: Kind | None, alphabet: Alphabet | None) -> list[Entry]:
    """By their paths alone, so it can be asked before the files are read, and again after.

    The other files may number a million, so they become one ignored entry.
    """
    groups, kept = defaultdict(list), []
    for entry in entries:
        groups[entry.file.group].append(entry)
    for group, own in groups.items():
        paths = [entry.location for entry in own]
        pipeline, wanted = _wanted(paths, use, alphabet)
        wanted |= {group, *filter(_ARCHIVE.search, paths)}
        kept += [entry for entry in own if entry.location in wanted]
        if others := sorted(set(paths) - wanted):
            why = f"{counted(len(others), 'file')} beside {pipeline}'s genes"
            rest = Entry(File(group or others[0], group=group)).ignore(why)
            kept.append(rest._replace(files=len(others)))
    return kept


def _wanted(paths: list[str], use: Kind | None, alphabet: Alphabet | None) -> tuple[str, set[str]]:
    """The pipeline that wrote these files, if any, and those of them that are to be read."""
    if (files := busco.wanted(paths)) is not None:
        return "BUSCO", files
    if files := busco.compleasm_files(paths):
        return "compleasm", files
    if (files := orthofinder.wanted(paths, use)) is not None:
        return "OrthoFinder", files
    if use != "trees" and (files := captus.wanted(paths, alphabet)) is not None:
        return "Captus", files
    if (files := hybpiper.wanted(paths)) is not None:
        return "HybPiper", files
    return "", set(paths)
