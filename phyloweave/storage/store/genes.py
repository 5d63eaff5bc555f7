"""Whole genes in the store: alignments with their masks, trees and matrices, in any mixture."""

from collections.abc import Sequence
from typing import Any

import numpy as np

from phyloweave.core.distances.measure import Gene, Matrix
from phyloweave.core.options import Alphabet
from phyloweave.core.sequences.alignment import Alignment
from phyloweave.core.trees.gene_tree import GeneTree
from phyloweave.core.trees.tree import Tree
from phyloweave.storage.store.blocks import Arrays, Find, Place, ragged_variables, read_ragged

_TYPES = {
    "sites": np.int64,
    **{"alphabet": np.uint8, "character": np.uint8, "partition": np.int32, "is_masked": bool},
    **{"parent": np.int64, "length": float, "support": float, "is_blind": bool},
    **{"distance": float, "shared_sites": np.int64},
}
_ALPHABETS: tuple[Alphabet | None, ...] = (None, "dna", "protein")


def whole_variables(genes: Sequence[Gene]) -> dict[str, Any]:
    """Their rows are the block's members."""
    return ragged_variables(_TYPES, list(map(_arrays, genes)))


def read_whole(find: Find, places: Sequence[Place]) -> list[Gene]:
    """The genes at some places, in that order."""
    return [_gene(names, arrays) for names, arrays in read_ragged(find, places, _TYPES)]


def _arrays(gene: Gene) -> Arrays:
    arrays: dict[str, Any]
    if isinstance(gene, GeneTree):
        parent, length, _ = gene.tree
        arrays = {"sites": [gene.sites], "parent": parent, "length": length}
        arrays |= {"support": gene.support, "is_blind": gene.is_blind}
    elif isinstance(gene, Alignment):
        arrays = {"sites": gene.characters.shape[1:], "character": gene.characters.ravel()}
        arrays |= {"partition": gene.partition, "is_masked": gene.is_masked}
        arrays["alphabet"] = [_ALPHABETS.index(gene.alphabet)]
    else:
        arrays = {"sites": [gene.sites], "distance": gene.distance.ravel()}
        arrays["shared_sites"] = None if gene.shared is None else gene.shared.ravel()
    return {name: values for name, values in arrays.items() if values is not None}


def _gene(names: list[str], arrays: Arrays) -> Gene:
    n, sites = len(names), int(arrays["sites"][0])
    if "parent" in arrays:
        tree = Tree(arrays["parent"], arrays["length"], n)
        return GeneTree(names, tree, arrays["support"], sites, is_blind=arrays.get("is_blind"))
    if "distance" in arrays:
        shared = arrays["shared_sites"].reshape(n, n) if "shared_sites" in arrays else None
        return Matrix(names, arrays["distance"].reshape(n, n), sites, shared)
    characters = arrays.get("character", np.empty(0, np.uint8)).reshape(n, sites)
    alphabet = _ALPHABETS[arrays["alphabet"][0]]
    return Alignment(names, characters, arrays.get("partition"), alphabet, arrays.get("is_masked"))
