"""What programs add to a taxon's name in a label: a strand, a range of sites, or the locus."""

import re
from collections import Counter, defaultdict
from collections.abc import Sequence
from itertools import chain

PHYLUCE = re.compile(r"(?P<locus>\S+?)_(?P<taxon>\S+) \|(?P=locus)")
_REVERSED = "_R_"  # MAFFT's mark on a sequence that it reverse-complemented
# As Jalview and HMMER write it, `/1-222`, and samtools and bedtools, `:1-222(+)`.
_RANGE = re.compile(r"(?<=\S)[/:]\d+-\d+(?:\([+-]\)|/rc)?(?=\s|$)")


def without_reversal(label: str) -> str:
    """Without MAFFT's mark."""
    return label.removeprefix(_REVERSED).strip() or label


def without_range(label: str) -> str:
    """Without the range of sites that its sequence was cut from."""
    return _RANGE.sub("", label, count=1)


def unmarked(genes: Sequence[Sequence[str]]) -> dict[str, str]:
    """Each label without its marks."""
    bare = {label: without_reversal(label) for label in set(chain.from_iterable(genes))}
    ranged = {label for label in bare.values() if _RANGE.search(label)}
    if ranged:
        ranged = _true_ranges([[bare[label] for label in gene] for gene in genes], ranged)
    return {
        label: without_range(name) if name in ranged else _without_locus(name)
        for label, name in bare.items()
    }


def _without_locus(label: str) -> str:
    return found["taxon"] if (found := PHYLUCE.fullmatch(label)) else label


def _true_ranges(genes: Sequence[Sequence[str]], ranged: set[str]) -> set[str]:
    """A range changes from gene to gene, while a voucher such as `Smith/12-3` recurs.

    A name that always has the same ending goes the way of most others.
    """
    seen = defaultdict[str, Counter[frozenset[str]]](Counter)  # by name: its labels in each gene
    for gene in genes:
        own = defaultdict(set)
        for label in gene:
            own[_first_word(without_range(label))].add(_up_to_range(label))
        for name, labels in own.items():
            seen[name][frozenset(labels)] += 1
    names = {_first_word(without_range(label)) for label in ranged}
    varying = {name for name in names if len(seen[name]) > 1 and not _are_samples(seen[name])}
    if 2 * len(varying) > len(names):
        varying |= {name for name in names if not _are_samples(seen[name])}
    return {label for label in ranged if _first_word(without_range(label)) in varying}


def _first_word(label: str) -> str:
    return label.partition(" ")[0]


def _up_to_range(label: str) -> str:
    return label[: found.end()] if (found := _RANGE.search(label)) else _first_word(label)


def _are_samples(genes: Counter[frozenset[str]]) -> bool:
    """Whether most of the labels that stand together in a gene are in other genes too."""
    counts = Counter(chain.from_iterable(genes.elements()))
    together = set(chain.from_iterable(labels for labels in genes if len(labels) > 1))
    return 2 * sum(counts[label] > 1 for label in together) > len(together)
