"""Arrange for the genes to be written out for other programs, when the results are."""

from collections.abc import Iterator
from itertools import chain

import xarray as xr

from phyloweave.core.likelihood.patterns import UsableRows
from phyloweave.flows.over_genes.gene_blocks import blocks_of
from phyloweave.flows.stage import Run, Stage
from phyloweave.flows.stages import cleaning, gene_trees
from phyloweave.results.export import write_export
from phyloweave.storage.layout import EXPORT
from phyloweave.storage.store.declarations import Result
from phyloweave.storage.store.groups import strings
from phyloweave.tasks.prepared import load_rows


def _arrange(run: Run) -> None:
    kinds, taxa = run.settings.exported_genes, run.collection.taxa
    run.found.groups[EXPORT] = xr.Dataset({"content": ("kind", strings(kinds))})
    models = {gene: t.inference.substitution_model for gene, t in run[gene_trees.STAGE].items()}
    run.found.writers.append(
        lambda folder: write_export(folder / EXPORT, kinds, taxa, _genes(run), models)
    )


def _genes(run: Run) -> Iterator[tuple[str, UsableRows]]:
    """With the taxa that the trees take from each."""
    accounts = run[cleaning.STAGE].genes
    genes = [g.without(set(g.taxa) - set(a.taxa)) for g, a in zip(run.genes, accounts, strict=True)]
    found = run.executor.steps(load_rows, ((run.session, block) for block in blocks_of(run, genes)))
    return zip((gene.name for gene in genes), chain.from_iterable(found), strict=True)


STAGE = Stage(
    "export",
    "Choosing what to export",
    _arrange,
    lambda run: run.settings.exported_genes,
    outputs=(Result(EXPORT, {EXPORT: None}, option="exported_genes"),),
)
