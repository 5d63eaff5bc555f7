"""Bootstrap the distance tree, computing only the replicates that the store does not have."""

from collections.abc import Callable, Iterator
from functools import partial
from itertools import compress, groupby, islice

import numpy as np

from phyloweave.core.arrays import pair_count, split
from phyloweave.core.distance_trees.species_tree import Replicate
from phyloweave.core.support.bootstrap import content_order
from phyloweave.flows.over_genes.gene_blocks import blocks_of
from phyloweave.flows.stage import Run, Stage
from phyloweave.flows.stages import cleaning, distances, supermatrix
from phyloweave.storage.layout import BATCHES
from phyloweave.storage.store.groups import Group
from phyloweave.storage.store.replicates import read_batch
from phyloweave.tasks.accounts import families_of
from phyloweave.tasks.distances import MEASURING
from phyloweave.tasks.replicates import RESAMPLING, GeneResampling, compute_batch, compute_on
from phyloweave.tasks.site_replicates import SiteGene, SiteResampling, compute_site_batch

_BYTES_PER_PAIR = 8  # of a loaded gene: its distance and its weight


def _layers(run: Run) -> int:
    """A second gives only lengths, which count only if the replicates are written."""
    is_written = run.analyses == ["distance"] or run.settings.species_tree == "distance"
    return len(run.collection.layers) if is_written else 1


def _resample(run: Run) -> list[Replicate]:
    """A batch is named by all that its replicates depend on, and by their numbers."""
    collection, settings = run.collection, run.settings
    total = settings.bootstrap if run.units > 1 or settings.resample != "genes" else 0
    run.meter.expect(total)
    stored = run.stored(BATCHES, key := _key(run))
    trees = _read(run, stored, total)
    run.meter.advance(len(trees))
    run.record.replicates_reused = len(trees)
    missing = [number for number in range(total) if number not in trees]
    run[distances.STAGE].announce_replicates(len(missing))
    cells = pair_count(len(collection.taxa))
    if collection.layers["distance"].combine == "ssm":
        cells += sum(len(record.taxa) for record in collection.used)
    resources = run.executor.resources
    if _is_spread(run):  # All the workers are then at one batch.
        resources = resources._replace(threads=1)
    size = resources.batch_size(cells, len(missing))
    batches = {f"{key}-{b[0]}-{b[-1]}{run.session.salt}": b for b in _consecutive(missing, size)}
    for numbers, batch in zip(batches.values(), _compute(run, batches), strict=True):
        trees.update(zip(numbers, batch, strict=True))
        run.meter.advance(len(batch))
    # Batches beyond the number asked for still apply, and so are kept.
    run.found.work.update(f"{BATCHES}/{name}" for name in (*stored, *batches))
    return [trees[number] for number in range(total)]


def _key(run: Run) -> str:
    collection = run.collection
    genes = MEASURING.key(run.plan.options), [gene.digest for gene in run[cleaning.STAGE].measured]
    layers = list(islice(collection.layers.items(), _layers(run)))
    combining = collection.lengths.tolist(), collection.by_sites, layers, collection.shielded
    building = collection.constraint.as_text(), run.tree_options
    drawing = run.settings.seed, run.settings.resample, run.loci
    return RESAMPLING.key(genes, collection.taxa, combining, building, drawing)


def _read(run: Run, stored: dict[str, Group], total: int) -> dict[int, Replicate]:
    first = {name: int(name.split("-")[1]) for name in stored}
    needed = [name for name in stored if first[name] < total]
    trees: dict[int, Replicate] = {}
    read = run.output.store.each(read_batch, [stored[name] for name in needed])
    for name, batch in zip(needed, read, strict=True):
        trees.update(zip(range(first[name], total), batch, strict=False))
    return trees


def _consecutive(numbers: list[int], size: int) -> list[list[int]]:
    stretches = groupby(enumerate(numbers), lambda item: item[1] - item[0])
    whole = ([number for _, number in stretch] for _, stretch in stretches)
    return [stretch[at : at + size] for stretch in whole for at in range(0, len(stretch), size)]


def _compute(run: Run, batches: dict[str, list[int]]) -> Iterator[list[Replicate]]:
    if not batches:
        return iter(())
    if _is_spread(run):
        return _spread(run, batches, _of_genes(run))
    compute: Callable[..., list[Replicate]]
    shared: GeneResampling | SiteResampling
    if run.settings.resample == "genes":
        compute, shared = compute_batch, _of_genes(run)
    else:
        compute, shared = compute_site_batch, _of_sites(run)
    jobs = (
        (f"{numbers[0] + 1} to {numbers[-1] + 1}", (name, numbers, shared))
        for name, numbers in batches.items()
    )
    return run.executor.tasks("replicates", compute, jobs)


def _is_spread(run: Run) -> bool:
    """A worker that cannot hold all the genes would read them all again on every pass."""
    pairs = sum(pair_count(len(gene.taxa)) for gene in run.collection.used)
    is_too_large = _BYTES_PER_PAIR * pairs * _layers(run) > run.session.cache_bytes
    return run.settings.resample == "genes" and is_too_large


def _spread(
    run: Run, batches: dict[str, list[int]], shared: GeneResampling
) -> Iterator[list[Replicate]]:
    """Each pass goes to the workers that hold the genes, and each tree to any."""
    blocks = run[supermatrix.STAGE].blocks[: len(shared.layers)]
    for name, numbers in batches.items():
        batch = partial(compute_on, blocks, name, numbers, shared, run.executor.steps)
        yield run.executor.stage(f"replicates {numbers[0] + 1} to {numbers[-1] + 1}", batch)


def _of_genes(run: Run) -> GeneResampling:
    (combined, blocks), collection = run[supermatrix.STAGE], run.collection
    dropped = combined.dropped()
    assert combined.passes
    return GeneResampling(
        run.session,
        [own.shards for own in blocks[: _layers(run)]],
        list(collection.layers.values())[: _layers(run)],
        len(collection.taxa),
        [np.flatnonzero(dropped[members]) for members in combined.passes.taxa],
        [1 / layer.rate for layer in combined.layers],
        run.settings.seed,
        run.tree_options,
        collection.constraint,
        family=families_of(collection.used, run.loci),
    )


def _of_sites(run: Run) -> SiteResampling:
    """The outlying genes are left out."""
    plan, collection, measured = run.plan, run.collection, run[cleaning.STAGE].measured
    combined, used = run[supermatrix.STAGE].combined, collection.used
    dropped = split(combined.dropped(), combined.members.size)
    assert combined.passes
    order, family = content_order(combined.passes.moments), families_of(used, run.loci)
    genes = {
        used[p].gene: SiteGene(
            measured[p].without(compress(used[p].taxa, dropped[p])),
            rank,
            used[p].measures.gamma,
            float(collection.lengths[p]),
        )
        for rank, p in enumerate(order.tolist())
    }
    drawn = blocks_of(run, [gene for gene in measured if gene.name in genes])
    blocks = [[genes[gene.name] for gene in block] for block in drawn]
    return SiteResampling(
        run.session,
        blocks,
        collection.taxa,
        collection.by_sites,
        plan.options,
        collection.layers,
        run.tree_options,
        collection.constraint,
        run.settings.seed,
        genes_too=run.settings.resample == "both",
        family=None if family is None else family[order],
    )


STAGE = Stage(
    "bootstrap",
    "Bootstrapping",
    _resample,
    lambda run: "distance" in run.analyses,
    share=38,
    work=RESAMPLING,
)
