"""When labels hold more than the taxon, find the patterns that would read them, and offer those."""

import re
import statistics
from collections import Counter, defaultdict
from collections.abc import Sequence
from itertools import chain
from string import digits
from typing import NamedTuple

from phyloweave.core.errors import InputError, clip, some
from phyloweave.storage.inputs.names.marks import without_reversal
from phyloweave.storage.inputs.names.suspects import WITHOUT_COPY, Presence, copy_names, split_names

_PATTERNS = (
    r"^uce-\d+_(\S+)",  # phyluce
    r"^([^|]+)\|",
    r"^([^@]+)@",
    r"^([^;]+);",  # Panaroo
    r"\|([^|]+)$",
    r"@([^@]+)$",
    r"^([^-]+)-",  # HybPiper
    r"^(.+)-[^-]*$",
    r"^([^_]+)_",  # OrthoFinder
    r"^([^_]+_[^_]+)_",
    r"^([^_]+_[^_]+_[^_]+)_",
    r"^(.+?)_(?:[ANXYW][MPR]_\d|ENS|TRINITY_|NODE_)",  # the same, with names of any length
    r"^(.+)_[^_]*$",
    r"^(.+)_[^_]+_[^_]*$",
    r"^[^_]+_(\S+)",
    r"^(\S+) ",
    r"^(\S+ \S+) ",
    WITHOUT_COPY,
    r"^\d+at\d+[_|](\S+?)(?:[:|\s]|$)",  # BUSCO
    r"^(\S+?)[_|]\d+at\d+",
    r"\[(?:organism=)?([A-Z][^]=]+)\]",  # NCBI's proteins
    r"^\S+ (?:[A-Z]+: )?([A-Z][a-z]+ [a-z]+\.?)",  # and its nucleotides
    r"OS=(.+?) [A-Z]{2}=",  # UniProt
    r"^([^.]+)\.",
    r"^([^/]+)/",
    r"^([^:]+):",
)
_GENES_SEEN = 200
_FEWEST_TAXA = 3  # that a reading must find in several genes
_FEWEST_GENES = 5  # A handful may simply overlap little.


class _Reading(NamedTuple):
    """What a pattern makes of some genes' labels."""

    pattern: str
    genes: list[list[str]]
    occurrences: Counter[str]

    @property
    def merit(self) -> tuple[int, int]:
        """The taxa in several genes less those in one; and then, how much of the names is kept.

        A last word that they all have is no part of them.
        """
        counts = self.occurrences
        has_tail = len({re.split(r"[\W_]", name)[-1] for name in counts}) == 1
        kept = 0 if has_tail else sum(map(len, counts))
        return sum(1 if count > 1 else -1 for count in counts.values()), kept

    @property
    def is_numbering(self) -> bool:
        """Whether it reads bare numbers, or names that only count each gene's rows."""
        if not any(letter.isalpha() for name in self.occurrences for letter in name):
            return True
        if len({name.rstrip(digits) for name in self.occurrences}) > 1:
            return False
        numbers = ([int(name[len(name.rstrip(digits)) :] or 0) for name in g] for g in self.genes)
        counting = sum(len(set(own)) == len(own) == max(own) + (0 in own) for own in numbers)
        return 2 * counting > len(self.genes)

    @property
    def rows_apart(self) -> int:
        return self.occurrences.total()


def require_shared_names(
    labels: Sequence[Sequence[str]], genes: Sequence[Sequence[str]], occurrences: Counter[str]
) -> None:
    """Stop if most names occur in one gene only, and the typical gene has such names."""
    lonely = [name for name, count in occurrences.items() if count == 1]
    if len(genes) < 2 or 2 * len(lonely) <= len(occurrences):
        return
    private = [sum(occurrences[name] == 1 for name in gene) / len(gene) for gene in genes]
    if not (typical := statistics.median_low(private)):
        return
    step = max(1, len(genes) // _GENES_SEEN)
    readings = _readings(labels[::step], genes[::step])
    problem = f"most names occur in one gene only ({some(lonely, 3)})"
    otherwise = "give a --taxon-map. If the names are right as they are, use --taxon-pattern '(.*)'"
    if readings:
        offers = (_offer(reading.pattern, labels, genes) for reading in readings)
        raise InputError(
            f"{problem}. Try {'. The genes fit as well with '.join(offers)}. Or {otherwise}"
        )
    if typical > 0.5 and len(genes) >= _FEWEST_GENES:
        raise InputError(f"{problem}. Give a --taxon-pattern, or {otherwise}")


def _readings(labels: Sequence[Sequence[str]], genes: Sequence[Sequence[str]]) -> list[_Reading]:
    """The best; and a coarser one too, if it joins only taxa that no gene tells apart."""
    fitting = []
    for pattern in _PATTERNS:
        reading = _read(pattern, labels, genes)
        if reading.genes == list(map(list, genes)) or reading.merit[0] < _FEWEST_TAXA:
            continue
        presence = Presence(reading.genes, reading.occurrences)
        if not (split_names(reading.occurrences) or copy_names(presence)):
            fitting.append(reading)
    if not fitting:
        return []
    fitting = [reading for reading in fitting if not reading.is_numbering] or fitting
    best = max(fitting, key=lambda reading: reading.merit)
    rivals = [
        reading
        for reading in fitting
        if len(reading.occurrences) < len(best.occurrences)
        and reading.rows_apart >= best.rows_apart
    ]
    if not rivals:
        return [best]
    rival = max(rivals, key=lambda reading: reading.merit)
    # Species that never meet in a gene are the exception. Where all would, a taxon was cut up.
    return [rival, best] if _is_mostly_joined(best, rival) else [best, rival]


def _is_mostly_joined(fine: _Reading, coarse: _Reading) -> bool:
    parts = defaultdict(set)
    for a, b in zip(chain(*fine.genes), chain(*coarse.genes), strict=True):
        parts[b].add(a)
    return 2 * sum(len(found) > 1 for found in parts.values()) > len(parts)


def _read(
    pattern: str, labels: Sequence[Sequence[str]], genes: Sequence[Sequence[str]]
) -> _Reading:
    """A label that the pattern does not fit keeps the name that it has."""
    search = re.compile(pattern).search
    read = [
        [
            found[1].strip() if (found := search(without_reversal(label))) else name
            for label, name in zip(*gene, strict=True)
        ]
        for gene in zip(labels, genes, strict=True)
    ]
    return _Reading(pattern, read, Counter(chain.from_iterable(map(dict.fromkeys, read))))


def _offer(pattern: str, labels: Sequence[Sequence[str]], genes: Sequence[Sequence[str]]) -> str:
    reading = _read(pattern, labels, genes)
    rows = zip(chain(*labels), chain(*genes), chain(*reading.genes), strict=True)
    label, taxon = next((label, new) for label, old, new in rows if new != old)
    taxa = sorted(reading.occurrences)
    return (
        f"--taxon-pattern '{pattern}', which reads {clip(label)} as {clip(taxon)}, and gives "
        f"{len(taxa):,} taxa: {some(taxa, 4)}"
    )
