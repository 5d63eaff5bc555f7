"""Compute and store a batch of bootstrap replicates."""

from collections.abc import Sequence
from typing import NamedTuple

from phyloweave.core._arrays import Floats, Ints
from phyloweave.core._bootstrap import content_order, draw, replicate_trees
from phyloweave.core._choices import CombineOptions, TreeOptions
from phyloweave.core._genes import LocalBlocks
from phyloweave.core._outliers.search import Without
from phyloweave.core._recipe import Replicate
from phyloweave.core._sdm.passes import Passes
from phyloweave.storage._batches import write_batch
from phyloweave.tasks._shards import Piece

ALGORITHM = 5  # Raise this with any change that alters a replicate's tree.


class Layer(NamedTuple):
    """A supermatrix to be made: that of the topology, or that of the branch lengths."""

    shards: list[list[Piece]]
    options: CombineOptions

    @property
    def pieces(self) -> list[Piece]:
        return [piece for shard in self.shards for piece in shard]


class Recipe(NamedTuple):
    """What all the replicates share."""

    layers: list[Layer]
    outliers: list[Ints]  # in each piece, the members that the main tree leaves out
    scales: list[Floats]  # of the genes in the main fit, for each layer
    seed: int
    options: TreeOptions


def compute_batch(batch: str, numbers: Sequence[int], recipe: Recipe) -> list[Replicate]:
    """The trees of some replicates. Each pass streams the genes once for the whole batch."""
    pieces = recipe.layers[0].pieces
    session, taxa = pieces[0].session, pieces[0].taxa
    passes = [
        (Passes(Without(LocalBlocks([p.load for p in own.pieces]), recipe.outliers)), own.options)
        for own in recipe.layers
    ]
    genes = len(content_order(passes[0][0].moments))
    draws = [draw(recipe.seed, number, genes, len(taxa)) for number in numbers]
    replicates = replicate_trees(passes, draws, recipe.options, recipe.scales)
    session.check()
    write_batch(session.store, batch, replicates)
    return replicates
