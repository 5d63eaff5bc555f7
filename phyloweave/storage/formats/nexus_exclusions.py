"""The sites that a NEXUS file excludes, and the taxa that it deletes.

Editors write an `EXSET *`, and PAUP* and MrBayes have EXCLUDE, INCLUDE, DELETE and RESTORE. Those
count as they stand when the file's first analysis starts.
"""

import re
from collections.abc import Sequence
from itertools import compress, takewhile

import numpy as np

from phyloweave.core.arrays import Bools
from phyloweave.core.errors import clip
from phyloweave.core.sequences.alignment import Alignment, Omitted
from phyloweave.storage.formats.lines import QUOTED, at_line, unquote
from phyloweave.storage.formats.nexus_syntax import Command

_ANALYSES = {"mcmc", "ss", "hsearch", "bandb", "alltrees", "bootstrap", "jackknife", "nj", "svdq"}
_OF_SITES = {"exclude": True, "eliminate": True, "include": False}
_OF_TAXA = {"delete": True, "restore": False, "undelete": False}
_DEFINITION = re.compile(
    rf"\s*(?P<is_default>\*)?\s*(?P<name>{QUOTED}|[^\s=(]*)\s*(?P<options>\([^)]*\))?\s*="
    r"(?P<members>.*)",
    re.DOTALL,
)
_SWITCHES = re.compile(r"/\s*([a-z].*)", re.IGNORECASE | re.DOTALL)
_RANGE = re.compile(r"([0-9]{1,12})(?:-([0-9]{1,12}|\.)(?:\\([0-9]{1,12}))?)?")
_TOKEN = re.compile(rf"{QUOTED}|[^\s,]+")
# PAUP*'s own sets of the sites that parsimony has no use for. A likelihood needs them.
_FOR_PARSIMONY = ("constant", "uninf")


def without_excluded(gene: Alignment, commands: Sequence[Command]) -> Alignment:
    """Excluded sites become gaps, so that the others keep their numbers and reading frame."""
    commands = list(takewhile(lambda command: command.name not in _ANALYSES, commands))
    if not any(command.name in (*_OF_SITES, *_OF_TAXA, "exset") for command in commands):
        return gene
    is_excluded, is_deleted = _excluded(gene, commands), _deleted(gene.names, commands)
    if gene.is_masked is not None:
        is_excluded |= gene.is_masked
    deleted = (*gene.omitted.sequences, *compress(gene.names, is_deleted))
    return gene._replace(
        names=list(compress(gene.names, ~is_deleted)),
        characters=np.where(is_excluded, np.uint8(ord("-")), gene.characters[~is_deleted]),
        is_masked=is_excluded if is_excluded.any() else None,
        omitted=Omitted(sites=int(is_excluded.sum()), sequences=deleted),
    )


def _excluded(gene: Alignment, commands: Sequence[Command]) -> Bools:
    size = gene.characters.shape[1]
    is_gapped = (gene.characters == ord("-")).any(0)
    own = dict.fromkeys(_FOR_PARSIMONY, np.zeros(size, bool))
    own |= {"gapped": is_gapped, "missambig": is_gapped | (gene.characters == ord("?")).any(0)}
    sets, exsets = _Sets(size, own, "site"), _Sets(size, {}, "site")
    is_excluded = np.zeros(size, bool)
    for command in commands:
        if command.name == "charset":
            sets.define(command)
        elif command.name == "exset" and (found := _DEFINITION.match(command.text)):
            exsets.known[_key(found["name"])] = members = sets.defined_by(command)
            is_excluded = members if found["is_default"] else is_excluded
        elif command.name == "assume":
            for name in re.findall(rf"exset\s*=\s*({QUOTED}|\S+)", command.text, re.IGNORECASE):
                is_excluded = exsets.members(name, command.line)
        elif command.name in _OF_SITES:
            is_excluded = sets.changed(is_excluded, command, _OF_SITES[command.name])
    return is_excluded.copy()


def _deleted(names: Sequence[str], commands: Sequence[Command]) -> Bools:
    is_deleted = np.zeros(len(names), bool)
    if any(command.name in _OF_TAXA for command in commands):
        keys = np.array(list(map(_key, names)))
        sets = _Sets(len(names), {key: keys == key for key in keys.tolist()}, "taxon")
        for command in commands:
            if command.name == "taxset":
                sets.define(command)
            elif command.name in _OF_TAXA:
                is_deleted = sets.changed(is_deleted, command, _OF_TAXA[command.name])
    return is_deleted


def _key(name: str) -> str:
    """NEXUS tells no capitals from small letters, and no underscores from spaces."""
    return unquote(name).replace(" ", "_").lower()


class _Sets:
    """Named sets of sites or of taxa. One is read only when it is used."""

    def __init__(self, size: int, known: dict[str, Bools], noun: str) -> None:
        self.known, self._size, self._noun = known | {"all": np.ones(size, bool)}, size, noun
        self._unread: dict[str, Command] = {}

    def define(self, command: Command) -> None:
        if found := _DEFINITION.match(command.text):
            self._unread[_key(found["name"])] = command

    def defined_by(self, command: Command) -> Bools:
        found = _DEFINITION.match(command.text)
        assert found
        if "vector" not in (found["options"] or "").lower():
            return self.members(found["members"], command.line)
        digits = re.sub(r"\s", "", found["members"])
        if len(digits) != self._size or digits.strip("01"):
            raise at_line(command.line, f"a VECTOR needs a 0 or a 1 for each {self._noun}")
        return np.array(list(digits)) == "1"

    def changed(self, is_out: Bools, command: Command, goes_out: bool) -> Bools:
        """After one command. With `/ONLY`, all that it does not name go the other way."""
        text, *switches = _SWITCHES.split(command.text)
        named = self.members(text, command.line)
        others = not goes_out if "only" in " ".join(switches).lower() else is_out
        return np.where(named, goes_out, others)

    def members(self, text: str, line: int) -> Bools:
        found = np.zeros(self._size, bool)
        for token in _TOKEN.findall(re.sub(r"(?<=[\d.])\s*([-\\])\s*(?=[\d.])", r"\1", text)):
            if (key := _key(token)) in self._unread:
                self.known[key] = self.defined_by(self._unread.pop(key))
            if key in self.known:
                found |= self.known[key]
            else:
                found[self._range(token, line)] = True
        return found

    def _range(self, token: str, line: int) -> slice:
        if found := _RANGE.fullmatch(token):
            first, step = int(found[1]), int(found[3] or 1)
            last = self._size if found[2] == "." else int(found[2] or first)
            if 1 <= first <= last <= self._size and step:
                return slice(first - 1, last, step)
        raise at_line(
            line,
            f"the file leaves out {clip(token)!r}, which is no {self._noun} or range among its "
            f"{self._size:,}, and no set of them",
        )
