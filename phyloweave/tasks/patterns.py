"""Store the genes' site patterns for the concatenation, and load them again."""

from collections.abc import Sequence

import numpy as np

from phyloweave.core.arrays import Ints
from phyloweave.core.concatenation.genes import gene_sites
from phyloweave.core.concatenation.visit import GeneSites
from phyloweave.core.likelihood.patterns import fullest_copies, site_patterns, usable_rows
from phyloweave.core.options import DistanceOptions, LikelihoodOptions
from phyloweave.core.sequences.alignment import Alignment
from phyloweave.storage.digests import digest
from phyloweave.storage.inputs.entries import load
from phyloweave.storage.layout import PATTERNS
from phyloweave.storage.store.blocks import GeneRecord, Place, numbered
from phyloweave.storage.store.patterns import Rows, read_patterns, write_patterns
from phyloweave.tasks.distances import GeneJob
from phyloweave.tasks.session import Session

ALGORITHM = 1  # Raise this with any change that alters a gene's patterns.


def patterns_key(job: GeneJob, options: DistanceOptions) -> str:
    """Equal keys give equal patterns."""
    return digest(ALGORITHM, job.key(options))


def compute_patterns(
    session: Session, jobs: Sequence[GeneJob], options: DistanceOptions
) -> list[GeneRecord]:
    """Write one block, and return its genes' records, whose `length` counts their patterns."""
    genes = []
    for job, gene in zip(jobs, load([job.entry for job in jobs]), strict=True):
        session.check()
        assert isinstance(gene, Alignment)
        rows = gene._replace(names=list(job.taxa))
        names, characters, encoded = usable_rows(rows, options.masking, job.dropped)
        kept = fullest_copies(names, encoded)
        taxa, patterns = [names[i] for i in kept], site_patterns(characters[kept], encoded.alphabet)
        record = GeneRecord(job.entry.name, "used", key=patterns_key(job, options), taxa=taxa)
        genes.append((record._replace(length=len(patterns.counts)), (taxa, patterns)))
    return _store(session, genes)


def repack_patterns(session: Session, records: Sequence[GeneRecord]) -> list[GeneRecord]:
    """Copy stored patterns into one new block, and return their new records."""
    session.check()
    stored = read_patterns(session.group, [record.place for record in records])
    return _store(session, list(zip(records, stored, strict=True)))


def load_sites(
    session: Session,
    places: Sequence[Place],
    excluded: Sequence[Sequence[str]],
    taxa: Sequence[str],
    drawn_at: Ints,
    options: LikelihoodOptions,
) -> list[GeneSites]:
    """Over the taxa of the species tree, and without each gene's `excluded` ones."""
    genes = []
    for (names, patterns), without in zip(
        read_patterns(session.group, places), excluded, strict=True
    ):
        taxon = numbered(names, taxa)
        keep = (taxon >= 0) & np.array([name not in without for name in names])
        genes.append(
            gene_sites(
                patterns._replace(codes=patterns.codes[keep]), taxon[keep], drawn_at, options
            )
        )
    return genes


def _store(session: Session, genes: list[tuple[GeneRecord, Rows]]) -> list[GeneRecord]:
    block = session.block_name([record.key for record, _ in genes])
    write_patterns(session.store / PATTERNS / block, genes)
    return [r._replace(block=block, position=i, kind=PATTERNS) for i, (r, _) in enumerate(genes)]
