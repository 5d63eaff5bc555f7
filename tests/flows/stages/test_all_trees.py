"""The default's three trees, the choice among them, constraints, and scoring a given tree."""

import re
import shutil
import subprocess

import numpy as np
import pytest

import phyloweave
from phyloweave.flows.over_genes import forecast, site_passes, sizing
from phyloweave.results.disputes import diagnose
from phyloweave.settings import auto
from phyloweave.settings.validation import run_settings
from tests.helpers import Run, as_fasta, read_fasta
from tests.naive.trees import leaves_under, parse, robinson_foulds, splits_of_newick
from tests.synthetic import write_collection

DEFAULT = ("--analysis", "auto")
NAMES = ("distance", "coalescent", "concatenation")


@pytest.fixture(scope="module")
def one_history(tmp_path_factory):
    folder = tmp_path_factory.mktemp("one-history") / "genes"
    return folder, write_collection(folder, taxa=9, genes=8, seed=5, absent=0.15, sites=500)


def test_genes_with_one_history_give_the_concatenated_tree(run, one_history):
    genes, truth = one_history
    done = run(genes, *DEFAULT, "--bootstrap", 20)
    assert done.record["chosen"]["analysis"] == "concatenation"
    assert done.record["rule"] in done.stderr
    assert done.text("species") == done.text("concatenation")
    ours, true = splits_of_newick(done.newick), splits_of_newick(truth)
    mean_rate = sum(ours.values()) / sum(true.values())  # The genes' run from 0.4 to 2.5.
    assert ours == pytest.approx({s: mean_rate * t for s, t in true.items()}, rel=0.2, abs=0.004)
    assert all(re.search(r"\)\d+:", done.text(name)) for name in NAMES)
    assert done.text("distance") == run(genes, "--bootstrap", 20).newick
    assert (
        done.text("coalescent") == run(genes, "--analysis", "coalescent", "--bootstrap", 20).newick
    )
    alone = run(genes, "--analysis", "concatenation", "--bootstrap", 20)
    assert (alone.newick, (alone.out / "coalescent.nwk").exists()) == (done.newick, False)
    replicates = list(map(splits_of_newick, done.text("bootstrap").split()))
    for row in done.table("branches").values():
        side = frozenset(row["taxa"].split(","))
        sides = {side, frozenset(done.table("taxa")) - side}
        assert float(row["bootstrap"]) == 5 * sum(not sides.isdisjoint(r) for r in replicates)
        found = [name for name in NAMES if not sides.isdisjoint(splits_of_newick(done.text(name)))]
        assert row["found_by"].split(",") == found


def test_a_few_genes_give_the_concatenated_tree_even_if_they_disagree(run, tmp_path):
    phyloweave.simulate(tmp_path, taxa=12, genes=4, sites=800, rates=3, coalescent_units=2)
    record = run(tmp_path / "genes", *DEFAULT).record
    assert record["strong_conflict"] > 0.05
    assert record["chosen"]["analysis"] == "concatenation"
    assert "It is the history of those loci" in record["rule"]


def test_genes_with_different_histories_give_the_coalescent_tree(run, tmp_path):
    phyloweave.simulate(tmp_path, taxa=8, genes=15, sites=500, rates=3, coalescent_units=2)
    done = run(tmp_path / "genes", *DEFAULT)
    assert (done.record["chosen"]["analysis"], done.record["strong_conflict"] > 0.05) == (
        "coalescent",
        True,
    )
    assert done.newick == done.text("coalescent")
    scores = done.record["scores"]
    assert max(scores, key=lambda name: scores[name]["quartet_score"]) == "coalescent"
    assert scores["concatenation"]["log_likelihood"] == max(
        s["log_likelihood"] for s in scores.values()
    )


@pytest.mark.skipif(not shutil.which("iqtree2"), reason="IQ-TREE is absent")
def test_the_likelihood_and_the_lengths_are_iqtrees(run, one_history, tmp_path):
    genes = one_history[0]
    done = run(genes, "--analysis", "concatenation", "--outliers", "keep")
    options = ["-p", genes, "-te", done.out / "species.nwk", "-m", "GTR+F+G4", "-keep-ident"]
    subprocess.run(
        ["iqtree2", *options, "-pre", "x"], cwd=tmp_path, check=True, capture_output=True
    )
    theirs = re.search(r"likelihood of the tree: (\S+)", (tmp_path / "x.iqtree").read_text())
    lead = (done.record["log_likelihood"] - float(theirs[1])) / done.record["genes_used"]
    assert -0.5 < lead < 1.5  # Its frequencies are counted, and ours are fitted.
    lengths = splits_of_newick((tmp_path / "x.treefile").read_text())
    assert splits_of_newick(done.newick) == pytest.approx(lengths, rel=0.02, abs=1e-4)


@pytest.mark.parametrize(
    ("options", "kinds", "made"),
    [
        ({}, {"alignments"}, NAMES),
        (
            {"gaps": "reap", "gamma": 1, "weights": "length", "outliers": "keep"},
            {"alignments"},
            NAMES,
        ),
        ({}, {"trees"}, NAMES[:2]),
        ({}, {"trees", "alignments"}, NAMES[:2]),
        ({"analysis": "all"}, {"matrices", "trees"}, NAMES[:1]),
        ({"analysis": "all", "model": "k2p"}, {"alignments"}, NAMES),
        ({"model": "wag", "gene_tree_method": "nj", "resample": "sites"}, {"alignments"}, NAMES),
        *(
            ({name: value}, {"alignments"}, NAMES[:1])
            for name, value in (
                *(("model", "k2p"), ("combine", "sdm"), ("method", "mvr"), ("refine", "none")),
                *(("tree_distance", "internode"), ("gaps", "sia")),
            )
        ),
    ],
)
def test_what_auto_becomes(options, kinds, made):
    settings = run_settings({"inputs": ".", "out": "."} | options, None, print)
    assert auto.analyses(settings, kinds) == list(made)


def test_workers_and_blocks_change_nothing(run, one_history, monkeypatch):
    monkeypatch.setattr(site_passes, "_WORTHWHILE_CELLS", 1000)  # several shards
    monkeypatch.setattr(site_passes, "_CELLS_PER_RESULT", 0)
    options = (one_history[0], *DEFAULT, "--bootstrap", 5)
    expected = run(*options, "--workers", 1).all_files()
    monkeypatch.setattr(sizing, "_MOST_BLOCK_PAIRS", 100)
    monkeypatch.setattr(site_passes, "_BLOCK_CELLS", 1)
    assert run(*options, "--workers", 3).all_files() == expected


def test_of_several_copies_the_most_complete_is_concatenated(run, genes):
    options = (
        genes,
        "--analysis",
        "concatenation",
        "--taxon-pattern",
        "^([^@]+)",
        *("--outliers", "keep", "--paralogs", "keep"),
    )
    before, rows = run(*options), read_fasta(genes / "gene_1.fasta")
    first, second, *_ = rows
    (genes / "gene_1.fasta").write_text(as_fasta({f"{first}@a": "-" * 9 + rows[second][9:]} | rows))
    after = run(*options)
    assert after.record["log_likelihood"] == pytest.approx(before.record["log_likelihood"], abs=1)
    assert "most complete copy" in after.stderr


def test_a_spoiled_sequence_stays_in_the_other_trees_only_on_request(run, genes):
    rows = read_fasta(genes / "gene_1.fasta")
    first, *_, last = rows
    (genes / "gene_1.fasta").write_text(as_fasta(rows | {first: rows[last]}))
    usual, kept, dropped = (
        run(genes, *DEFAULT, "--outlying-sequences", way).record for way in ("auto", "keep", "drop")
    )
    assert kept["log_likelihood"] < usual["log_likelihood"] == dropped["log_likelihood"]
    assert kept["quartet_score"] != usual["quartet_score"] == dropped["quartet_score"]


@pytest.mark.parametrize("rows", [3, 4])
def test_tiny_inputs_of_dna_and_protein_together(run, tmp_path, rows):
    for name, letters in (("dna", "AACGTTACGA"), ("protein", "LLEQIIKEFW")):
        gene = {f"t{i}": letters[:i] + letters[-1] * 2 + letters[i + 2 :] for i in range(rows)}
        (tmp_path / name).write_text(as_fasta({k: v + letters * 3 for k, v in gene.items()}))
    done = run(tmp_path / "dna", tmp_path / "protein", *DEFAULT, "--bootstrap", 3)
    assert len(done.table("branches")) == rows - 3
    assert np.isfinite(done.record["log_likelihood"])


def test_a_long_run_says_how_long(run, genes, monkeypatch):
    assert "Expect about" not in run(genes, *DEFAULT).stderr
    monkeypatch.setitem(forecast._CONCATENATION, "dna", 1e5)
    assert re.search(
        r"Expect about \d+ min more; --analysis distance is", run(genes, *DEFAULT).stderr
    )


@pytest.mark.parametrize("analysis", ["distance", "all"])
def test_the_forecast_counts_the_replicates_of_a_matrix_with_holes(
    run, tmp_path, monkeypatch, analysis
):
    """A tree of six taxa is made to cost a minute."""
    monkeypatch.setattr(forecast, "_WITH_HOLES", 60 / 6**3)
    (tmp_path / "trees").write_text("((a,b),c,d);((a,b),c,e);((a,b),c,f);")
    done = run(tmp_path / "trees", "--analysis", analysis, "--bootstrap", 9, "--workers", 1)
    assert "Expect about 10 min more; a lower --bootstrap is quicker" in done.stderr


@pytest.mark.parametrize(("seconds", "corrected"), [(30, []), (100, []), (1200, ["3 h"])])
def test_a_forecast_that_proves_far_out_is_corrected(run, genes, monkeypatch, seconds, corrected):
    """The six genes' trees should take 90 s, and the concatenation nine times as long."""
    monkeypatch.setattr(forecast, "_cost", lambda _, rates: rates["dna"])
    monkeypatch.setitem(forecast._GENE_TREES, "dna", 15)
    monkeypatch.setitem(forecast._CONCATENATION, "dna", 135)
    monkeypatch.setattr(forecast, "monotonic", iter([0, seconds]).__next__)
    said = re.findall("Expect about (.*) more", run(genes, *DEFAULT, "--workers", 1).stderr)
    assert said == ["15 min", *corrected]


def displays(newick, sides):
    """Whether a branch parts each pair of groups."""
    taxa, splits = leaves_under(parse(newick).seed_node), splits_of_newick(newick)
    both_ways = [*splits, *(taxa - split for split in splits)]
    return all(any(a & taxa <= s and not b & s for s in both_ways) for a, b in sides)


@pytest.mark.parametrize(
    "options",
    [DEFAULT, ("--method", "nj"), ("--resample", "both"), ("--tree-distance", "internode")],
)
def test_every_tree_and_replicate_obeys_a_constraint(run, one_history, tmp_path, options):
    (tmp_path / "c").write_text(re.sub(r"(\d)", r"taxon_\1", "(((1,2),3,4),5,6,7);"))
    sides = [
        ({f"taxon_{t}" for t in a}, {f"taxon_{t}" for t in b})
        for a, b in (("12", "34567"), ("1234", "567"))
    ]
    genes, truth = one_history
    assert not displays(truth, sides[:1])
    done = run(genes, "--constraint", tmp_path / "c", "--bootstrap", 4, *options)
    names = [*done.record["chosen"]["analyses"], "bootstrap"]
    assert all(displays(tree, sides) for name in names for tree in done.text(name).split())
    (tmp_path / "c").write_text(truth)
    again = run(genes, "--constraint", tmp_path / "c", "--bootstrap", 4, *options, out=done.out)
    assert {robinson_foulds(t, truth) for name in names for t in again.text(name).split()} == {0}


def test_a_constraint_loses_the_leaves_that_no_gene_has(run, one_history, tmp_path):
    genes, truth = one_history
    sides = [({"taxon_1", "taxon_2"}, {f"taxon_{t}" for t in "34567"})]
    assert not displays(truth, sides)
    (tmp_path / "c").write_text(re.sub(r"(\d+)", r"taxon_\1", "((1,(2,99)),3,4,5,6,7,Zea);"))
    done = run(genes, "--constraint", tmp_path / "c")
    assert displays(done.newick, sides)
    assert "in no gene, and so are pruned: Zea, taxon_99" in done.stderr


def test_a_constraint_holds_where_replicates_lose_taxa(run, tmp_path):
    write_collection(tmp_path / "genes", taxa=24, genes=9, seed=2, absent=0.65, sites=80)
    groups = [{f"taxon_{t:02}" for t in range(first, 20, 2)} for first in (1, 2)]
    groups = [group & set(run(tmp_path / "genes").matrix[0]) for group in groups]
    (tmp_path / "c").write_text("(({}),{});".format(*(",".join(group) for group in groups)))
    done = run(tmp_path / "genes", "--constraint", tmp_path / "c", "--bootstrap", 10)
    assert "replicates lost taxa" in done.stderr
    assert all(displays(tree, [groups]) for tree in done.text("bootstrap").split())


@pytest.mark.parametrize(
    ("option", "tree", "more", "cause"),
    [
        ("--constraint", "((1,2),3,4);", ["--method", "stc"], "--method stc cannot honour"),
        ("--constraint", "((1,2),3,4);", ["--refine", "spr"], "--refine spr cannot honour"),
        ("--constraint", "((1,2,3),4);", [], "constrains nothing"),
        ("--constraint", "((1,2),3,9);", [], "the leaf taxon_9 is not among the taxa"),
        ("--constraint", "((1,2),3,1);", [], "several leaves are named taxon_1"),
        ("--score-tree", "(1,2);", [], "only a tree of three or more taxa"),
    ],
)
def test_trees_that_cannot_be_used(run, genes, tmp_path, option, tree, more, cause):
    (tmp_path / "tree").write_text(re.sub(r"(\d)", r"taxon_\1", tree))
    done = run(genes, option, tmp_path / "tree", *more, expect=2)
    assert cause in done.stderr
    assert not done.out.exists()


def test_scoring_a_runs_own_tree_gives_its_figures(run, one_history, tmp_path):
    first = run(one_history[0], *DEFAULT, "--bootstrap", 5, "--outgroup", "taxon_1")
    store = phyloweave.score(
        first.out / "species.nwk", one_history[0], tmp_path / "o", bootstrap=5, direct=True
    )
    assert store.tree.newick + "\n" == first.newick
    assert store.record["quartet_score"] == first.record["quartet_score"]
    assert store.record["log_likelihood"] == pytest.approx(first.record["log_likelihood"], abs=0.5)
    rows = [
        {r["taxa"]: (r["q1"], r["bootstrap"]) for r in d.table("branches").values()}
        for d in (first, Run(tmp_path / "o"))
    ]
    assert rows[0] == rows[1]


def test_a_wrong_tree_without_lengths_or_all_taxa_is_scored_as_it_is(cli, one_history, tmp_path):
    given = re.sub(r"(\d)", r"taxon_\1", "(((1,2),(3,4)),((5,6),(7,8)));")
    (tmp_path / "tree").write_text(given)
    said = cli(
        "score", tmp_path / "tree", one_history[0], "--out", tmp_path / "o", "--direct"
    ).stderr
    done = Run(tmp_path / "o")
    assert re.sub(r":[^,)]+|(?<=\))\d+", "", done.newick).strip() == given
    assert "the tree to be scored lacks them: taxon_9" in said
    assert done.table("taxa")["taxon_9"]["status"] == "not_in_tree"
    for score in ("quartet_score", "log_likelihood"):
        assert done.record[score] < done.record["scores"]["concatenation"][score]
    assert "" in {row["found_by"] for row in done.table("branches").values()}


@pytest.mark.parametrize(
    ("verdict", "genes", "said"),
    [
        ("unresolved", (0, 0, 0), "No gene's tree has a say"),
        ("unresolved", (10, 12, 9), "A with C leads with 39%.*too little signal"),
        ("supported", (60, 33, 30), "A with B leads.*lineage sorting"),
        ("supported", (98, 1, 1), "a method's error"),
        ("contradicted", (5, 60, 50), "A with C leads with 52% of the quartets.$"),
    ],
)
def test_what_a_conflict_looks_like(verdict, genes, said):
    assert re.search(said, diagnose(verdict, np.array(genes, float)))
