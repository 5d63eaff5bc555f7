"""Dating a run's tree, finished results, and anyone's phylogram."""

import csv
import re

import numpy as np
import pytest

import phyloweave
from phyloweave.core.dating import chains
from tests.helpers import Run, write_genes

pytestmark = pytest.mark.filterwarnings("ignore::UserWarning")
TREE = "((((A:.1,B:.1):.1,C:.2):.1,(D:.05,E:.05):.25):.1,((F:.15,G:.15):.15,H:.3):.1);"
AGES = {"AF": 80, "AD": 60, "FH": 60, "AC": 40, "FG": 30, "AB": 20, "DE": 10}
ROOT = "A,F,78,82\n"


@pytest.fixture(autouse=True)
def short_chains(monkeypatch):
    monkeypatch.setattr(chains, "_LEAST_WORK", 8000)


@pytest.fixture
def date(cli, tmp_path):
    def call(rows=ROOT, *options, tree=TREE, expect=0):
        (tmp_path / "tree.nwk").write_text(tree)
        (tmp_path / "fossils.csv").write_text(f"taxon_a,taxon_b,min,max\n{rows}")
        options += ("--calibrations", tmp_path / "fossils.csv") * bool(rows)
        done = cli("date", tmp_path / "tree.nwk", "--out", tmp_path / "dated", *options)
        assert done.returncode == expect, done.stderr
        return Run(tmp_path / "dated", done.stderr)

    return call


def dates(done):
    with (done.out / "dates.tsv").open() as file:
        return {r["taxon_a"] + r["taxon_b"]: r for r in csv.DictReader(file, delimiter="\t")}


def test_a_clocklike_tree(date, cli, tmp_path):
    rows = dates(done := date())
    assert {pair: float(row["age"]) for pair, row in rows.items()} == pytest.approx(AGES, rel=0.05)
    assert all(float(row["lower"]) < AGES[pair] < float(row["upper"]) for pair, row in rows.items())
    assert re.search(r"the root is (79|80)\S* \(78.* million years", done.stderr)
    assert ("taken to rest on 10,000" in done.stderr, "Warning" in done.stderr) == (True, False)
    assert phyloweave.compare(done.out / "dated.nex", TREE)["rf"] == 0
    assert (
        len(
            re.findall(
                r"\[&height=[\d.]+,height_95%_HPD=\{[\d.]+,[\d.]+}]",
                (done.out / "dated.nex").read_text(),
            )
        )
        == 7
    )
    assert all(
        word in (done.out / "dated.svg").read_text() for word in ("Paleogene", "calibration")
    )
    assert "(Lartillot et al. 2016)" in (done.out / "methods.txt").read_text()
    for name in ("a.pdf", "b.svg"):
        assert (
            cli(
                "draw", done.out, "--tree", "dated", "--clade", "A,D", "--out", tmp_path / name
            ).returncode
            == 0
        )
    assert (">E<" in (text := (tmp_path / "b.svg").read_text()), ">F<" in text) == (True, False)
    assert (
        "keeps the root"
        in cli("draw", done.out, "--outgroup", "A", "--out", tmp_path / "c.svg").stderr
    )
    assert dates(date()) == rows != dates(date(ROOT, "--seed", 1))


def test_relative_ages(date):
    rows = dates(done := date(""))
    assert {k: 80 * float(row["age"]) for k, row in rows.items()} == pytest.approx(AGES, rel=0.05)
    assert (rows["AF"]["age"], "relative to the root" in done.stderr) == ("1", True)
    assert "Paleogene" not in (done.out / "dated.svg").read_text()


def test_a_root_is_never_guessed(date, tmp_path):
    unrooted = "(((A:.1,B:.1):.1,C:.2):.1,(D:.05,E:.05):.25,((F:.15,G:.15):.15,H:.3):.2);"
    assert "give an --outgroup" in date(tree=unrooted, expect=2).stderr
    assert "length of every branch" in date(tree=TREE.replace("C:.2", "C"), expect=2).stderr
    assert not (tmp_path / "dated").exists()
    rows = dates(date(ROOT, "--outgroup", "F,G,H", tree=unrooted))
    assert float(rows["AC"]["age"]) == pytest.approx(40, rel=0.05)
    assert "a branch at the root has no length" in date(tree=TREE.replace(":.1);", ":0);")).stderr


def test_without_a_maximum_near_the_root(date):
    rows = dates(done := date("A,B,18,22\n"))
    assert "Give the root a maximum" in done.stderr
    assert (done.record["dates"]["root"], "root's age cannot be given" in done.stderr) == (
        None,
        True,
    )
    assert {pair for pair, row in rows.items() if row["upper"]} == {"AB", "DE"}
    assert not any(row["upper"] for row in dates(date("A,B,18,\n")).values())
    assert "Warning" not in date("A,D,58,62\n").stderr


def test_the_calibration_that_the_rest_contradict(date):
    done = date(f"{ROOT}A,C,38,42\nF,G,28,32\nD,E,35,40\nA,B,1,\n")
    assert "D with E (line 5)" in done.record["dates"]["contradicted"]
    rows = done.table("calibration_tests")
    assert float(rows["D with E (line 5)"]["age_without"]) == pytest.approx(10, rel=0.1)
    assert (rows["A with B (line 6)"]["shift"], rows["A with B (line 6)"]["note"]) == ("0", "")


def test_chains_that_disagree_give_no_interval(date, monkeypatch):
    monkeypatch.setattr(chains, "_ALIKE", 1)
    monkeypatch.setattr(chains, "_MOST_SWEEPS", 1000)
    monkeypatch.setattr(chains, "_PATIENCE", 0)
    done = date()
    assert "the chains still disagree" in done.stderr
    assert {row["lower"] + row["upper"] for row in dates(done).values()} == {""}
    assert "HPD" not in (done.out / "dated.nex").read_text()


def test_a_run_dates_its_tree(run_default, cli, tmp_path):
    made = phyloweave.simulate(taxa=8, genes=30, coalescent_units=4, deletion=0, seed=2)
    write_genes(made.genes, genes := tmp_path / "genes")
    (fossils := tmp_path / "fossils.csv").write_text("taxon_1,taxon_2,10,20\n")
    options = "--bootstrap", 20, "--calibrations", fossils
    assert "give an --outgroup" in run_default(genes, *options, expect=2).stderr
    plain = run_default(genes, "--bootstrap", 20, "--outgroup", "taxon_1")
    done = run_default(genes, *options, "--outgroup", "taxon_1")
    assert done.record["chosen"]["analysis"] == "coalescent"
    assert "which the ages allow for" in done.stderr
    assert phyloweave.compare(done.out / "dated.nwk", done.out)["rf"] == 0
    page = (done.out / "report.html").read_text()
    assert all(words in page for words in ('<section id="dates">', "We dated the tree", "Neogene"))

    later = phyloweave.date(plain.out, tmp_path / "later", calibrations=fossils)
    np.testing.assert_array_equal(later.dates.age, phyloweave.open_store(done.out).dates.age)
    assert "holds a run's results" in cli("date", plain.out, "--out", plain.out).stderr
    fossils.write_text("taxon_1,taxon_2,100,200\n")
    again = run_default(genes, *options, "--outgroup", "taxon_1", out=done.out)
    assert again.record["dates"]["root"][0] >= 100
    assert (again.out / again.record["previous"]["kept_in"] / "dates.tsv").exists()
