"""The user's rules for turning labels into taxa: a map, a pattern, or both."""

import fnmatch
import re
from collections.abc import Iterable, Sequence

from phyloweave.core.errors import InputError, blame, clip
from phyloweave.storage.formats.columns import read_astral_map, read_map
from phyloweave.storage.inputs.files import Warn, read_text


class TaxonRules:
    """An exact entry of the map wins, then its most specific wildcard, then the pattern."""

    def __init__(self, entries: Sequence[tuple[str, str]] = (), pattern: str | None = None) -> None:
        self._exact: dict[str, str] = {}
        for label, taxon in entries:
            if self._exact.setdefault(label, taxon) != taxon:
                raise InputError(
                    f"{clip(label)} is mapped to both {clip(self._exact[label])} and {clip(taxon)}"
                )
        wild = sorted((label for label in self._exact if "*" in label), key=len, reverse=True)
        self._wild = [(_wildcard(label), self._exact[label]) for label in wild]
        self._pattern = re.compile(pattern) if pattern else None

    def __bool__(self) -> bool:
        return bool(self._exact or self._pattern)

    def taxon(self, label: str) -> str | None:
        """The taxon of a label, or None if no rule fits. The map may name its first word only."""
        for key in (label, label.split()[0]):
            if key in self._exact:
                return self._exact[key]
        for wildcard, taxon in self._wild:
            if wildcard.match(label):
                return taxon
        found = self._pattern.search(label) if self._pattern else None
        return ((found.group(1) or "").strip() or None) if found else None


def read_rules(
    path: str | None, pattern: str | None, labels: Iterable[str], warn: Warn
) -> TaxonRules:
    """A map can have the form of a table and of ASTRAL's, so it is the latter only if that fits."""
    if not path:
        return TaxonRules(pattern=pattern)
    with blame(path):
        text = read_text(path, warn=warn)
        if entries := read_astral_map(text):
            known = {word for label in labels for word in (label, label.split()[0])}
            if not known.isdisjoint(label for label, _ in entries):
                return TaxonRules(entries, pattern)
        return TaxonRules(read_map(text, lambda doubt: warn(f"{path} {doubt}")), pattern)


def _wildcard(entry: str) -> re.Pattern[str]:
    """Only `*` is special."""
    return re.compile(fnmatch.translate(re.sub(r"[?[]", r"[\g<0>]", entry)))
