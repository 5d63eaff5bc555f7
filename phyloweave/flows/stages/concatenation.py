"""Find the maximum-likelihood tree of all the genes together, and resample it."""

from typing import NamedTuple

import numpy as np

from phyloweave.core.concatenation.passes import Fitted, SitePasses
from phyloweave.core.concatenation.phylogram import Phylogram
from phyloweave.core.concatenation.resampling import replicate_trees
from phyloweave.core.concatenation.search import Search
from phyloweave.core.distance_trees.species_tree import Estimate
from phyloweave.core.options import LikelihoodOptions
from phyloweave.core.trees.tree import Tree, leaf_ranges
from phyloweave.flows.passes import DistributedBlocks
from phyloweave.flows.sizing import Costs
from phyloweave.flows.stage import Findings, Run, Stage
from phyloweave.flows.stages import coalescent, distance_tree, distances, patterns, supermatrix
from phyloweave.flows.tree_passes import keeps_sequences
from phyloweave.settings import auto
from phyloweave.settings.model import RunSettings
from phyloweave.tasks.passes import Loader
from phyloweave.tasks.patterns import load_sites

_WORTHWHILE_CELLS = 100_000  # rows times patterns: a pass over them outlasts a message to a worker
_CELLS_PER_RESULT = 100  # What a shard sends back is small beside its work: about this, a taxon.
_BLOCK_CELLS = 1 << 24  # at a byte each


class Options(NamedTuple):
    """The model, and the resampling."""

    likelihood: LikelihoodOptions
    replicates: int
    seed: int
    keep_outlying_sequences: bool


class Concatenated(NamedTuple):
    """The tree, and the means to set others against it."""

    estimate: Estimate
    search: Search
    fitted: dict[str, Fitted]  # each analysis's tree, with the lengths that make it most likely


def _options(settings: RunSettings, run: Run) -> Options | None:
    if run.get(patterns.STAGE) is None:
        return None
    replicates = settings.bootstrap if len(run[distances.STAGE].collection.used) > 1 else 0
    return Options(
        auto.likelihood_options(settings), replicates, settings.seed, keeps_sequences(run, settings)
    )


def _search(run: Run, options: Options) -> tuple[Concatenated, Findings]:
    collection = run[distances.STAGE].collection
    passes, sites = _site_passes(run, options)
    search = Search(passes, collection.constraint)
    starts = {"distance": run[distance_tree.STAGE], "coalescent": run[coalescent.STAGE].tree}
    best, fitted = search.best_tree(list(starts.values()))
    mean_rate = np.average(passes.parameters.rate, weights=sites)

    def per_site(phylogram: Phylogram) -> Tree:
        tree = phylogram.as_tree()
        return tree._replace(length=mean_rate * tree.length)

    replicates = replicate_trees(search, best.tree, options.seed, options.replicates)
    taxa = np.arange(len(collection.taxa))
    estimate = Estimate(per_site(best.tree), [(per_site(tree), taxa) for tree in replicates])
    by_name = dict(zip(starts, fitted, strict=True)) | {"concatenation": best}
    return Concatenated(estimate, search, by_name), Findings()


def _site_passes(run: Run, options: Options) -> tuple[SitePasses, list[int]]:
    """Also gives each gene's number of sites."""
    collection, stored = run[distances.STAGE].collection, run[patterns.STAGE]
    genes, excluded = supermatrix.without_outliers(run, options.keep_outlying_sequences)
    records, n = [stored[gene.gene] for gene in genes], len(collection.taxa)
    drawn_at = leaf_ranges(run[distance_tree.STAGE])[0][:n]

    def loader(span: slice) -> Loader:
        places = [record.place for record in records[span]]
        arguments = (places, excluded[span], collection.taxa, drawn_at, options.likelihood)
        return Loader(run.session, "sites", places[0], load_sites, arguments)

    cells = [len(record.taxa) * record.length for record in records]
    costs = Costs(cells, _WORTHWHILE_CELLS, _CELLS_PER_RESULT * n, _BLOCK_CELLS)
    blocks = DistributedBlocks(run, costs, loader)
    sites = [gene.length - gene.masked_columns for gene in genes]
    rate = dict(
        zip(
            (r.gene for r in collection.used),
            run[supermatrix.STAGE].combined.layers[-1].rate,
            strict=True,
        )
    )
    return SitePasses(
        blocks, blocks.genes, np.array([rate[g.gene] for g in genes]), options.likelihood
    ), sites


STAGE = Stage(
    name="concatenation",
    title="Searching for the concatenated tree",
    share=120,
    settings=_options,
    compute=_search,
)
