"""BUSCO writes a file for each gene of each species. They are gathered here by gene.

Version 3 has `run_SPECIES/single_copy_busco_sequences/GENE.faa`, and later ones have
`SPECIES/run_LINEAGE/busco_sequences/single_copy_busco_sequences/GENE.faa`. DNA ends in `.fna`.
compleasm has all of a species' single-copy proteins in `SPECIES/LINEAGE/gene_marker.fasta`.
"""

import posixpath
import re
from collections import Counter, defaultdict
from collections.abc import Iterable, Sequence
from typing import NamedTuple

from phyloweave.core.errors import InputError, counted, some
from phyloweave.core.options import Alphabet
from phyloweave.storage.inputs.entries import Entry, gathered
from phyloweave.storage.inputs.files import Warn

_SEQUENCES = r"/(?P<status>single_copy|multi_copy|fragmented)_busco_sequences"
_GENE = re.compile(
    rf"(?P<folder>.*?){_SEQUENCES}(?:.*_busco_sequences)?/(?P<gene>[^/]+)\.f(?P<kind>[an])a(\.gz)?"
)
_RESULT = re.compile(
    rf"(?P<folder>.*?)(?:{_SEQUENCES}.*|/(?P<table>full_table[^/]*\.tsv)"
    r"|/logs/busco\.log|/miniprot_output\.gff)"
)
_COMPLEASM = re.compile(r"(?P<folder>.*)/gene_marker\.fasta(\.gz)?")
_LINEAGE = re.compile(r"run_(\w*odb\d+[\d.]*)")
_NO_SPECIES = ("busco_sequences", "auto_lineage", ".", "")
_SUFFIX = re.compile(r"(\.(fa|fas|fasta|fna|faa|pep|gz|tar|tgz|zip|xz|bz2))+$")
_KINDS: dict[Alphabet, str] = {"protein": "proteins", "dna": "DNA"}


class _Run(NamedTuple):
    """One species' search for one set of genes."""

    home: str  # the species' folder
    lineage: str  # that set, if the path names it

    @property
    def species(self) -> str:
        name = self.home.rpartition("/")[2]
        return _SUFFIX.sub("", name.removeprefix("run_")) or name


class _File(NamedTuple):
    entry: Entry
    run: _Run
    alphabet: Alphabet = "protein"
    gene: str = ""
    is_duplicated: bool = False


def wanted(paths: Sequence[str]) -> set[str] | None:
    """The files of genes, or None if these are no results of BUSCO.

    Duplicated genes are wanted of a species that has more of those than of single ones.
    """
    if not any(map(_is_sequences, paths)):
        return None
    genes, surplus = list(filter(None, map(_GENE.fullmatch, paths))), Counter[str]()
    for found in genes:
        surplus[found["folder"]] += {"multi_copy": 1, "single_copy": -1}.get(found["status"], 0)
    return {
        found[0]
        for found in genes
        if found["status"] == "single_copy"
        or (found["status"] == "multi_copy" and surplus[found["folder"]] > 0)
    }


def by_gene(
    entries: Sequence[Entry],
    paths: Sequence[str],
    alphabet: Alphabet | None,
    tell: Warn,
    warn: Warn,
) -> list[Entry]:
    """Files that hold whole genes stay as they are, even in a folder of that name.

    `paths` are those of all the files, with any that are not read.
    """
    found = [(e, match) for e in entries if e.status != "ignored" and (match := _gene(e))]
    single = [entry for entry, match in found if match["status"] == "single_copy"]
    if not found or 0 < len(single) >= 2 * sum(len(entry.labels) == 1 for entry in single):
        return list(entries)
    runs = _runs({match["folder"] for _, match in found})
    files = [
        _File(
            entry,
            runs[match["folder"]],
            "dna" if match["kind"] == "n" else "protein",
            match["gene"],
            match["status"] == "multi_copy",
        )
        for entry, match in found
    ]
    used, genes = _one_kind(files, alphabet, "BUSCO"), defaultdict(list)
    for file in sorted(used, key=lambda file: file.run.species):
        genes[file.gene].append(file)
    folders = counted(len({file.run.species for file in used}), "folder")
    duplicated = sorted({file.run.species for file in used if file.is_duplicated})
    copies = f", and the duplicated ones of {some(duplicated)}" if duplicated else ""
    tell(f"BUSCO's single-copy {_KINDS[used[0].alphabet]}, from {folders}{copies}")
    _warn_of_barren(paths, runs.values(), "BUSCO", warn)
    others = [entry for entry in entries if entry.status == "ignored" or not _gene(entry)]
    others += [file.entry for file in used if file.entry.status == "malformed"]
    return others + [gene for name, own in genes.items() if (gene := _gathered(name, own))]


def compleasm_files(paths: Iterable[str]) -> set[str]:
    """Those that hold a species' genes."""
    return set(filter(_COMPLEASM.fullmatch, paths))


def compleasm_species(
    entries: Sequence[Entry], paths: Sequence[str], warn: Warn
) -> tuple[dict[str, str], set[str]]:
    """The species of compleasm's files, by their locations; and the files of other lineages."""
    found = [(e, m["folder"]) for e in entries if (m := _COMPLEASM.fullmatch(e.location))]
    if not found:
        return {}, set()
    runs = _runs({folder for _, folder in found})
    files = [_File(entry, runs[folder]) for entry, folder in found]
    used = _one_kind(files, None, "compleasm")
    _warn_of_barren(paths, runs.values(), "compleasm", warn)
    species = {file.entry.location: file.run.species for file in used}
    return species, {entry.location for entry, _ in found} - species.keys()


def _is_sequences(path: str) -> bool:
    return "_busco_sequences" in path and bool(re.search(_SEQUENCES, path))


def _gene(entry: Entry) -> re.Match[str] | None:
    return _GENE.fullmatch(entry.location) if _is_sequences(entry.location) else None


def _run_of(folder: str) -> _Run:
    """Above the folders that BUSCO itself has named."""
    names, lineage = folder.split("/"), ""
    while names[1:] and ((run := _LINEAGE.fullmatch(names[-1])) or names[-1] in _NO_SPECIES):
        lineage = lineage or (run[1] if run else "")
        names.pop()
    return _Run("/".join(names), lineage)


def _runs(folders: Iterable[str]) -> dict[str, _Run]:
    """By folder. A name that recurs within different folders is a lineage's, and no species'."""
    runs = {folder: _run_of(folder) for folder in folders}
    while len(homes := {run.home for run in runs.values()}) > 1 and all("/" in h for h in homes):
        names = {home.rpartition("/")[2] for home in homes}
        parents = {home.rpartition("/")[0] for home in homes}
        are_lineages = len(names) < len(homes) and all("_odb" in name for name in names)
        if not (len(names) == 1 or 2 * len(names) <= len(parents) or are_lineages):
            break
        for folder, run in runs.items():
            parent, _, name = run.home.rpartition("/")
            runs[folder] = _Run(parent, run.lineage or name.removeprefix("run_"))
    return runs


def _one_kind(files: list[_File], alphabet: Alphabet | None, program: str) -> list[_File]:
    """The lineage and the alphabet that most species have; of equals, proteins and more genes."""
    kinds = defaultdict(list)
    for file in files:
        if alphabet in (None, file.alphabet):
            kinds[file.run.lineage, file.alphabet].append(file)
    if not kinds:
        raise InputError(f"--sequence-type is {alphabet}, but BUSCO's folders have no such files")
    if len({lineage for lineage, _ in kinds} - {""}) == 1:  # Some folders may have been renamed.
        by_alphabet = defaultdict[tuple[str, Alphabet], list[_File]](list)
        for (_, kind), own in kinds.items():
            by_alphabet["", kind] += own
        kinds = by_alphabet

    def merit(own: list[_File]) -> tuple[int, bool, int]:
        sequences = sum(len(file.entry.labels) for file in own)
        return len({file.run.species for file in own}), own[0].alphabet == "protein", sequences

    used = max((kinds[key] for key in sorted(kinds)), key=merit)
    if lost := sorted({file.run.species for file in files} - {file.run.species for file in used}):
        raise InputError(
            f"{program}'s results for {some(lost)} lack the {_KINDS[used[0].alphabet]} of "
            f"{used[0].run.lineage or 'the lineage'} that the others have; leave those folders "
            "out, or see --sequence-type"
        )
    return used


def _warn_of_barren(paths: Sequence[str], runs: Iterable[_Run], program: str, warn: Warn) -> None:
    """Name the species' folders that give no gene, since their species are then in no table."""
    homes, has_ended = {run.home for run in runs}, defaultdict[str, bool](bool)
    for found in filter(None, map(_RESULT.fullmatch, paths)):
        has_ended[found["folder"]] |= bool(found["table"] or found["status"] == "fragmented")
    barren = defaultdict[str, bool](bool)
    for folder in sorted(has_ended):
        if not any(_are_nested(folder, home) for home in homes):
            barren[_run_of(folder).home] |= has_ended[folder]
    above = posixpath.dirname(min(homes)) + "/"
    for ended, cause in ((True, "found no complete gene"), (False, "did not finish")):
        if lost := [home.removeprefix(above) for home in barren if barren[home] == ended]:
            warn(f"left out, as {program} {cause} for them: {some(lost)}")


def _are_nested(first: str, second: str) -> bool:
    return f"{first}/".startswith(f"{second}/") or f"{second}/".startswith(f"{first}/")


def _gathered(gene: str, files: list[_File]) -> Entry | None:
    """A file that is there twice, as by a link from `auto_lineage`, counts once."""
    parts: dict[str, Entry] = {}
    for entry, run, *_ in (file for file in files if file.entry.status == "found"):
        if (first := parts.setdefault(run.species, entry)).content.digest != entry.content.digest:
            raise InputError(
                f"two of BUSCO's folders are both named {run.species}: {first.location} and "
                f"{entry.location}"
            )
    return gathered(gene, parts) if parts else None
