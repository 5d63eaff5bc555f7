"""Is the text after a space in a FASTA header part of the name, or a description?"""

import re
from collections import defaultdict
from collections.abc import Sequence
from itertools import chain

_BINOMIAL = re.compile(r"[A-Z][a-z]*\.? [a-z][a-z-]*\.?( \S+){0,2}")
_MOST_WORDS = 4


def words_in_names(genes: Sequence[Sequence[str]]) -> int | None:
    """How many words of a header make the name, or None for all of them.

    Names must be distinct within each gene. Subject to that, words are cut off when they differ
    between genes for most of the names that have them, or are the same for all names.
    """
    headers = set(chain.from_iterable(genes))
    if all(len(header.split()) < 2 for header in headers):
        return None
    for words in range(1, _MOST_WORDS + 1):
        name = {header: first_words(header, words) for header in headers}
        if any(len({name[header] for header in gene}) < len(set(gene)) for gene in genes):
            continue
        endings: dict[str, set[str]] = defaultdict(set)
        for header in headers:
            endings[name[header]].add(" ".join(header.split()[words:]))
        described = [found for found in endings.values() if found != {""}]
        if not described:
            break
        if 2 * sum(len(found) > 1 for found in described) >= len(described):
            return words
        if len(described) == len(endings) and len(set().union(*described)) == 1:
            return words
        if len(genes) == 1:  # Nothing to compare with: keep what reads like a species' name.
            spaced = [header for header in headers if header != name[header]]
            return words if words == 1 and not all(map(_BINOMIAL.fullmatch, spaced)) else None
    return None


def first_words(header: str, words: int | None) -> str:
    """The name in a header."""
    return header if words is None else " ".join(header.split()[:words])
