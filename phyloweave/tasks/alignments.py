"""Align a block of genes."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from phyloweave.core.errors import InputError, OutsideError
from phyloweave.core.options import Alphabet, GeneticCode
from phyloweave.core.sequences.aligning import Align, aligned
from phyloweave.core.sequences.alignment import Alignment
from phyloweave.core.sequences.collinear import in_words
from phyloweave.storage.digests import digest
from phyloweave.storage.layout import ALIGNMENTS
from phyloweave.storage.store.blocks import Stored
from phyloweave.tasks.aligners import Aligner, running
from phyloweave.tasks.raw_genes import RawGene, read_raw
from phyloweave.tasks.session import Session
from phyloweave.tasks.stored_work import Done, GeneWork

MOST_SEQUENCES, LONGEST = 10_000, 1_000_000  # Plastomes fit, as do most plants' mitogenomes.
# If so large a share of the alignments is ragged, those of equal lengths are so by chance.
_MANY_RAGGED = 0.2
_NOTHING = Alignment([], np.empty((0, 0), np.uint8))


class AlignmentOptions(NamedTuple):
    """How the genes are aligned."""

    aligner: Aligner
    alphabet: Alphabet | None
    genetic_code: GeneticCode


class Aligning(NamedTuple):
    """How one gene was aligned, or what about the gene prevents that."""

    sites: int = 0
    by_protein: bool = False
    turned: tuple[str, ...] = ()  # the labels of the rows that were put on the other strand
    rearranged: tuple[str, ...] = ()  # those that were cut up, each with what was done to it
    failure: str = ""


def to_align(genes: Sequence[RawGene], is_named: bool) -> list[RawGene]:
    """The ragged genes; and those without gaps too, if many are ragged or an aligner `is_named`.

    Their digests leave out the taxa, which have no say in an alignment.
    """
    contents = [(gene, gene.entry.content) for gene in genes if gene.kind == "alignments"]
    ragged = sum(content.is_unaligned for _, content in contents)
    is_raw = is_named or ragged >= _MANY_RAGGED * len(contents)
    return [
        gene._replace(digest=digest(gene.name, content.digest, gene.excluded))
        for gene, content in contents
        if content.is_unaligned or (is_raw and content.is_gapless)
    ]


def as_aligned(gene: RawGene, record: Stored[Aligning], key: str) -> RawGene:
    """The gene as it is stored, under the options of that `key`."""
    size = (record.facts.sites + 60) * len(gene.taxa)
    return gene.stored_at(record.place)._replace(digest=digest(gene.digest, key), size=size)


def _align(
    session: Session, genes: Sequence[RawGene], options: AlignmentOptions
) -> list[Done[Aligning]]:
    done = []
    with running(options.aligner) as align:
        for job, gene in zip(genes, read_raw(session, genes), strict=True):
            session.check()
            assert isinstance(gene, Alignment)
            try:
                done.append(_aligned(gene, options, align))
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
    facts = Aligning(found.characters.shape[1], found.by_protein, turned, moved)
    return Done(gene.names, facts, Alignment(gene.names, found.characters))


ALIGNING = GeneWork(ALIGNMENTS, 4, Aligning, _align)
