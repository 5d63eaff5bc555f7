"""Gather genes from FASTA files that hold several: a file for each species, or one for all.

Such a file has the same form as a gene's. Its sequences tell them apart, as those of one gene are
alike, while those of one species are not.
"""

import re
from collections import defaultdict
from collections.abc import Callable, Iterable, Mapping, Sequence
from functools import partial
from itertools import chain, pairwise
from statistics import fmean, median
from typing import NamedTuple

from phyloweave.core.errors import InputError, counted, some
from phyloweave.storage.inputs.entries import Entry
from phyloweave.storage.inputs.files import Warn
from phyloweave.storage.inputs.names.marks import PHYLUCE
from phyloweave.storage.inputs.pipelines import busco, hybpiper
from phyloweave.storage.inputs.pipelines.records import (
    Record,
    holding_records,
    may_be_unaligned,
    read_records,
)
from phyloweave.storage.limits import require_memory

_GENE_ID = re.compile(r"(?<!\d)(\d+at\d+)|\[gene=([^]]+)\]")  # of BUSCO's sets, and of NCBI
_SEPARATORS = "|@;-_."
_FEWEST_SPECIES, _FILES_SEEN, _PAIRS_SEEN, _LETTERS_SEEN = 3, 6, 60, 3000
_DNA_WORD, _PROTEIN_WORD = 10, 4  # letters, which unrelated sequences seldom share
_ALIKE, _ABOVE_CHANCE = 0.01, 0.005  # shares of a sequence's words that another has
_BYTES_PER_RESIDUE = 4  # as text, and in a padded array

_Files = Sequence[tuple[Entry, list[Record]]]


class _Place(NamedTuple):
    """Where a record belongs."""

    gene: str
    species: str


_Placer = Callable[[Entry, str], _Place]  # from a record's file and its header


def by_gene(entries: Sequence[Entry], paths: Sequence[str], tell: Warn, warn: Warn) -> list[Entry]:
    """The entries, with genes in the place of the files that hold several."""
    files = [entry for entry in entries if may_be_unaligned(entry)]
    if loci := _of_phyluce(files):
        tell(f"phyluce's loci, from {counted(len(loci), 'file')}")
        return _regrouped(entries, loci, _phyluce_place, keep_headers=True)
    species, rivals = busco.compleasm_species(entries, paths, warn)
    if species:
        entries = [e.ignore("of another lineage") if e.location in rivals else e for e in entries]
        tell(f"compleasm's single-copy proteins, from {counted(len(species), 'folder')}")
        return _from_species(entries, species, warn)
    if 2 * len(files) <= sum(entry.kind == "alignments" for entry in entries):
        return list(entries)
    sample = list(read_records(files[:: -(-len(files) // _FILES_SEEN)]))
    if len(files) >= _FEWEST_SPECIES:
        species = _species_of(files)
        if _are_genes(sample, partial(_place_by_file, species)):
            tell(f"each of {len(files):,} files as a species, and each of its records as a gene")
            return _from_species(entries, species, warn)
        return list(entries)
    if any(file.content.is_gapless for file in files):  # Rows of SNPs can look unrelated.
        return list(entries)
    for separator in _SEPARATORS:
        for cut in (str.partition, str.rpartition):
            for is_gene_first in (True, False):
                placer = partial(_place_by_header, cut, separator, is_gene_first)
                if _are_genes(sample, placer):
                    side = "before" if is_gene_first else "after"
                    tell(f"the genes that the headers name {side} a '{separator}'")
                    return _regrouped(entries, sample, placer)
    return list(entries)


def _of_phyluce(files: Sequence[Entry]) -> _Files:
    """Those whose headers name several loci. The labels of a malformed file are not known."""

    def has_loci(headers: Iterable[str]) -> bool:
        found = list(map(PHYLUCE.fullmatch, headers))
        return all(found) and len({each["locus"] for each in found if each}) > 1

    likely = [file for file in files if not file.labels or has_loci(file.labels)]
    return [(f, own) for f, own in read_records(likely) if has_loci(r.header for r in own)]


def _phyluce_place(_: Entry, header: str) -> _Place:
    found = PHYLUCE.fullmatch(header)
    assert found
    return _Place(found["locus"], found["taxon"])


def _place_by_file(species: Mapping[str, str], file: Entry, header: str) -> _Place:
    own = species[file.location]
    if found := _GENE_ID.search(header):
        return _Place(found[1] or found[2], own)
    word, name = header.partition(" ")[0], re.escape(own)
    return _Place(re.sub(rf"^{name}[\W_]+|[\W_]+{name}$", "", word, count=1), own)


def _place_by_header(
    cut: Callable[[str, str], tuple[str, str, str]],
    separator: str,
    is_gene_first: bool,
    _: Entry,
    header: str,
) -> _Place:
    word = header.partition(" ")[0]
    first, _separator, last = (part or word for part in cut(word, separator))
    return _Place(first, last) if is_gene_first else _Place(last, first)


def _species_of(files: Sequence[Entry]) -> dict[str, str]:
    """By location: each file's name, or where those are all the same, its folder's."""
    paths = {
        file.location: [*file.location.split("/")[:-1], hybpiper.sample_of(file.file_name)]
        for file in files
    }
    while len({path[-1] for path in paths.values()}) == 1 and min(map(len, paths.values())) > 1:
        paths = {location: path[:-1] for location, path in paths.items()}
    return {location: path[-1] for location, path in paths.items()}


def _are_genes(files: _Files, place_of: _Placer) -> bool:
    """Whether one gene's sequences are alike, and one species' no more so than by chance."""
    genes, species = defaultdict[str, dict[str, str]](dict), defaultdict[str, dict[str, str]](dict)
    for file, records in files:
        for header, sequence in records:
            gene, own = place_of(file, header)
            genes[gene][own] = species[own][gene] = sequence
    shared = sum(len(own) for own in genes.values() if len(own) > 1)
    if len(species) < _FEWEST_SPECIES or 2 * shared <= sum(map(len, genes.values())):
        return False
    if not (others := _some_pairs(species.values())):
        return False
    chance = fmean(_likeness(a, b[::-1]) for a, b in others)
    alike = [_likeness(a, b) for a, b in _some_pairs(genes.values())]
    unlike = median(_likeness(a, b) for a, b in others)
    are_unrelated = unlike <= 2 * chance + _ABOVE_CHANCE
    are_copies = min(alike) == 1  # as are the rows of one gene's raw and trimmed files
    return are_unrelated and fmean(alike) > 2 * max(unlike, chance) + _ALIKE and not are_copies


def _some_pairs(groups: Iterable[dict[str, str]]) -> list[tuple[str, str]]:
    pairs = list(chain.from_iterable(pairwise(group.values()) for group in groups))
    return [(_start(a), _start(b)) for a, b in pairs[:: len(pairs) // _PAIRS_SEEN + 1]]


def _start(sequence: str) -> str:
    return re.sub(r"[-?*.NX]", "", sequence.upper())[:_LETTERS_SEEN]


def _likeness(first: str, second: str) -> float:
    """The share of the shorter sequence's words that the other has."""
    is_dna = sum(map(first.count, "ACGTU")) > 0.9 * len(first)
    size = _DNA_WORD if is_dna else _PROTEIN_WORD
    a, b = ({s[at : at + size] for at in range(len(s) - size + 1)} for s in (first, second))
    return len(a & b) / max(min(len(a), len(b)), 1)


def _from_species(entries: Sequence[Entry], species: Mapping[str, str], warn: Warn) -> list[Entry]:
    """`species` has each file's, by its location."""
    first: dict[str, str] = {}
    for location, name in species.items():
        if first.setdefault(name, location) != location:
            raise InputError(f"two files are both of the species {name}: {first[name]}, {location}")
    empty = {e.location for e in entries if e.location in species and e.why == "is empty"}
    if empty:
        warn(f"left out, as their files are empty: {some(sorted(species[at] for at in empty))}")
    entries = [entry.ignore("empty") if entry.location in empty else entry for entry in entries]
    files = [entry for entry in entries if entry.location in species and entry.has_headers]
    residues = sum(file.content.residues for file in files)
    require_memory(_BYTES_PER_RESIDUE * residues, "gathering the species' genes")
    return _regrouped(entries, list(read_records(files)), partial(_place_by_file, species))


def _regrouped(
    entries: Sequence[Entry], files: _Files, place_of: _Placer, keep_headers: bool = False
) -> list[Entry]:
    """A record that two files have counts once. A gene that has its own file is left to that."""
    genes, sources = defaultdict[str, dict[Record, None]](dict), dict[str, Entry]()
    for file, records in files:
        for header, sequence in records:
            gene, species = place_of(file, header)
            genes[gene][Record(header if keep_headers else species, sequence)] = None
            sources.setdefault(gene, file)
    used = {file.location for file, _ in files}
    others = [entry for entry in entries if entry.location not in used]
    found = (entry for entry in others if entry.status == "found" and entry.kind == "alignments")
    filed = {entry.file_name.partition(".")[0] for entry in found}
    made = [
        holding_records(sources[gene]._replace(name=gene), sorted(records))
        for gene, records in genes.items()
        if gene not in filed
    ]
    left = [] if made else [file.ignore("its genes have files of their own") for file, _ in files]
    return others + left + [gene.read_as(by_species=not keep_headers) for gene in made]
