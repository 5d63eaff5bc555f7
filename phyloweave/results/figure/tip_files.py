"""From the user's tables of names and groups to the tips of a figure."""

import re
from collections import defaultdict
from collections.abc import Mapping, Sequence
from itertools import cycle

from phyloweave.core.errors import InputError, blame, clip, some
from phyloweave.results.figure.lettering import lettered
from phyloweave.results.figure.shapes import WHITE
from phyloweave.results.figure.tips import PALETTE, Tips
from phyloweave.settings.figure import FigureSettings
from phyloweave.storage.formats.colours import as_hex, colour_of
from phyloweave.storage.formats.itol import TipRow
from phyloweave.storage.formats.tip_table import read_tip_table
from phyloweave.storage.inputs.files import Warn, read_text
from phyloweave.storage.inputs.names.advice import commonest_spellings, plain_form, rejoined
from phyloweave.storage.inputs.names.spelling import underscored

_Values = dict[str, str]  # by column


def tips_from(settings: FigureSettings, taxa: Sequence[str], warn: Warn) -> Tips:
    """Where both tables give a taxon's group, that of --groups holds."""
    finder, tables = _Finder(taxa), list[tuple[str, list[TipRow]]]()
    for path, columns in (
        (settings.names, ("name", "group", "colour")),
        (settings.groups, ("group", "colour")),
    ):
        if path:
            with blame(path):
                tables.append((path, _read(path, columns, taxa, finder, warn)))
    named = commonest_spellings(v["group"] for _, rows in tables for *_, v in rows if "group" in v)
    values, colours = [_Values() for _ in taxa], dict[str, str | None]()
    for path, rows in tables:
        with blame(path):
            for leaf, found in _by_leaf(rows, named, finder, colours).items():
                values[leaf] |= found
    kept = [taxon for taxon, own in zip(taxa, values, strict=True) if "name" not in own]
    if settings.names and kept:
        warn(f"{settings.names} gives no name for these, which keep their own: {some(kept, 5)}")
    names = [own.get("name", taxon) for taxon, own in zip(taxa, values, strict=True)]
    if settings.spaces:
        names = [name.replace("_", " ") for name in names]
    groups = [own.get("group", "") for own in values]
    present = set(groups)
    coloured = _with_defaults({k: own for k, own in colours.items() if k in present}, warn)
    runs = [lettered(name, settings.italics) for name in names]
    unnamed = frozenset(coloured).difference(named)
    is_whole = settings.collapse == ["none"] and "none" not in coloured
    collapsed = _collapsed([] if is_whole else settings.collapse, list(coloured))
    return Tips(runs, groups, coloured, collapsed, unnamed, is_whole)


def _read(
    path: str, columns: Sequence[str], taxa: Sequence[str], finder: "_Finder", warn: Warn
) -> list[TipRow]:
    rows = read_tip_table(read_text(path, warn=warn), columns, lambda cell: bool(finder(cell)))
    unknown = [taxon for _, taxon, _ in rows if not finder(taxon)]
    if len(unknown) == len(rows):
        raise InputError(f"has none of the tree's taxa, which are {some(taxa, 3)}")
    if unknown:
        warn(f"{path} has names that are not in the tree: {some(unknown, 5)}")
    return rows


def _by_leaf(
    rows: list[TipRow],
    spelling: Mapping[str, str],
    finder: "_Finder",
    colours: dict[str, str | None],
) -> dict[int, _Values]:
    """The groups join `colours`. Names beat patterns, and long patterns short ones.

    The taxa that have a colour but no group make a group that is named after it.
    """
    seen = dict[str, _Values]()
    for line, taxon, values in rows:
        with blame(f"line {line}"):
            given = colour_of(values["colour"]) if "colour" in values else None
            if group := spelling.get(values.get("group", "")) or values.get("colour"):
                values = values | {"group": group}
                colours[group] = colours.get(group) or given
                if given and given != colours[group]:
                    raise InputError(f"the group {clip(group)} has two colours")
            if seen.setdefault(taxon, values) != values:
                raise InputError(f"{clip(taxon)} has been given other values before")
    by_leaf = defaultdict[int, _Values](dict)
    for taxon in sorted(seen, key=lambda cell: ("*" not in cell, len(cell))):
        for leaf in finder(taxon):
            by_leaf[leaf] |= seen[taxon]
    return by_leaf


def _with_defaults(colours: dict[str, str | None], warn: Warn) -> dict[str, str]:
    """If all the groups are named after colours that show on white, they take those."""
    if all(as_hex(group) not in (None, WHITE) for group in colours):
        return {group: own or colour_of(group) for group, own in colours.items()}
    unused = cycle([colour for colour in PALETTE if colour not in colours.values()] or PALETTE)
    coloured = {group: own or next(unused) for group, own in colours.items()}
    if len(set(coloured.values())) < len(coloured) and None in colours.values():
        warn("some groups share a colour, as they are many; a column headed colour can part them")
    return coloured


class _Finder:
    """The leaves that a cell means. A space is an underscore, and * matches anything."""

    def __init__(self, taxa: Sequence[str]) -> None:
        self._exact = {taxon: leaf for leaf, taxon in enumerate(taxa)}
        self._joined = {underscored(taxon): leaf for leaf, taxon in enumerate(taxa)}

    def __call__(self, cell: str) -> list[int]:
        joined = underscored(cell)
        if (leaf := self._exact.get(cell, self._joined.get(joined))) is not None:
            return [leaf]
        if "*" not in cell:
            return []
        pattern = re.compile(".*".join(map(re.escape, joined.split("*"))))
        return [leaf for name, leaf in self._joined.items() if pattern.fullmatch(name)]


def _collapsed(asked: Sequence[str], groups: list[str]) -> frozenset[str]:
    spelling = {plain_form(group): group for group in groups}
    asked = [spelling.get(plain_form(group), group) for group in rejoined(asked, groups)]
    if asked and not groups:
        raise InputError("--collapse needs groups, from --groups or from a column of --names")
    if asked == ["all"] and "all" not in groups:
        return frozenset(groups)
    if unknown := [group for group in asked if group not in groups]:
        raise InputError(f"--collapse has {some(unknown)}, but the groups are {some(groups)}")
    return frozenset(asked)
