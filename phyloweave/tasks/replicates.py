"""Compute and store a batch of replicates that resample genes."""

from collections.abc import Sequence
from typing import NamedTuple

from phyloweave.core.arrays import Floats, Ints
from phyloweave.core.blocks import Blocks, Each, LocalShards, in_turn
from phyloweave.core.distance_trees.outliers.search import Without
from phyloweave.core.distance_trees.species_tree import Replicate
from phyloweave.core.options import CombineOptions, TreeOptions
from phyloweave.core.resampling import draw
from phyloweave.core.supermatrix.sdm.passes import Passes
from phyloweave.core.support.bootstrap import content_order, replicate_trees
from phyloweave.core.trees.constraint import Constraint
from phyloweave.storage.layout import BATCHES
from phyloweave.storage.store.replicates import write_batch
from phyloweave.tasks.passes import Shard
from phyloweave.tasks.session import Session
from phyloweave.tasks.stored_work import Work

RESAMPLING = Work(BATCHES, 6)


class GeneResampling(NamedTuple):
    """What all the replicates share."""

    session: Session
    shards: list[list[Shard]]  # of each layer: that of the topology, and any of the lengths
    layers: list[CombineOptions]
    taxa: int
    outliers: list[Ints]  # in each block, the members that the main tree leaves out
    scales: list[Floats]  # of the genes in the main fit, for each layer
    seed: int
    options: TreeOptions
    constraint: Constraint
    family: Ints | None = None  # by gene, if any share one


def compute_batch(batch: str, numbers: Sequence[int], shared: GeneResampling) -> list[Replicate]:
    """The trees of some replicates. Each pass streams the genes once for the whole batch.

    Sums are cut by shard, as they are when the passes are spread over the workers.
    """
    layers = list(map(LocalShards, shared.shards))
    return compute_on(layers, batch, numbers, shared, in_turn)


def compute_on(
    blocks: Sequence[Blocks], batch: str, numbers: Sequence[int], shared: GeneResampling, each: Each
) -> list[Replicate]:
    """A batch, from the blocks of each layer, wherever they are. `each` builds the trees."""
    passes = [Passes(Without(own, shared.outliers)) for own in blocks]
    order = content_order(passes[0].moments)
    family = None if shared.family is None else shared.family[order]
    draws = [draw(shared.seed, number, len(order), shared.taxa, family) for number in numbers]
    layers = list(zip(passes, shared.layers, strict=True))
    replicates = replicate_trees(
        layers, draws, shared.options, shared.constraint, shared.scales, each
    )
    shared.session.check()
    write_batch(shared.session.store, batch, replicates)
    return replicates
