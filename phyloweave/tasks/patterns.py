"""Store the genes' site patterns for the concatenation, and load them again."""

from collections.abc import Sequence
from typing import NamedTuple

from phyloweave.core.arrays import Ints
from phyloweave.core.concatenation.block import Block
from phyloweave.core.concatenation.recoded import recoded
from phyloweave.core.concatenation.visit import as_partition
from phyloweave.core.likelihood.models import models_of_text
from phyloweave.core.likelihood.patterns import fullest_copies
from phyloweave.storage.layout import PATTERNS
from phyloweave.storage.store.blocks import Stored, numbered
from phyloweave.storage.store.patterns import pattern_variables, read_patterns
from phyloweave.tasks.prepared import PreparedGene, load_rows
from phyloweave.tasks.session import Session
from phyloweave.tasks.stored_work import Done, GeneWork


class Compression(NamedTuple):
    """What a gene's sites came down to."""

    patterns: int


def load_sites(
    session: Session,
    records: Sequence[Stored[Compression]],
    models: Sequence[str],
    taxa: Sequence[str],
    drawn_at: Ints,
    recode: bool,
    pieces: Sequence[tuple[int, int]],
) -> Block:
    """Each gene's partitions, over the taxa of the species tree, and perhaps `recoded`.

    A giant gene is there several times, each time as one of so many `pieces`.
    """
    genes, stored = [], read_patterns(session.group, [record.place for record in records])
    for record, partitions, text, piece in zip(records, stored, models, pieces, strict=True):
        taxon = numbered(record.members, taxa)
        keep = taxon >= 0
        kept = [patterns._replace(codes=patterns.codes[keep]) for patterns in partitions]
        with_models = list(zip(kept, models_of_text(text, kept), strict=True))
        if piece[1] > 1:
            with_models = [(patterns.piece(*piece), model) for patterns, model in with_models]
        if recode:
            with_models = [recoded(patterns, model.shape) for patterns, model in with_models]
        genes.append([as_partition(p, taxon[keep], model, drawn_at) for p, model in with_models])
    return Block(genes)


def _compress(session: Session, genes: Sequence[PreparedGene], _: None) -> list[Done[Compression]]:
    done = []
    for rows in load_rows(session, genes):
        kept = fullest_copies(rows.names, rows.encoded)
        partitions = rows.patterns(kept)
        count = sum(len(patterns.counts) for patterns in partitions)
        done.append(Done([rows.names[i] for i in kept], Compression(count), partitions))
    return done


COMPRESSING = GeneWork(PATTERNS, 2, Compression, _compress, pattern_variables, read_patterns)
