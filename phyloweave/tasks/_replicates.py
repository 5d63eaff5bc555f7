"""Compute and store a batch of bootstrap replicates."""

from collections.abc import Sequence
from typing import NamedTuple

from phyloweave.core._bootstrap import Replicate, draw, replicate_trees
from phyloweave.core._choices import CombineOptions, TreeOptions
from phyloweave.core._genes import LocalBlocks
from phyloweave.core._sdm.passes import Passes
from phyloweave.storage._batches import write_batch
from phyloweave.tasks._shards import Piece

ALGORITHM = 2  # Raise this with any change that alters a replicate's tree.


class Layer(NamedTuple):
    """A supermatrix to be made: that of the topology, or that of the branch lengths."""

    shards: list[list[Piece]]
    options: CombineOptions

    @property
    def pieces(self) -> list[Piece]:
        return [piece for shard in self.shards for piece in shard]


def compute_batch(
    batch: str, layers: list[Layer], seed: int, numbers: Sequence[int], options: TreeOptions
) -> list[Replicate]:
    """The trees of some replicates. Each pass streams the genes once for the whole batch."""
    pieces = layers[0].pieces
    session, taxa, genes = pieces[0].session, pieces[0].taxa, sum(len(p.places) for p in pieces)
    passes = [(Passes(LocalBlocks([p.load for p in own.pieces])), own.options) for own in layers]
    draws = [draw(seed, number, genes, len(taxa)) for number in numbers]
    replicates = []
    for replicate in replicate_trees(passes, draws, options):
        session.check()
        replicates.append(replicate)
    write_batch(session.store, batch, replicates)
    return replicates
