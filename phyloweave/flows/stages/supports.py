"""Judge each branch of the species tree, by the replicates and by the genes' own trees."""

from typing import NamedTuple

import numpy as np

from phyloweave.core.arrays import Floats, Ints, ratio
from phyloweave.core.support.concordance import count_genes
from phyloweave.core.support.split_counts import SplitCounts, transfer_supports
from phyloweave.core.trees.tree import Tree
from phyloweave.flows.passes import DistributedBlocks
from phyloweave.flows.sizing import Costs
from phyloweave.flows.stage import Findings, Run, Stage
from phyloweave.flows.stages import bootstrap, distance_tree, distances, scan, supermatrix
from phyloweave.results.tables import final_records
from phyloweave.results.trees import Supports, tree_groups
from phyloweave.settings.model import RunSettings
from phyloweave.tasks.concordance import load_topologies
from phyloweave.tasks.passes import Loader

_WORTHWHILE_LEAVES = 200_000  # Counting these takes about as long as opening their stored blocks.


class Options(NamedTuple):
    """How the tree is rooted, and what its supports were to come from."""

    outgroup: list[str]
    resamples_genes: bool


def _options(settings: RunSettings, _: Run) -> Options:
    return Options(settings.outgroup, settings.bootstrap > 0 and settings.resample == "genes")


def _judge(run: Run, options: Options) -> tuple[None, Findings]:
    tree, replicates = run[distance_tree.STAGE], run[bootstrap.STAGE]
    counts, (decisive, concordant) = SplitCounts(replicates), _concordance(run, tree)
    by_node = {
        "bootstrap": counts.by_node(tree),
        "transfer": transfer_supports(tree, replicates),
        "decisive_genes": decisive,
        "concordant_genes": concordant,
        "concordance": ratio(100 * concordant, decisive, np.nan),
    }
    supports, taxa = Supports(by_node, counts.majority(tree)), run[distances.STAGE].collection.taxa
    groups, is_clade, warnings = tree_groups(tree, taxa, options.outgroup, supports, replicates)
    if options.resamples_genes:
        warnings += _beyond_resampling(run, groups["branches"]["decisive_genes"].values)
    return None, Findings(groups, {"outgroup_is_clade": is_clade}, warnings)


def _concordance(run: Run, tree: Tree) -> Floats:
    """The decisive and the concordant genes, by node; NaN where it is above no inner branch."""
    collection = run[distances.STAGE].collection
    records = final_records(collection, run[supermatrix.STAGE].combined.outliers)
    genes = [record for record in records if record.status == "used"]

    def loader(span: slice) -> Loader:
        places = [record.place for record in genes[span]]
        arguments = (places, collection.taxa)
        return Loader(run.session, "topologies", places[0], load_topologies, arguments)

    leaves = [len(record.taxa) for record in genes]
    costs = Costs(leaves, _WORTHWHILE_LEAVES, tree.leaves, _WORTHWHILE_LEAVES)
    blocks = DistributedBlocks(run, costs, loader)
    total = np.zeros((2, len(tree.parent)))
    for counts in blocks.map(count_genes, [()] * len(blocks), tree):
        total += counts
    total[:, : tree.leaves] = total[:, -1] = np.nan
    return total


def _beyond_resampling(run: Run, decisive: Ints) -> list[str]:
    """Every replicate that can judge such a branch has the same gene, and so the same noise."""
    aligned = all(job.entry.kind == "alignments" for job in run[scan.STAGE].jobs)
    if not run[bootstrap.STAGE]:
        advice = "; see --resample sites, and --partitions" if aligned else ""
        return [f"a single gene cannot be resampled, so there are no supports{advice}"]
    if alone := np.count_nonzero(decisive == 1):
        advice = "; see --resample both" if aligned else ""
        return [
            f"only one gene can decide {alone:,} of the branches, and resampling genes overstates "
            f"their support{advice}"
        ]
    return []


STAGE = Stage(
    name="supports",
    title="Judging the branches",
    share=2,
    settings=_options,
    compute=_judge,
    owns=("tree", "branches", "bootstrap", "consensus"),
)
