"""Compute and store a batch of replicates that resample genes."""

from collections.abc import Sequence
from typing import NamedTuple

from phyloweave.core.arrays import Floats, Ints
from phyloweave.core.distance_trees.species_tree import Replicate
from phyloweave.core.options import CombineOptions, TreeOptions
from phyloweave.core.supermatrix.outliers.search import Without
from phyloweave.core.supermatrix.sdm.passes import Passes
from phyloweave.core.support.bootstrap import content_order, draw, replicate_trees
from phyloweave.core.trees.constraint import Constraint
from phyloweave.storage.store.replicates import write_batch
from phyloweave.tasks.passes import Shard, all_here
from phyloweave.tasks.session import Session

ALGORITHM = 5  # Raise this with any change that alters a replicate's tree.


class Layer(NamedTuple):
    """A supermatrix to be made: that of the topology, or that of the branch lengths."""

    shards: list[Shard]
    options: CombineOptions


class GeneResampling(NamedTuple):
    """What all the replicates share."""

    session: Session
    layers: list[Layer]
    taxa: int
    outliers: list[Ints]  # in each block, the members that the main tree leaves out
    scales: list[Floats]  # of the genes in the main fit, for each layer
    seed: int
    options: TreeOptions
    constraint: Constraint


def compute_batch(batch: str, numbers: Sequence[int], shared: GeneResampling) -> list[Replicate]:
    """The trees of some replicates. Each pass streams the genes once for the whole batch."""
    passes = [
        (Passes(Without(all_here(layer.shards), shared.outliers)), layer.options)
        for layer in shared.layers
    ]
    genes = len(content_order(passes[0][0].moments))
    draws = [draw(shared.seed, number, genes, shared.taxa) for number in numbers]
    replicates = replicate_trees(passes, draws, shared.options, shared.constraint, shared.scales)
    shared.session.check()
    write_batch(shared.session.store, batch, replicates)
    return replicates
