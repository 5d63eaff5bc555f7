"""Outliers, filters, and what `auto` chooses, in whole runs."""

import csv

import numpy as np
import pytest

import phyloweave
from tests import protocols
from tests.helpers import as_fasta, read_fasta, write_genes
from tests.naive.trees import robinson_foulds, splits_of_newick


@pytest.fixture
def clean(tmp_path):
    """Twelve genes, and an outgroup that is far from the rest in every one of them."""
    made = phyloweave.simulate(
        tmp_path, taxa=14, genes=12, sites=600, diameter=0.3, deletion=0, seed=4
    )
    random = np.random.default_rng(1)
    for file in sorted((tmp_path / "genes").iterdir()):
        row = np.array(list(made.genes[file.stem]["taxon_01"]))
        far = random.random(600) < 0.55
        row[far] = random.choice(list("ACGT"), far.sum())
        file.write_text(file.read_text() + as_fasta({"outgroup": "".join(row)}))
    return tmp_path / "genes"


def listed(done):
    with (done.out / "outliers.tsv").open() as file:
        return [(row["gene"], row["taxon"]) for row in csv.DictReader(file, delimiter="\t")]


def spoil(folder):
    def change(gene, new):
        rows = read_fasta(folder / f"{gene}.fasta")
        (folder / f"{gene}.fasta").write_text(as_fasta(rows | new(rows)))

    def mutated(site):
        return "ACGT"[site[0] // 2 % 4] if site[0] % 2 else site[1]

    change("gene_02", lambda r: {"taxon_03": "".join(map(mutated, enumerate(r["taxon_03"])))})
    change("gene_05", lambda r: {"taxon_07": r["outgroup"]})
    change("gene_09", lambda r: dict(zip(r, np.roll(list(r.values()), 5), strict=True)))


def test_outliers_are_listed_and_do_not_distort_the_result(run, clean):
    before = run(clean)
    assert listed(before) == []
    spoil(clean)
    done, kept = run(clean, "--gene-trees"), run(clean, "--outliers", "keep")
    assert listed(done) == [("gene_02", "taxon_03"), ("gene_05", "taxon_07"), ("gene_09", "")]
    assert listed(kept) == listed(run(clean, "--combine", "sdm")) == []
    off = [abs(own.matrix[1] - before.matrix[1])[1:, 1:].max() for own in (done, kept)]
    assert off[0] < 0.1 * off[1]
    assert robinson_foulds(done.newick, before.newick) == 0

    genes, record, store = done.table("genes"), done.record, phyloweave.open_store(done.out)
    assert (genes["gene_09"]["status"], genes["gene_09"]["rate"]) == ("outlier", "")
    assert genes["gene_02"]["outliers"] == done.table("taxa")["taxon_07"]["outliers"] == "1"
    assert (record["genes_used"], record["skipped_because"]) == (11, {"outlier": 1})
    assert "outlying sequences (see outliers.tsv): 2, left out" in done.stderr
    assert (store.outliers.score > 6).all()
    assert store.gene_trees.sizes["gene"] == 11
    assert store.gene("gene_09").shape == (15, 15)
    with pytest.warns(UserWarning, match="left out 3 outlying"):
        combined = phyloweave.combine(clean)
    np.testing.assert_allclose(combined.distance, done.matrix[1], rtol=1e-12)
    assert combined.outlier_gene.values.tolist() == ["gene_02", "gene_05", "gene_09"]


def test_outliers_among_trees_are_dropped_on_request(run, clean):
    spoil(clean)
    trees = run(clean, "--gene-trees", "--outliers", "keep").out / "gene_trees.nwk"
    assert listed(run(trees)) == []
    found = listed(run(trees, "--tree-distance", "patristic", "--outliers", "drop"))
    assert {("gene_trees_02", "taxon_03"), ("gene_trees_05", "taxon_07")} <= set(found)


def test_no_taxon_is_lost_with_an_outlying_gene(run, clean):
    spoil(clean)
    rows = read_fasta(clean / "gene_09.fasta")
    (clean / "gene_09.fasta").write_text(as_fasta(rows | {"only_here": rows["taxon_02"]}))
    done = run(clean, "--bootstrap", 3)
    assert "only_here" in done.newick
    assert ("gene_02", "taxon_03") in listed(done)


def test_a_replicate_of_every_gene_once_is_the_main_tree(run, tmp_path, monkeypatch):
    genes, _ = protocols.simulated(0.5, 12, seed=2)
    genes = protocols.corrupt(genes, seed=2)
    write_genes(genes, tmp_path / "genes")
    shuffle = np.random.default_rng(1).permutation
    monkeypatch.setattr(
        "phyloweave.tasks.replicates.draw", lambda *a: (np.ones(a[2]), shuffle(a[3]))
    )
    monkeypatch.setattr("phyloweave.flows.stages.supports.without_claims", lambda tree, *_: tree)
    done = run(tmp_path / "genes", "--bootstrap", 1)
    assert listed(done)
    assert done.record["chosen"]["refine"] == "genes"
    main = splits_of_newick(done.newick)
    assert splits_of_newick((done.out / "bootstrap.nwk").read_text()) == pytest.approx(main)
    assert set(splits_of_newick(run(tmp_path / "genes", "--refine", "nni").newick)) != set(main)
    # What the benchmarks measure is what a run gives.
    assert splits_of_newick(protocols.species_tree(protocols.entries_of(genes))) == pytest.approx(
        main
    )


def test_a_fragment_hardly_changes_the_other_branch_lengths(run, genes):
    before = phyloweave.distances(run(genes).newick)
    rows = read_fasta(genes / "gene_1.fasta")
    row = next(iter(rows.values()))
    (genes / "gene_1.fasta").write_text(as_fasta(rows | {"x": row[:25].ljust(len(row), "-")}))
    after = phyloweave.distances(run(genes).newick).sel(before.indexes)
    np.testing.assert_allclose(after, before, atol=0.005)


def test_naming_a_choice_turns_its_extras_off(run, cli, genes):
    def chosen(*options):
        return [
            run(genes, *options).record["chosen"][k]
            for k in ("gaps", "gamma", "outliers", "refine")
        ]

    assert chosen() == ["none", "estimated", "drop", "genes"]
    assert chosen("--model", "tn93", "--combine", "sdm", "--method", "mvr") == [
        "none",
        None,
        "keep",
        "none",
    ]
    assert "for `run` only" in cli("tree", genes / "gene_1.fasta", "--refine", "genes").stderr


def test_the_filters_give_the_results_of_a_filtered_input(run, genes, tmp_path):
    for number, file in enumerate(sorted(genes.iterdir())):
        rows = read_fasta(file)
        rows = dict(list(rows.items())[:4]) if number == 5 else rows
        (tmp_path / file.name).write_text(as_fasta(rows))
        rare = {
            "rare": next(iter(rows.values()))[::-1],
            "absent": "-" * len(next(iter(rows.values()))),
        }
        file.write_text(as_fasta(rows | (rare if number < 2 else {})))
    options = ("--model", "p", "--bootstrap", 3)
    expected = run(*sorted(tmp_path.glob("gene_*.fasta"))[:5], *options)
    out = run(genes, *options).out
    done = run(genes, *options, "--min-taxon-coverage", 0.4, "--min-gene-occupancy", 0.6, out=out)
    assert done.files() == expected.files()
    assert (done.record["genes_reused"], done.record["skipped_because"]) == (
        5,
        {"low_occupancy": 1},
    )
    assert done.table("taxa")["rare"]["status"] == "low_coverage"
    assert "left out by --min-taxon-coverage: rare" in done.stderr
    filtered = run(genes, "--min-taxon-coverage", 0.4, "--outgroup", "rare", expect=2)
    assert "leaves out the outgroup: rare" in filtered.stderr
    (genes / "other.fasta").write_text(">x\nAACGTACGTAC\n>y\nACCGTACGTAC\n>z\nACGGTACGTAC\n")
    assert "leave no gene" in run(genes, "--min-taxon-coverage", 1, expect=2).stderr


@pytest.mark.parametrize("gaps", ["reap", "sia"])
def test_gappy_genes_in_a_run(run, tmp_path, gaps):
    made = phyloweave.simulate(
        tmp_path, taxa=10, genes=15, diameter=0.6, model="lg", gaps=0.4, seed=10
    )
    done = run(tmp_path / "genes", "--gaps", gaps, "--bootstrap", 2)
    assert robinson_foulds(done.newick, made.tree) == 0
    assert done.files() != run(tmp_path / "genes", "--gaps", "none", "--bootstrap", 2).files()
    assert (done.record["changes"]["columns_masked"] > 0) == (gaps == "reap")
