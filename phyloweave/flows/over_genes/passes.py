"""The command's side of a pass over genes: send each shard to a worker, and keep their order."""

from collections.abc import Callable, Iterator
from copy import copy
from itertools import chain, islice
from typing import Any, TypeVar

from phyloweave.core.blocks import Arguments
from phyloweave.flows.over_genes.sizing import Costs, shard_spans, step_spans
from phyloweave.flows.stage import Run
from phyloweave.tasks.passes import Loader, Shard, visit

T = TypeVar("T")


class DistributedBlocks:
    """`Blocks` that the run's workers visit. Each pass counts towards the current stage."""

    def __init__(self, run: Run, costs: Costs, loader: Callable[[slice], Loader]) -> None:
        """`loader` says how to get the block of any span of the genes."""
        self._run, spans = run, shard_spans(costs)
        self.genes = list(chain.from_iterable(spans))  # of each block
        self.shards: list[Shard] = [list(map(loader, shard)) for shard in spans]
        self._steps = step_spans(len(spans), costs.result, run.executor.resources.threads)

    def loaded_by(self, loader: Callable[[Loader, int, int], Loader]) -> "DistributedBlocks":
        """The same blocks by other loaders: from each one's, its shard and its place there."""
        other = copy(self)
        other.shards = [
            [loader(old, number, place) for place, old in enumerate(shard)]
            for number, shard in enumerate(self.shards)
        ]
        return other

    def __len__(self) -> int:
        return len(self.genes)

    def map(self, function: Callable[..., T], by_block: Arguments, *common: Any) -> Iterator[T]:
        return self._visit(False, function, by_block, common)

    def fold(self, function: Callable[..., T], by_block: Arguments, *common: Any) -> Iterator[T]:
        return self._visit(True, function, by_block, common)

    def _visit(
        self, folding: bool, function: Callable[..., T], by_block: Arguments, common: Any
    ) -> Iterator[T]:
        self._run.meter.count_pass()
        each = iter(by_block)
        shards = [(shard, list(islice(each, len(shard)))) for shard in self.shards]
        jobs = [(shards[step], folding, function) for step in self._steps]
        return chain.from_iterable(self._run.executor.steps(visit, jobs, *common))
