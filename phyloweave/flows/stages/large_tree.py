"""A large run's distance tree, and the outliers that are sought in its windows."""

from dataclasses import replace

import numpy as np

from phyloweave.core.arrays import Floats, Ints, pair_count, starts
from phyloweave.core.distance_trees.large_tree import large_distance_tree
from phyloweave.core.distance_trees.outliers.search import Outliers
from phyloweave.core.distance_trees.species_tree import Members
from phyloweave.core.options import CombineOptions
from phyloweave.core.trees.tree import Tree
from phyloweave.core.trees.windows import Window, nearest_taxa, windows_of
from phyloweave.flows.over_genes.gene_blocks import blocks_of
from phyloweave.flows.over_genes.passes import DistributedBlocks
from phyloweave.flows.stage import Run
from phyloweave.flows.stages import distance_tree
from phyloweave.flows.stages import supermatrix as usual
from phyloweave.results.tables import outlier_table
from phyloweave.tasks.large_genes import Spoiled, spoiled_in

_WINDOW_PAIRS = 1 << 23  # that a worker holds at once, of all the genes in some windows


def _build(run: Run) -> Tree:
    """The outliers are found on this tree, and only then join the supermatrix's result."""
    run.meter.pulse()
    (combined, blocks), collection = run[usual.STAGE], run.collection
    tree = large_distance_tree(combined.layers[0].distance, len(collection.taxa))
    if len(combined.layers) > 1:
        tree = combined.with_lengths(tree, run.settings.keep_negative)
    how = collection.layers["distance"]
    if run.plan.from_alignments and (how.drop_outliers or how.drop_contaminated):
        found = _spoiled(run, windows_on(tree, blocks[0]), how)
        outliers = _outliers(found, combined.members) if how.drop_outliers else None
        contamination = [each for window in found for each in window.contamination]
        combined = combined._replace(outliers=outliers, contamination=contamination)
        run.results[usual.STAGE.name] = usual.Supermatrices(combined, blocks)
    run.found.groups["outliers"] = outlier_table(collection, combined.outliers)
    return tree


def windows_on(tree: Tree, trees: DistributedBlocks) -> list[Window]:
    """Each with the strangers that these gene trees put beside its own taxa."""
    return windows_of(tree, np.concatenate(list(trees.map(nearest_taxa, [()] * len(trees)))))


def _spoiled(run: Run, windows: list[Window], how: CombineOptions) -> list[Spoiled]:
    collection, threads = run.collection, run.executor.resources.threads
    pairs = len(run.genes) * pair_count(max(len(window.taxa) for window in windows))
    size = max(min(_WINDOW_PAIRS // pairs, len(windows) // (2 * threads)), 1)
    batches = [windows[at : at + size] for at in range(0, len(windows), size)]
    gammas = {gene.gene: gene.measures.gamma for gene in collection.used}
    genes, options = list(blocks_of(run, run.genes)), (run.plan.options, how)
    common, found = (genes, collection.taxa, gammas, options, collection.shielded), []
    run.meter.expect(len(batches))
    for some in run.executor.steps(spoiled_in, ((run.session, b) for b in batches), *common):
        found += some
        run.meter.advance(1)
    return found


def _outliers(found: list[Spoiled], members: Members) -> Outliers:
    """A whole gene is an outlier if it is one in most of its windows."""
    first = starts(members.size)
    scores: Floats = np.zeros(first[-1])
    by_window, crossed = [list[float]() for _ in members.size], np.zeros(first[-1], bool)
    for window in found:
        for gene, score in zip(window.genes, window.gene_scores, strict=True):
            by_window[gene].append(score)
        for gene, taxon, score, has_crossed in window.sequences:
            own: Ints = members.taxon[first[gene] : first[gene + 1]]
            at = first[gene] + np.searchsorted(own, taxon)
            scores[at], crossed[at] = score, has_crossed
    genes = np.array([sorted(own)[(len(own) - 1) // 2] if own else 0 for own in by_window], float)
    return Outliers(genes, scores * np.repeat(genes == 0, members.size), crossed)


STAGE = replace(distance_tree.STAGE, compute=_build, outputs=usual.STAGE.outputs)
