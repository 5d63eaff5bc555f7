"""Captus writes each gene up to 52 times: by stage, by filter of paralogs, and by form."""

import re
from collections import defaultdict
from collections.abc import Iterable, Sequence

from phyloweave.core.options import Alphabet
from phyloweave.storage.inputs.entries import Entry
from phyloweave.storage.inputs.files import Warn

_GENE = re.compile(
    r"(?P<root>.*)/(?P<stage>0\d_\w*(?:unaligned|trimmed))/(?P<filter>0\d_\w+)"
    r"/(?P<markers>0\d_\w+)/(?P<form>0\d_\w+)/[^/]+\.f[an]a(?:\.gz)?"
)
_PROTEINS, _CODING = "01_AA", "02_NT"


def wanted(paths: Iterable[str], alphabet: Alphabet | None) -> set[str] | None:
    """One folder for each kind of marker. None, unless there is a choice."""
    markers = defaultdict[tuple[str, ...], dict[tuple[str, ...], set[str]]](dict)
    for found in filter(None, map(_GENE.fullmatch, paths)):
        folders = markers[found.group("root", "markers")]
        folders.setdefault(found.group("stage", "filter", "form"), set()).add(found[0])
    if all(len(folders) == 1 for folders in markers.values()):
        return None
    first = _PROTEINS if alphabet == "protein" else _CODING

    def merit(folder: tuple[str, ...]) -> tuple[object, ...]:
        """Later stages and filters have higher numbers, and forms with more flanks too."""
        stage, kept, form = folder
        return form == first, form != _PROTEINS, -int(form[:2]), "refs" not in kept, stage, kept

    return {path for folders in markers.values() for path in folders[max(folders, key=merit)]}


def tell_folders(entries: Sequence[Entry], tell: Warn) -> None:
    """Say which are used."""
    genes = (_GENE.fullmatch(entry.location) for entry in entries if entry.status != "ignored")
    if folders := {"/".join(found.groups()[1:]) for found in genes if found}:
        tell(f"Captus's {' and '.join(sorted(folders))}")
