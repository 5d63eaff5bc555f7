"""The figures for each branch, the consensus, and the resampling of sites."""

import shutil
import subprocess
from collections import Counter

import dendropy
import numpy as np
import pytest

import phyloweave
from phyloweave.core.support.split_counts import SplitCounts
from phyloweave.core.trees.splits import splits_by_node, tree_of_splits
from phyloweave.flows.over_genes.sizing import Resources
from tests.helpers import Run, as_fasta, read_fasta
from tests.naive.supports import concordance, subtrees, transfer
from tests.naive.trees import leaves_under, parse, splits_of_newick
from tests.protocols import tally
from tests.synthetic import random_tree, write_collection


def branches(done):
    return {frozenset(row["taxa"].split(",")): row for row in done.table("branches").values()}


def lines(done, name):
    return (done.out / name).read_text().splitlines()


def counted(done):
    rows = branches(done).items()
    return {side: (int(row["decisive_genes"]), int(row["concordant_genes"])) for side, row in rows}


def assert_concordance(done):
    expected = concordance(done.newick, lines(done, "gene_trees.nwk"))
    assert len(counted(done)) == len(expected) // 2
    assert counted(done).items() <= expected.items()


@pytest.fixture(scope="module")
def noisy(tmp_path_factory):
    """Short genes, so that the replicates disagree. None loses a taxon."""
    folder = tmp_path_factory.mktemp("noisy")
    write_collection(folder / "genes", taxa=20, genes=16, seed=1, absent=0.25, sites=50)
    options = {"bootstrap": 40, "gene_trees": True, "direct": True, "outgroup": "taxon_07"}
    options["analysis"] = "distance"
    assert not phyloweave.run(folder / "genes", folder / "out", **options).record["warnings"]
    return Run(folder / "out")


def test_percentages_and_consensus_agree_with_dendropy(noisy):
    options = {"schema": "newick", "preserve_underscores": True, "rooting": "force-unrooted"}
    trees = dendropy.TreeList.get(path=noisy.out / "bootstrap.nwk", **options)

    def percentage(side):
        return 100 * trees.frequency_of_bipartition(labels=list(side))

    found = {side: float(row["bootstrap"]) for side, row in branches(noisy).items()}
    assert found == pytest.approx({side: percentage(side) for side in found})
    assert min(found.values()) < 50
    theirs = trees.consensus(min_freq=0.501).as_string(
        "newick", suppress_annotations=True, unquoted_underscores=True
    )
    (ours,) = lines(noisy, "consensus.nwk")
    assert splits_of_newick(ours).keys() == splits_of_newick(theirs).keys()
    labelled = [node for node in parse(ours).internal_nodes() if node.label]
    assert len(labelled) > 5
    assert all(abs(int(n.label) - percentage(leaves_under(n))) < 0.51 for n in labelled)
    assert phyloweave.open_store(noisy.out).consensus.newick == ours


@pytest.mark.skipif(not shutil.which("iqtree2"), reason="IQ-TREE is absent")
def test_concordance_agrees_with_iqtree(noisy, tmp_path):
    species = parse(noisy.newick)
    species.deroot()
    species.write(path=tmp_path / "species", schema="newick", unquoted_underscores=True)
    command = ["iqtree2", "-t", "species", "--gcf", noisy.out / "gene_trees.nwk", "--prefix", "out"]
    subprocess.run(command, cwd=tmp_path, check=True, capture_output=True)
    rows = [line.split() for line in (tmp_path / "out.cf.stat").read_text().splitlines()]
    heading, *rows = [row for row in rows if row[0] != "#"]
    table = {row[0]: dict(zip(heading, row, strict=False)) for row in rows}
    numbered, theirs = parse((tmp_path / "out.cf.branch").read_text()), {}
    for node in numbered.internal_nodes(exclude_seed_node=True):
        for side in (leaves_under(node), leaves_under(numbered.seed_node) - leaves_under(node)):
            theirs[frozenset(side)] = int(table[node.label]["gN"]), int(table[node.label]["gCF_N"])
    assert len(set(counted(noisy).values())) > 8
    assert counted(noisy).items() <= theirs.items()


def test_against_the_definitions_where_taxa_are_lost(run, tmp_path):
    write_collection(tmp_path / "genes", taxa=24, genes=9, seed=2, absent=0.65, sites=80)
    done = run(tmp_path / "genes", "--bootstrap", 30, "--gene-trees")
    assert "replicates lost taxa" in done.stderr
    assert_concordance(done)
    around, votes = subtrees(done.newick), concordance(done.newick, lines(done, "bootstrap.nwk"))
    replicates = [
        (leaves_under(parse(tree).seed_node), splits_of_newick(tree))
        for tree in lines(done, "bootstrap.nwk")
    ]
    for side, row in branches(done).items():
        wanted = (
            float(row["bootstrap"]) if row["flag"] else transfer(side, around[side], replicates)
        )
        assert float(row["transfer"]) == pytest.approx(wanted)
        assert float(row["bootstrap"]) == pytest.approx(100 * votes[side][1] / votes[side][0])
        assert (row["flag"] == "undecided") == (row["decisive_genes"] == "0")
        assert (row["concordance"] == "") == (row["decisive_genes"] == "0")
    undecided = sum(bool(row["flag"]) for row in branches(done).values())
    assert f"no single gene can decide {undecided} of the" in done.stderr
    alone = sum(decisive == 1 for decisive, _ in counted(done).values())
    assert f"only one gene can decide {alone} of the branches" in done.stderr
    assert_concordance(run(tmp_path / "genes", "--gene-trees", "--min-taxon-coverage", 0.3))


def test_given_trees_count_as_they_are(run, tmp_path):
    trees = ["((a,b),c,(d,e));", "(((e,d),c),(b,a));", "(a,b,c,(d,e));", "((a,c),b,d);", "(a,b,c);"]
    (tmp_path / "trees").write_text("\n".join(trees))
    done = run(tmp_path / "trees")
    assert counted(done) == {frozenset("ab"): (4, 2), frozenset("de"): (3, 3)}
    assert branches(done)[frozenset("ab")]["concordance"] == "50"
    assert not lines(done, "consensus.nwk")
    assert "counted on the gene trees supplied" in (done.out / "report.html").read_text()


def test_a_concatenation_beside_unused_partitions_gets_a_warning(run, genes, tmp_path):
    (tmp_path / "parts.txt").write_text("DNA, a = 1-50\nDNA, b = 51-100\n")
    done = run(genes / "gene_1.fasta", tmp_path / "parts.txt")
    assert "taken as one gene; see --partitions for parts.txt" in done.stderr


def test_the_nexus_file_has_the_tables_figures(noisy):
    tree = dendropy.Tree.get(
        path=noisy.out / "species.nex", schema="nexus", preserve_underscores=True
    )
    rows, seen = noisy.table("branches"), set()
    assert tree.is_rooted
    for node in tree.internal_nodes():
        if figures := node.annotations.values_as_dict():
            row = rows[figures["branch"]]
            sides = leaves_under(node), leaves_under(tree.seed_node) - leaves_under(node)
            assert set(row["taxa"].split(",")) in sides
            assert figures.pop("verdict") == row["verdict"]
            assert all(float(v) == pytest.approx(float(row[k]), 1e-5) for k, v in figures.items())
            seen.add(figures["branch"])
    assert seen == rows.keys()
    stored = phyloweave.open_store(noisy.out)
    np.testing.assert_array_equal(
        stored.tree.support[stored.branches.node], stored.branches.bootstrap
    )


def test_of_two_majorities_that_conflict_the_larger_stays():
    tree, whole = random_tree(np.random.default_rng(0), 6), np.arange(6)
    for seed in range(30):
        random = np.random.default_rng(seed)
        other, small = random_tree(random, 6), random_tree(random, 4)
        replicates = [(other, whole), *[(small, random.permutation(6)[:4]) for _ in range(9)]]
        counts = SplitCounts(replicates)
        kept = counts.majority(tree)
        assert set(splits_by_node(tree_of_splits(kept, 6))[6:-1]) == kept.keys()
        assert set(splits_by_node(other)[6:-1]) - set(splits_by_node(tree)) <= kept.keys() or (
            100 in counts.by_node(tree)
        )


@pytest.mark.parametrize("resample", ["genes", "sites"])
def test_branches_with_95_percent_are_nearly_always_right(resample):
    found = sum((tally(0.25, 10, resample, seed, 20) for seed in range(4)), Counter())
    right, wrong = (found["bootstrap", "95 to 100", outcome] for outcome in (True, False))
    assert right >= max(100, 19 * wrong)
    assert found["bootstrap", "below 70", False]


def test_the_sites_of_one_gene_vary_as_sampling_predicts(run, tmp_path):
    rows = {"a": "A" * 400, "b": "C" * 80 + "A" * 320, "c": "A" * 360 + "G" * 40}
    (tmp_path / "gene").write_text(as_fasta(rows))
    done = run(tmp_path / "gene", "--resample", "sites", "--bootstrap", 200, "--model", "p")
    to_b = [splits_of_newick(tree)[frozenset("b")] for tree in lines(done, "bootstrap.nwk")]
    assert np.mean(to_b) == pytest.approx(0.2, abs=0.005)
    assert np.std(to_b) == pytest.approx(np.sqrt(0.2 * 0.8 / 400), rel=0.15)


@pytest.mark.parametrize(
    "options", [(), ("--gaps", "reap"), ("--tree-distance", "internode"), ("--combine", "ssm")]
)
def test_a_replicate_of_every_site_once_is_the_main_tree(run, genes, monkeypatch, options):
    rows = read_fasta(genes / "gene_1.fasta")
    first, *_, last = rows
    (genes / "gene_1.fasta").write_text(as_fasta(rows | {first: rows[last]}))
    monkeypatch.setattr(
        "phyloweave.core.support.bootstrap._columns", lambda _, sites: np.arange(sites)
    )
    done = run(genes, "--resample", "sites", "--bootstrap", 1, *options)
    assert options or done.record["changes"]["outlying_sequences"]
    (replicate,) = lines(done, "bootstrap.nwk")
    # A replicate takes a gene's frequencies of bases without its outlying sequences.
    assert splits_of_newick(replicate) == pytest.approx(splits_of_newick(done.newick), abs=2e-5)


def test_sites_give_the_same_files_however_they_are_run(run, genes, monkeypatch):
    options = (genes, "--resample", "both", "--bootstrap", 6)
    first = run(genes, "--bootstrap", 6)
    by_gene, done = lines(first, "bootstrap.nwk"), run(*options, out=first.out)
    assert (done.record["genes_reused"], done.record["replicates_reused"]) == (6, 0)
    assert not list((done.out / "store.zarr" / "replicates").glob("sites-*"))
    by_site = lines(run(*options, "--resample", "sites"), "bootstrap.nwk")
    assert len({*by_gene, *by_site, *lines(done, "bootstrap.nwk")}) == 18
    monkeypatch.setattr(Resources, "block_pairs", 200)
    monkeypatch.setattr(Resources, "cache_bytes", 0)
    again = run(*options, "--bootstrap", 4, "--workers", 1)
    assert run(*options, out=again.out).record["replicates_reused"] == 4
    assert again.all_files() == done.all_files()


def test_sites_need_alignments(run, genes):
    (genes / "tree.nwk").write_text("((taxon_1:1,taxon_2:1):1,taxon_3:1,taxon_4:1);")
    options = (genes / "gene_1.fasta", genes / "tree.nwk", "--resample", "both", "--bootstrap", 2)
    done = run(*options, expect=2)
    assert "--resample both needs alignments, but these genes are trees" in done.stderr
    assert not done.out.exists()


def test_replicates_that_lose_every_distance_or_all_variation(run, tmp_path):
    (tmp_path / "far").write_text(">a\nAAAA\n>b\nAACC\n>c\nAAGG\n>d\nAATT\n")
    done = run(tmp_path / "far", "--resample", "sites", "--bootstrap", 60, "--model", "jc69")
    trees = lines(done, "bootstrap.nwk")
    assert {len(parse(tree).leaf_nodes()) for tree in trees} == {1, 4}
    assert any(not parse(tree).length() and "," in tree for tree in trees)
