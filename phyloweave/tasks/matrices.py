"""Load genes' matrices from the store, weighted and numbered for SDM."""

from collections.abc import Sequence

import numpy as np

from phyloweave.core.arrays import Floats, condense, starts
from phyloweave.core.supermatrix.matrix_block import MatrixBlock, pack_block, pair_weights
from phyloweave.storage.store.blocks import Place, numbered
from phyloweave.storage.store.matrices import Ragged, read_genes
from phyloweave.tasks.session import Session

MATRICES = "matrices"  # their scope in the cache


def read_matrices(
    session: Session,
    places: Sequence[Place],
    variable: str,
    taxa: Sequence[str],
    lengths: Floats,
    by_sites: bool,
) -> MatrixBlock:
    """The genes' `distance` or `patristic`, over the taxa of the supermatrix."""
    variables = [variable, "shared_sites"] if by_sites else [variable]
    return weighted_block(read_genes(session.group, places, variables), variable, taxa, lengths)


def weighted_block(
    ragged: Ragged, variable: str, taxa: Sequence[str], lengths: Floats
) -> MatrixBlock:
    """Genes ready for SDM. Pairs weigh by their shared sites if `ragged` has those."""
    taxon = numbered(ragged.names, taxa)[ragged.taxon]
    sizes, distance = ragged.sizes, ragged.pairs[variable]
    weight = pair_weights(sizes, lengths, ragged.pairs.get("shared_sites"))
    if taxon.min(initial=0) < 0:  # These were filtered out after the genes were stored.
        members = np.split(taxon >= 0, starts(sizes)[1:-1])
        pairs = np.concatenate([condense(np.outer(kept, kept)) for kept in members])
        sizes, taxon = np.array([kept.sum() for kept in members]), taxon[taxon >= 0]
        distance, weight = distance[pairs], weight[pairs]
    return pack_block(len(taxa), sizes, taxon, distance, weight)
