"""Gene trees under the multispecies coalescent, with one individual of each species."""

import math

import numpy as np

from phyloweave.core.simulation.trees import DatedTree
from phyloweave.core.trees.gene_tree import unrooted
from phyloweave.core.trees.tree import Tree


def coalescent_gene_tree(random: np.random.Generator, species: DatedTree, height: float) -> Tree:
    """Within a species tree that is `height` coalescent units tall.

    Going back in time, each pair of lineages in a branch merges at a rate of 1. Lineages take on
    the branch's rate of substitution, and above the root the mean rate.
    """
    (above, length, n), units = species.tree, species.duration * height
    parent, depth = [-1] * n, [0.0] * n  # depth: substitutions up to where a lineage has come
    entering: list[list[int]] = [[node] if node < n else [] for node in range(len(above))]
    for node, lineages in enumerate(entering):
        is_root = above[node] < 0
        if is_root:
            left, rate = math.inf, length[:-1].sum() / units[:-1].sum()
        else:
            left, rate = units[node], length[node] / units[node] if units[node] else 0.0
        while len(lineages) > 1:
            wait = random.exponential(1 / math.comb(len(lineages), 2))
            if wait >= left:
                break
            left -= wait
            for lineage in lineages:
                depth[lineage] += wait * rate
            pair = random.choice(lineages, 2, replace=False).tolist()
            parent[pair[0]] = parent[pair[1]] = len(parent)
            lineages[:] = [lineage for lineage in lineages if lineage not in pair] + [len(parent)]
            parent.append(-1)
            depth.append(0.0)
        if not is_root:
            for lineage in lineages:
                depth[lineage] += left * rate
            entering[above[node]] += lineages
    return unrooted(Tree(np.array(parent), np.array(depth), n))
