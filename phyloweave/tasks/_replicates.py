"""Compute and store a batch of bootstrap replicates."""

from pathlib import Path
from typing import NamedTuple

from phyloweave.core._bootstrap import Replicate, draw, replicate_trees
from phyloweave.core._choices import CombineOptions, TreeOptions
from phyloweave.core._genes import LocalBlocks
from phyloweave.core._sdm.passes import Passes
from phyloweave.storage._batches import read_batch, write_batch
from phyloweave.tasks._shards import Shard

ALGORITHM = 1  # Raise this with any change that alters a replicate's tree.


class Layer(NamedTuple):
    """A supermatrix to be made: that of the topology, or that of the branch lengths."""

    shards: list[Shard]
    options: CombineOptions


def compute_batch(
    batch: str, layers: list[Layer], seed: int, numbers: range, options: TreeOptions
) -> list[Replicate]:
    """The trees of some replicates. Each pass streams the shards once for the whole batch."""
    shards = layers[0].shards
    session, taxa, genes = shards[0].session, shards[0].taxa, sum(len(s.places) for s in shards)
    if stored := read_batch(Path(session.store), batch):
        return stored
    passes = [(Passes(LocalBlocks([s.load for s in own])), how) for own, how in layers]
    draws = [draw(seed, number, genes, len(taxa)) for number in numbers]
    replicates = []
    for replicate in replicate_trees(passes, draws, options):
        session.check()
        replicates.append(replicate)
    write_batch(Path(session.store), batch, replicates)
    return replicates
