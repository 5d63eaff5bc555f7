"""Combine a collection in this thread and without a store, for the Python API."""

from functools import partial

import numpy as np

from phyloweave.core.arrays import pair_count
from phyloweave.core.blocks import LocalBlocks
from phyloweave.core.distance_trees.species_tree import Combined, combine_genes
from phyloweave.core.distances.measure import Measured
from phyloweave.core.supermatrix.sdm.passes import Passes
from phyloweave.flows.executor import one_blas_thread
from phyloweave.flows.over_genes.sizing import partition
from phyloweave.settings import auto
from phyloweave.settings.model import CollectionSettings
from phyloweave.storage.store.blocks import Stored
from phyloweave.storage.store.matrices import as_ragged
from phyloweave.tasks.accounts import accounts_of
from phyloweave.tasks.codons import codon_warnings
from phyloweave.tasks.collection import Collection, collect
from phyloweave.tasks.distances import measure_block
from phyloweave.tasks.matrices import weighted_block
from phyloweave.tasks.plan import Plan
from phyloweave.tasks.prepared import as_prepared, prepare
from phyloweave.tasks.saturation import without_saturated

_BLOCK_PAIRS, _BLOCK_GENES = 4_000_000, 1024  # These bound working copies, and change no sum.


def combine_in_memory(
    plan: Plan, settings: CollectionSettings, precision: type[np.floating]
) -> tuple[Collection, Combined]:
    """The genes used, and a supermatrix for each layer. Single precision gives a run's result."""
    done = prepare(None, plan.usable, auto.preparation_options(settings))
    genes = [as_prepared(raw, each.facts) for raw, each in zip(plan.usable, done, strict=True)]
    genes, warnings = without_saturated(genes, settings)
    records, by_name = {}, dict[str, Measured]()
    for gene, each in zip(genes, done, strict=True):
        ((taxa, measures, measured),) = measure_block(
            [gene], [gene.masked(each.arrays)], plan.options
        )
        records[gene.name] = Stored(gene.name, gene.digest, taxa, measures)
        if measured:
            by_name[gene.name] = _compact(measured, precision)
    collection = collect(plan, accounts_of(plan, genes, records), settings)
    collection.warnings[:0] = [*plan.warnings, *codon_warnings(genes, settings), *warnings]
    matrices = [by_name[account.gene] for account in collection.used]
    pairs = [pair_count(len(measured.taxa)) for measured in matrices]
    layers, spans = [], list(partition(pairs, _BLOCK_PAIRS, _BLOCK_GENES))
    for variable, options in collection.layers.items():
        blocks = []
        for span in spans:
            ragged = as_ragged(matrices[span], variable, collection.by_sites)
            blocks.append(
                weighted_block(ragged, variable, collection.taxa, collection.lengths[span])
            )
        loaders = [partial(blocks.__getitem__, i) for i in range(len(blocks))]
        layers.append((Passes(LocalBlocks(loaders)), options))
    with one_blas_thread():
        return collection, combine_genes(layers, len(collection.taxa), False, collection.shielded)


def _compact(measured: Measured, precision: type[np.floating]) -> Measured:
    patristic = measured.patristic
    return measured._replace(
        distance=measured.distance.astype(precision),
        patristic=None if patristic is None else patristic.astype(precision),
    )
