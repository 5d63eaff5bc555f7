"""Passes over the genes' sites, under the genes' own models or under site profiles."""

from typing import NamedTuple

import numpy as np

from phyloweave.core.arrays import Floats, Ints
from phyloweave.core.concatenation.passes import SitePasses
from phyloweave.core.likelihood.models import matrix_names
from phyloweave.core.trees.tree import Tree, leaf_ranges
from phyloweave.flows.over_genes.passes import DistributedBlocks
from phyloweave.flows.over_genes.sizing import Costs, pieces_of
from phyloweave.flows.stage import Run
from phyloweave.flows.stages import cleaning, coalescent, gene_trees, patterns, supermatrix
from phyloweave.settings import auto
from phyloweave.storage.digests import digest
from phyloweave.tasks.accounts import Account
from phyloweave.tasks.passes import Loader
from phyloweave.tasks.patterns import load_sites

_WORTHWHILE_CELLS = 100_000  # rows times patterns: a pass over them outlasts a message to a worker
_CELLS_PER_RESULT = 100  # What a shard sends back is small beside its work: about this, a taxon.
_LARGE_SHARDS = 8
_BLOCK_CELLS = 1 << 24  # at a byte each


class Sites(NamedTuple):
    """The genes of the concatenation."""

    genes: list[Account]  # with a giant one once for each of its pieces
    partitions: Ints  # by gene
    guess: Floats  # each gene's rate in the supermatrix
    blocks: DistributedBlocks
    passes: SitePasses
    key: str  # of all that decides what the blocks hold


def concatenated_sites(run: Run, recode: bool = False) -> Sites:
    """Those of the genes that are no outliers, each under its own models or else recoded."""
    guide = run[coalescent.STAGE].free["distance"]
    return sites_of(run, run[cleaning.STAGE].genes, run.collection.taxa, guide, recode)


def sites_of(
    run: Run, genes: list[Account], taxa: list[str], guide: Tree, recode: bool = False
) -> Sites:
    """Some genes over some taxa, of which the `guide` is a fair tree."""
    counts = {gene.name: pieces_of(gene) if run.plan.is_large else 1 for gene in run.genes}
    pieces = [(k, counts[gene.gene]) for gene in genes for k in range(counts[gene.gene])]
    genes = [gene for gene in genes for _ in range(counts[gene.gene])]
    records = [run[patterns.STAGE][gene.gene] for gene in genes]
    models = [run[gene_trees.STAGE][gene.gene].inference.substitution_model for gene in genes]
    drawn_at = leaf_ranges(guide)[0][: len(taxa)]
    key = digest([record.digest for record in records], models, taxa, drawn_at.tolist(), recode)

    def loader(span: slice) -> Loader:
        arguments = (records[span], models[span], taxa, drawn_at, recode, pieces[span])
        return Loader(run.session, "sites", (key, span.start), load_sites, arguments)

    sizes = [record.facts.patterns // of for record, (_, of) in zip(records, pieces, strict=True)]
    cells = [len(record.members) * size for record, size in zip(records, sizes, strict=True)]
    costs = Costs(cells, _WORTHWHILE_CELLS, _CELLS_PER_RESULT * len(taxa), _BLOCK_CELLS)
    if run.plan.is_large:  # A few shards of about equal work, as each lays out the moves anew
        costs = costs._replace(worthwhile=max(sum(cells) // _LARGE_SHARDS, max(cells)), result=0)
    blocks = DistributedBlocks(run, costs, loader)
    partitions = np.array([len(matrix_names(text)) for text in models])
    estimate = auto.likelihood_options(run.settings).estimate_gamma
    passes = SitePasses(blocks, blocks.genes, partitions, sum(sizes), estimate, run.plan.is_large)
    return Sites(genes, partitions, _supermatrix_rates(run, genes), blocks, passes, key)


def _supermatrix_rates(run: Run, genes: list[Account]) -> Floats:
    used, fitted = run.collection.used, run[supermatrix.STAGE].combined.layers[-1]
    rate = dict(zip((record.gene for record in used), fitted.rate, strict=True))
    return np.array([rate[gene.gene] for gene in genes])
