"""Find the genes that are there twice under different names, in time linear in the genes.

A gene that counts twice makes its own noise look like agreement, and so inflates every support.
"""

from collections import Counter, defaultdict
from collections.abc import Iterator, Sequence
from typing import NamedTuple

import numpy as np

from phyloweave.core.errors import counted, some
from phyloweave.core.options import Alphabet
from phyloweave.core.sequences.sketch import SIZE, Sketch
from phyloweave.storage.inputs.entries import Entry
from phyloweave.storage.inputs.selection import are_namesakes

# Shares of an alignment's stretches that another has. Trimming makes new ones wherever it cuts,
# and paralogs that differ at one site in a hundred share four fifths.
_SAME, _ALIKE, _SAME_IF_NAMED_SO = 0.85, 0.6, 0.25
_LARGEST_PART = 0.9  # of a concatenation. Anything larger is a copy of it.
_FEWEST_HASHES = 8  # that two sketches can be compared on
_MOST_HOLDERS = 4  # of a hash, the largest and the smallest that are looked at
_MANY_HASHES = 24  # A part that shares fewer is small, and may just overlap with its neighbour.
# Of the input's size. Among thousands of loci a few always overlap, and change no support.
_LEAST_DOUBTFUL = 0.02


class _Repeat(NamedTuple):
    """Genes are known by their places among the entries."""

    gene: int
    of: list[int]  # one other, or the parts of a concatenation
    is_certain: bool


def without_repeats(entries: Sequence[Entry]) -> tuple[list[Entry], list[str]]:
    """The named entries, with the repeats ignored; and warnings of those and of doubtful ones."""
    chosen, dropped, doubtful, size = list(entries), list[str](), list[str](), 0
    for find in (_of_one_alphabet, _of_both_alphabets, _of_trees_and_matrices):
        for gene, others, is_certain in list(find(chosen)):
            names = some([entries[other].name for other in others], 3)
            what = (
                f"a concatenation that has {names}" if others[1:] else f"the same gene as {names}"
            )
            (dropped if is_certain else doubtful).append(f"{entries[gene].name} ({what})")
            if is_certain:
                chosen[gene] = entries[gene].ignore(what)
            else:
                size += entries[gene].content.size
    warnings = []
    if dropped:
        warnings.append(
            f"left out, so that no gene counts twice (see --repeated-genes): {some(dropped, 3)}"
        )
    if size > _LEAST_DOUBTFUL * sum(entry.content.size for entry in chosen):
        warnings.append(
            f"{counted(len(doubtful), 'gene')} may be there twice, which would inflate the "
            f"supports: {some(doubtful, 3)}"
        )
    return chosen, warnings


def _sketches(entries: Sequence[Entry], alphabet: Alphabet, own: bool) -> dict[int, Sketch]:
    """The genes' own, or those of their translations."""
    found = {i: e.content.signs.sketches[0 if own else 1 :][:1] for i, e in enumerate(entries)}
    return {i: each[0] for i, each in found.items() if each and each[0].alphabet == alphabet}


def _of_one_alphabet(entries: Sequence[Entry]) -> Iterator[_Repeat]:
    for alphabet in ("dna", "protein"):
        sketches = _sketches(entries, alphabet, own=True)
        yield from _of_alignments(entries, sketches, set())


def _of_both_alphabets(entries: Sequence[Entry]) -> Iterator[_Repeat]:
    """A protein beside its coding DNA."""
    if proteins := _sketches(entries, "protein", own=True):
        translated = _sketches(entries, "protein", own=False)
        # A codon more, so that of two equals the DNA stays.
        translated = {i: s._replace(residues=s.residues + 1) for i, s in translated.items()}
        if translated:
            yield from _of_alignments(entries, proteins | translated, set(translated))


def _of_alignments(
    entries: Sequence[Entry], sketches: dict[int, Sketch], translated: set[int]
) -> Iterator[_Repeat]:
    """A concatenation gives way to its parts, and otherwise the smaller to the larger."""
    order = sorted(sketches, key=lambda gene: (-sketches[gene].residues, gene))
    rank, gone = {gene: k for k, gene in enumerate(order)}, set[int]()
    holders = _holders(order, sketches)

    def rivals(gene: int, listed: list[int]) -> list[int]:
        if translated:
            listed = [other for other in listed if (other in translated) != (gene in translated)]
        return [other for other in listed if other not in gone]

    in_part = {}
    for gene in (gene for gene in order if gene in holders):
        most = _LARGEST_PART * sketches[gene].residues
        smaller = (
            [g for g in rivals(gene, h) if sketches[g].residues < most] for h in holders[gene]
        )
        parts = Counter(listed[-1] for listed in smaller if listed)
        share = parts.total() / max(len(sketches[gene].hashes), _FEWEST_HASHES)
        fit = (
            sum(sketches[part].residues for part in parts)
            <= sketches[gene].residues / _LARGEST_PART
        )
        if len(parts) > 1 and fit and share >= _SAME_IF_NAMED_SO:
            if share >= _ALIKE:
                gone.add(gene)
                yield _Repeat(gene, sorted(parts), True)
            elif len(parts) > 2:
                in_part[gene] = sorted(parts)
    for gene in (gene for gene in order if gene in holders and gene not in gone):
        larger = Counter(g for h in holders[gene] for g in rivals(gene, h) if rank[g] < rank[gene])
        shares = {g: n / _comparable(sketches[gene], sketches[g]) for g, n in larger.items()}
        other = max(shares, key=shares.__getitem__, default=gene)
        share = shares.get(other, 0)
        is_named_so = share >= _SAME_IF_NAMED_SO and are_namesakes(entries[gene], entries[other])
        if other not in in_part and (
            is_named_so or (share >= _SAME and larger[other] >= _MANY_HASHES)
        ):
            gone.add(gene)
            yield _Repeat(gene, [other], True)
        elif share >= _ALIKE:
            yield _Repeat(gene, [other], False)
    yield from (_Repeat(gene, parts, False) for gene, parts in in_part.items() if gene not in gone)


def _holders(order: list[int], sketches: dict[int, Sketch]) -> dict[int, list[list[int]]]:
    """For each hash of a gene that others have too, some of those that have it, largest first."""
    if not order:
        return {}
    hashes = np.concatenate([sketches[gene].hashes for gene in order])
    genes = np.repeat(order, [len(sketches[gene].hashes) for gene in order])
    genes = genes[by_hash := np.argsort(hashes, kind="stable")]
    _, first, count = np.unique(hashes[by_hash], return_index=True, return_counts=True)
    holders = defaultdict(list)
    for start, size in zip(first[count > 1].tolist(), count[count > 1].tolist(), strict=True):
        everyone = genes[start : start + size].tolist()
        listed = everyone[:_MOST_HOLDERS] + everyone[_MOST_HOLDERS:][-_MOST_HOLDERS:]
        for gene in everyone:
            holders[gene].append(listed)
    return holders


def _comparable(part: Sketch, whole: Sketch) -> int:
    """The part's hashes that are small enough for the whole's sketch to have them."""
    is_full = len(whole.hashes) == SIZE
    count = np.count_nonzero(part.hashes <= whole.hashes[-1]) if is_full else len(part.hashes)
    return max(int(count), _FEWEST_HASHES)


def _of_trees_and_matrices(entries: Sequence[Entry]) -> Iterator[_Repeat]:
    """Equal numbers can also be made up, so only a file of genes that others have is certain."""
    by_size = sorted(range(len(entries)), key=lambda gene: entries[gene].reading.siblings)
    first: dict[object, int] = {}
    original = {}
    for gene in by_size:
        if (entry := entries[gene]).content.signs.longest:
            key = entry.kind, entry.content.signs.longest, hash(frozenset(entry.labels))
            if first.setdefault(key, gene) != gene:
                original[gene] = first[key]
    elsewhere = {g for g, o in original.items() if entries[g].location != entries[o].location}
    by_file = Counter(entries[gene].location for gene in elsewhere)
    for gene, other in original.items():
        entry = entries[gene]
        is_certain = gene in elsewhere and 2 * by_file[entry.location] > entry.reading.siblings > 1
        yield _Repeat(gene, [other], is_certain)
