"""Is the text after a space in a FASTA header part of the name, or a description?"""

import re
from collections import Counter, defaultdict
from collections.abc import Sequence
from itertools import chain

_BINOMIAL = re.compile(r"[A-Z][a-z]*\.? [a-z][a-z-]*\.?( \S+){0,2}")
_MOST_WORDS = 4  # in a name: genus, species, and two for a strain or a voucher


def words_in_names(genes: Sequence[Sequence[str]]) -> int | None:
    """How many words of a header make the name, or None for all of them.

    Words are cut off when they differ between genes for most of the names that have them, or are
    the same for all names. They stay if they tell a gene's rows apart, unless most names are
    described and such rows are rare, as with the odd paralog.
    """
    headers = set(chain.from_iterable(genes))
    if all(len(header.split()) < 2 for header in headers):
        return None
    for words in range(1, _MOST_WORDS + 1):
        name = {header: first_words(header, words) for header in headers}
        endings: dict[str, set[str]] = defaultdict(set)
        for header in headers:
            endings[name[header]].add(" ".join(header.split()[words:]))
        described = [found for found in endings.values() if found != {""}]
        if not described:
            break
        if _clashes(genes, name) > (1 / 3 if 2 * len(described) > len(endings) else 0):
            continue
        if 2 * sum(len(found) > 1 for found in described) >= len(described):
            return words
        if len(described) == len(endings) and set.intersection(*described) - {""}:
            return words
        if len(genes) == 1:  # Nothing to compare with: keep what reads like a species' name.
            spaced = [header for header in headers if header != name[header]]
            return words if words == 1 and not all(map(_BINOMIAL.fullmatch, spaced)) else None
    return None


def _clashes(genes: Sequence[Sequence[str]], name: dict[str, str]) -> float:
    """For the worst name, the share of its genes in which different headers would get it."""
    present, clashing = Counter[str](), Counter[str]()
    for gene in genes:
        rows = Counter(name[header] for header in set(gene))
        present.update(rows.keys())
        clashing.update(taxon for taxon, count in rows.items() if count > 1)
    return max((count / present[taxon] for taxon, count in clashing.items()), default=0)


def first_words(header: str, words: int | None) -> str:
    """The name in a header."""
    return header if words is None else " ".join(header.split()[:words])
