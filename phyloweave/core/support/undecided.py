"""The branches that no gene has the taxa to decide, and replicates that claim nothing of them.

A branch's subtrees can be paired in any way without a change to any gene's tree, unless some gene
has a taxon in all four (Sanderson et al. 2011). Sets of genes, like those of taxa, are integers.
"""

from collections.abc import Container, Iterator, Sequence
from itertools import permutations

import numpy as np

from phyloweave.core.distance_trees.species_tree import Replicate
from phyloweave.core.trees.constraint import Constraint
from phyloweave.core.trees.polytomies import resolved_at_random
from phyloweave.core.trees.splits import lower_side, members
from phyloweave.core.trees.topology import Forks, Topology, forks_of, topology_of
from phyloweave.core.trees.tree import Tree, clades


def loose_splits(tree: Tree, genes_of: Sequence[int]) -> set[int]:
    """Those across which some subtree could be moved, and no gene would notice."""
    return {split for _, split in unnoticed_moves(topology_of(tree), genes_of)}


def unnoticed_moves(topology: Topology, genes_of: Sequence[int]) -> Iterator[tuple[int, int]]:
    """Each such subtree, with each split that it could cross."""
    forks, everyone = forks_of(topology), topology.taxa
    genes = _genes_by_side(forks, genes_of)
    for rest, halves in forks.items():
        own = genes[everyone ^ rest]
        pending = [(genes[behind], ahead) for behind, ahead in permutations(halves)]
        while pending:
            passed, ahead = pending.pop()
            if ahead in forks and not own & passed & _in_both(genes, forks[ahead]):
                yield everyone ^ rest, lower_side(ahead, everyone)
                pending += [(passed | genes[a], b) for a, b in permutations(forks[ahead])]


def confined_taxa(topology: Topology, genes_of: Sequence[int], most: float) -> int:
    """Those whose genes all stay within a clade of at `most` so many taxa.

    Such genes cannot show that the taxon belongs in that clade at all.
    """
    forks, confined = forks_of(topology), 0
    genes = _genes_by_side(forks, genes_of)
    for side in (side for side in forks if side.bit_count() <= most):
        outside = genes[topology.taxa ^ side]
        confined |= sum(1 << taxon for taxon in members(side) if not genes_of[taxon] & outside)
    return confined


def without_claims(
    replicate: Replicate,
    loose: Container[int],
    genes_of: Sequence[int],
    constraint: Constraint,
    random: np.random.Generator,
) -> Replicate:
    """With the `loose` splits, and its own undecided ones, resolved at random."""
    tree, taxa = replicate
    *masks, present = clades(tree, taxa)
    forks = forks_of(topology_of(tree, taxa))
    genes, constraint = _genes_by_side(forks, genes_of), constraint.among(present)

    def is_free(mask: int) -> bool:
        is_decided = _in_both(genes, forks[mask]) & _in_both(genes, forks[present ^ mask])
        is_loose = mask in loose or present ^ mask in loose
        return (is_loose or not is_decided) and not constraint.shown_by([mask])

    free = {node for node in range(tree.leaves, len(masks)) if is_free(masks[node])}
    return resolved_at_random(tree, free, random), taxa


def _genes_by_side(forks: Forks, genes_of: Sequence[int]) -> dict[int, int]:
    genes = {1 << taxon: own for taxon, own in enumerate(genes_of)}
    for side in sorted(forks, key=int.bit_count):
        genes[side] = genes[forks[side][0]] | genes[forks[side][1]]
    return genes


def _in_both(genes: dict[int, int], fork: tuple[int, int]) -> int:
    return genes[fork[0]] & genes[fork[1]]
