"""Cut the input's genes into blocks that a worker can read and hold."""

from collections.abc import Iterator, Sequence
from typing import Any, TypeVar

from phyloweave.core.arrays import pair_count
from phyloweave.core.errors import clip
from phyloweave.flows.over_genes.sizing import partition
from phyloweave.flows.stage import Run
from phyloweave.storage.connection import is_url
from phyloweave.storage.inputs.entries import Entry, load
from phyloweave.tasks.raw_genes import RawGene
from phyloweave.tasks.stored_work import Job

J = TypeVar("J", bound=Job)

# In a block, if their size allows. Storing one has a fixed cost, and a failure loses all of it.
FEWEST_GENES, MOST_GENES = 32, 512
_BYTES_PER_PAIR = 16  # of input, that take the memory of one pair's distance and sites
_PRELOAD_BYTES = 256 << 20  # What the command holds at once, for one reading of an archive.


def blocks_of(run: Run, genes: Sequence[J], per_thread: int = 2) -> Iterator[list[J]]:
    """There are about so many blocks for each thread, if memory allows."""
    resources = run.executor.resources
    costs = [pair_count(len(gene.taxa)) + gene.size // _BYTES_PER_PAIR for gene in genes]
    share = -(-len(genes) // (per_thread * max(resources.threads, 2)))
    spans = partition(costs, resources.block_pairs, min(max(share, FEWEST_GENES), MOST_GENES))
    return _preloaded([genes[span] for span in spans], run.workers_read)


def title_of(genes: Sequence[str]) -> str:
    """A block's, in Prefect."""
    return " to ".join(clip(name, 40) for name in dict.fromkeys((genes[0], genes[-1])))


def _preloaded(blocks: Sequence[Sequence[Any]], workers_read: bool) -> Iterator[list[Any]]:
    """Read here, for many blocks at a time, the genes that a worker cannot or should not.

    If genes share a file or an archive, each worker would go through all of it for each block.
    """

    def is_read_here(entry: Entry) -> bool:
        if entry.reading.parts:
            return any(map(is_read_here, entry.reading.parts))
        is_shared = bool(entry.file.member) or entry.reading.siblings > 1
        return is_shared or not (workers_read or is_url(entry.file.path))

    at = 0
    while at < len(blocks):
        start, shared, size = at, [], 0
        while at < len(blocks) and size < _PRELOAD_BYTES:
            unread = (g.entry for g in blocks[at] if isinstance(g, RawGene) and not g.place)
            entries = [entry for entry in unread if entry.gene is None and is_read_here(entry)]
            shared += entries
            at, size = at + 1, size + sum(entry.content.size for entry in entries)
        read = dict(zip((entry.name for entry in shared), load(shared), strict=True))
        for block in blocks[start:at]:
            yield [
                g._replace(entry=g.entry._replace(gene=read.pop(g.name))) if g.name in read else g
                for g in block
            ]
