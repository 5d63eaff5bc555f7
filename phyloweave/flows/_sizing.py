"""Cut work into units. Shards depend on the data alone; all else, on the workers' memory."""

from collections.abc import Iterator, Sequence
from typing import NamedTuple

from phyloweave.core._arrays import pair_count
from phyloweave.core._lanes import WIDTH
from phyloweave.storage._limits import GIB

_LIBRARIES = 400 << 20  # bytes that a worker has used before it starts
_BYTES_PER_PAIR = 200  # of a block: five times what computing and encoding one takes
_BYTES_PER_CELL = 180  # of a replicate's supermatrix: twice its working arrays
_MOST_BLOCK_PAIRS = 8_000_000  # Larger blocks save nothing, and lose more to a failure.
_MOST_REPLICATES = 64
_SHARD_PAIRS = 4_000_000


class Resources(NamedTuple):
    """What the workers have."""

    threads: int  # in all
    memory: int  # of the smallest process
    memory_per_thread: int  # likewise

    @property
    def cache_bytes(self) -> int:
        """How much of a process's memory may hold blocks between passes."""
        return min(_usable(self.memory) // 4, 4 * GIB)

    @property
    def thread_cache_bytes(self) -> int:
        """How much a thread may hold of blocks that are its alone."""
        return min(self._per_thread // 4, 4 * GIB)

    @property
    def block_pairs(self) -> int:
        """The most pairs in a stored block, or in a piece of a shard."""
        return min(self._per_thread // _BYTES_PER_PAIR, _MOST_BLOCK_PAIRS)

    def batch_size(self, cells: int, replicates: int) -> int:
        """Large batches share the reading of the genes, but no thread should be left idle."""
        fitting = min(self._per_thread // (_BYTES_PER_CELL * cells), _MOST_REPLICATES)
        fitting -= fitting % WIDTH if fitting > WIDTH else 0  # SDM pads a batch to whole lanes.
        rounds = max(-(-replicates // (max(fitting, 1) * self.threads)), 1)
        return max(-(-replicates // (rounds * self.threads)), 1)

    @property
    def _per_thread(self) -> int:
        return _usable(self.memory) * self.memory_per_thread // max(self.memory, 1)


def runs(costs: Sequence[int], most: int, most_genes: int) -> Iterator[slice]:
    """Cut genes into consecutive runs of bounded cost. A gene above the bound is a run alone."""
    start = load = 0
    for gene, cost in enumerate(costs):
        if gene > start and (load + cost > most or gene - start == most_genes):
            yield slice(start, gene)
            start, load = gene, 0
        load += cost
    if costs:
        yield slice(start, len(costs))


def shard_runs(sizes: Sequence[int], taxa: int, piece_pairs: int) -> list[list[slice]]:
    """For genes with these taxon counts, the pieces of each of SDM's shards.

    Each shard sends back a whole supermatrix on each pass, so it should be far larger than one.
    """
    pairs = [pair_count(size) for size in sizes]
    most = max(_SHARD_PAIRS, 64 * pair_count(taxa), sum(pairs) // 256)
    most = max(most, min(sum(pairs) // 8 + max(pairs), 4 * _SHARD_PAIRS))
    return [
        [
            slice(shard.start + piece.start, shard.start + piece.stop)
            for piece in runs(pairs[shard], min(piece_pairs, _SHARD_PAIRS), len(pairs))
        ]
        for shard in runs(pairs, most, 2048)
    ]


def _usable(memory: int) -> int:
    return max(memory - _LIBRARIES, memory // 8)
