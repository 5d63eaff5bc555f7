"""A new stage needs only its declaration, and a place in the pipeline."""

import numpy as np
import pytest
import xarray as xr

from phyloweave.flows import pipeline
from phyloweave.flows.over_genes.passes import DistributedBlocks
from phyloweave.flows.over_genes.sizing import Costs
from phyloweave.flows.stage import Findings, Stage
from phyloweave.flows.stages import distances
from phyloweave.tasks.gene_trees import load_trees
from phyloweave.tasks.passes import Loader


def count_leaves(run, seed):
    collection = run[distances.STAGE].collection
    places = [record.place for record in collection.used]

    def loader(genes):
        arguments = places[genes], [False], [()], collection.taxa
        return Loader(run.session, "leaves", genes.start, load_trees, arguments)

    blocks = DistributedBlocks(run, Costs([1] * len(places), 2, 0, 1), loader)
    sizes = blocks.map(lambda trees: [np.sum(trees.taxon >= 0)], [()] * len(blocks))
    table = xr.Dataset({"leaves": ("gene", np.concatenate(list(sizes)))})
    return None, Findings({"leaves": table}, {"shards": len(blocks.shards)}, [f"seed {seed}"])


def add(monkeypatch, owns):
    stage = Stage("leaves", "Counting", 1, lambda s, _: s.seed or None, count_leaves, owns)
    monkeypatch.setattr(pipeline, "STAGES", (*pipeline.STAGES[:-1], stage, pipeline.STAGES[-1]))


def test_a_stage_is_shown_timed_stored_and_skipped(run, genes, monkeypatch):
    add(monkeypatch, ("leaves",))
    done = run(genes, "--seed", 5)
    assert "Counting..." in done.stderr
    assert "leaves" in done.record["seconds"]
    assert (done.record["shards"], done.record["warnings"]) == (3, ["seed 5"])
    stored = xr.open_zarr(done.out / "store.zarr", group="leaves").leaves.values.tolist()
    assert stored == [int(row["taxa"]) for row in done.table("genes").values()]
    assert "leaves" not in run(genes, out=done.out).record["seconds"]
    assert not (done.out / "store.zarr" / "leaves").exists()


def test_a_stage_cannot_write_what_it_has_not_declared(run, genes, monkeypatch):
    add(monkeypatch, ())
    with pytest.raises(AssertionError, match="leaves does not own"):
        run(genes, "--seed", 5)
