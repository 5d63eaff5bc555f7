"""A new stage needs only its declaration, and a place in the pipeline."""

import numpy as np
import pytest
import xarray as xr

from phyloweave.flows import pipeline
from phyloweave.flows.over_genes.passes import DistributedBlocks
from phyloweave.flows.over_genes.sizing import Costs
from phyloweave.flows.stage import Stage
from phyloweave.flows.stages import gene_trees
from phyloweave.storage.store.declarations import Table
from phyloweave.tasks.gene_trees import load_trees
from phyloweave.tasks.passes import Loader

LEAVES = Table("gene", {"leaves": "those of its tree"})


def count_leaves(run):
    taxa, trees = run.collection.taxa, list(run[gene_trees.STAGE].values())

    def loader(genes):
        return Loader(run.session, "leaves", genes.start, load_trees, (trees[genes], [()], taxa))

    blocks = DistributedBlocks(run, Costs([1] * len(trees), 2, 0, 1), loader)
    sizes = blocks.map(lambda trees: [np.sum(trees.taxon >= 0)], [()] * len(blocks))
    run.found.groups["leaves"] = LEAVES.of({"leaves": np.concatenate(list(sizes))})
    run.warn(f"seed {run.settings.seed}, {len(blocks.shards)} shards")


def add(monkeypatch, outputs):
    stage = Stage(
        "leaves", "Counting", count_leaves, lambda run: run.settings.seed, outputs=outputs
    )
    monkeypatch.setattr(pipeline, "STAGES", (*pipeline.STAGES[:-1], stage, pipeline.STAGES[-1]))


def test_a_stage_is_shown_timed_stored_and_skipped(run, genes, monkeypatch):
    add(monkeypatch, [LEAVES.result("leaves")])
    done = run(genes, "--seed", 5)
    assert "Counting..." in done.stderr
    assert "leaves" in done.record["seconds"]
    assert done.record["warnings"] == ["seed 5, 3 shards"]
    stored = xr.open_zarr(done.out / "store.zarr", group="leaves").leaves.values.tolist()
    assert stored == [int(row["taxa"]) for row in done.table("genes").values()]
    assert list(done.table("leaves")) == list(dict.fromkeys(map(str, stored)))
    assert "leaves.tsv" in done.stderr
    assert "leaves" not in run(genes, out=done.out).record["seconds"]
    assert not (done.out / "store.zarr" / "leaves").exists()
    assert not (done.out / "leaves.tsv").exists()


def test_a_stage_cannot_write_what_it_has_not_declared(run, genes, monkeypatch):
    add(monkeypatch, ())
    with pytest.raises(AssertionError, match="leaves has not declared"):
        run(genes, "--seed", 5)
