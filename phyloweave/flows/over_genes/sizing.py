"""Cut work into units. Shards depend on the data alone; all else, on the workers' memory."""

from collections.abc import Iterator, Sequence
from typing import NamedTuple

from phyloweave.core.lanes import WIDTH
from phyloweave.storage.limits import GIB
from phyloweave.tasks.prepared import PreparedGene

_LIBRARIES = 400 << 20  # bytes that a worker has used before it starts
_BYTES_PER_PAIR = 200  # of a block: five times what computing and encoding one takes
_BYTES_PER_CELL = 180  # of a replicate's supermatrix: twice its working arrays
_MOST_BLOCK_PAIRS = 8_000_000  # Larger blocks save nothing, and lose more to a failure.
_MOST_REPLICATES = 64  # in a batch, by which the reading of the genes is a small part of its time
_CACHE_PARTS = 4  # A quarter of the memory is cache; the rest is for the work and Dask's margins.
_MOST_CACHE = 4 * GIB  # Beyond this, the system's page cache does as well and gives way to others.
_MOST_STEP_RESULT = 1 << 20  # values that the shards of one step send back together

# These decide where sums are cut, so a change to any of them changes the results' last digits.
_COST_PER_RESULT = 64  # A shard does this much more work than it sends back.
_USUAL_SHARDS = 8  # enough for a laptop's cores
_LARGEST_USUAL = 4  # times the worthwhile cost, beyond which there are more shards instead
_MOST_SHARDS = 256  # The command receives and adds up the result of each, on every pass.
GIANT, _FEWEST_SITES = 20_000_000, 100  # the residues of a gene, and the sites of a piece of it
_MOST_SHARD_GENES = 2048  # Even a tiny gene has a cost.


class Resources(NamedTuple):
    """What the workers have."""

    threads: int  # in all
    memory: int  # of the smallest process
    memory_per_thread: int  # likewise

    @property
    def cache_bytes(self) -> int:
        """How much of a process's memory may hold blocks between passes."""
        return min(_usable(self.memory) // _CACHE_PARTS, _MOST_CACHE)

    @property
    def block_pairs(self) -> int:
        """The most pairs in a block."""
        return min(self._per_thread // _BYTES_PER_PAIR, _MOST_BLOCK_PAIRS)

    def batch_size(self, cells: int, replicates: int) -> int:
        """Large batches share the reading of the genes, but no thread should be left idle."""
        fitting = min(self._per_thread // (_BYTES_PER_CELL * cells), _MOST_REPLICATES)
        if fitting > WIDTH:
            fitting -= fitting % WIDTH  # SDM pads a batch to whole lanes.
        rounds = max(-(-replicates // (max(fitting, 1) * self.threads)), 1)
        return max(-(-replicates // (rounds * self.threads)), 1)

    @property
    def _per_thread(self) -> int:
        return _usable(self.memory) * self.memory_per_thread // max(self.memory, 1)


def partition(costs: Sequence[int], most: int, most_genes: int) -> Iterator[slice]:
    """Consecutive spans of genes, each of bounded cost. A gene above the bound is alone."""
    start = load = 0
    for gene, cost in enumerate(costs):
        if gene > start and (load + cost > most or gene - start == most_genes):
            yield slice(start, gene)
            start, load = gene, 0
        load += cost
    if costs:
        yield slice(start, len(costs))


class Costs(NamedTuple):
    """What a stage's passes cost, in a unit of its choosing."""

    by_gene: Sequence[int]
    worthwhile: int  # the least that repays a message to a worker
    result: int  # the size of what a shard sends back
    block: int  # the most that a worker should load at once


def pieces_of(gene: PreparedGene) -> int:
    """The pieces that a large run cuts its sites into. Each gets a rate of its own."""
    if gene.preparation.sites < _FEWEST_SITES * _USUAL_SHARDS:
        return 1
    return _USUAL_SHARDS if sum(gene.preparation.residues) > GIANT else 1


def shard_spans(costs: Costs) -> list[list[slice]]:
    """The genes of each block of each shard. Only the blocks depend on the workers."""
    genes, total = costs.by_gene, sum(costs.by_gene)
    usual = min(total // _USUAL_SHARDS + max(genes), _LARGEST_USUAL * costs.worthwhile)
    most = max(costs.worthwhile, _COST_PER_RESULT * costs.result, total // _MOST_SHARDS, usual)
    return [
        [
            slice(shard.start + block.start, shard.start + block.stop)
            for block in partition(genes[shard], costs.block, len(genes))
        ]
        for shard in partition(genes, most, _MOST_SHARD_GENES)
    ]


def step_spans(shards: int, result: int, threads: int) -> list[slice]:
    """The shards of each step of a pass. A step costs Dask some 7 ms, so there are few."""
    steps = min(max(threads, shards * result // _MOST_STEP_RESULT), shards)
    return [slice(shards * k // steps, shards * (k + 1) // steps) for k in range(steps)]


def _usable(memory: int) -> int:
    """Even a worker that is too small gets some work to try."""
    return max(memory - _LIBRARIES, memory // 8)
