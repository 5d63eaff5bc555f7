"""Find the maximum-likelihood tree of all the genes together, and resample it."""

from typing import NamedTuple

import numpy as np

from phyloweave.core.arrays import Floats, Ints
from phyloweave.core.concatenation.passes import Fit, SitePasses
from phyloweave.core.concatenation.phylogram import Phylogram
from phyloweave.core.concatenation.rell import replicate_trees
from phyloweave.core.concatenation.scale import FAR_FASTER, mean_rate
from phyloweave.core.concatenation.search import most_likely_tree
from phyloweave.core.distance_trees.species_tree import Estimate
from phyloweave.core.errors import some
from phyloweave.core.likelihood.models import matrix_names
from phyloweave.core.trees.tree import Tree, leaf_ranges
from phyloweave.flows.over_genes.passes import DistributedBlocks
from phyloweave.flows.over_genes.sizing import Costs
from phyloweave.flows.over_genes.tree_passes import keeps_sequences
from phyloweave.flows.stage import Findings, Run, Stage
from phyloweave.flows.stages import (
    coalescent,
    distance_tree,
    distances,
    gene_trees,
    patterns,
    supermatrix,
)
from phyloweave.settings import auto
from phyloweave.settings.model import RunSettings
from phyloweave.storage.store.blocks import GeneRecord
from phyloweave.tasks.passes import Loader
from phyloweave.tasks.patterns import load_sites

_WORTHWHILE_CELLS = 100_000  # rows times patterns: a pass over them outlasts a message to a worker
_CELLS_PER_RESULT = 100  # What a shard sends back is small beside its work: about this, a taxon.
_BLOCK_CELLS = 1 << 24  # at a byte each


class Options(NamedTuple):
    """The model, and the resampling."""

    estimate_gamma: bool
    replicates: int
    seed: int
    keep_outlying_sequences: bool


class Concatenated(NamedTuple):
    """The tree, and the means to set others against it."""

    estimate: Estimate
    passes: SitePasses
    fits: dict[str, Fit]  # each analysis's tree, with the lengths and rates that suit it best
    too_fast: list[str]  # the genes that do not count in the scale of the lengths


def _options(settings: RunSettings, run: Run) -> Options | None:
    if run.get(patterns.STAGE) is None:
        return None
    replicates = settings.bootstrap if len(run[distances.STAGE].collection.used) > 1 else 0
    estimate_gamma = auto.likelihood_options(settings).estimate_gamma
    return Options(estimate_gamma, replicates, settings.seed, keeps_sequences(run, settings))


def _search(run: Run, options: Options) -> tuple[Concatenated, Findings]:
    collection = run[distances.STAGE].collection
    genes, excluded = supermatrix.without_outliers(run, options.keep_outlying_sequences)
    passes, partitions = _site_passes(run, genes, excluded, options.estimate_gamma)
    rates, sites = passes.first_rates(guess := _supermatrix_rates(run, genes))
    starts = {"distance": run[distance_tree.STAGE], "coalescent": run[coalescent.STAGE].tree}
    found = most_likely_tree(passes, list(starts.values()), rates, collection.constraint)
    gene_of = np.repeat(np.arange(len(genes)), partitions)
    scale, too_fast = mean_rate(found.best.rates.rate, sites, gene_of, guess)

    def per_site(phylogram: Phylogram) -> Tree:
        tree = phylogram.as_tree()
        return tree._replace(length=scale * tree.length)

    replicates = replicate_trees(passes, found, options.seed, options.replicates)
    taxa = np.arange(len(collection.taxa))
    estimate = Estimate(per_site(found.best.tree), [(per_site(tree), taxa) for tree in replicates])
    fits = dict(zip(starts, found.starts, strict=True)) | {"concatenation": found.best}
    fast = [genes[g].gene for g in np.argsort(-guess, kind="stable") if too_fast[g]]
    warning = (
        f"over {FAR_FASTER} times as fast as the typical gene, which often means a misaligned or "
        f"foreign sequence, and so not used to scale the concatenated tree: {some(fast, 3)}; "
        "see genes.tsv"
    )
    return Concatenated(estimate, passes, fits, fast), Findings(warnings=[warning] if fast else [])


def _site_passes(
    run: Run, genes: list[GeneRecord], excluded: list[list[str]], estimate_gamma: bool
) -> tuple[SitePasses, Ints]:
    """The passes over these genes' sites, and each gene's number of partitions."""
    taxa = run[distances.STAGE].collection.taxa
    records = [run[patterns.STAGE][gene.gene] for gene in genes]
    models = [run[gene_trees.STAGE][gene.gene].substitution_model for gene in genes]
    drawn_at = leaf_ranges(run[distance_tree.STAGE])[0][: len(taxa)]

    def loader(span: slice) -> Loader:
        places = [record.place for record in records[span]]
        arguments = (places, models[span], excluded[span], taxa, drawn_at)
        return Loader(run.session, "sites", places[0], load_sites, arguments)

    cells = [len(record.taxa) * record.length for record in records]
    costs = Costs(cells, _WORTHWHILE_CELLS, _CELLS_PER_RESULT * len(taxa), _BLOCK_CELLS)
    blocks = DistributedBlocks(run, costs, loader)
    partitions = np.array([len(matrix_names(text)) for text in models])
    total = sum(record.length for record in records)
    return SitePasses(blocks, blocks.genes, partitions, total, estimate_gamma), partitions


def _supermatrix_rates(run: Run, genes: list[GeneRecord]) -> Floats:
    used, fitted = run[distances.STAGE].collection.used, run[supermatrix.STAGE].combined.layers[-1]
    rate = dict(zip((record.gene for record in used), fitted.rate, strict=True))
    return np.array([rate[gene.gene] for gene in genes])


STAGE = Stage(
    name="concatenation",
    title="Searching for the concatenated tree",
    share=120,
    settings=_options,
    compute=_search,
)
