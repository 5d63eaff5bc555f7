"""Tell whether a taxon's several sequences are individuals or paralogs.

An individual keeps its label from gene to gene. A paralog has a label of its own, or a number that
starts afresh in each gene, so that the labels follow from how many copies there are.

If every taxon has the same number of copies, the labels cannot tell. But two individuals of a
species are on average no further apart than those of two species, and two old paralogs are.
"""

from collections import Counter, defaultdict
from collections.abc import Callable, Iterable, Sequence
from itertools import takewhile
from operator import eq
from typing import NamedTuple

import numpy as np

from phyloweave.core.arrays import condense
from phyloweave.core.distances.measure import Gene, measure, with_rows
from phyloweave.core.options import DistanceOptions
from phyloweave.storage.inputs.names.advice import repeated
from phyloweave.storage.inputs.names.marks import without_reversal
from phyloweave.tasks.raw_genes import RawGene, read_raw
from phyloweave.tasks.session import Session

_RECURRING = 0.25  # of the genes that have a label's taxon
_VARYING = 0.1  # of a taxon's genes, that have fewer sequences of it than it can have
_PREDICTED, _FEWEST_CASES = 0.95, 5  # of those, that have the usual labels for their number
_GENES_SEEN = 1000
_GENES_MEASURED, _TAXA_MEASURED, _COPIES_MEASURED = 24, 30, 4
_FURTHER = 1.1  # times the distance between taxa, from which that within them suggests paralogs
_MOST_GENES, _FEWEST_TAXA_SEEN = 2 / 3, 8  # that must show it, and their taxa in all
_PLAIN = DistanceOptions("p", min_sites=20, tree_distance="internode")

_Labels = frozenset[tuple[str, int]]  # those of one taxon in one gene; namesakes are numbered


class Spread(NamedTuple):
    """The mean distances in one gene, among some of the taxa that have copies."""

    within: float  # a taxon
    between: float
    taxa: int


def has_copies(family: RawGene) -> bool:
    """Whether an alignment or a tree has a taxon twice."""
    return family.kind != "matrices" and len(set(family.taxa)) < len(family.taxa)


def are_individuals(families: Sequence[RawGene]) -> bool:
    """One gene cannot show it, and is then most often a concatenation of individuals."""
    if any(family.entry.reading.by_species and repeated(family.labels) for family in families):
        return False  # A pipeline has found them in one genome.
    sample = families[:: len(families) // _GENES_SEEN + 1]
    readings = (list, _first_words, _without_the_gene)
    return len(families) == 1 or any(_recur(_by_taxon(sample, reading)) for reading in readings)


def sample_to_measure(families: Sequence[RawGene]) -> list[RawGene]:
    """A few of those that have copies."""
    return list(families[:: len(families) // _GENES_MEASURED + 1])


def spreads(session: Session, families: Sequence[RawGene]) -> list[Spread]:
    """Those of the families in which two taxa have copies that can be compared."""
    genes = zip(families, read_raw(session, families), strict=True)
    return [found for family, gene in genes if (found := _spread(family.taxa, gene))]


def are_far_apart(found: Sequence[Spread]) -> bool:
    """Whether a taxon's copies are further from each other than from other taxa's."""
    far = [spread.taxa for spread in found if spread.within > _FURTHER * spread.between]
    return len(far) >= _MOST_GENES * len(found) and sum(far) >= _FEWEST_TAXA_SEEN


def _spread(taxa: Sequence[str], gene: Gene) -> Spread | None:
    rows = defaultdict(list)
    for row in sorted(range(len(taxa)), key=lambda row: (taxa[row], gene.names[row])):
        rows[taxa[row]].append(row)
    several = [own[:_COPIES_MEASURED] for own in rows.values() if own[1:]]
    several = several[:: len(several) // _TAXA_MEASURED + 1]
    if len(several) < 2:
        return None
    keep = np.isin(range(len(taxa)), np.concatenate(several))
    numbered = gene._replace(names=[f"{row:09}" for row in range(len(taxa))])
    distance = measure(with_rows(numbered, keep), _PLAIN).distance
    kept = np.array(taxa)[keep]
    is_within, is_known = condense(kept[:, None] == kept), ~np.isnan(distance)
    within, between = distance[is_known & is_within], distance[is_known & ~is_within]
    if not (len(within) and len(between)):
        return None
    return Spread(within.mean(), between.mean(), len(several))


def _first_words(labels: Iterable[str]) -> list[str]:
    return [label.partition(" ")[0] for label in labels]


def _without_the_gene(labels: Iterable[str]) -> list[str]:
    """Less what they all start and end with."""
    words = _first_words(labels)
    for _ in range(2):
        start = len(list(takewhile(bool, map(eq, min(words), max(words)))))
        words = [word[start:][::-1] for word in words]
    return words


def _by_taxon(
    families: Sequence[RawGene], reading: Callable[[Iterable[str]], list[str]]
) -> list[list[_Labels]]:
    """For each taxon that has copies anywhere, its labels in each gene that has it."""
    found = defaultdict(list)
    for family in (family for family in families if family.taxa):
        own, seen = defaultdict(list), Counter[tuple[str, str]]()
        for row in zip(family.taxa, reading(map(without_reversal, family.labels)), strict=True):
            own[row[0]].append((row[1], seen[row]))
            seen[row] += 1
        for taxon, labels in own.items():
            found[taxon].append(frozenset(labels))
    return [genes for genes in found.values() if max(map(len, genes)) > 1]


def _recur(taxa: list[list[_Labels]]) -> bool:
    rows = recurring = 0
    for genes in taxa:
        counts = Counter(label for labels in genes for label in labels)
        copies = [counts[label] for labels in genes if len(labels) > 1 for label in labels]
        rows += len(copies)
        recurring += sum(count >= max(2, _RECURRING * len(genes)) for count in copies)
    return 2 * recurring > rows and not _are_numbered(taxa)


def _are_numbered(taxa: list[list[_Labels]]) -> bool:
    """Individuals go missing at random, while it is always the last numbers that do."""
    short = cases = predicted = 0
    for genes in taxa:
        by_size, most = defaultdict[int, Counter[_Labels]](Counter), max(map(len, genes))
        for labels in (labels for labels in genes if len(labels) < most):
            by_size[len(labels)][labels] += 1
        for kinds in by_size.values():
            short += kinds.total()
            cases += kinds.total() - 1
            predicted += max(kinds.values()) - 1
    is_varying = short >= _VARYING * sum(map(len, taxa))
    return is_varying and cases >= _FEWEST_CASES and predicted >= _PREDICTED * cases
