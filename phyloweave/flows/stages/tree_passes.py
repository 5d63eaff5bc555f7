"""Settle how the genes' trees count, and give the passes over them that later stages make."""

from dataclasses import replace
from itertools import chain
from typing import NamedTuple

import numpy as np

from phyloweave.core.arrays import Ints, pair_count
from phyloweave.core.coalescent.passes import QuartetPasses
from phyloweave.core.coalescent.weights import (
    Census,
    Weighting,
    census,
    has_usable_lengths,
    scale_of,
)
from phyloweave.flows.over_genes.passes import DistributedBlocks
from phyloweave.flows.over_genes.sizing import Costs
from phyloweave.flows.stage import Run, Stage
from phyloweave.flows.stages import cleaning, gene_trees
from phyloweave.settings import auto
from phyloweave.storage.digests import digest
from phyloweave.tasks.accounts import Account, families_of
from phyloweave.tasks.gene_trees import load_numbered, load_pruned, load_trees, newick_of
from phyloweave.tasks.passes import Loader

_WORTHWHILE_LEAVES = 20_000  # A pass over these takes about as long as a message to a worker.
_LARGE_LEAVES = 200_000  # in a block of a large run, which lays out its cuts for each
_PAIRS_PER_LEAF = 1000  # A leaf's quartets cost as much as sending back this many distances.
_TEXTS_AT_ONCE = 1000  # trees that a step writes out


class TreePasses(NamedTuple):
    """The gene trees that count."""

    blocks: DistributedBlocks
    weighting: Weighting
    quartets: QuartetPasses


def _gather(run: Run) -> TreePasses:
    """Under the distance analysis, they count just as they are written."""
    blocks = blocks_of_trees(run, *run[cleaning.STAGE][:2])
    weighting = weighting_of(run, blocks)
    run.record.chosen.quartet_weights, run.record.chosen.support_scale = (
        weighting.name,
        weighting.scale,
    )
    family, n = families_of(run[cleaning.STAGE].genes, {}), len(run.collection.taxa)
    quartets = QuartetPasses(blocks, blocks.genes, n, weighting, family, run.plan.is_large)
    return TreePasses(blocks, weighting, quartets)


def weighting_of(run: Run, blocks: DistributedBlocks) -> Weighting:
    """From what the trees' supports and lengths look like."""
    found = census_of(blocks)
    return Weighting(
        *auto.quartet_weighting(run.settings, scale_of(found), has_usable_lengths(found))
    )


def census_of(blocks: DistributedBlocks) -> Census:
    """That of all the trees."""
    return Census(*map(np.concatenate, zip(*blocks.map(census, [()] * len(blocks)), strict=True)))


def among(run: Run, kept: Ints) -> TreePasses:
    """The same trees, pruned to some of the taxa, which are ascending."""
    blocks, weighting, whole = run[STAGE]
    blocks = pruned(blocks, kept)
    quartets = QuartetPasses(blocks, blocks.genes, len(kept), weighting, None, whole.is_large)
    quartets.count_as(whole.family, whole.once[:, 0])
    return TreePasses(blocks, weighting, quartets)


def pruned(blocks: DistributedBlocks, kept: Ints) -> DistributedBlocks:
    """The trees are read once, to however many sets of taxa they are pruned."""
    content = digest(kept.tolist())

    def loader(usual: Loader, *_: int) -> Loader:
        whole = replace(usual, scope="numbered trees", read=load_numbered)
        return Loader(usual.session, "trees", (usual.key, content), load_pruned, (whole, kept))

    return blocks.loaded_by(loader)


def blocks_of_trees(run: Run, genes: list[Account], excluded: list[list[str]]) -> DistributedBlocks:
    """Those of some genes, each without its `excluded` taxa."""
    trees, taxa = [run[gene_trees.STAGE][gene.gene] for gene in genes], run.collection.taxa
    content = digest(taxa, excluded)

    def loader(span: slice) -> Loader:
        key = trees[span.start].place, content
        arguments = trees[span], excluded[span], taxa
        return Loader(run.session, "trees", key, load_trees, arguments)

    leaves = [len(record.taxa) for record in genes]
    if run.plan.is_large:  # Its passes send back nothing that grows with the pairs.
        return DistributedBlocks(run, Costs(leaves, _LARGE_LEAVES // 8, 0, _LARGE_LEAVES), loader)
    result = pair_count(len(taxa)) // _PAIRS_PER_LEAF
    costs = Costs(leaves, _WORTHWHILE_LEAVES, result, _WORTHWHILE_LEAVES)
    return DistributedBlocks(run, costs, loader)


def trees_as_text(run: Run, genes: list[str], with_supports: bool) -> list[str]:
    """In Newick."""
    places = [run[gene_trees.STAGE][gene].place for gene in genes]
    spans = range(0, len(places), _TEXTS_AT_ONCE)
    jobs = ((run.session, places[at : at + _TEXTS_AT_ONCE], with_supports) for at in spans)
    return list(chain.from_iterable(run.executor.steps(newick_of, jobs)))


STAGE: Stage[TreePasses] = Stage("quartets", "Weighing the genes' trees", _gather)
