"""The user's rules for turning labels into taxa: a map, a pattern, or both."""

import fnmatch
import re
from collections.abc import Iterable, Sequence

from phyloweave.core.errors import InputError, blame, clip, some
from phyloweave.storage.formats.cells import is_missing
from phyloweave.storage.formats.columns import Pair, read_astral_map, read_map
from phyloweave.storage.inputs.files import Warn, read_text
from phyloweave.storage.inputs.names.marks import without_range
from phyloweave.storage.inputs.names.spelling import underscored

AS_THEY_ARE = "(.*)"  # the pattern by which a user says that the labels are the names


class TaxonRules:
    """An exact entry of the map wins, then its most specific wildcard, then the pattern."""

    def __init__(self, entries: Sequence[tuple[str, str]] = (), pattern: str | None = None) -> None:
        self._exact: dict[str, str] = {}
        for label, taxon in entries:
            if self._exact.setdefault(label, taxon) != taxon:
                raise InputError(
                    f"{clip(label)} is mapped to both {clip(self._exact[label])} and {clip(taxon)}"
                )
        self._by_form = {underscored(label): taxon for label, taxon in self._exact.items()}
        wild = sorted((label for label in self._exact if "*" in label), key=len, reverse=True)
        self._wild = [(_wildcard(label), self._exact[label]) for label in wild]
        self._pattern = re.compile(pattern) if pattern else None

    def __bool__(self) -> bool:
        return bool(self._exact or self._pattern)

    def taxon(self, label: str, bare: str = "") -> str | None:
        """The taxon of a label, or None if no rule fits.

        The map may name its first word only, or the `bare` label, without any program's marks.
        """
        bare = bare or label
        for key in (label, label.split()[0], bare, bare.split()[0]):
            if taxon := self._exact.get(key) or self._by_form.get(underscored(key)):
                return taxon
        for wildcard, taxon in self._wild:
            if wildcard.match(underscored(label)) or wildcard.match(underscored(bare)):
                return taxon
        if not self._pattern:
            return None
        found = self._pattern.search(label) or self._pattern.search(bare)
        taxon = (found.group(1) or "").strip() if found else ""
        if bare != label and self._pattern.pattern != AS_THEY_ARE:
            taxon = without_range(taxon)
        return taxon or None


def read_rules(
    path: str | None, pattern: str | None, labels: Iterable[str], warn: Warn
) -> TaxonRules:
    """A map can have the form of a table and of ASTRAL's, so it is the latter only if that fits."""
    if not path:
        return TaxonRules(pattern=pattern)
    with blame(path):
        text = read_text(path, warn=warn)

        def tell(doubt: str) -> None:
            warn(f"{path} {doubt}")

        known = {underscored(word) for label in set(labels) for word in (label, label.split()[0])}
        entries = read_astral_map(text)
        if known.isdisjoint(underscored(label) for label, _ in entries):
            entries = read_map(text, tell)
        return TaxonRules(_without_missing(entries, known, tell), pattern)


def _without_missing(entries: list[Pair], known: set[str], warn: Warn) -> list[Pair]:
    """A label that has no taxon is its own. A spreadsheet's lookup of an empty cell gives 0."""
    has_numbers = any(taxon.isdigit() and taxon != "0" for _, taxon in entries)
    given = [(k, t) for k, t in entries if not is_missing(t) and (has_numbers or t != "0")]
    mapped = {label for label, _ in given}
    lacking = list(dict.fromkeys(label for label, _ in entries if label not in mapped))
    if not given:
        raise InputError(f"gives no species for {some(lacking, 3)}")
    if present := [label for label in lacking if "*" in label or underscored(label) in known]:
        warn(f"gives no species for these, which keep their labels: {some(present)}")
    return given + [(label, label) for label in lacking if "*" not in label]


def _wildcard(entry: str) -> re.Pattern[str]:
    """Only `*` is special."""
    return re.compile(fnmatch.translate(re.sub(r"[?[]", r"[\g<0>]", underscored(entry))))
