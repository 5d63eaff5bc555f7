"""Cut one concatenated alignment among the inputs into its genes."""

import os
from collections.abc import Sequence

from phyloweave.core.errors import InputError, blame, some
from phyloweave.core.sequences.alignment import Alignment
from phyloweave.storage.formats.partitions import (
    Partitions,
    last_site,
    read_partitions,
    split_alignment,
)
from phyloweave.storage.inputs.entries import Entry, load
from phyloweave.storage.inputs.files import read_text


def apply_partitions(entries: Sequence[Entry], path: str) -> tuple[list[Entry], list[str]]:
    """The entries with the genes in place of the concatenation, and any warnings.

    Of several alignments, the concatenation is the one that ends where the partitions do.
    """
    with blame(path):
        partitions = read_partitions(_text_of(path, entries))
        alignments = [e for e in entries if e.status == "found" and e.kind == "alignments"]
        if not alignments and any(entry.status == "malformed" for entry in entries):
            return list(entries), []  # Reported with the other malformed files.
        end = last_site(partitions)
        fitting = [e for e in alignments if e.sites == end] or alignments
        if len(fitting) != 1:
            found = some([f"{entry.file_name} has {entry.sites}" for entry in fitting])
            raise InputError(f"needs one alignment of {end} sites, but {found or 'there is none'}")
        with blame(fitting[0].location):
            genes, warnings = _split(fitting[0], partitions)
    others = [
        entry if entry.status == "ignored" else entry.ignore("not the alignment of the partitions")
        for entry in entries
        if entry.location != fitting[0].location
    ]
    return others + genes, warnings


def apply_own_partitions(entries: Sequence[Entry]) -> tuple[list[Entry], list[str]]:
    """Where the only gene is a NEXUS alignment with character sets, take those as the genes."""
    found = [entry for entry in entries if entry.status != "ignored"]
    if [(e.form, e.kind, e.status) for e in found] != [("nexus", "alignments", "found")]:
        return list(entries), []
    text = read_text(found[0].path, found[0].member)
    if "charset" not in text.lower():
        return list(entries), []
    try:
        genes, warnings = _split(found[0], read_partitions(text))
    except InputError as error:
        return list(entries), [f"the character sets of {found[0].file_name} are not used: {error}"]
    warnings.append(f"the character sets of {found[0].file_name} are taken as its genes")
    return [entry for entry in entries if entry.status == "ignored"] + genes, warnings


def _split(whole: Entry, partitions: Partitions) -> tuple[list[Entry], list[str]]:
    (alignment,) = load([whole])
    assert isinstance(alignment, Alignment)
    parts, unused = split_alignment(alignment, partitions)
    genes = [
        whole._replace(name=name, siblings=1).holding(part, keep=True)
        for name, part in zip(partitions, parts, strict=True)
    ]
    return genes, [f"{unused:,} sites of {whole.file_name} are in no partition"] if unused else []


def _text_of(path: str, entries: Sequence[Entry]) -> str:
    """The partition file may also be named as a member of an archive among the inputs."""
    if not os.path.exists(path):
        for entry in entries:
            if entry.member and f"/{entry.location}".endswith(f"/{path}"):
                return read_text(entry.path, entry.member)
    return read_text(path)
