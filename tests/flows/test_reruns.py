"""What a later run on the same output reuses, replaces and records."""

import shutil
import tarfile

import numpy as np
import pytest
import xarray as xr

import phyloweave
from phyloweave.flows import launch
from phyloweave.flows.over_genes import forecast, sizing
from phyloweave.tasks import cache, matrices
from tests.helpers import ROOT, as_fasta, read_fasta
from tests.naive.trees import robinson_foulds
from tests.servers import OPTIONS
from tests.synthetic import write_collection


def stored(out, kind="blocks"):
    return [path for path in (out / "store.zarr" / kind).iterdir() if path.is_dir()]


def stored_genes(out):
    return [name for block in stored(out) for name in xr.open_zarr(block).name.values.tolist()]


def test_a_rerun_computes_only_what_changed_and_equals_a_fresh_run(run, genes, tmp_path):
    out = tmp_path / "kept"
    shutil.move(genes / "gene_3.fasta", tmp_path)
    run(genes, "--bootstrap", 4, out=out)
    shutil.move(tmp_path / "gene_3.fasta", genes)
    (genes / "gene_5.fasta").unlink()
    for options, reused in (([], 4), (["--method", "nj"], 5), (["--model", "p"], 0)):
        again = run(genes, "--bootstrap", 4, *options, out=out)
        assert (again.record["genes_reused"], again.record["replicates_reused"]) == (reused, 0)
        assert again.all_files() == run(genes, "--bootstrap", 4, *options).all_files()
        opened = xr.open_zarr(out / "store.zarr", group="supermatrix")
        np.testing.assert_array_equal(opened.distance, again.matrix[1])
    assert len(stored(out)) == 1


def test_replicates_are_kept_one_by_one(run, genes):
    out = run(genes, "--bootstrap", 7).out
    for count, options, reused in ((11, [], 7), (2, [], 2), (11, ["--outgroup", "taxon_1"], 11)):
        again = run(genes, "--bootstrap", count, *options, out=out)
        assert again.record["replicates_reused"] == reused
        assert again.all_files() == run(genes, "--bootstrap", count, *options).all_files()
    assert run(genes, "--bootstrap", 1, "--seed", 1, out=out).record["replicates_reused"] == 0
    assert len(stored(out, "replicates")) == 1


def test_with_nothing_new_no_work_is_started(run, cli, genes, tmp_path, monkeypatch):
    (tmp_path / "map.tsv").write_text("taxon_1\tfirst\n")
    options = (genes, "--taxon-map", tmp_path / "map.tsv", "--bootstrap", 2, "--analysis", "auto")
    first = run(*options)
    files, out = first.all_files(), first.out
    (genes / "gene_1.fasta").touch()
    assert "Nothing new" in run(*options, out=out).stderr
    with monkeypatch.context() as patch:
        patch.delattr(launch.Executor, "__init__")
        assert "Nothing new" in run(*options, "--workers", 3, out=out).stderr
        as_flow = cli("run", *options, "--out", out).stderr
    assert "Nothing new" in as_flow
    assert "Starting Prefect" not in as_flow
    assert (first.record["nothing_new"], first.record["genes_reused"]) == (True, 6)
    assert first.all_files() == files

    gene = genes / "gene_1.fasta"
    for change in (
        lambda: (out / "species.nwk").unlink(),
        lambda: (tmp_path / "map.tsv").write_text("taxon_1\tFirst\n"),
        lambda: gene.write_text(gene.read_text().replace("A", "C", 1)),
    ):
        change()
        again = run(*options, out=out)
        assert not again.record["nothing_new"]
        assert again.all_files() == run(*options).all_files()


def test_the_difference_from_the_previous_tree(run, genes):
    first = run(genes)
    before, finished = first.newick, first.record["finished"]
    assert first.record["previous"] is None
    swap = {"taxon_1": "taxon_8", "taxon_8": "taxon_1"}
    (genes / "gene_2.fasta").unlink()
    for file in genes.iterdir():
        file.write_text(as_fasta({swap.get(k, k): row for k, row in read_fasta(file).items()}))
    second = run(genes, out=first.out)
    previous = second.record["previous"]
    assert previous["rf"] == pytest.approx(robinson_foulds(before, second.newick)) != 0
    assert (previous["newick"] + "\n", previous["finished"]) == (before, finished)
    assert (previous["genes_added"], previous["genes_removed"]) == (0, 1)
    assert "of the branches differ" in second.stderr

    rows = read_fasta(genes / "gene_1.fasta")
    (genes / "new.fasta").write_text(as_fasta(rows | {"newcomer": next(iter(rows.values()))}))
    previous = run(genes, out=first.out).record["previous"]
    assert (previous["taxa_added"], previous["genes_added"]) == (["newcomer"], 1)


def test_an_open_store_does_not_mix_two_runs(genes, tmp_path):
    first = phyloweave.run(genes, tmp_path / "out", bootstrap=0, direct=True)
    second = phyloweave.run(genes, tmp_path / "out", bootstrap=0, direct=True, model="p")
    assert first.tree.newick != second.tree.newick
    with pytest.raises(phyloweave.InputError, match="a later run has replaced"):
        _ = first.supermatrix


def test_the_store_does_not_grow_with_the_number_of_runs(run, genes, tmp_path, monkeypatch):
    monkeypatch.setattr("phyloweave.flows.over_genes.stored_genes._MOST_SMALL_BLOCKS", 2)
    out = tmp_path / "kept"
    for file in sorted(genes.iterdir())[:5] * 2:
        last = run(genes, out=out)
        assert len(stored(out)) <= 4
        assert len(stored_genes(out)) <= 12
        file.write_text(file.read_text().replace("A", "C", 1))
    last = run(genes, out=out)
    assert last.record["genes_reused"] == 5
    assert last.all_files() == run(genes).all_files()
    store = phyloweave.open_store(out)
    for file in genes.iterdir():
        xr.testing.assert_allclose(store.gene(file.stem), phyloweave.distances(file), rtol=1e-6)


def size_of_store(out):
    return sum(file.stat().st_size for file in (out / "store.zarr").rglob("*") if file.is_file())


def test_a_changed_gene_a_night_does_not_double_the_store(run, tmp_path):
    write_collection(tmp_path / "genes", taxa=5, genes=30, seed=3, sites=60)
    out = run(tmp_path / "genes").out
    fresh = size_of_store(out)
    for file in sorted((tmp_path / "genes").iterdir())[:9]:
        file.write_text(file.read_text().replace("A", "C", 1))
        assert size_of_store(run(tmp_path / "genes", out=out).out) < 2 * fresh


def test_one_long_gene_that_is_removed_leaves_the_store(run, genes, tmp_path):
    write_collection(tmp_path / "long", taxa=8, genes=1, seed=3, sites=200_000)
    out = run(genes, shutil.move(*(tmp_path / "long").iterdir(), tmp_path / "long.fasta")).out
    assert size_of_store(run(genes, out=out).out) < 1.1 * size_of_store(run(genes).out)


def test_a_block_of_trees_that_is_mostly_superseded_is_repacked(run, tmp_path):
    trees = [f"((a:{i},b:1):1,c:2,(d:1,e:{i}):2);" for i in range(1, 7)] + ["(a:1,b:1);"]
    (tmp_path / "trees").mkdir()
    for i, tree in enumerate(trees):
        (tmp_path / "trees" / f"{i}.nwk").write_text(tree)
    out = run(tmp_path / "trees").out
    for i in range(4):
        (tmp_path / "trees" / f"{i}.nwk").unlink()
    again = run(tmp_path / "trees", out=out)
    assert (again.record["genes_reused"], stored_genes(out)) == (2, ["4", "5"])
    assert again.all_files() == run(tmp_path / "trees").all_files()


def test_a_run_replaces_a_store_of_format_1(run, genes, tmp_path):
    with tarfile.open(ROOT / "tests" / "fixtures" / "store-format-1.tar.xz") as archive:
        archive.extractall(tmp_path / "old", filter="data")
    done = run(genes, out=tmp_path / "old")
    assert done.all_files() == run(genes).all_files()
    assert done.record["previous"]["taxa_removed"] == list("abcd")


@pytest.mark.parametrize("combine", ["sdm", "ssm"])
@pytest.mark.parametrize("disk", [True, False])
def test_the_workers_memory_sizes_the_work_and_changes_no_result(
    run, genes, monkeypatch, combine, disk
):
    options = (genes, "--bootstrap", 3, "--workers", 1, "--combine", combine)
    roomy = run(*options)
    reads, read = [], matrices.read_genes
    monkeypatch.setattr(matrices, "read_genes", lambda *a: reads.append(1) or read(*a))
    monkeypatch.setattr("phyloweave.flows.executor.free_memory", lambda: 8 * 5000)
    monkeypatch.setattr(sizing.Resources, "cache_bytes", 300)
    monkeypatch.setattr(cache, "_is_in_memory", lambda _: False)
    if not disk:
        monkeypatch.setattr(cache.Cache, "_free_disk", lambda _: 0)
        options = (*options, "--bootstrap", 0)
    tight = run(*options)
    names = ["supermatrix.phy", "variances.phy", "genes.tsv"] + ["bootstrap.nwk"] * disk
    assert tight.files(names) == roomy.files(names)
    assert len(stored(roomy.out)) == len(stored(roomy.out, "replicates")) == 1
    assert (len(stored(tight.out)), len(stored(tight.out, "replicates"))) == (6, 3 * disk)
    assert (len(reads) <= 6) == disk


def test_several_shards_give_the_sums_of_one(run, collection, monkeypatch):
    whole = run(collection[0], *OPTIONS)
    cut = sizing.partition
    monkeypatch.setattr(
        sizing, "partition", lambda costs, most, genes: cut(costs, most, min(genes, 9))
    )
    parts = run(collection[0], *OPTIONS)
    np.testing.assert_allclose(parts.matrix[1], whole.matrix[1], rtol=1e-12)
    assert parts.files(["supermatrix.phy"]) != whole.files(["supermatrix.phy"])


def test_more_replicates_of_the_same_genes_get_a_forecast(run, genes, monkeypatch):
    monkeypatch.setattr(forecast, "_REPLICATED_PAIR", 1.0)
    out = run(genes).out
    assert "a lower --bootstrap is quicker" in run(genes, "--bootstrap", 4, out=out).stderr
    assert "Expect" not in run(genes, "--bootstrap", 3, out=out).stderr


def test_the_coalescent_trees_replicates_count_in_the_forecast(run, genes, monkeypatch):
    monkeypatch.setattr(forecast, "_REPLICATED_LEAF", 1.0)
    said = run(genes, "--analysis", "coalescent", "--bootstrap", 4).stderr
    assert "a lower --bootstrap is quicker" in said
