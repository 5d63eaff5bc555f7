"""OrthoFinder writes each orthogroup in several forms, and its sequences' species in a table."""

import os
import re
from collections import defaultdict
from collections.abc import Sequence

from phyloweave.core.errors import InputError, blame, some
from phyloweave.core.options import Kind
from phyloweave.storage.inputs.entries import Entry
from phyloweave.storage.inputs.files import Warn, read_text

_TREES = ("Gene_Trees", "Resolved_Gene_Trees")
_FORMS = (  # best first
    *("MultipleSequenceAlignments", "Orthogroup_Sequences", "Single_Copy_Orthologue_Sequences"),
    *_TREES,
)
_GENE = re.compile(rf"(.*)/({'|'.join(_FORMS)})/(OG\d+)(?:\.fa|_tree\.txt)(?:\.gz)?")
_TABLE = "/Orthogroups/Orthogroups.tsv"
_SIGNS = re.compile(r"\W")  # OrthoFinder turns various of them into underscores.


def wanted(paths: Sequence[str], use: Kind | None) -> set[str]:
    """The table, and the orthogroups in one form. Nothing, unless the table is among the paths."""
    roots = sorted({path.removesuffix(_TABLE) for path in paths if path.endswith(_TABLE)})
    if not roots:
        return set()
    forms = defaultdict(set)
    for found in filter(None, map(_GENE.fullmatch, paths)):
        if found[1] in roots and (use != "trees" or found[2] in _TREES):
            forms[_FORMS.index(found[2]), found[1]].add(found[0])
    if len(runs := sorted({root for _, root in forms})) > 1:
        raise InputError(f"give only one of these results of OrthoFinder: {some(runs)}")
    return forms[min(forms)] | {runs[0] + _TABLE} if forms else set()


def with_species(entries: Sequence[Entry], has_rules: bool, tell: Warn) -> list[Entry]:
    """Label each sequence by its species, unless the user has a map or a pattern for that."""
    first = next(filter(None, (_GENE.fullmatch(entry.location) for entry in entries)), None)
    if not first:
        return list(entries)
    location = first[1] + _TABLE
    table = next((entry for entry in entries if entry.location == location), None)
    if not table and (has_rules or not os.path.isfile(location)):
        return list(entries)
    tell(f"OrthoFinder's {first[2]}")
    entries = [e.ignore("OrthoFinder's table") if e.location == location else e for e in entries]
    if has_rules:
        return entries
    with blame(location):
        lines = (
            read_text(table.file.path, table.file.member) if table else read_text(location)
        ).splitlines()
    species, rows = "".join(lines[:1]).split("\t")[1:], {}
    for line in lines[1:]:
        group, _, rows[group] = line.partition("\t")
    return [
        _relabelled(entry, species, rows.get(found[3], ""))
        if entry.status == "found" and (found := _GENE.fullmatch(entry.location))
        else entry
        for entry in entries
    ]


def _relabelled(entry: Entry, species: list[str], row: str) -> Entry:
    """A label is a gene's name, or that after its species'. Namesakes come in the table's order."""
    if len(entry.labels) == 1 and not row:
        return entry.ignore("a sequence that is in no orthogroup")
    owners = defaultdict(list)
    for name, cell in zip(species, row.split("\t"), strict=False):
        for gene in filter(None, cell.split(", ")):
            for label in (gene, f"{name}_{gene}"):
                owners[_SIGNS.sub("_", label)].append(name)
    taxa = []
    for label in entry.labels:
        readings = (owners[_SIGNS.sub("_", text)] for text in (label, label.partition(" ")[0]))
        if not (left := next(filter(None, readings), None)):
            note = f"{label} is not in this orthogroup's row of Orthogroups.tsv; see --taxon-map"
            return entry.malformed(note)
        taxa.append(left.pop(0))
    return entry.with_content(labels=tuple(taxa)).read_as(by_species=True)
