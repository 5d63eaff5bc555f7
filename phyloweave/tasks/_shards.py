"""The units that SDM maps over: runs of consecutive genes, read from the stored blocks.

A shard is what one worker sums. Shards follow the genes used, not the blocks that they happen to be
stored in, so sums come out the same to the last bit whatever an earlier run left. A shard is read
in pieces, which are sized to the workers' memory and change no sum.
"""

from collections.abc import Callable, Sequence
from typing import Any, NamedTuple, TypeVar

import numpy as np

from phyloweave.core._arrays import Floats, condense, starts
from phyloweave.core._genes import Arguments, GeneBlock, LocalBlocks, pack_block, pair_weights
from phyloweave.storage._blocks import Ragged, numbered, read_genes
from phyloweave.tasks._session import Session

T = TypeVar("T")


class Piece(NamedTuple):
    """Where some genes are, and how to weigh them."""

    session: Session
    taxa: Sequence[str]  # of the supermatrix
    places: list[tuple[str, int]]  # block and position, by gene
    lengths: Floats
    by_sites: bool
    variable: str  # distance or patristic

    def load(self) -> GeneBlock:
        return self.session.cached((self.variable, self.places[0]), self._read)

    def _read(self) -> GeneBlock:
        variables = [self.variable, "shared_sites"] if self.by_sites else [self.variable]
        ragged = read_genes(self.session.group, self.places, variables)
        return weighted_block(ragged, self.variable, self.taxa, self.lengths)


def weighted_block(
    ragged: Ragged, variable: str, taxa: Sequence[str], lengths: Floats
) -> GeneBlock:
    """Genes ready for SDM. Pairs weigh by their shared sites if `ragged` has those."""
    taxon = numbered(ragged.names, taxa)[ragged.taxon]
    sizes, distance = ragged.sizes, ragged.pairs[variable]
    weight = pair_weights(sizes, lengths, ragged.pairs.get("shared_sites"))
    if taxon.min(initial=0) < 0:  # These were filtered out after the genes were stored.
        members = np.split(taxon >= 0, starts(sizes)[1:-1])
        pairs = np.concatenate([condense(np.outer(own, own)) for own in members])
        sizes, taxon = np.array([own.sum() for own in members]), taxon[taxon >= 0]
        distance, weight = distance[pairs], weight[pairs]
    return pack_block(len(taxa), sizes, taxon, distance, weight)


def visit(
    shard: list[Piece], folding: bool, function: Callable[..., T], own: Arguments, *common: Any
) -> list[T]:
    """One step of a pass: `Blocks.map` or `Blocks.fold`, on one shard."""
    blocks = LocalBlocks([piece.load for piece in shard])
    return list((blocks.fold if folding else blocks.map)(function, own, *common))
