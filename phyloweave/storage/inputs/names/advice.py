"""Notice names that will not match up between genes, and say what would help."""

import difflib
import re
import statistics
import unicodedata
from collections import Counter, defaultdict
from collections.abc import Iterable, Sequence
from itertools import chain

from phyloweave.core.errors import InputError, clip, some

_PATTERNS = (
    r"^uce-\d+_(\S+)",  # phyluce
    r"^([^|]+)\|",
    r"^([^@]+)@",
    r"\|([^|]+)$",
    r"@([^@]+)$",
    r"^([^-]+)-",  # HybPiper
    r"^(.+)-[^-]*$",
    r"^([^_]+)_",  # OrthoFinder
    r"^([^_]+_[^_]+)_",
    r"^([^_]+_[^_]+_[^_]+)_",
    r"^(.+)_[^_]*$",
    r"^[^_]+_(\S+)",
    r"^(\S+) ",
    r"^(\S+ \S+) ",
    r"^([^.]+)\.",
    r"^([^/]+)/",
    r"^([^:]+):",
)


def require_shared_names(genes: Sequence[Sequence[str]], occurrences: Counter[str]) -> None:
    """Stop if most names occur in one gene only, and the typical gene has such names."""
    lonely = [name for name, count in occurrences.items() if count == 1]
    if len(genes) < 2 or 2 * len(lonely) <= len(occurrences):
        return
    private = [sum(occurrences[name] == 1 for name in gene) / len(gene) for gene in genes]
    typical = statistics.median_low(private)
    pattern = _best_pattern(genes[:: max(1, len(genes) // 200)]) if typical else None
    problem = f"most names occur in one gene only ({some(lonely, 3)})"
    otherwise = "give a --taxon-map. If the names are right as they are, use --taxon-pattern '(.*)'"
    if pattern:
        example = next(filter(None, map(re.compile(pattern).search, chain(lonely, *genes))))
        raise InputError(
            f"{problem}. Try --taxon-pattern '{pattern}', which reads {clip(example.string)} "
            f"as {clip(example.group(1))}, or {otherwise}"
        )
    if typical > 0.5 and len(genes) >= 5:  # A handful of genes may simply overlap little.
        raise InputError(f"{problem}. Give a --taxon-pattern, or {otherwise}")


def _best_pattern(genes: Sequence[Sequence[str]]) -> str | None:
    """The pattern that yields most taxa found in several genes, less those found in one.

    Of two that do equally well, the one that keeps more of the names wins.
    """
    best, best_score = None, (3, 0)
    for pattern in map(re.compile, _PATTERNS):
        matches = [list(map(pattern.search, gene)) for gene in genes]
        if not any(chain(*matches)):
            continue
        counts = Counter(
            taxon
            for gene, found in zip(genes, matches, strict=True)
            for taxon in {m.group(1) if m else name for name, m in zip(gene, found, strict=True)}
        )
        score = sum(1 if count > 1 else -1 for count in counts.values()), sum(map(len, counts))
        if score > best_score:
            best, best_score = pattern.pattern, score
    return best


def repeated(names: Sequence[str]) -> list[str]:
    """The names that occur more than once."""
    if len(set(names)) == len(names):
        return []
    return [name for name, count in Counter(names).items() if count > 1]


def lookalikes(taxa: Iterable[str]) -> list[list[str]]:
    """Sets of names that differ only by case, by space against underscore, or in Unicode form."""
    groups = defaultdict(list)
    for taxon in sorted(taxa):
        groups[_plain(taxon)].append(taxon)
    return [group for group in groups.values() if len(group) > 1]


def require_among(names: Sequence[str], taxa: Sequence[str], role: str) -> None:
    """Refuse a name that is not among the taxa, offering the nearest."""
    plain, known = {_plain(taxon): taxon for taxon in taxa}, set(taxa)
    if unknown := [name for name in names if name not in known]:
        nearest = difflib.get_close_matches(_plain(unknown[0]), plain, n=3, cutoff=0)
        others = f". Also unknown: {some(unknown[1:])}" if unknown[1:] else ""
        raise InputError(
            f"the {role} {clip(unknown[0])} is not among the taxa; "
            f"the nearest names are {some([plain[near] for near in nearest])}{others}"
        )


def require_known(outgroup: Sequence[str], taxa: Sequence[str]) -> None:
    """Refuse an outgroup that cannot root a tree of these taxa."""
    require_among(outgroup, taxa, "outgroup")
    if outgroup and set(outgroup) >= set(taxa):
        raise InputError("the outgroup holds every taxon, which leaves no branch for the root")


def _plain(name: str) -> str:
    return "_".join(unicodedata.normalize("NFKC", name).casefold().split())
