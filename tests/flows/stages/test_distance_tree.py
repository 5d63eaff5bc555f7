"""Whole runs with the methods that need every distance, and with a tree for each gene."""

import numpy as np
import pytest

import phyloweave
from tests.helpers import as_fasta, parse_matrix, read_fasta
from tests.naive.trees import splits_of_newick
from tests.synthetic import write_collection


def lines(done):
    return (done.out / "gene_trees.nwk").read_text().splitlines()


@pytest.mark.parametrize(
    "options",
    [
        ["--method", "stc", "--representatives", 3],
        ["--method", "bme", "--fill", "four-point"],
        ["--method", "gme", "--refine", "nni"],
        ["--method", "nj", "--refine", "spr"],
    ],
)
def test_holes_are_filled_for_the_tree_but_stay_in_the_supermatrix(run, cli, tmp_path, options):
    write_collection(tmp_path / "sparse", taxa=14, genes=8, seed=2, absent=0.55)
    plain, done = (
        run(tmp_path / "sparse", "--method", "mvr"),
        run(tmp_path / "sparse", "--bootstrap", 5, *options),
    )
    assert (done.matrix[1] == -99).any()
    assert done.files(["supermatrix.phy"]) == plain.files(["supermatrix.phy"])
    assert (plain.record["chosen"]["fill"], done.record["replicates"]) == (None, 5)
    source = "the four-point rule" if "--fill" in options else "a first tree"
    assert f"missing distances from {source}; tree by {options[1].upper()}" in done.stderr
    files = done.out / "supermatrix.phy", "--variance", done.out / "variances.phy"
    alone = cli("tree", *files, *options).stdout
    assert (
        splits_of_newick(alone) == splits_of_newick(done.newick) != splits_of_newick(plain.newick)
    )


@pytest.mark.parametrize(
    ("named", "recipe"),
    [([], {"method": "bionj", "refine": "nni"}), (["--gene-tree-method", "nj"], {"method": "nj"})],
)
def test_each_gene_gets_its_own_tree(run, genes, named, recipe):
    (genes / "gene_0.fasta").write_text(">a\nACGT\n>b\nACGA\n")
    done = run(genes, "--gene-trees", *named)
    assert done.files() == run(genes).files()
    used = [name for name, row in done.table("genes").items() if row["status"] == "used"]
    expected = [phyloweave.build_tree(genes / f"{name}.fasta", **recipe).newick for name in used]
    stored = phyloweave.open_store(done.out).gene_trees
    assert lines(done) == expected == stored.newick.values.tolist()
    assert stored.gene.values.tolist() == used
    again = run(genes, "--gene-trees", *named, "--method", "stc", out=done.out)
    assert (again.record["genes_reused"], lines(again)) == (6, expected)


@pytest.mark.parametrize("distance", ["patristic", "internode"])
def test_alignments_go_through_their_trees(run, cli, genes, distance):
    options = ("--tree-distance", distance, "--weights", "length")
    for file in genes.iterdir():  # Trees alone have no lengths to weigh by.
        file.write_text(as_fasta({name: row[:150] for name, row in read_fasta(file).items()}))
    done = run(genes, "--gene-trees", *options)
    from_trees = run(done.out / "gene_trees.nwk", *options)
    np.testing.assert_allclose(done.matrix[1], from_trees.matrix[1], rtol=1e-6)
    assert splits_of_newick(done.newick) == pytest.approx(splits_of_newick(from_trees.newick), 1e-4)
    assert not np.allclose(done.matrix[1], run(genes).matrix[1], rtol=1e-3)
    assert f"gene trees by BIONJ*, refined by NNI; their {distance} distances" in done.stderr
    assert run(genes, *options).files() == done.files()
    alone = parse_matrix(cli("distances", genes / "gene_1.fasta", *options[:2]).stdout)[1]
    np.testing.assert_allclose(alone, phyloweave.open_store(done.out).gene("gene_1"), rtol=1e-6)


def test_given_trees_and_genes_that_fall_apart(run, genes):
    halves = ["ACGTACGTACGTACGTACGT", "ACGTACGTACGTACGTACGA", "ACGTACGTACGTACGTAGGA"]
    rows = [row + "-" * 20 for row in halves] + ["-" * 20 + row for row in halves[:2]]
    (genes / "apart.fasta").write_text(as_fasta({f"taxon_{i + 1}": r for i, r in enumerate(rows)}))
    given = "((taxon_1,taxon_2),taxon_3,taxon_4,taxon_5);"
    (genes.parent / "bare.nwk").write_text(given)
    done = run(genes, genes.parent / "bare.nwk", "--gene-trees", "--tree-distance", "internode")
    assert [lines(done)[0].count("taxon"), lines(done)[1]] == [3, given]
    assert done.table("genes")["apart"]["note"] == "no distances for taxon_4, taxon_5"


def test_gene_trees_are_retired_and_a_users_file_of_that_name_is_safe(run, genes):
    done = run(genes, "--gene-trees", out=genes)
    trees = (genes / "gene_trees.nwk").read_text()
    assert run(genes, "--gene-trees", out=genes).record["nothing_new"]
    run(genes, out=genes)
    assert not (genes / "gene_trees.nwk").exists()
    with pytest.raises(phyloweave.InputError, match="has no gene trees"):
        _ = phyloweave.open_store(done.out).gene_trees
    (genes / "gene_trees.nwk").write_text(trees)
    for _ in range(2):
        assert run(genes, "--use", "trees", out=genes).record["genes_used"] == 6
    assert "which no run wrote" in run(genes, "--gene-trees", out=genes, expect=2).stderr
    assert (genes / "gene_trees.nwk").read_text() == trees


@pytest.mark.parametrize("distinct", [2, 3, 6])
def test_identical_sequences_are_not_strung_out_in_a_gene_tree(genes, distinct):
    rows = dict(list(read_fasta(genes / "gene_1.fasta").items())[:distinct])
    first, last = next(iter(rows)), [*rows][-1]
    copies = {"a": first, "z": first, "b": last, "c": first}
    found = phyloweave.distances(
        rows | {k: rows[v] for k, v in copies.items()}, model="k2p", tree_distance="patristic"
    )
    for copy, original in copies.items():
        np.testing.assert_allclose(found.loc[copy], found.loc[original], 1e-12)
    alone = phyloweave.distances(
        rows, model="k2p", tree_distance="patristic" if distinct > 2 else "auto"
    )
    np.testing.assert_allclose(found.sel(alone.indexes), alone)


def test_taxa_that_hang_by_one_other_are_named(run, genes):
    assert not run(genes).record["warnings"]
    row = read_fasta(genes / "gene_1.fasta").popitem()[1]
    link = {"taxon_1": row, "x": "AAAA" + row[4:], "y": row[:-4] + "CCCC"}
    (genes / "link.fasta").write_text(as_fasta(link))
    assert "their place is arbitrary: x, y" in run(genes).stderr
