"""The prepared genes: stored once, and got from `load_genes` by every later stage.

The store has each gene's rows under their taxa, with the mask that the gene alone decides. What
only the whole collection can decide is a second mask, which travels in `PreparedGene`.
"""

import zlib
from collections.abc import Iterable, Sequence
from typing import NamedTuple

import numpy as np

from phyloweave.core.distances.measure import Gene
from phyloweave.core.distances.stretches import foreign_stretches, stretches_of_some
from phyloweave.core.likelihood.patterns import UsableRows, usable_rows
from phyloweave.core.options import Kind, PreparationOptions
from phyloweave.core.sequences.alignment import RESIDUES, Alignment, Encoded, encode
from phyloweave.core.sequences.collinear import inverted_stretches
from phyloweave.core.sequences.columns import Survey, surveyed
from phyloweave.core.sequences.masking import Stretch, reap, with_masks
from phyloweave.core.sequences.padding import padding
from phyloweave.core.sequences.recoding import stop_codons
from phyloweave.storage.digests import digest
from phyloweave.storage.layout import PREPARED
from phyloweave.storage.store.blocks import Place
from phyloweave.storage.store.genes import read_whole
from phyloweave.tasks.raw_genes import RawGene, read_raw
from phyloweave.tasks.session import Session
from phyloweave.tasks.stored_work import Done, GeneWork


class Preparation(NamedTuple):
    """What preparing a gene found, and did."""

    sites: int = 0  # before any were masked; 0 if a tree's or a matrix's are unknown
    survey: Survey | None = None  # if it is an alignment
    is_recoded: bool = False  # whether --codons found its reading frame
    stop_codons: int = 0  # that were met in translating it, before its last column
    masked_columns: int = 0
    masked_rows: tuple[int, ...] = ()
    stretches: tuple[Stretch, ...] = ()  # that are foreign to the gene, and masked
    padding: tuple[Stretch, ...] = ()  # runs of N in a protein. They are gaps in the stored gene,
    inverted: tuple[Stretch, ...] = ()  # and so are these stretches from the other strand.
    residues: tuple[int, ...] = ()  # by row of an alignment, before any were masked
    marks: tuple[int, ...] = ()  # by row, a checksum by which an update sees that it has changed


class PreparedGene(NamedTuple):
    """A gene as the analyses take it."""

    name: str
    family: str  # the gene of the input that it is, or was cut from
    kind: Kind | None
    taxa: Sequence[str]  # by row
    size: int  # bytes in memory
    digest: str  # of the stored gene, and of all the fields below
    place: Place
    preparation: Preparation
    saturated: tuple[int, ...] = ()  # rows that stay out, as they are all but random
    left_out: tuple[int, ...] = ()  # rows that stay out for any other reason
    by_position: bool = False  # whether each codon position gets a model of its own
    constant: tuple[float, ...] = ()  # as in `UsableRows`

    @property
    def is_protein(self) -> bool:
        survey = self.preparation.survey
        return survey is not None and survey.alphabet == "protein"

    def taxa_of(self, rows: Iterable[int]) -> list[str]:
        return sorted({self.taxa[row] for row in rows})

    def changed(self, **fields: object) -> "PreparedGene":
        """With a new digest if any field differs, so that only then its work is done again."""
        if not (new := {k: v for k, v in fields.items() if getattr(self, k) != v}):
            return self
        return self._replace(**new, digest=digest(self.digest, new))  # type: ignore[arg-type]

    def without(self, taxa: Iterable[str]) -> "PreparedGene":
        """With the rows of these taxa left out too."""
        if not (gone := set(taxa)):
            return self
        rows = (row for row, taxon in enumerate(self.taxa) if taxon in gone)
        return self.changed(left_out=tuple(sorted({*self.left_out, *rows})))

    def masked(self, stored: Gene) -> Gene:
        """From the gene as it is stored. A row that stays out keeps its place, as gaps."""
        if not isinstance(stored, Alignment):
            return stored
        survey = self.preparation.survey
        if survey and survey.can_be_split and not self.by_position:
            stored = stored._replace(partition=None)
        rows = self.preparation.masked_rows + self.saturated + self.left_out
        return with_masks(stored, rows, self.preparation.stretches)

    def likelihood_rows(self, gene: Gene) -> UsableRows:
        """What a likelihood is computed on, from the `masked` alignment."""
        assert isinstance(gene, Alignment)
        return usable_rows(gene)._replace(constant=self.constant)


def load_genes(session: Session, genes: Sequence[PreparedGene]) -> list[Gene]:
    """Some prepared genes, with every mask applied."""
    session.check()
    stored = read_whole(session.group, [gene.place for gene in genes])
    return [gene.masked(whole) for gene, whole in zip(genes, stored, strict=True)]


def load_rows(session: Session, genes: Sequence[PreparedGene]) -> list[UsableRows]:
    """The same, of alignments, as the likelihoods take them."""
    return list(map(PreparedGene.likelihood_rows, genes, load_genes(session, genes)))


def as_prepared(
    raw: RawGene, facts: Preparation, key: str = "", place: Place | None = None
) -> PreparedGene:
    """`key` is that of the options which it was prepared with."""
    own = digest(key, raw.digest)
    return PreparedGene(
        raw.name, raw.entry.name, raw.kind, raw.taxa, raw.size, own, place or Place(), facts
    )


def prepare(
    session: Session | None, genes: Sequence[RawGene], how: PreparationOptions
) -> list[Done[Preparation]]:
    """Recode each gene, name its rows by their taxa, survey it and mask it."""
    return [_prepared(*each, how) for each in zip(genes, read_raw(session, genes), strict=True)]


def _prepared(raw: RawGene, read: Gene, how: PreparationOptions) -> Done[Preparation]:
    gene = raw.as_recoded(read)._replace(names=list(raw.taxa))
    if not isinstance(gene, Alignment):
        return Done(raw.taxa, Preparation(gene.sites), gene)
    assert isinstance(read, Alignment)
    is_recoded = gene.characters.shape != read.characters.shape
    stops = stop_codons(gene) if is_recoded else 0
    encoded, padded, inverted = encode(gene.characters, gene.alphabet), [], []
    if how.foreign_stretches and encoded.alphabet == "dna":
        inverted = inverted_stretches(gene.characters, encoded.codes)
    elif how.foreign_stretches and not is_recoded:
        padded = padding(encoded.codes)
    if padded or inverted:
        masked = with_masks(gene._replace(is_masked=None), (), padded + inverted)
        gene = gene._replace(characters=masked.characters)
        encoded = encode(gene.characters, encoded.alphabet)
    gene, survey = surveyed(gene._replace(alphabet=encoded.alphabet))
    residues = np.count_nonzero(encoded.codes < len(RESIDUES[encoded.alphabet]), axis=1).tolist()
    facts = Preparation(survey.sites, survey, is_recoded, stops, residues=tuple(residues))
    marks = tuple(zlib.crc32(row) for row in encoded.codes)
    facts = facts._replace(padding=tuple(padded), inverted=tuple(inverted), marks=marks)
    if how.foreign_stretches:
        facts = facts._replace(stretches=tuple(_stretches(raw, encoded, survey, marks)))
    if how.reap:
        rows, columns = reap(encoded, how.reap)
        gene, masked_rows = gene._replace(is_masked=~columns), np.flatnonzero(~rows).tolist()
        facts = facts._replace(masked_columns=int((~columns).sum()), masked_rows=tuple(masked_rows))
    return Done(raw.taxa, facts, gene)


def _stretches(
    raw: RawGene, encoded: Encoded, survey: Survey, marks: Sequence[int]
) -> list[Stretch]:
    """In an update, the rows that are as they were keep theirs."""
    if not raw.earlier:
        return foreign_stretches(encoded, survey.saturated_rows)
    rows = {row: at for at, row in enumerate(zip(raw.taxa, marks, strict=True))}
    now = list(map(rows.get, zip(raw.earlier.members, raw.earlier.facts.marks, strict=True)))
    new = sorted(set(range(len(marks))).difference(now))
    kept = [
        s._replace(row=now[s.row]) for s in raw.earlier.facts.stretches if now[s.row] is not None
    ]
    return sorted({*kept, *stretches_of_some(encoded, new, survey.saturated_rows)})


PREPARING = GeneWork(PREPARED, 5, Preparation, prepare)
