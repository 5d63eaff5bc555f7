"""Genes on their way to being prepared. A file is read by the first stage that takes its gene."""

from collections.abc import Collection, Sequence
from typing import Any, NamedTuple

import numpy as np

from phyloweave.core.distances.measure import Gene, with_rows
from phyloweave.core.errors import blame
from phyloweave.core.families.fragments import joined
from phyloweave.core.options import Kind
from phyloweave.core.sequences.alignment import Alignment
from phyloweave.core.sequences.recoding import Recoding, recoded
from phyloweave.storage.digests import digest
from phyloweave.storage.inputs.entries import Entry, load
from phyloweave.storage.store.blocks import Place, Stored
from phyloweave.storage.store.genes import read_whole
from phyloweave.tasks.session import Session

FEWEST_TAXA = 3  # Two have a distance, but say nothing of any tree.


class RawGene(NamedTuple):
    """Some rows of a gene of the input, under their taxa."""

    name: str
    entry: Entry  # that gene, which is its family
    taxa: tuple[str, ...]  # by row
    digest: str  # of all that decides its rows and their taxa
    size: int  # bytes in memory
    recoding: Recoding | None = None
    excluded: tuple[int, ...] = ()  # the entry's rows that the user has left out
    place: Place | None = None  # where the other rows are, once they are aligned or cut
    # If it is a group of orthologs: those that each of its own rows is joined from.
    sequences: tuple[tuple[int, ...], ...] = ()
    earlier: Stored[Any] | None = None  # what the stage at hand can build on, in an update

    @property
    def kind(self) -> Kind | None:
        return self.entry.kind

    @property
    def labels(self) -> list[str]:
        """Those of the entry's rows that are not excluded."""
        gone = set(self.excluded)
        return [label for row, label in enumerate(self.entry.labels) if row not in gone]

    @property
    def has_enough_taxa(self) -> bool:
        return len(set(self.taxa)) >= FEWEST_TAXA

    def stored_at(self, place: Place) -> "RawGene":
        """The same gene, to be read from the store."""
        return self._replace(entry=self.entry._replace(gene=None), place=place)

    def as_recoded(self, gene: Gene) -> Gene:
        """From its rows as they are written."""
        if not self.recoding or not isinstance(gene, Alignment):
            return gene
        with blame(self.entry.location):
            return recoded(gene, self.recoding)


def raw_gene(
    entry: Entry, taxa: Sequence[str], recoding: Recoding | None, without: Collection[str] = ()
) -> RawGene:
    """A whole gene whose rows have these taxa, `without` some."""
    excluded = tuple(row for row, taxon in enumerate(taxa) if taxon in without) if without else ()
    kept = tuple(taxon for taxon in taxa if taxon not in without) if excluded else tuple(taxa)
    content, supports = entry.content, entry.reading.supports_out_of
    key = digest(entry.name, content.digest, supports, kept, excluded, recoding)
    return RawGene(entry.name, entry, kept, key, content.size, recoding, excluded)


def read_raw(session: Session | None, genes: Sequence[RawGene]) -> list[Gene]:
    """Their rows as they are written, under their labels. Only stored ones need a session."""
    places = [gene.place for gene in genes if gene.place]
    stored = iter(read_whole(session.group, places) if session else ())
    read = iter(load([gene.entry for gene in genes if not gene.place]))
    return [
        _own_rows(gene, next(stored) if gene.place else _not_excluded(gene, next(read)))
        for gene in genes
    ]


def _not_excluded(raw: RawGene, gene: Gene) -> Gene:
    if not raw.excluded:
        return gene
    return with_rows(gene, ~np.isin(range(len(gene.names)), raw.excluded))


def _own_rows(raw: RawGene, family: Gene) -> Gene:
    if not raw.sequences:
        return family
    if isinstance(family, Alignment):
        return joined(family, raw.sequences)
    return with_rows(family, np.bincount(np.ravel(raw.sequences), None, len(family.names)) > 0)
