"""What a run writes."""

import json
import subprocess
import sys
import tarfile

import numpy as np
import pytest
import xarray as xr

import phyloweave
from phyloweave.flows.over_genes import sizing
from tests.helpers import ROOT, as_fasta, parse_matrix, read_fasta
from tests.naive import sdm as naive
from tests.naive.trees import leaves_under, parse, robinson_foulds, splits_of_newick, unrooted
from tests.synthetic import write_collection


def test_the_example_gives_its_true_tree(run):
    done = run(ROOT / "examples" / "genes", "--bootstrap", 20)
    assert robinson_foulds(done.newick, (ROOT / "examples" / "true.nwk").read_text()) == 0
    assert (done.record["taxa"], done.record["genes_used"], done.record["flow_run_id"]) == (
        16,
        40,
        None,
    )
    assert set(done.record["seconds"]) == {
        "scan",
        "preparation",
        "gene_trees",
        "quartets",
        "linkage",
        "cleaning",
        "wandering",
        "phylogram",
        "distances",
        "supermatrix",
        "tree",
        "bootstrap",
        "choice",
        "supports",
        "verdicts",
        "bias",
        "write",
    }


@pytest.mark.parametrize("weights", ["sites", "length"])
@pytest.mark.parametrize("combine", ["sdm", "ssm", "acs", "mean"])
def test_the_files_hold_the_dense_solution(run, genes, monkeypatch, combine, weights):
    monkeypatch.setattr(sizing, "_MOST_BLOCK_PAIRS", 50)  # several blocks and pieces
    for file in genes.iterdir():
        rows = read_fasta(file).items()
        file.write_text(
            as_fasta({name: "-" * 9 * i + row[9 * i :] for i, (name, row) in enumerate(rows)})
        )
    done = run(genes, "--combine", combine, "--weights", weights, "--model", "k2p", "--gamma", 2)
    names, inputs = done.matrix[0], []
    for file in sorted(genes.iterdir()):
        d = phyloweave.distances(file, model="k2p", gamma=2)
        w = d.shared_sites.values if weights == "sites" else np.full(d.shape, d.length)
        inputs.append(([names.index(t) for t in d.taxon.values], d.values, w))
    distance, variance, alpha = naive.combine(inputs, len(names), combine)
    np.testing.assert_allclose(done.matrix[1], distance, rtol=1e-6)
    np.testing.assert_allclose(
        parse_matrix((done.out / "variances.phy").read_text())[1], variance, 1e-6
    )
    np.testing.assert_allclose(
        [float(r["rate"]) for r in done.table("genes").values()], 1 / alpha, 1e-6
    )


@pytest.mark.parametrize("method", ["nj", "unj", "bionj", "mvr"])
def test_the_written_matrices_give_the_written_tree(run, cli, tmp_path, method):
    write_collection(tmp_path / "sparse", taxa=14, genes=8, seed=2, absent=0.55)
    done = run(tmp_path / "sparse", "--method", method)
    assert (done.matrix[1] == -99).any()
    files = done.out / "supermatrix.phy", "--variance", done.out / "variances.phy"
    assert cli("tree", *files, "--method", method).stdout == done.newick


def test_supports_are_the_shares_of_the_written_replicates(run, tmp_path):
    write_collection(tmp_path / "short", taxa=10, genes=12, seed=1, absent=0, sites=30)
    done = run(tmp_path / "short", "--bootstrap", 50, "--outgroup", "taxon_03")
    replicates = list(map(splits_of_newick, (done.out / "bootstrap.nwk").read_text().splitlines()))
    tree = parse(done.newick)
    supports = {}
    for node in tree.internal_nodes():
        if node.label:
            (side,) = unrooted([(leaves_under(node), 0)], leaves_under(tree.seed_node))
            supports[side] = int(node.label)
    assert supports == {side: 2 * sum(side in own for own in replicates) for side in supports}
    assert len(supports) == 7
    assert min(supports.values()) < 90


def test_the_store_opens_without_phyloweave(run, genes):
    done = run(genes)
    script = (
        "import sys, json, xarray; s = xarray.open_zarr(sys.argv[1], group='supermatrix');"
        "assert 'phyloweave' not in sys.modules;"
        "assert s.variance.dims == s.gene_count.dims == ('taxon', 'other_taxon');"
        "print(json.dumps([s.taxon.values.tolist(), s.distance.values.tolist()]))"
    )
    command = [sys.executable, "-W", "error::RuntimeWarning", "-c", script, done.out / "store.zarr"]
    assert json.loads(subprocess.check_output(command)) == [done.matrix[0], done.matrix[1].tolist()]


def test_the_store_holds_everything(run, genes):
    done = run(genes, "--bootstrap", 3)
    store = phyloweave.open_store(done.out / "store.zarr")
    assert store.record == done.record
    assert store.tree.newick + "\n" == done.newick
    assert (
        store.bootstrap.newick.values.tolist() == (done.out / "bootstrap.nwk").read_text().split()
    )
    assert (
        store.taxa.genes.values.tolist()
        == np.diag(
            sum(np.diag(store.taxa.taxon.isin(list(read_fasta(f)))) for f in genes.iterdir())
        ).tolist()
    )
    for file in genes.iterdir():
        xr.testing.assert_allclose(store.gene(file.stem), phyloweave.distances(file), rtol=1e-6)
    with pytest.raises(KeyError, match="nonesuch"):
        store.gene("nonesuch")


def test_a_store_of_format_1_opens_whole(tmp_path):
    with tarfile.open(ROOT / "tests" / "fixtures" / "store-format-1.tar.xz") as archive:
        archive.extractall(tmp_path, filter="data")
    store = phyloweave.open_store(tmp_path)  # from the two trees below, with --bootstrap 2
    assert store.record["genes_used"] == store.bootstrap.sizes["replicate"] == 2
    assert store.taxa.taxon.values.tolist() == list("abcd")
    assert store.supermatrix.distance.loc["a", "c"] == 3
    for name, newick in (
        ("trees_1", "((a:1,b:1):1,c:1,d:1);"),
        ("trees_2", "((a:2,b:2):2,c:2,d:2);"),
    ):
        xr.testing.assert_equal(
            store.gene(name), phyloweave.distances(newick, tree_distance="internode")
        )
    assert splits_of_newick(store.tree.newick) == pytest.approx(
        splits_of_newick("((a:1.5,b:1.5):1.5,c:1.5,d:1.5);")
    )


def test_a_newer_store_is_refused(run, genes):
    out = run(genes).out
    root = out / "store.zarr" / "zarr.json"
    root.write_text(root.read_text().replace('"format_version": 1', '"format_version": 99', 1))
    with pytest.raises(phyloweave.InputError, match="format version 99"):
        phyloweave.open_store(out)
    assert "format version 99" in run(genes, out=out, expect=2).stderr
