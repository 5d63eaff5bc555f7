"""Judge each branch of the species tree, by the replicates and by the genes' own trees."""

import numpy as np

from phyloweave.core.arrays import Floats, Ints, ratio
from phyloweave.core.coalescent.figures import quartet_figures
from phyloweave.core.distance_trees.species_tree import Estimate
from phyloweave.core.support.concordance import count_genes
from phyloweave.core.support.split_counts import SplitCounts, transfer_supports
from phyloweave.core.trees.tree import Tree
from phyloweave.flows.stage import Findings, Run, Stage
from phyloweave.flows.stages import bootstrap, coalescent, distance_tree, distances, scan
from phyloweave.flows.tree_passes import TreePasses, tree_passes
from phyloweave.results.trees import Supports, tree_groups
from phyloweave.settings import auto
from phyloweave.settings.model import RunSettings
from phyloweave.storage.layout import ANALYSES


def _judge(run: Run, settings: RunSettings) -> tuple[Tree, Findings]:
    analysis = auto.analysis(settings, run[scan.STAGE].kinds)
    tree, replicates = run.get(coalescent.STAGE) or Estimate(
        run[distance_tree.STAGE], run[bootstrap.STAGE]
    )
    passes = tree_passes(run, settings, prune=analysis != "distance")
    counts = SplitCounts(replicates)
    by_node = {
        "bootstrap": counts.by_node(tree),
        "transfer": transfer_supports(tree, replicates),
        **_concordance(passes, tree, heed_supports=analysis != "distance"),
        **quartet_figures(passes.quartets, tree),
    }
    supports, taxa = Supports(by_node, counts.majority(tree)), run[distances.STAGE].collection.taxa
    groups, is_clade, warnings = tree_groups(tree, taxa, settings.outgroup, supports, replicates)
    if settings.bootstrap and settings.resample == "genes":
        decisive = groups["branches"]["decisive_genes"].values
        warnings += _beyond_resampling(run, analysis, len(replicates), decisive)
    record = {
        "replicates": len(replicates),
        "outgroup_is_clade": is_clade,
        "chosen": {"analysis": analysis, **passes.weighting.as_settings()},
    }
    return tree, Findings(groups | {analysis: groups["tree"]}, record, warnings)


def _concordance(passes: TreePasses, tree: Tree, heed_supports: bool) -> dict[str, Floats]:
    """By node; NaN where it is above no inner branch."""
    total, nothing = np.zeros((2, len(tree.parent))), [()] * len(passes.blocks)
    weighting = passes.weighting if heed_supports else None
    for counts in passes.blocks.map(count_genes, nothing, tree, weighting):
        total += counts
    total[:, : tree.leaves] = total[:, -1] = np.nan
    decisive, concordant = total
    return {
        "decisive_genes": decisive,
        "concordant_genes": concordant,
        "concordance": ratio(100 * concordant, decisive, np.nan),
    }


def _beyond_resampling(run: Run, analysis: str, replicates: int, decisive: Ints) -> list[str]:
    """Every replicate that can judge such a branch has the same gene, and so the same noise."""
    has_sites = analysis == "distance" and run[scan.STAGE].kinds == {"alignments"}
    if not replicates:
        advice = "; see --resample sites, and --partitions" if has_sites else ""
        return [f"a single gene cannot be resampled, so there are no supports{advice}"]
    if alone := np.count_nonzero(decisive == 1):
        advice = "; see --resample both" if has_sites else ""
        return [
            f"only one gene can decide {alone:,} of the branches, and resampling genes overstates "
            f"their support{advice}"
        ]
    return []


STAGE = Stage(
    name="supports",
    title="Judging the branches",
    share=2,
    settings=lambda settings, _: settings,
    compute=_judge,
    owns=("tree", "branches", "bootstrap", "consensus", *ANALYSES),
)
