"""Cut a concatenated alignment among the inputs into its genes."""

import os
from collections import defaultdict
from collections.abc import Sequence
from pathlib import PurePosixPath

from phyloweave.core.distances.measure import Gene
from phyloweave.core.errors import InputError, blame, clip, counted, some
from phyloweave.core.sequences.alignment import Alignment
from phyloweave.storage.formats.nexus_exclusions import without_excluded
from phyloweave.storage.formats.nexus_syntax import read_blocks
from phyloweave.storage.formats.partitions import (
    Partitions,
    last_site,
    read_partitions,
    split_alignment,
)
from phyloweave.storage.inputs.entries import Entry, load
from phyloweave.storage.inputs.files import Warn, read_text


def apply_partitions(entries: Sequence[Entry], path: str) -> tuple[list[Entry], list[str]]:
    """The entries with the genes in place of the concatenation, and any warnings.

    Of several alignments, the concatenation is the one that ends where the partitions do, unless
    they name their files.
    """
    warnings: list[str] = []
    with blame(path):
        partitions = read_partitions(text := _text_of(path, entries, warnings.append))
        alignments = [e for e in entries if e.status == "found" and e.kind == "alignments"]
        if not alignments and any(entry.status == "malformed" for entry in entries):
            return list(entries), []  # Reported with the other malformed files.
        genes, wholes = [], _by_alignment(partitions, alignments)
        for (whole, own), alignment in zip(wholes, load([e for e, _ in wholes]), strict=True):
            assert isinstance(alignment, Alignment)
            is_another_file = whole.file_name != os.path.basename(path)
            if len(wholes) == 1 and is_another_file and "charset" in text.lower():
                commands = [command for block in read_blocks(text) for command in block.commands]
                alignment = without_excluded(alignment, commands)
            with blame(whole.location):
                genes += _split(whole, alignment, own, warnings.append)
    cut = {whole.location for whole, _ in wholes}
    others = [
        entry if entry.status == "ignored" else entry.ignore("not the alignment of the partitions")
        for entry in entries
        if entry.location not in cut
    ]
    return others + genes, warnings


def apply_own_partitions(entries: Sequence[Entry]) -> tuple[list[Entry], list[str]]:
    """Where the only gene is a NEXUS alignment with character sets, take those as the genes."""
    found = [entry for entry in entries if entry.status != "ignored"]
    if [(e.reading.form, e.kind, e.status) for e in found] != [("nexus", "alignments", "found")]:
        return list(entries), []
    if found[0].file.in_memory:  # The caller has named it as one gene.
        return list(entries), []
    text = read_text(found[0].file.path, found[0].file.member)
    if "charset" not in text.lower():
        return list(entries), []
    warnings: list[str] = []
    try:
        genes = _split(found[0], load(found)[0], read_partitions(text), warnings.append)
    except InputError as error:
        return list(entries), [f"the character sets of {found[0].file_name} are not used: {error}"]
    if not genes:  # The sets only name what is excluded.
        return list(entries), []
    warnings.append(f"the character sets of {found[0].file_name} are taken as its genes")
    return [entry for entry in entries if entry.status == "ignored"] + genes, warnings


def _by_alignment(
    partitions: Partitions, alignments: list[Entry]
) -> list[tuple[Entry, Partitions]]:
    by_file: dict[str, Partitions] = defaultdict(dict)
    for name, spans in partitions.items():
        file, *others = sorted({span.file for span in spans})
        if others:
            raise InputError(
                f"partition {clip(name)} spans several files, but a gene must be in one"
            )
        by_file[file][name] = spans
    by_name = defaultdict(list)
    for entry in alignments:
        by_name[entry.file_name].append(entry)
    wholes = []
    for file, own in by_file.items():
        path = PurePosixPath(file.replace("\\", "/"))
        named, end = by_name[path.name.removesuffix(".gz")], last_site(own)
        if not named and len(by_file) > 1:
            raise InputError(f"names the alignment {clip(file)!r}, which is not among the inputs")
        named = [e for e in named if e.location.endswith(f"/{path}")] or named or alignments
        fitting = [entry for entry in named if entry.content.sites == end] or named
        if len(fitting) != 1:
            found = some([f"{entry.file_name} has {entry.content.sites}" for entry in fitting])
            raise InputError(f"needs one alignment of {end} sites, but {found or 'there is none'}")
        wholes.append((fitting[0], own))
    return wholes


def _split(whole: Entry, alignment: Gene, partitions: Partitions, warn: Warn) -> list[Entry]:
    assert isinstance(alignment, Alignment)
    genes, unused, overlaps, excluded = split_alignment(alignment, partitions)
    if not genes:
        return []
    if excluded:
        warn(f"the file excludes every site of {some(excluded, 3)}")
    if overlaps:
        warn(f"sites that two partitions share go to the first: {some(overlaps, 3)}")
    if unused:
        warn(f"{unused:,} sites of {whole.file_name} are in no partition")
    if coding := [name for name, gene in genes.items() if gene.partition is not None]:
        warn(
            f"{len(partitions) - len(excluded) - len(genes) + len(coding):,} partitions are codon "
            "positions, and "
            f"are taken as {counted(len(coding), 'gene')} with a model for each: {some(coding, 3)}"
        )
    return [
        whole._replace(name=name).read_as(siblings=1).holding(gene).examined()
        for name, gene in genes.items()
    ]


def _text_of(path: str, entries: Sequence[Entry], warn: Warn) -> str:
    """The partition file may also be named as a member of an archive among the inputs."""
    if not os.path.exists(path):
        for entry in entries:
            if entry.file.member and f"/{entry.location}".endswith(f"/{path}"):
                return read_text(entry.file.path, entry.file.member, warn)
    return read_text(path, warn=warn)
