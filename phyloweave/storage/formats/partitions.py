"""Partitions of a concatenated alignment, in RAxML's format or as NEXUS character sets."""

import re
from collections.abc import Container
from typing import NamedTuple

import numpy as np

from phyloweave.core.arrays import Ints
from phyloweave.core.errors import InputError, clip, counted
from phyloweave.core.sequences.alignment import Alignment
from phyloweave.storage.formats.lines import QUOTED, at_line, numbered, unquote
from phyloweave.storage.formats.nexus_syntax import Command, read_blocks

_RANGE = re.compile(r"([0-9]{1,12})(?:-([0-9]{1,12}|\.)(?:[\\/]([0-9]{1,12}))?)?")
_CODON = 3
_MOST_SHARED = 1 / 3  # of the shorter gene. Mammals' ATP8 shares a fifth of its sites with ATP6.
# What names a codon position at the end of a partition's name: `_pos1`, `.codon12`, `_3rd`, `2`.
_POSITION = re.compile(
    r"(?:[\W_]?(?:codon|pos|position|cp)[\W_]?[123]{1,2}"
    r"|[\W_][123]{1,2}(?:st|nd|rd)?(?:[\W_]?(?:codon|pos|position))?|[123])$",
    re.IGNORECASE,
)
_TOKEN = re.compile(rf"{QUOTED}|[^\s,]+")


class Span(NamedTuple):
    """Sites counted from 1, both ends included. A last site of 0 means the end."""

    first: int
    last: int
    step: int
    file: str = ""  # IQ-TREE's partitions may name the alignment that they are in.


class Split(NamedTuple):
    """An alignment, cut up."""

    genes: dict[str, Alignment]
    unused: int  # sites that are in no partition
    overlaps: list[str]
    excluded: list[str]  # the partitions of which the file excludes every site


Partitions = dict[str, frozenset[Span]]


def read_partitions(text: str) -> Partitions:
    """The partitions by name. Where NEXUS groups its sets, one grouping is used."""
    sets: Partitions = {}
    if not re.search(r"\bcharset\s", text, re.IGNORECASE):
        for line, entry in numbered(text, comment="#"):
            name, equals, sites = entry.rpartition("=")
            if not equals:
                raise at_line(line, "expected a partition, as in `DNA, gene1 = 1-300`")
            _add(sets, name.rpartition(",")[2], sites.rstrip("; \t"), line)
    else:
        commands = [command for block in read_blocks(text) for command in block.commands]
        for command in commands:
            if command.name == "charset":
                name, _, sites = command.text.partition("=")
                # IQ-TREE may put a file name and a data type before the sites.
                file, _, sites = sites.rpartition(":")
                sites = re.sub(r"^\s*(?:DNA|AA|CODON\d*)\s*,", "", sites)
                _add(sets, name.lstrip(" *"), sites, command.line, unquote(file.strip()))
        if groupings := [command for command in commands if command.name == "charpartition"]:
            sets = _grouped(sets, groupings[0].text.partition("=")[2], groupings[0].line)
        elif grouping := _mrbayes_grouping(commands):
            sets = _grouped(sets, grouping.text.partition(":")[2], grouping.line)
    if not sets:
        raise InputError("defines no partitions")
    return dict(sorted(sets.items()))


def last_site(partitions: Partitions) -> int:
    """The highest site that the partitions name."""
    return max(max(span[:2]) for spans in partitions.values() for span in spans)


def split_alignment(alignment: Alignment, partitions: Partitions) -> Split:
    """A gene is one partition, or those that are the codon positions of one stretch of sites."""
    length = alignment.characters.shape[1]
    is_out = np.zeros(length, bool) if alignment.is_masked is None else alignment.is_masked
    excluded = [n for n, spans in partitions.items() if is_out[_sites(n, spans, length)].all()]
    partitions = {name: spans for name, spans in partitions.items() if name not in excluded}
    owner, own, overlaps = _owners(partitions, length)
    genes: dict[str, Alignment] = {}
    for members in _interleaved(partitions, length):
        sites = np.sort(np.concatenate([own[name] for name in members]))
        name, partition = members[0], None
        if len(members) > 1:
            name = _common_name(members, taken=partitions.keys() | genes.keys())
            partition = _by_first_site(owner[sites])
        genes[name] = Alignment(
            alignment.names,
            alignment.characters.take(sites, 1),
            partition,
            is_masked=is_out[sites] if is_out[sites].any() else None,
            omitted=alignment.omitted._replace(sites=int(is_out[sites].sum())),
        )
    return Split(genes, int(np.count_nonzero((owner < 0) & ~is_out)), overlaps, excluded)


def _owners(partitions: Partitions, length: int) -> tuple[Ints, dict[str, Ints], list[str]]:
    """Each site's partition, each partition's sites, and in words the overlaps that were settled.

    Neighbouring genes can share a few sites, as in mitochondria. Those go to the one that starts
    first. More than a few mean that the file lists two ways to cut the alignment.
    """
    owner, overlaps = np.full(length, -1, np.int32), []
    own = {name: _sites(name, spans, length) for name, spans in partitions.items()}
    names = sorted(own, key=lambda name: own[name][0])
    for number, name in enumerate(names):
        is_taken = owner[own[name]] >= 0
        if len(taken := own[name][is_taken]):
            other = names[owner[taken[0]]]
            if len(taken) > _MOST_SHARED * min(len(own[name]), len(own[other])):
                raise InputError(
                    f"partitions {clip(other)} and {clip(name)} both hold site {taken[0] + 1}, "
                    "and overlap too far to be neighbouring genes"
                )
            overlaps.append(f"{counted(len(taken), 'site')} of {name} to {other}")
        own[name] = own[name][~is_taken]
        owner[own[name]] = number
    return owner, own, overlaps


def _interleaved(partitions: Partitions, length: int) -> list[list[str]]:
    """The partitions in groups, of those whose runs of every third site largely overlap."""
    runs = sorted(
        (first, last or length, name)
        for name, spans in partitions.items()
        for first, last, step, _ in spans
        if step == _CODON
    )
    group, start, reach, open_group = {name: [name] for name in partitions}, 0, 0, list[str]()
    for first, last, name in runs:
        if reach - first < _MOST_SHARED * min(last - first, reach - start):
            start, open_group = first, group[name]
        elif group[name] is not open_group:
            open_group += group[name]
            group |= dict.fromkeys(open_group, open_group)
        reach = max(reach, last)
    return sorted(sorted(members) for name, members in group.items() if name == members[0])


def _common_name(members: list[str], taken: Container[str]) -> str:
    """`cox1` for `cox1_pos1` and `cox1_pos2`; or else all the names, with plus signs between."""
    stems = {_POSITION.sub("", name) for name in members}
    name = stems.pop()
    return "+".join(members) if stems or not name or name in taken else name


def _by_first_site(owner: Ints) -> Ints:
    """Number some sites' partitions from 0, in the order in which they first come up."""
    _, first, inverse = np.unique(owner, return_index=True, return_inverse=True)
    return np.argsort(np.argsort(first)).astype(np.int32)[inverse]


def _mrbayes_grouping(commands: list[Command]) -> Command | None:
    """The PARTITION that SET names, or else the first."""
    groupings = {
        command.text.partition("=")[0].strip().lower(): command
        for command in commands
        if command.name == "partition"
    }
    settings = " ".join(command.text for command in commands if command.name == "set")
    named = re.findall(r"partition\s*=\s*(\S+)", settings.lower())
    return groupings.get(named[-1] if named else "") or next(iter(groupings.values()), None)


def _sites(name: str, spans: frozenset[Span], length: int) -> Ints:
    if (last := last_site({name: spans})) > length:
        raise InputError(f"partition {clip(name)} reaches site {last}, but there are only {length}")
    return np.unique(
        np.concatenate([np.arange(a - 1, b or length, step) for a, b, step, _ in spans])
    )


def _add(sets: Partitions, name: str, sites: str, line: int, file: str = "") -> None:
    name = unquote(name.strip())
    if not name or name in sets:
        raise at_line(line, f"each partition needs a name of its own, and {clip(name)!r} is not")
    spans = _spans("1-." if sites.strip() == "*" else sites, sets, line)
    sets[name] = frozenset(span._replace(file=span.file or file) for span in spans)


def _spans(text: str, sets: Partitions, line: int) -> frozenset[Span]:
    spans: set[Span] = set()
    for token in _TOKEN.findall(re.sub(r" ?([-\\/]) ?", r"\1", " ".join(text.split()))):
        found = _RANGE.fullmatch(token)
        if found:
            last = 0 if found[2] == "." else int(found[2] or found[1])
            span = Span(int(found[1]), last, int(found[3] or 1))
            if not span.first or not span.step or (found[2] != "." and last < span.first):
                raise at_line(line, f"{token} is not a range of sites, which count from 1")
            spans.add(span)
        elif unquote(token) in sets:
            spans |= sets[unquote(token)]
        else:
            raise at_line(line, f"{clip(token)!r} is neither a range of sites nor an earlier set")
    if not spans:
        raise at_line(line, "the partition has no sites")
    return frozenset(spans)


def _grouped(sets: Partitions, text: str, line: int) -> Partitions:
    """`label: sites, ...`, where MrBayes has no labels.

    A part that is one set takes that set's name, as labels are models.
    """
    parts: Partitions = {}
    for entry in re.sub(r"\{[^{}]*\}", "", text).split(","):
        label, _, sites = (piece.strip() for piece in entry.rpartition(":"))
        name = (
            unquote(sites) if unquote(sites) in sets else unquote(label) or f"part_{len(parts) + 1}"
        )
        parts[f"{name}_{len(parts) + 1}" if name in parts else name] = _spans(sites, sets, line)
    return parts
