"""HybPiper retrieves each gene in several forms, of which only one may count.

They are written beside the file of targets and a working folder for each sample.
"""

import posixpath
import re
from collections import defaultdict
from collections.abc import Collection, Iterable, Sequence
from typing import NamedTuple

from phyloweave.core.errors import InputError, some
from phyloweave.core.options import Alphabet
from phyloweave.storage.inputs.entries import Entry
from phyloweave.storage.inputs.files import Warn
from phyloweave.storage.inputs.pipelines.records import (
    INTRON,
    holding_records,
    may_be_unaligned,
    read_records,
)

_SUPERCONTIGS, _PROTEINS, _INTRONS = "supercontigs", "proteins", "introns"
_FORMS = {  # by the ends of their files' names, best first
    ".fna": "coding DNA",
    "_fna.fasta": "coding DNA",  # of a single sample
    "_paralogs_no_chimeras.fasta": "coding DNA with its paralogs, less chimeras",
    "_paralogs_all.fasta": "coding DNA with its paralogs",
    "_supercontig.fasta": _SUPERCONTIGS,
    ".faa": _PROTEINS,
    "_faa.fasta": _PROTEINS,
    "_introns.fasta": _INTRONS,
    "_intron.fasta": _INTRONS,
}
_ORDER = list(dict.fromkeys(_FORMS.values()))
_PLAIN = ".fasta"  # supercontigs or introns, since version 2.3.1
_ENDS = "|".join(map(re.escape, [*_FORMS, _PLAIN]))
_NAME = re.compile(rf"(.+?)(\.filtered)?({_ENDS})", re.IGNORECASE)
_OWN_NAME = re.compile(r"\.F[NA]A$|_paralogs_(all|no_chimeras)\.fasta$")
_OWN_HEADER = re.compile(rf"{INTRON}$| Joins between unique SPAdes contigs")
_ASSEMBLED = re.compile(r"(.*/([^/]+))/([^/]+)/\2/sequences/(?:FNA|FAA|intron)/[^/]+")
_SAMPLES_LIST = re.compile(r"(.*)/(?:genes_with_seqs|spades_genelist|exonerate_genelist)\.txt")


class _File(NamedTuple):
    gene: str
    form: str
    is_filtered: bool  # by `hybpiper filter_by_length`
    is_plain: bool  # whether its name leaves its form open


def sample_folders(paths: Iterable[str]) -> set[str]:
    """Those in which `hybpiper assemble` has worked."""
    found = (_SAMPLES_LIST.fullmatch(path) or _assembled(path) for path in paths)
    return {each[1] for each in found if each}


def wanted(paths: Sequence[str]) -> set[str] | None:
    """All that is outside the samples' folders. None, if there are no such folders."""
    if not (samples := sample_folders(paths)):
        return None
    depths = {sample.count("/") + 1 for sample in samples}
    return {
        path
        for path in paths
        if samples.isdisjoint("/".join(path.split("/")[:depth]) for depth in depths)
    }


def sample_of(file_name: str) -> str:
    """The name of a file of one sample's genes, less what says their form."""
    return found[1] if (found := _NAME.fullmatch(file_name)) else posixpath.splitext(file_name)[0]


def retrieved(
    entries: Sequence[Entry],
    paths: Sequence[str],
    alphabet: Alphabet | None,
    tell: Warn,
    warn: Warn,
) -> list[Entry]:
    """The genes in one form. `paths` are those of all the files, with any that are not read."""
    samples = sorted({posixpath.basename(folder) for folder in sample_folders(paths)})
    is_hybpipers = bool(samples) or any(
        _OWN_NAME.search(entry.file_name) or any(map(_OWN_HEADER.search, entry.labels[:1]))
        for entry in entries
    )
    files = {e.location: file for e in entries if (file := _file(e, is_hybpipers))}
    if is_hybpipers:
        genes = {file.gene for file in files.values()}
        genes |= {found[3] for found in map(_assembled, paths) if found}
        targets = {entry.location for entry in entries if _holds_targets(entry, genes)}
        entries = [e.ignore("HybPiper's targets") if e.location in targets else e for e in entries]
        files = {at: file for at, file in files.items() if at not in targets}
    if samples:
        _require_retrieved(samples, entries, warn)
    if any(entry.content.is_unaligned for entry in entries if entry.location in files):
        entries = _one_form(entries, files, alphabet, tell)
    return _with_introns_joined(entries, tell)


def _assembled(path: str) -> re.Match[str] | None:
    return _ASSEMBLED.fullmatch(path) if "/sequences/" in path else None


def _file(entry: Entry, is_hybpipers: bool) -> _File | None:
    """A plain name is one of HybPiper's only if the file has not been aligned since."""
    found = _NAME.fullmatch(entry.file_name)
    if not found or entry.status == "ignored" or entry.reading.parts:
        return None
    if form := _FORMS.get(found[3].lower()):
        return _File(found[1], form, bool(found[2]), is_plain=False)
    if not (is_hybpipers and (may_be_unaligned(entry) or entry.why == "is empty")):
        return None
    return _File(found[1], _INTRONS if _has_introns(entry) else _SUPERCONTIGS, bool(found[2]), True)


def _has_introns(entry: Entry) -> bool:
    return bool(entry.labels) and all(label.endswith(INTRON) for label in entry.labels)


def _holds_targets(entry: Entry, genes: Collection[str]) -> bool:
    """Whether its headers name several of the genes, each as `source-gene`."""
    named = {label.partition(" ")[0].rpartition("-")[2] for label in entry.labels if "-" in label}
    return sum(gene in genes for gene in named) > 1


def _require_retrieved(samples: list[str], entries: Sequence[Entry], warn: Warn) -> None:
    labels = {label for entry in entries for label in entry.labels}
    if not any(entry.kind in ("alignments", "trees") for entry in entries):
        raise InputError(
            f"found HybPiper's folders of {some(samples, 3)}, but no retrieved genes; run "
            "`hybpiper retrieve_sequences` first"
        )
    written = "\n".join(labels)
    lost = [s for s in samples if not re.search(rf"^{re.escape(s)}(?!\w)", written, re.MULTILINE)]
    if 0 < len(lost) < len(samples):
        warn(f"left out, as HybPiper retrieved no gene for them: {some(lost)}")


def _one_form(
    entries: Sequence[Entry], files: dict[str, _File], alphabet: Alphabet | None, tell: Warn
) -> list[Entry]:
    """The others are ignored, and so is the empty file of a gene that no sample has."""
    empty = {entry.location for entry in entries if entry.why == "is empty"}
    genes = defaultdict[str, set[str]](set)
    for location, file in files.items():
        if not (file.is_plain and location in empty):
            genes[file.form].add(file.gene)
    best = _PROTEINS if alphabet == "protein" else min(genes, key=_ORDER.index)
    chosen = genes.pop(best, set())
    rivals = [form for form in _ORDER if chosen & genes[form]]
    filtered = {file[:2] for file in files.values() if file.is_filtered}
    is_filtered = any(form == best for _, form in filtered)
    if rivals or is_filtered:
        others = f", and not the {' or '.join(rivals)}" if rivals else ""
        tell(f"the {'filtered ' if is_filtered else ''}{best}{others}")

    def judged(entry: Entry, file: _File) -> Entry:
        if file.form in rivals and (file.gene in chosen or not file.is_plain):
            return entry.ignore(f"the genes are taken as {best}")
        if file[:2] in filtered and not file.is_filtered:
            return entry.ignore("its filtered copy is used")
        return entry.ignore("empty") if entry.location in empty else entry

    return [judged(e, files[e.location]) if e.location in files else e for e in entries]


def _with_introns_joined(entries: Sequence[Entry], tell: Warn) -> list[Entry]:
    """Each intron is a record of its own, and they are no copies of each other."""
    split = [
        entry
        for entry in entries
        if may_be_unaligned(entry) and _has_introns(entry)
        if len(set(entry.labels)) < len(entry.labels)
    ]
    if split:
        tell("each sample's introns, joined in order")
    joined = {e.location: holding_records(e, records) for e, records in read_records(split)}
    return [joined.get(entry.location, entry) for entry in entries]
