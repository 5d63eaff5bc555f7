"""Combine a collection in this thread and without a store, for the Python API."""

from collections.abc import Sequence
from functools import partial

import numpy as np

from phyloweave.core._arrays import pair_count
from phyloweave.core._genes import GeneBlock, LocalBlocks
from phyloweave.core._measure import Measured
from phyloweave.core._recipe import Combined, combine_genes
from phyloweave.core._sdm.passes import Passes
from phyloweave.flows._collection import Collection, collect
from phyloweave.flows._executor import one_blas_thread
from phyloweave.flows._plan import Plan
from phyloweave.flows._settings import CollectionSettings
from phyloweave.flows._sizing import runs
from phyloweave.storage._blocks import as_ragged
from phyloweave.storage._entries import load
from phyloweave.tasks._distances import assess
from phyloweave.tasks._shards import weighted_block

_BLOCK_PAIRS = 4_000_000


def combine_in_memory(
    plan: Plan, settings: CollectionSettings, precision: type[np.floating]
) -> tuple[Collection, Combined]:
    """The genes used, and a supermatrix for each layer. Single precision gives a run's result."""
    records = []
    by_name: dict[str, Measured] = {}
    for job, gene in zip(plan.jobs, load([job.entry for job in plan.jobs]), strict=True):
        record, measured = assess(job, gene, plan.options)
        records.append(record)
        by_name |= {record.gene: _compact(measured, precision)} if measured else {}
    collection = collect(plan, records, settings)
    matrices = [by_name[record.gene] for record in collection.used]
    layers, cuts = [], list(runs([pair_count(len(m.taxa)) for m in matrices], _BLOCK_PAIRS, 1024))
    for variable, options in collection.layers.items():
        blocks = [_block(collection, matrices, cut, variable) for cut in cuts]
        loaders = [partial(blocks.__getitem__, i) for i in range(len(blocks))]
        layers.append((Passes(LocalBlocks(loaders)), options))
    with one_blas_thread():
        return collection, combine_genes(layers, len(collection.taxa), judge=False)


def _compact(measured: Measured, precision: type[np.floating]) -> Measured:
    patristic = measured.patristic
    return measured._replace(
        distance=measured.distance.astype(precision),
        patristic=None if patristic is None else patristic.astype(precision),
    )


def _block(
    collection: Collection, matrices: Sequence[Measured], cut: slice, variable: str
) -> GeneBlock:
    ragged = as_ragged(matrices[cut], variable, collection.by_sites)
    return weighted_block(ragged, variable, collection.taxa, collection.lengths[cut])
