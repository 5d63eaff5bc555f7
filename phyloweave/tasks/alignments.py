"""Align a block of genes, or add the new rows of each to the alignment that it has."""

import hashlib
from collections.abc import Sequence
from contextlib import ExitStack
from functools import cache
from typing import NamedTuple

import numpy as np

from phyloweave.core.arrays import Bytes
from phyloweave.core.errors import InputError, OutsideError
from phyloweave.core.options import Alphabet, GeneticCode
from phyloweave.core.sequences.aligning import GAP, Align, aligned
from phyloweave.core.sequences.alignment import Alignment
from phyloweave.core.sequences.collinear import in_words
from phyloweave.core.sequences.new_rows import Joiner
from phyloweave.storage.digests import digest
from phyloweave.storage.formats.fasta import FEWEST_ALIGNED
from phyloweave.storage.layout import ALIGNMENTS
from phyloweave.storage.store.blocks import Stored
from phyloweave.storage.store.genes import read_whole
from phyloweave.tasks.aligners import Aligner, running
from phyloweave.tasks.raw_genes import RawGene, read_raw
from phyloweave.tasks.session import Session
from phyloweave.tasks.stored_work import Done, GeneWork

MOST_SEQUENCES, LONGEST = 10_000, 1_000_000  # Plastomes fit, as do most plants' mitogenomes.
# If so large a share of the alignments is ragged, those of equal lengths are so by chance.
_MANY_RAGGED = 0.2
# Shares of a gene's rows: that a stored alignment must have, and that may have been added to one
# of our own before it is made again.
_LEAST_STORED, _MOST_ADDED = 0.25, 0.5
_NOTHING = Alignment([], np.empty((0, 0), np.uint8))


class AlignmentOptions(NamedTuple):
    """How the genes are aligned."""

    aligner: Aligner
    alphabet: Alphabet | None
    genetic_code: GeneticCode


class Aligning(NamedTuple):
    """How one gene was aligned, or what about the gene prevents that."""

    sites: int = 0
    by_aligner: bool = False  # Otherwise the alignment is the user's.
    by_protein: bool = False
    turned: tuple[str, ...] = ()  # the labels of the rows that were put on the other strand
    rearranged: tuple[str, ...] = ()  # those that were cut up, each with what was done to it
    added: int = 0  # the rows that joined the alignment after it was made
    strangers: tuple[str, ...] = ()  # the labels of those that did not belong, and are all gaps
    insertions: int = 0  # the others' residues that found no column
    altered: tuple[tuple[int, str], ...] = ()  # rows that are not as given, and the `_key` of that
    failure: str = ""


def to_align(genes: Sequence[RawGene], is_named: bool) -> list[RawGene]:
    """The ragged genes; and those without gaps too, if many are raw or an aligner `is_named`.

    Their digests leave out the taxa, which have no say in an alignment.
    """
    contents = [(gene, gene.entry.content) for gene in genes if gene.kind == "alignments"]
    raw = sum(content.is_unaligned and not content.aligned_part for _, content in contents)
    is_raw = is_named or raw >= _MANY_RAGGED * len(contents)
    return [
        gene._replace(digest=digest(gene.name, content.digest, content.aligned_part, gene.excluded))
        for gene, content in contents
        if content.is_unaligned or (is_raw and content.is_gapless)
    ]


def as_aligned(gene: RawGene, record: Stored[Aligning], key: str) -> RawGene:
    """The gene as it is stored, under the options of that `key`."""
    size, own = (record.facts.sites + 60) * len(gene.taxa), digest(gene.digest, key, record.digest)
    return gene.stored_at(record.place)._replace(digest=own, size=size)


def _align(
    session: Session, genes: Sequence[RawGene], options: AlignmentOptions
) -> list[Done[Aligning]]:
    done, places = [], [gene.earlier.place for gene in genes if gene.earlier]
    stored = iter(read_whole(session.group, places))
    with ExitStack() as stack:
        align = cache(lambda: stack.enter_context(running(options.aligner)))
        for job, gene in zip(genes, read_raw(session, genes), strict=True):
            session.check()
            assert isinstance(gene, Alignment)
            try:
                extended = _extended(job, gene, next(stored) if job.earlier else None, options)
                done.append(extended or _aligned(gene, options, align()))
            except InputError as error:
                done.append(Done((), Aligning(failure=str(error)), _NOTHING))
            except OutsideError as error:
                raise OutsideError(f"while {job.name} was being aligned, {error}") from None
    return done


def _aligned(gene: Alignment, options: AlignmentOptions, align: Align) -> Done[Aligning]:
    count, longest = gene.characters.shape
    if count > MOST_SEQUENCES or longest > LONGEST:
        raise InputError(
            f"too large to align: it has {count:,} sequences of up to {longest:,} residues, and "
            f"the limits are {MOST_SEQUENCES:,} and {LONGEST:,}"
        )
    found = aligned(gene.characters, options.alphabet, options.genetic_code, align)
    turned = tuple(gene.names[row] for row in found.turned)
    moved = tuple(f"{gene.names[row]} ({in_words(own)})" for row, own in found.rearranged.items())
    return _done(gene, found.characters, Aligning(0, True, found.by_protein, turned, moved))


def _extended(
    job: RawGene, gene: Alignment, stored: object, options: AlignmentOptions
) -> Done[Aligning] | None:
    """None unless some of its rows are aligned already, in its file or in the last results."""
    before = job.earlier.facts if job.earlier else None
    before = before if isinstance(before, Aligning) else Aligning()
    known = _stored_rows(gene, stored, before) if isinstance(stored, Alignment) else {}
    if given := _given_rows(job, gene):
        shared = given.keys() & known.keys()
        is_same = shared and all(np.array_equal(given[row], known[row]) for row in shared)
        known, facts = (
            (known if is_same else {}) | given,
            Aligning(added=len(job.taxa) - len(given)),
        )
    else:
        is_stale = before.by_aligner and before.added > _MOST_ADDED * len(known)
        if is_stale or len(known) < max(FEWEST_ALIGNED, _LEAST_STORED * len(job.taxa)):
            return None
        facts = before._replace(
            added=before.added - len(before.strangers) + len(job.taxa) - len(known)
        )
    rows = dict(sorted(known.items()))
    joiner = Joiner(np.array(list(rows.values())), options.alphabet)
    joined = {row: joiner.joined(_residues(gene.characters[row])) for row in _new(job, rows)}
    if given:
        joined |= {list(rows)[at]: found for at, found in joiner.out_of_place().items()}
    characters = np.full((len(job.taxa), len(next(iter(rows.values())))), GAP, np.uint8)
    for row, own in (rows | {row: found.row for row, found in joined.items() if found}).items():
        characters[row] = own
    turned = tuple(gene.names[row] for row, found in joined.items() if found and found.is_turned)
    return _done(gene, characters, facts._replace(turned=turned))


def _new(job: RawGene, known: dict[int, Bytes]) -> list[int]:
    return [row for row in range(len(job.taxa)) if row not in known]


def _given_rows(job: RawGene, gene: Alignment) -> dict[int, Bytes]:
    """Those that its file has aligned, unless too few of them are left."""
    if not (part := job.entry.content.aligned_part):
        return {}
    in_file = np.delete(np.arange(len(job.entry.labels)), job.excluded)
    rows = np.flatnonzero(~np.isin(in_file, part.new_rows)).tolist()
    return {row: gene.characters[row, : part.sites] for row in rows if len(rows) >= FEWEST_ALIGNED}


def _stored_rows(gene: Alignment, stored: Alignment, facts: Aligning) -> dict[int, Bytes]:
    """Those whose residues are as they were. One that did not belong gets another try."""
    altered = dict(facts.altered)
    rows = {altered.get(at) or _key(row): row for at, row in enumerate(stored.characters)}
    found = ((at, rows.get(_key(row))) for at, row in enumerate(gene.characters))
    return {at: row for at, row in found if row is not None and (row != GAP).any()}


def _done(gene: Alignment, characters: Bytes, facts: Aligning) -> Done[Aligning]:
    given, kept = ((rows != GAP).sum(1) for rows in (gene.characters, characters))
    width = min(gene.characters.shape[1], characters.shape[1])
    moved = np.flatnonzero(
        (gene.characters[:, :width] != characters[:, :width]).any(1) | (given != kept)
    )
    keys = ((row, _key(gene.characters[row])) for row in moved.tolist())
    facts = facts._replace(
        sites=characters.shape[1],
        strangers=tuple(gene.names[row] for row in np.flatnonzero((given > 0) & (kept == 0))),
        insertions=int((given - kept)[kept > 0].sum()),
        altered=tuple((row, key) for row, key in keys if key != _key(characters[row])),
    )
    return Done(gene.names, facts, Alignment(gene.names, characters))


def _residues(row: Bytes) -> Bytes:
    return row[row != GAP]


def _key(row: Bytes) -> str:
    return hashlib.blake2b(row.tobytes().replace(b"-", b"").upper(), digest_size=10).hexdigest()


ALIGNING = GeneWork(ALIGNMENTS, 5, Aligning, _align)
