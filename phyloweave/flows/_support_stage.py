"""The stage that judges each branch, by the replicates and by the genes' own trees."""

from collections import defaultdict
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from phyloweave.core._arrays import Floats, ratio
from phyloweave.core._recipe import Replicate
from phyloweave.core._supports import SplitCounts, transfer_supports
from phyloweave.core._tree import Tree
from phyloweave.flows._context import Context
from phyloweave.storage._blocks import GeneRecord
from phyloweave.tasks._concordance import count_block


class Supports(NamedTuple):
    """How far an unrooted tree can be trusted."""

    by_node: dict[str, Floats]  # each measure of the branch above; NaN where it has none
    majority: dict[int, float]  # the splits of the consensus, with their percentages


def judge_branches(
    run: Context,
    tree: Tree,
    taxa: list[str],
    genes: Sequence[GeneRecord],
    replicates: Sequence[Replicate],
) -> Supports:
    """The workers count the genes, a stored block at a time."""
    positions = defaultdict(list)
    for record in genes:
        positions[record.block].append(record.position)
    with run.clock.stage("supports", len(positions)) as advance:
        total = np.zeros((2, len(tree.parent)))
        for part in run.executor.steps(count_block, positions.items(), run.session, taxa, tree):
            total += part
            advance(1)
        total[:, : tree.leaves] = total[:, -1] = np.nan
        counts, (decisive, concordant) = SplitCounts(replicates), total
        by_node = {
            "bootstrap": counts.by_node(tree),
            "transfer": transfer_supports(tree, replicates),
            "decisive_genes": decisive,
            "concordant_genes": concordant,
            "concordance": ratio(100 * concordant, decisive, np.nan),
        }
    return Supports(by_node, counts.majority(tree))
