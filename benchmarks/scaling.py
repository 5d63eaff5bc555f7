"""Does ten times the input cost ten times as much?

SDM is measured on a store of 100 taxa with 30% absent, from reading the blocks to the variances,
and with no cache, as when a collection is far larger than memory. Reading is the first stage of
a run, on each kind of input. Memory is the peak that tracemalloc sees, in a run of its own.
"""

import shutil
import tempfile
import timeit
import tracemalloc
from collections.abc import Callable
from functools import partial
from pathlib import Path

import numpy as np
import xarray as xr
from threadpoolctl import threadpool_limits

from phyloweave.core.arrays import condense
from phyloweave.core.blocks import LocalBlocks
from phyloweave.core.distance_trees.gene_trees import built_tree
from phyloweave.core.distance_trees.species_tree import combine_genes
from phyloweave.core.distances.measure import Measured
from phyloweave.core.options import CombineOptions, DistanceOptions, TreeOptions
from phyloweave.core.supermatrix.sdm.passes import Passes
from phyloweave.settings.model import CollectionSettings
from phyloweave.storage.formats.newick import write_newick
from phyloweave.storage.formats.phylip_matrix import write_phylip_matrix
from phyloweave.storage.inputs.entries import scan
from phyloweave.storage.inputs.listing import list_inputs
from phyloweave.storage.store.backends import locate
from phyloweave.storage.store.blocks import Place, Stored, gene_variables
from phyloweave.storage.store.groups import write_group
from phyloweave.storage.store.matrices import matrix_variables
from phyloweave.tasks.distances import Measures
from phyloweave.tasks.matrices import read_matrices
from phyloweave.tasks.plan import choose_genes, make_plan
from phyloweave.tasks.session import Session
from tests.synthetic import evolve, fasta, noisy_matrix, random_tree

TAXA = [f"t{i:03}" for i in range(100)]
WITH_TREES = DistanceOptions(gene_trees=TreeOptions("nj"))
Work = Callable[[], object]


def sdm(folder: Path, genes: int) -> Work:
    random = np.random.default_rng(1)
    truth, store, shards = noisy_matrix(random, 100), locate(str(folder)), []
    for block in map(str, range(genes // 500)):
        stored = []
        for _ in range(500):
            kept = np.flatnonzero(random.random(100) > 0.3)
            distance = condense(truth[np.ix_(kept, kept)]) * random.uniform(0.3, 3)
            distance *= random.lognormal(0, 0.2, len(distance))
            sites = random.integers(100, 900, len(distance), np.uint32)
            measured = Measured([TAXA[i] for i in kept], distance, sites, None, "", 900, [])
            stored.append(measured._replace(tree=built_tree(measured, WITH_TREES)))
        records = [Stored("", "", gene.taxa, Measures()) for gene in stored]
        variables = gene_variables(records, Measures) | matrix_variables(stored)
        write_group(store / block, xr.Dataset(variables))
        places = [Place(block, position) for position in range(500)]
        session = Session("", store, 0)
        shards.append(partial(read_matrices, session, places, "distance", TAXA, np.ones(500), True))
    return lambda: combine_genes([(Passes(LocalBlocks(shards)), CombineOptions())], len(TAXA))


def reading(kind: str) -> Callable[[Path, int], Work]:
    def prepare(folder: Path, genes: int) -> Work:
        random, names, settings = np.random.default_rng(1), TAXA[:30], CollectionSettings()
        tree, path = random_tree(random, 30), folder / "input"
        if kind == "Newick trees in one file":
            path.write_text(f"{write_newick(tree, names)}\n" * genes)
        elif kind == "PHYLIP matrices in one file":
            path.write_text("".join(write_phylip_matrix(names, noisy_matrix(random, 30))) * genes)
        elif kind == "partitions of a concatenation":
            path.write_text(fasta(names, np.tile(evolve(random, tree, 500), genes)))
            parts = (f"DNA, g{i} = {500 * i + 1}-{500 * i + 500}\n" for i in range(genes))
            (folder / "parts").write_text("".join(parts))
            settings = CollectionSettings(partitions=str(folder / "parts"))
        else:
            path.mkdir()
            text = fasta(names, evolve(random, tree, 500))
            for gene in range(genes):
                (path / f"{gene}.fasta").write_text(text)
            if "tar.gz" in kind:
                path = Path(shutil.make_archive(str(path), "gztar", path))

        def work() -> object:
            entries, warnings = choose_genes(scan(list_inputs([str(path)])), settings)
            return make_plan(entries, settings, warnings)

        return work

    return prepare


def cost(prepare: Callable[[Path, int], Work], genes: int) -> tuple[float, float]:
    with tempfile.TemporaryDirectory() as folder, threadpool_limits(1):
        work = prepare(Path(folder), genes)
        seconds = min(timeit.repeat(work, number=1, repeat=3))
        tracemalloc.start()
        work()
        peak = tracemalloc.get_traced_memory()[1]
        tracemalloc.stop()
    return seconds, peak / 1e6


if __name__ == "__main__":
    kinds = ["FASTA files", "FASTA files in a tar.gz", "partitions of a concatenation"]
    kinds += ["Newick trees in one file", "PHYLIP matrices in one file"]
    print("1,000 genes, 10,000 genes, and the ratio")
    for label, prepare in {"SDM": sdm, **{f"Reading {k}": reading(k) for k in kinds}}.items():
        (t1, m1), (t10, m10) = cost(prepare, 1_000), cost(prepare, 10_000)
        print(f"{label}: {t1:.2f} s, {t10:.2f} s, {t10 / t1:.1f}; ", end="")
        print(f"{m1:.1f} MB, {m10:.1f} MB, {m10 / m1:.1f}")
