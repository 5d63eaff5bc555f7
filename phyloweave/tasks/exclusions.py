"""The genes and the taxa that the user leaves out, by names, globs or files of them."""

import difflib
import os
import re
from collections import defaultdict
from collections.abc import Iterable, Mapping, Sequence
from fnmatch import fnmatchcase

from phyloweave.core.errors import InputError, blame, clip, some
from phyloweave.storage.formats.name_list import read_names
from phyloweave.storage.inputs.entries import Entry
from phyloweave.storage.inputs.files import Warn, read_text
from phyloweave.storage.inputs.names.advice import rejoined
from phyloweave.storage.inputs.names.spelling import spelled_as, underscored

Meanings = Mapping[str, Iterable[str]]  # what each name that the user may give stands for


def without_excluded(entries: Sequence[Entry], items: Sequence[str], warn: Warn) -> list[Entry]:
    """The same entries, with those marked that are named: as genes, or by their files."""
    if not items:
        return list(entries)
    meanings = defaultdict(list)
    for entry in (entry for entry in entries if entry.status != "ignored"):
        for name in (entry.name, entry.file_name, entry.location):
            meanings[name].append(entry.name)
    gone = _named(items, meanings, "--exclude-genes", warn)
    marked = [e.excluded() if e.name in gone else e for e in entries]
    if all(entry.status in ("excluded", "ignored") for entry in marked):
        raise InputError("--exclude-genes leaves no gene")
    return marked


def excluded_taxa(items: Sequence[str], taxa: Iterable[str], warn: Warn) -> set[str]:
    """Those of the taxa that are named."""
    return _named(items, {taxon: [taxon] for taxon in taxa}, "--exclude-taxa", warn)


def _named(items: Sequence[str], meanings: Meanings, option: str, warn: Warn) -> set[str]:
    """An item is a file of names only if it is no name itself."""
    named = set[str]()
    for item in rejoined(items, meanings):
        found, is_file = _matching(item, meanings), os.path.isfile(item)
        if not found and is_file:
            found = _matching(os.path.basename(item), meanings) or _listed(item, meanings, warn)
        if not found and not is_file:
            nearest = some(difflib.get_close_matches(item, meanings, n=3, cutoff=0))
            raise InputError(
                f"{option}: {clip(item)} matches nothing, and is no file; the nearest names are "
                + nearest
            )
        named |= found
    return named


def _matching(pattern: str, meanings: Meanings) -> set[str]:
    if pattern in meanings:
        return set(meanings[pattern])
    if not set(pattern) & set("*?["):  # A group of orthologs stands for its whole family.
        return set(meanings.get(re.sub(r"\.group\d+$", "", pattern), ()))
    fitting = (name for name in meanings if fnmatchcase(underscored(name), underscored(pattern)))
    return {each for name in fitting for each in meanings[name]}


def _listed(path: str, meanings: Meanings, warn: Warn) -> set[str]:
    """A list or table of names and globs. It may be empty, but not all wrong."""
    joined = set(map(underscored, meanings))

    def is_name(cell: str) -> bool:
        return underscored(cell) in joined or bool(_matching(cell, meanings))

    with blame(path):
        patterns = spelled_as(read_names(read_text(path, warn=warn), is_name), meanings)
        found = {pattern: _matching(pattern, meanings) for pattern in patterns}
        unknown = [pattern for pattern, names in found.items() if not names]
        if unknown and len(unknown) == len(found):
            raise InputError(f"none of its names is in the input: {some(unknown, 3)}")
    if unknown:
        warn(f"{os.path.basename(path)} names some that are not in the input: {some(unknown)}")
    return set().union(*found.values())
