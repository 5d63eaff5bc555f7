"""BUSCO writes a file for each gene of each species. They are gathered here by gene.

Version 3 has `run_SPECIES/single_copy_busco_sequences/GENE.faa`, and later ones have
`SPECIES/run_LINEAGE/busco_sequences/single_copy_busco_sequences/GENE.faa`. DNA ends in `.fna`.
"""

import re
from collections import defaultdict
from collections.abc import Iterable, Sequence
from typing import NamedTuple

from phyloweave.core.errors import InputError, counted, some
from phyloweave.core.options import Alphabet
from phyloweave.storage.inputs.entries import Entry, gathered
from phyloweave.storage.inputs.files import Warn

_FOLDER = "/single_copy_busco_sequences"
_GENE = re.compile(rf"{_FOLDER}/([^/]+)\.f([an])a(?:\.gz)?$")
_LINEAGE = re.compile(r"run_(\w*odb\d+[\d.]*)")
_NO_SPECIES = ("busco_sequences", "auto_lineage", ".", "")
_SUFFIX = re.compile(r"(\.(fa|fas|fasta|fna|faa|pep|gz|tar|tgz|zip|xz|bz2))+$")
_KINDS: dict[Alphabet, str] = {"protein": "proteins", "dna": "DNA"}


class _File(NamedTuple):
    entry: Entry
    gene: str
    species: str
    lineage: str  # the set of genes that was looked for, if the path names it
    alphabet: Alphabet


def wanted(paths: Iterable[str]) -> set[str]:
    """The single-copy genes, and the archives that BUSCO's --tar makes of them."""
    return {
        path
        for path in paths
        if _FOLDER in path and (_GENE.search(path) or path.endswith(f"{_FOLDER}.tar.gz"))
    }


def by_gene(entries: Sequence[Entry], alphabet: Alphabet | None, tell: Warn) -> list[Entry]:
    """Files that hold whole genes stay as they are, even in a folder of that name."""
    files = [_file(entry) for entry in entries if entry.status != "ignored" and _is_gene(entry)]
    if 2 * sum(len(file.entry.labels) == 1 for file in files) <= len(files):
        return list(entries)
    used, genes = _one_kind(files, alphabet), defaultdict(list)
    for file in sorted(used, key=lambda file: file.species):
        genes[file.gene].append(file)
    first, species = used[0], {file.species for file in used}
    if lost := sorted({file.species for file in files} - species):
        raise InputError(
            f"BUSCO's results for {some(lost)} lack the {_KINDS[first.alphabet]} of "
            f"{first.lineage or 'the lineage'} that the others have; leave those folders out, or "
            "see --sequence-type"
        )
    tell(f"BUSCO's single-copy {_KINDS[first.alphabet]}, from {counted(len(species), 'folder')}")
    others = [entry for entry in entries if entry.status == "ignored" or not _is_gene(entry)]
    others += [file.entry for file in used if file.entry.status == "malformed"]
    return others + [gene for name, own in genes.items() if (gene := _gathered(name, own))]


def _is_gene(entry: Entry) -> bool:
    return bool(_GENE.search(entry.location))


def _file(entry: Entry) -> _File:
    found = _GENE.search(entry.location)
    assert found
    folders, lineage = entry.location.partition(_FOLDER)[0].split("/"), ""
    while folders[1:] and ((run := _LINEAGE.fullmatch(folders[-1])) or folders[-1] in _NO_SPECIES):
        lineage = lineage or (run[1] if run else "")
        folders.pop()
    species = _SUFFIX.sub("", folders[-1].removeprefix("run_")) or folders[-1]
    return _File(entry, found[1], species, lineage, "dna" if found[2] == "n" else "protein")


def _one_kind(files: list[_File], alphabet: Alphabet | None) -> list[_File]:
    """The lineage and the alphabet that most species have; of equals, proteins and more genes."""
    kinds = defaultdict(list)
    for file in files:
        if alphabet in (None, file.alphabet):
            kinds[file.lineage, file.alphabet].append(file)
    if not kinds:
        raise InputError(f"--sequence-type is {alphabet}, but BUSCO's folders have no such files")
    if len({lineage for lineage, _ in kinds} - {""}) == 1:  # Some folders may have been renamed.
        by_alphabet = defaultdict[tuple[str, Alphabet], list[_File]](list)
        for (_, kind), own in kinds.items():
            by_alphabet["", kind] += own
        kinds = by_alphabet
    return max(
        (kinds[key] for key in sorted(kinds)),
        key=lambda own: (len({f.species for f in own}), own[0].alphabet == "protein", len(own)),
    )


def _gathered(gene: str, files: list[_File]) -> Entry | None:
    """A file that is there twice, as by a link from `auto_lineage`, counts once."""
    parts: dict[str, Entry] = {}
    for entry, _, species, *_ in (file for file in files if file.entry.status == "found"):
        if (first := parts.setdefault(species, entry)).content.digest != entry.content.digest:
            raise InputError(
                f"two of BUSCO's folders are both named {species}: {first.location} and "
                f"{entry.location}"
            )
    return gathered(gene, parts) if parts else None
