"""OrthoFinder writes each orthogroup in several forms, and its sequences' species in a table."""

import os
import re
from collections import defaultdict
from collections.abc import Sequence
from functools import cached_property

from phyloweave.core.errors import InputError, blame, some
from phyloweave.core.options import Kind
from phyloweave.storage.inputs.entries import Entry
from phyloweave.storage.inputs.files import Warn, read_text

_TREES = ("Gene_Trees", "Resolved_Gene_Trees")
_FORMS = (  # best first
    *("MultipleSequenceAlignments", "Orthogroup_Sequences", "Single_Copy_Orthologue_Sequences"),
    *_TREES,
)
# Since version 3.1 all the trees are in one file, which is named after its folder.
_GENE = re.compile(
    rf"(.*)/({'|'.join(_FORMS)})/(?:(OG\d+)(?:\.fa|(?:_tree)?\.txt)|\2\.txt)(?:\.gz)?"
)
_TITLE = re.compile(r"^(\S+): ", re.MULTILINE)
_TABLE = "/Orthogroups/Orthogroups.tsv"
_SIGNS = re.compile(r"\W")  # OrthoFinder turns various of them into underscores.


def wanted(paths: Sequence[str], use: Kind | None) -> set[str] | None:
    """The table, and the orthogroups in one form. None, unless the table is among the paths."""
    roots = sorted({path.removesuffix(_TABLE) for path in paths if path.endswith(_TABLE)})
    if not roots:
        return None
    forms = defaultdict(set)
    for found in filter(None, map(_GENE.fullmatch, paths)):
        if found[1] in roots and (use != "trees" or found[2] in _TREES):
            forms[_FORMS.index(found[2]), not found[3], found[1]].add(found[0])
    if len(runs := sorted({root for *_, root in forms})) > 1:
        raise InputError(f"give only one of these results of OrthoFinder: {some(runs)}")
    return forms[min(forms)] | {runs[0] + _TABLE} if forms else None


def with_species(entries: Sequence[Entry], has_rules: bool, tell: Warn, warn: Warn) -> list[Entry]:
    """Label each sequence by its species, unless the user has a map or a pattern for that."""
    first = next(filter(None, (_GENE.fullmatch(entry.location) for entry in entries)), None)
    if not first:
        return list(entries)
    if not first[3]:
        entries = _with_titles(entries, first[0])
    location = first[1] + _TABLE
    listed = next((entry for entry in entries if entry.location == location), None)
    if not listed and (has_rules or not os.path.isfile(location)):
        return list(entries)
    tell(f"OrthoFinder's {first[2]}")
    entries = [e.ignore("OrthoFinder's table") if e.location == location else e for e in entries]
    if has_rules:
        return entries
    with blame(location):
        table = _Table(read_text(*listed.file[:2]) if listed else read_text(location))
    entries = [
        table.relabelled(entry, found[3] or entry.name)
        if entry.status == "found" and (found := _GENE.fullmatch(entry.location))
        else entry
        for entry in entries
    ]
    present = {label for entry in entries for label in entry.labels}
    if lost := [name for name in table.species if name not in present]:
        warn(f"left out, as none of these orthogroups has them: {some(lost)}")
    return entries


def _with_titles(entries: Sequence[Entry], location: str) -> list[Entry]:
    """Each tree of that file has its orthogroup's name before it."""
    file = next(entry for entry in entries if entry.location == location)
    if not file.kind:
        return list(entries)
    titles = _TITLE.findall(read_text(*file.file[:2]))
    if not len(set(titles)) == len(titles) == file.reading.siblings:
        return list(entries)
    return [
        e._replace(name=titles[e.reading.position]) if e.location == location else e
        for e in entries
    ]


class _Table:
    """Orthogroups.tsv. A label is a gene's name in it, or that after its species'."""

    def __init__(self, text: str) -> None:
        lines = text.splitlines()
        self.species = "".join(lines[:1]).split("\t")[1:]
        self._rows = {group: row for group, _, row in (line.partition("\t") for line in lines[1:])}

    def relabelled(self, entry: Entry, group: str) -> Entry:
        """Version 3 numbers some files unlike the rows, and cuts one tree's genes into several."""
        labels = entry.labels
        if len(labels) == 1 and group not in self._rows:
            return entry.ignore("a sequence that is in no orthogroup")
        taxa = self._in_row(labels, group)
        if not taxa:
            rows = (self._in_row(labels, other) for other, _ in self._places(labels[0]))
            taxa = next((row for row in rows if row), []) or list(map(self._only_species, labels))
        if "" in taxa:
            label = labels[taxa.index("")]
            return entry.malformed(
                f"{label} has no one species in Orthogroups.tsv; see --taxon-map"
            )
        return entry.with_content(labels=tuple(taxa)).read_as(by_species=True)

    def _in_row(self, labels: Sequence[str], group: str) -> list[str]:
        """Their species, or nothing unless the row has them all. Namesakes come in its order."""
        owners, taxa = defaultdict(list), []
        for label, name in self._labels_in(group):
            owners[label].append(name)
        for label in labels:
            if not (left := next((owners[s] for s in _spellings(label) if owners[s]), None)):
                return []
            taxa.append(left.pop(0))
        return taxa

    def _only_species(self, label: str) -> str:
        """A gene that is in no row may still have its species in front."""
        if names := {name for _, name in self._places(label)}:
            return names.pop() if len(names) == 1 else ""
        text = _SIGNS.sub("_", label)
        starts = (name for name in self.species if text.startswith(_SIGNS.sub("_", f"{name}_")))
        return max(starts, key=len, default="")

    def _places(self, label: str) -> list[tuple[str, str]]:
        return next(filter(None, map(self._index.get, _spellings(label))), [])

    @cached_property
    def _index(self) -> dict[str, list[tuple[str, str]]]:
        """Each label's orthogroups and species."""
        index = defaultdict(list)
        for group in self._rows:
            for label, name in self._labels_in(group):
                index[label].append((group, name))
        return index

    def _labels_in(self, group: str) -> list[tuple[str, str]]:
        return [
            (_SIGNS.sub("_", label), name)
            for name, cell in zip(self.species, self._rows.get(group, "").split("\t"), strict=False)
            for gene in filter(None, cell.split(", "))
            for label in (gene, f"{name}_{gene}")
        ]


def _spellings(label: str) -> list[str]:
    return [_SIGNS.sub("_", text) for text in (label, label.partition(" ")[0])]
