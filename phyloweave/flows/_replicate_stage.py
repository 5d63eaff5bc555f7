"""The bootstrap stage, which computes only the replicates that the store does not have."""

from collections.abc import Callable
from itertools import groupby
from typing import NamedTuple

import numpy as np

from phyloweave.core._arrays import Floats, Ints, pair_count
from phyloweave.core._recipe import Combined, Replicate
from phyloweave.flows._collection import Collection
from phyloweave.flows._context import Context
from phyloweave.flows._plan import Plan
from phyloweave.flows._site_recipe import site_recipe
from phyloweave.storage._batches import read_batch
from phyloweave.storage._digests import digest
from phyloweave.storage._layout import BATCHES
from phyloweave.tasks._replicates import ALGORITHM, Layer, Recipe, compute_batch
from phyloweave.tasks._sites import SiteRecipe, compute_site_batch


class Bootstrap(NamedTuple):
    """The replicates, and where they are stored."""

    replicates: list[Replicate]
    reused: int
    batches: list[str]  # including those beyond the number asked for, which still apply


def resample(
    run: Context, plan: Plan, collection: Collection, layers: list[Layer], combined: Combined
) -> Bootstrap:
    """A batch is named by all that its replicates depend on, and by the first one's number."""
    settings, options = run.settings, plan.tree_options(run.settings)
    by_gene = settings.resample == "genes"
    total = 0 if by_gene and len(collection.used) == 1 else settings.bootstrap
    keys = [record.key for record in collection.used]
    combining = (collection.lengths.tolist(), collection.by_sites, collection.layers)
    recipe = digest(
        ALGORITHM, keys, combining, collection.rare, options, settings.seed, settings.resample
    )
    cells = pair_count(len(collection.taxa))
    if layers[0].options.combine == "ssm":
        cells += sum(len(record.taxa) for record in collection.used)

    with run.clock.stage("bootstrap", total) as advance:
        stored = run.stored(BATCHES, recipe)
        first = {name: int(name.split("-")[1]) for name in stored}
        needed = [name for name in stored if first[name] < total]
        trees: dict[int, Replicate] = {}
        read = run.output.store.each(read_batch, [stored[name] for name in needed])
        for name, batch in zip(needed, read, strict=True):
            trees.update(zip(range(first[name], total), batch, strict=False))
        advance(reused := len(trees))

        missing = [number for number in range(total) if number not in trees]
        size = run.executor.resources.batch_size(cells, len(missing))
        batches = {f"{recipe}-{own[0]}-{own[-1]}": own for own in _consecutive(missing, size)}
        compute: Callable[..., list[Replicate]] = compute_batch
        dropped = combined.dropped()
        outliers: list[Ints] = [np.flatnonzero(dropped[own]) for own in combined.passes.taxa]
        scales: list[Floats] = [1 / layer.rate for layer in combined.layers]
        shared: Recipe | SiteRecipe = Recipe(layers, outliers, scales, settings.seed, options)
        if missing and not by_gene:
            compute, shared = compute_site_batch, site_recipe(run, plan, collection, combined)
        jobs = (
            (f"{own[0] + 1} to {own[-1] + 1}", (name, own, shared)) for name, own in batches.items()
        )
        executor = run.executor if by_gene else run.executor.for_python
        finished = executor.tasks("replicates", compute, jobs)
        for own, batch in zip(batches.values(), finished, strict=True):
            trees.update(zip(own, batch, strict=True))
            advance(len(batch))
    return Bootstrap([trees[number] for number in range(total)], reused, [*stored, *batches])


def _consecutive(numbers: list[int], size: int) -> list[list[int]]:
    stretches = groupby(enumerate(numbers), lambda item: item[1] - item[0])
    whole = ([number for _, number in stretch] for _, stretch in stretches)
    return [stretch[at : at + size] for stretch in whole for at in range(0, len(stretch), size)]
