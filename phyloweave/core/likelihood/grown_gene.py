"""A gene's tree after some rows have come and gone, from the tree and the models that it had.

Parsimony places the new rows, and interchanges are tried only near a change. The other branches
keep their lengths and their supports.
"""

import numpy as np

from phyloweave.core.arrays import Bools, Ints
from phyloweave.core.jit import lean_kernel
from phyloweave.core.likelihood import gene_tree
from phyloweave.core.likelihood.branch import best_length, tabulate
from phyloweave.core.likelihood.engine import Engine
from phyloweave.core.likelihood.gene_tree import LikelihoodTree, climb, first_branches, slots_for
from phyloweave.core.likelihood.model_fitting import GeneModel, engine_bytes
from phyloweave.core.likelihood.models import matrix_names, models_of_text
from phyloweave.core.likelihood.patterns import UsableRows, dilution
from phyloweave.core.likelihood.pruning import Branches, face
from phyloweave.core.options import LikelihoodOptions
from phyloweave.core.parsimony.stepwise import with_new_rows
from phyloweave.core.trees.gene_tree import GeneTree, with_leaves
from phyloweave.core.trees.grafting import around, beside_the_lost
from phyloweave.core.trees.hung import unhung

_REACH = 2  # branches from a change
_ROUNDS = 2  # of fitting those


def grown_tree(
    rows: UsableRows, options: LikelihoodOptions, last: GeneTree, row: Ints, models: str
) -> LikelihoodTree | None:
    """Each leaf of the `last` tree has a `row`, or else -1. None if a fresh search must do."""
    partitions, is_kept = rows.patterns(), row >= 0
    if len(matrix_names(models)) != len(partitions):
        return None
    if engine_bytes(partitions, slots_for(rows)) > gene_tree.MOST_BYTES:
        return None
    is_touched = ~np.isin(np.arange(len(rows.names)), row)
    is_touched[row[beside_the_lost(last.tree, is_kept)]] = True
    kept = with_leaves(last, is_kept)
    shape = kept.tree._replace(length=kept.tree.length / dilution(rows.constant))
    children, length, node = with_new_rows(rows.encoded, shape, row[is_kept])
    support = np.full(len(length), np.nan)
    support[node] = kept.support[:-1]
    tree, is_pending = (
        first_branches(unhung(children, length)),
        around(children, is_touched, _REACH),
    )
    below = np.where(tree.ends[:, 0] == len(children) + 1, -1, tree.ends[:, 0])
    tree.support[:] = np.where(tree.ends[:, 0] < len(rows.names), np.nan, support[below])
    model = GeneModel(partitions, slots_for(rows), options)
    model.resume(models_of_text(models, partitions), tree)
    for _ in range(_ROUNDS):
        improve_some(model.engine, tree, is_pending[below])
    climb(model.engine, tree, is_pending[below])
    return gene_tree.finished(rows, tree, model)


@lean_kernel
def improve_some(engine: Engine, tree: Branches, is_chosen: Bools) -> None:
    """Give each of some branches in turn its best length."""
    for branch in range(len(tree.length)):
        if is_chosen[branch]:
            first, second = tree.ends[branch, 0], tree.ends[branch, 1]
            face(engine, tree, first, branch)
            face(engine, tree, second, branch)
            tabulate(engine, first, second)
            tree.length[branch] = best_length(engine, tree.length[branch])
