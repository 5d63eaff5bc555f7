"""Verdicts, gene flow, supports from sites and tests of trees, in whole runs."""

import csv
import html
import re
import shutil
import subprocess
from collections import defaultdict

import numpy as np
import pytest

import phyloweave
from phyloweave.flows.stages import tree_passes
from phyloweave.results.verdicts import Circumstances, verdict_of
from tests.helpers import Run, read_fasta, write_genes
from tests.naive.trees import parse, robinson_foulds, splits_of_newick
from tests.synthetic import write_collection

NAMES = ("distance", "coalescent", "concatenation")
AB, AC, BC = "((a,b),c,(d,e));", "((a,c),b,(d,e));", "((b,c),a,(d,e));"
SOUND = {"q1": 0.8, "q2": 0.1, "rival_p": 0, "asymmetry_p": 1, "decisive_genes": 50}
SOUND |= {"bootstrap": 100, "local_posterior": 1}


def rows_of(done, name):
    with (done.out / f"{name}.tsv").open() as file:
        return list(csv.DictReader(file, delimiter="\t"))


def by_taxa(done, name="branches"):
    return {row["taxa"]: row for row in rows_of(done, name)}


@pytest.mark.parametrize(
    ("figures", "known", "verdict"),
    [
        ({}, {}, "supported"),
        ({"bootstrap": 80}, {}, "unresolved"),
        ({"bootstrap": np.nan}, {}, "supported"),
        ({"bootstrap": np.nan, "local_posterior": 0.9}, {}, "unresolved"),
        ({"local_posterior": 0.9}, {"is_forced": True}, "unresolved"),
        ({"decisive_genes": 0}, {}, "unresolved"),
        ({"decisive_genes": 1}, {}, "unresolved"),
        ({"decisive_genes": 1}, {"by_sites": True}, "supported"),
        ({}, {"is_loose": True}, "unresolved"),
        ({"q2": 0.9, "rival_p": 0.3}, {}, "unresolved"),
        ({"q2": 0.9, "asymmetry_p": 0}, {"is_crossed": True}, "contradicted"),
        ({}, {"is_chosen": False}, "unresolved"),
        ({}, {"is_chosen": False, "conflicts": True}, "contradicted"),
        ({"asymmetry_p": 0}, {}, "supported"),
        ({}, {"is_crossed": True}, "supported"),
        ({"asymmetry_p": 0}, {"is_crossed": True}, "gene_flow"),
        ({}, {"changes_with_model": True}, "model_dependent"),
    ],
)
def test_the_rule(figures, known, verdict):
    assert verdict_of(SOUND | figures, Circumstances(**known)).verdict == verdict


def test_every_file_says_the_same_of_a_split(run_default, tmp_path, monkeypatch):
    phyloweave.simulate(tmp_path, taxa=14, genes=30, sites=200, coalescent_units=1.5, seed=2)
    (tmp_path / "genes" / "few.fasta").write_text(">taxon_01\nACGT\n>taxon_02\nACGA\n")
    done = run_default(tmp_path / "genes", "--bootstrap", 20, "--workers", 1)
    said, main = defaultdict(set), done.table("branches")
    for name in NAMES:
        table = by_taxa(done, name)
        assert len(table) == sum(1 < len(s) < 13 for s in splits_of_newick(done.text(name)))
        for taxa, row in table.items():
            said[taxa].add((row["branch"], row["verdict"], row["found_by"]))
    assert {len(each) for each in said.values()} == {1}
    assert len({number for ((number, *_),) in said.values()}) == len(said) > len(main)
    doubted = sum(row["verdict"] != "supported" for row in main.values())
    page = html.unescape((done.out / "report.html").read_text())
    assert all(f"not trust {doubted} of the 11" in text for text in (done.stderr, page))
    marked = re.findall(
        r'branch=(\d+),[^]]*verdict="(\w+)"', (done.out / "species.nex").read_text()
    )
    assert dict(marked) == {number: row["verdict"] for number, row in main.items()}
    warnings = re.findall("<li>(.*).</li>", page.partition('"cautions"')[2].partition("</ul>")[0])
    assert warnings
    assert all(warning.lower() in done.stderr.lower() for warning in warnings)
    used = done.record["genes_used"]
    assert f"{used} genes," in done.stderr
    assert f"{used} gene trees" in done.stderr
    support = phyloweave.open_store(done.out).gene_support.to_pandas().groupby("branch").sum()
    assert len(support) == done.record["disputed_branches"] > 0
    for number, row in support.iterrows():
        assert row["log_likelihood_1"] == pytest.approx(done.record["log_likelihood"], abs=0.5)
        shares = row[["q1", "q2", "q3"]].to_numpy(float)
        wanted = [float(main[str(number)][q]) for q in ("q1", "q2", "q3")]
        assert shares / shares.sum() == pytest.approx(wanted, abs=1e-4)
    assert (
        run_default(tmp_path / "genes", "--bootstrap", 20, "--workers", 3).all_files()
        == done.all_files()
    )


def test_a_branch_that_every_gene_rejects(run_default, tmp_path):
    (tmp_path / "genes").write_text(AC * 20)
    (tmp_path / "given").write_text(AB)
    done = run_default(tmp_path / "genes", "--score-tree", tmp_path / "given")
    row = by_taxa(done)["a,b"]
    assert (row["verdict"], row["asymmetry_p"], row["rival"]) == ("contradicted", "1", "a,c")
    assert "A with C leads with 100%" in (done.out / "report.html").read_text()
    assert (done.record["quartet_share"], done.record["gene_flow"]) == (pytest.approx(3 / 5), [])
    assert done.record["scores"]["coalescent"]["quartet_share"] == pytest.approx(1)


def test_an_unlabelled_branch_among_labelled_ones_has_no_say(run_default, tmp_path):
    (tmp_path / "genes").write_text("((a,b),c,(d,e)100);" * 9 + "((a,c)90,b,(d,e)100);" * 4)
    assert by_taxa(run_default(tmp_path / "genes"))["a,c"]["q1"] == "1"


def test_gene_flow_is_named_whatever_the_blocks(run_default, tmp_path, monkeypatch):
    home, away = "((((h,p),q),((m,n),o)),x,y);", "(((p,q),(((m,h),n),o)),x,y);"
    (file := tmp_path / "genes").write_text((home * 7 + away * 3) * 10)
    monkeypatch.setattr(tree_passes, "_WORTHWHILE_LEAVES", 90)
    done = run_default(file, "--workers", 1)
    (event,) = rows_of(done, "gene_flow")
    assert (event["recipient"], event["donor"], event["direction"]) == ("h", "m", "known")
    assert float(event["share"]) == pytest.approx(0.3, abs=0.06)
    assert "of the genes of h from the lineage of m" in done.stderr
    assert "the gene trees have no supports" in done.stderr
    verdicts = {taxa: row["verdict"] for taxa, row in by_taxa(done).items()}
    assert (verdicts["h,p"], verdicts["x,y"]) == ("gene_flow", "supported")
    assert run_default(file, "--workers", 3).all_files() == done.all_files()
    file.write_text(AB * 60 + AC * 20 + BC * 20)
    assert rows_of(run_default(file, out=done.out), "gene_flow") == []
    assert not (
        run_default(file, "--analysis", "distance", out=done.out).out / "gene_flow.tsv"
    ).exists()


def test_branches_that_no_gene_decides_have_no_high_support_in_any_file(run_default, tmp_path):
    write_collection(tmp_path / "whole", taxa=9, genes=8, seed=1, absent=0, sites=500)
    genes = {}
    for k, file in enumerate(sorted((tmp_path / "whole").iterdir())):
        taxa = "12345" if k % 2 else "56789"
        genes[file.stem] = {t: row for t, row in read_fasta(file).items() if t[-1] in taxa}
    write_genes(genes, tmp_path / "genes")
    done = run_default(tmp_path / "genes")
    for name in NAMES:
        flagged = [row for row in rows_of(done, name) if row["flag"]]
        assert "undecided" in {row["flag"] for row in flagged}
        assert max(float(row[k]) for row in flagged for k in ("bootstrap", "transfer")) < 50
        assert "supported" not in {row["verdict"] for row in flagged}
    agreed = sum(1 < len(side) < 8 for side in splits_of_newick(done.text("consensus")))
    assert agreed <= sum(not row["flag"] for row in rows_of(done, "branches"))


@pytest.fixture(scope="module")
def alignment(tmp_path_factory):
    folder = tmp_path_factory.mktemp("alignment")
    made = phyloweave.simulate(folder, taxa=10, genes=1, sites=900, rates=2, deletion=0, seed=3)
    return next((folder / "genes").iterdir()), made.tree


def test_one_alignment_gets_supports_from_its_sites(run_default, alignment):
    done = run_default(alignment[0])
    assert "100 replicates of sites" in done.stderr
    assert "no supports" not in done.stderr
    rows, true = by_taxa(done).values(), splits_of_newick(alignment[1])
    sure = [frozenset(row["taxa"].split(",")) for row in rows if row["verdict"] == "supported"]
    assert 3 <= len(sure) < len(rows)
    assert all({side, frozenset(done.table("taxa")) - side} & true.keys() for side in sure)
    assert all(float(row["site_concordance"]) > 50 for row in rows if row["bootstrap"] == "100")
    assert run_default(alignment[0], "--workers", 1).all_files() == done.all_files()


def swapped(newick, first, second):
    return newick.replace(first, "\0").replace(second, first).replace("\0", second)


def collapsed(newick):
    """Without its shortest inner branch."""
    tree = parse(newick)
    inner = (edge for edge in tree.preorder_internal_edge_iter(exclude_seed_edge=True))
    min(inner, key=lambda edge: edge.length).collapse()
    return tree.as_string("newick", suppress_rooting=True, unquoted_underscores=True)


def test_several_trees_are_tested_and_polytomies_are_scored(cli, run_default, alignment, tmp_path):
    best = run_default(alignment[0], "--bootstrap", 0)
    bush, wrong = collapsed(best.newick), swapped(best.newick, "taxon_01", "taxon_02")
    other = best.newick.replace("taxon_01", "stranger")
    (file := tmp_path / "trees").write_text(bush + best.newick + other + wrong + best.newick)
    said = cli("score", file, alignment[0], "--out", tmp_path / "o", "--direct").stderr
    done = Run(tmp_path / "o")
    assert "tree 3 is not tested, as it differs from the first in stranger, taxon_01" in said
    assert (robinson_foulds(done.newick, bush), len(done.table("branches"))) == (0, 6)
    tests = done.table("tree_tests")
    behind, p = ({k: float(row[c]) for k, row in tests.items()} for c in ("behind", "au_p"))
    assert behind["2"] == behind["5"] == 0 <= behind["1"] < behind["4"]
    assert p["4"] < 0.01 < 0.4 < p["2"] == p["5"]
    assert float(tests["1"]["quartet_score"]) <= float(tests["2"]["quartet_score"])
    assert re.search("the AU test at 5% keeps: (1, )?2, 5", said)


@pytest.mark.skipif(not shutil.which("iqtree2"), reason="IQ-TREE is absent")
def test_a_polytomys_likelihood_is_iqtrees(run_default, alignment, tmp_path):
    names = list(read_fasta(alignment[0]))
    (star := tmp_path / "star").write_text(f"(({','.join(names[:4])}),{','.join(names[4:])});")
    options = ("--gamma", "none", "--clean", "none", "--bootstrap", 0)
    done = run_default(alignment[0], "--score-tree", star, *options)
    (model,) = (row["substitution_model"] for row in done.table("genes").values())
    command = ["iqtree2", "-s", alignment[0], "-te", star, "-m", model, "-pre", tmp_path / "x"]
    said = subprocess.run(command, check=True, capture_output=True, text=True, timeout=60).stdout
    theirs = float(re.search(r"BEST SCORE FOUND : (\S+)", said)[1])
    best = done.record["scores"]["concatenation"]["log_likelihood"]
    # Our polytomies are branches of the least length, which still explain a site or two.
    assert best - done.record["log_likelihood"] == pytest.approx(best - theirs, rel=0.03)
