"""Look into the branches on which the trees differ, gene by gene."""

from collections.abc import Sequence

import numpy as np

from phyloweave.core.arrays import Floats, ratio
from phyloweave.core.concatenation.passes import Fit, SitePasses
from phyloweave.core.concatenation.trials import refine
from phyloweave.core.trees.moves import interchange
from phyloweave.core.trees.topology import InnerBranch, inner_branches, topology_of
from phyloweave.flows.stage import Run, Stage
from phyloweave.flows.stages import (
    concatenation,
    scores,
    supports,
    tree_passes,
    verdicts,
)
from phyloweave.results.disputes import GENE_SUPPORT, ByGene, Dispute, dispute, gene_support_table
from phyloweave.results.trees import Known

_MOST_PULLS = 1 << 20  # branches times genes: in one pass, and in gene_support.tsv


def _compare(run: Run) -> list[Dispute]:
    taxa, known = run.collection.taxa, run[verdicts.STAGE].known
    genes = [gene.name for gene in run.genes]
    branches, size = _disputed(run, known), max(_MOST_PULLS // len(genes), 1)
    disputes, written = [], list[ByGene]()
    for at in range(0, len(branches), size):
        found = _by_gene(run, branches[at : at + size])
        disputes += [dispute(each, known, run[verdicts.STAGE].main, genes, taxa) for each in found]
        written = written or found
    if len(written) < len(branches):
        run.warn(
            f"gene_support.tsv has room for only the first {len(written):,} of the "
            f"{len(branches):,} disputed branches"
        )
    run.found.groups["gene_support"] = gene_support_table(written, known, genes)
    run.record.disputed_branches = len(disputes)
    return disputes


def _disputed(run: Run, known: Known) -> list[InnerBranch]:
    """Those of the species tree that another tree lacks, in the order of their numbers."""
    main = run[verdicts.STAGE].main
    own = set(run[verdicts.STAGE].described[main].branches["branch"].values.tolist())
    disputed = {}
    for branch in inner_branches(topology_of(run[supports.STAGE][main].binary)):
        identity = known.identity(branch.split(1))
        is_lacking = any(identity not in splits for splits in known.made.values())
        is_placed = all(subtree & known.placed for subtree in branch)
        if is_lacking and is_placed and known.numbers.get(identity) in own:
            disputed[known.numbers[identity]] = branch
    return [disputed[number] for number in sorted(disputed)]


def _by_gene(run: Run, branches: Sequence[InnerBranch]) -> list[ByGene]:
    quartets = run[tree_passes.STAGE].quartets
    shares, votes = quartets.shares_by_gene(branches), quartets.votes(branches).total
    if fit := run[scores.STAGE].get(run[verdicts.STAGE].main):
        names = [gene.gene for gene in run[concatenation.STAGE].genes]
        first = np.sort(np.unique(names, return_index=True)[1])  # of each gene's pieces
        pulls = _likelihood_pulls(run[concatenation.STAGE].passes, fit, branches)
        pulls, baseline = np.add.reduceat(pulls, first, 1), np.add.reduceat(fit.by_gene, first)
    else:
        weights = quartets.scores_by_gene(branches)
        pulls = ratio(100 * weights, weights.sum((1, 2), keepdims=True))
        baseline = None
    return [ByGene(*each, baseline) for each in zip(branches, votes, shares, pulls, strict=True)]


def _likelihood_pulls(passes: SitePasses, fit: Fit, branches: Sequence[InnerBranch]) -> Floats:
    """By branch, gene and partner of the first subtree: the gain over the tree as it is."""
    trials = [fit.tree.trial(interchange(b, partner)) for b in branches for partner in (2, 3)]
    gains = passes.gains_by_gene(fit, [each.trial for each in refine(passes, fit, trials)])
    return np.pad(gains.reshape(len(gains), -1, 2), ((0, 0), (0, 0), (1, 0))).transpose(1, 0, 2)


STAGE = Stage(
    "comparison",
    "Comparing the trees",
    _compare,
    scores.STAGE.applies,
    share=7,
    outputs=(GENE_SUPPORT.result("gene_support"),),
)
