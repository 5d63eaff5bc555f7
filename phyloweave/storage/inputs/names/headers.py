"""Is the text after a space in a FASTA header part of the name, or a description?"""

import re
from collections import Counter, defaultdict
from collections.abc import Sequence
from itertools import chain

from phyloweave.core.errors import InputError, some

_BINOMIAL = re.compile(r"[A-Z][a-z]*\.? [a-z][a-z-]*\.?( \S+){0,2}")
_LATIN = re.compile(r"[A-Z][a-z]*\.?( [a-z][a-z-]*\.?)*")
_EPITHET = re.compile(r"[a-z][a-z-]{2,}")
_ACCESSION = re.compile(r"[A-Z]{1,6}_?\d+\.\d+")
_RANKS = {"sp.", "cf.", "aff.", "nr.", "subsp.", "ssp.", "var."}
# Words of GenBank's titles that may follow some species only.
_DESCRIPTIVE = {
    *("voucher", "isolate", "strain", "clone", "haplotype", "cultivar", "specimen", "breed"),
    *("mitochondrion", "mitochondrial", "chloroplast", "plastid", "partial", "complete"),
    *("gene", "hypothetical", "putative", "predicted", "uncharacterized", "unknown", "from"),
}
_MOST_WORDS = 4  # in a name: genus, species, and two for a strain or a voucher


def names_in(genes: Sequence[Sequence[str]]) -> dict[str, str]:
    """Each header's name: the same number of words for all, and then those that name a species."""
    words, counts = _words_in_names(genes), Counter(chain.from_iterable(map(set, genes)))
    name = {header: _first_words(header, words) for header in counts}
    if words is None or len(genes) < 2:
        return name
    for _ in range(_MOST_WORDS):
        if not _lengthen(name, counts):
            break
    return name


def _lengthen(name: dict[str, str], counts: Counter[str]) -> bool:
    """Add the next word where it is part of a species' name. Tells whether it was anywhere.

    A description's words, such as a gene's name, follow many names, or change from gene to gene.
    """
    following = {h: "".join(h.split()[len(name[h].split()) :][:1]) for h in name}
    variants: dict[str, Counter[str]] = defaultdict(Counter)  # by name: next words, and their genes
    for header, word in following.items():
        variants[name[header]][word] += counts[header]
    spread = Counter(chain.from_iterable(variants.values()))
    common = {word for word, names in spread.items() if names > max(1, len(variants) / 3)}
    own = {
        known: {w: n for w, n in found.items() if w and w not in common}
        for known, found in variants.items()
    }
    epithets = {
        (known, word)
        for known, found in own.items()
        for word, genes in found.items()
        if _LATIN.fullmatch(known) and _EPITHET.fullmatch(word) and word not in _DESCRIPTIVE
        if genes > 1 or " " not in known
    }
    longer = {
        header: f"{name[header]} {word}"
        for header, word in following.items()
        if (name[header], word) in epithets or _is_joined(name[header], word)
    }
    name.update(longer)
    if not longer:
        _require_one_reading(variants, own)
    return bool(longer)


def _is_joined(name: str, word: str) -> bool:
    """As `sp.` is to a genus, and as what follows that is to both."""
    first, last = name.split()[0], name.split()[-1]
    if not (word and _LATIN.fullmatch(first)):
        return False
    return word in _RANKS or (last in _RANKS and not _ACCESSION.fullmatch(word))


def _require_one_reading(variants: dict[str, Counter[str]], own: dict[str, dict[str, int]]) -> None:
    """Most names may always go on in one way, as with a strain, while a few go on in several."""
    steady = {
        known: list(found)
        for known, found in own.items()
        if found and len(found) == len(variants[known]) and min(found.values()) > 1
    }
    split = sorted(known for known, words in steady.items() if len(words) > 1)
    if split and 2 * (len(steady) - len(split)) > len(variants):
        words, taxa = len(split[0].split()), sum(map(len, variants.values()))
        both = some([f"{split[0]} {word}" for word in sorted(steady[split[0]])], 3)
        patterns = ["^(" + " ".join([r"\S+"] * count) + ")" for count in (words, words + 1)]
        raise InputError(
            f"the headers can be read in two ways. If {both} are one taxon, use --taxon-pattern "
            f"'{patterns[0]}', which gives {len(variants):,} taxa. If they are not, use "
            f"--taxon-pattern '{patterns[1]}', which gives {taxa:,}"
        )


def _words_in_names(genes: Sequence[Sequence[str]]) -> int | None:
    """How many words of a header make the name, or None for all of them.

    Words are cut off when they differ between genes for most of the names that have them, or are
    the same for all names. They stay if they tell a gene's rows apart, unless most names are
    described and such rows are rare, as with the odd paralog.
    """
    headers = set(chain.from_iterable(genes))
    if all(len(header.split()) < 2 for header in headers):
        return None
    for words in range(1, _MOST_WORDS + 1):
        name = {header: _first_words(header, words) for header in headers}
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


def _first_words(header: str, words: int | None) -> str:
    return header if words is None else " ".join(header.split()[:words])
