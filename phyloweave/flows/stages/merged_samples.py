"""Check that the samples which a taxon map merges into one species group together."""

from collections import Counter

import numpy as np

from phyloweave.core.arrays import ratio
from phyloweave.flows.over_genes.gene_blocks import blocks_of
from phyloweave.flows.stage import Run, Stage
from phyloweave.tasks.merged_samples import samples_by_row, scattered_species, sum_distances

_MOST_SAMPLES = 2000  # They get a square matrix, and a tree in cubic time.
_MOST_GENES = 200  # that are looked at, evenly spaced


def _check(run: Run) -> None:
    """The rows of a family that was cut at its duplications are no samples."""
    whole = [gene for gene in run.plan.usable if not gene.sequences]
    raw = whole[:: len(whole) // _MOST_GENES + 1]
    rows, species = samples_by_row(raw)
    merged = sum(count > 1 for count in Counter(species.values()).values())
    if not merged or len(species) > _MOST_SAMPLES:
        return
    rows_of = {gene.name: own for gene, own in zip(raw, rows, strict=True)}
    blocks = blocks_of(run, [gene for gene in run.genes if gene.name in rows_of])
    jobs = ((run.session, block, [rows_of[gene.name] for gene in block]) for block in blocks)
    total, weight = sum(run.executor.steps(sum_distances, jobs, list(species)), np.zeros((2, 1, 1)))
    distance = ratio(total, weight, np.nan)
    np.fill_diagonal(distance, 0)
    run.record.samples.merged_species = merged
    run.record.samples.scattered = scattered_species(distance, species)


STAGE = Stage("samples", "Checking the merged samples", _check, lambda run: run.settings.taxon_map)
