"""From labels to taxa."""

import re

import numpy as np
import pytest

import phyloweave
from tests.helpers import as_fasta, parse_matrix, read_fasta, relabel
from tests.naive.trees import leaves_under, parse

TAXA = [f"taxon_{i}" for i in range(1, 9)]
AWKWARD = ["a_b", "c d", "gi|7|x", "O'Brien", 'say "x"', "中文", "(x):[y];", "=1+1"]


def test_names_come_out_as_they_went_in(run, cli, genes):
    relabel(genes, lambda name, _: AWKWARD[TAXA.index(name)])
    done = run(genes, "--bootstrap", 2)
    assert leaves_under(parse(done.newick).seed_node) == set(AWKWARD)
    assert (
        done.matrix[0]
        == phyloweave.open_store(done.out).supermatrix.taxon.values.tolist()
        == sorted(AWKWARD)
    )
    again = cli("tree", done.out / "supermatrix.phy").stdout
    assert leaves_under(parse(again).seed_node) == set(AWKWARD)
    # A spreadsheet would run the last one as a formula.
    assert set(done.table("taxa")) == {*AWKWARD[:-1], "'=1+1"}


@pytest.mark.parametrize(
    "label",
    [
        lambda name, gene: f"_R_{name}" if gene == 2 else name,
        lambda name, gene: f"{name} gene {gene}, partial",
        lambda name, gene: f"{name} from the freezer" if gene == 0 else name,
        lambda name, gene: f"{name} unknown description",
    ],
)
def test_what_is_not_part_of_a_name(run, genes, label):
    expected = run(genes).files()
    relabel(genes, label)
    done = run(genes)
    assert done.files() == expected
    assert "labels read as another name" in done.stderr
    assert any("read from" in row["note"] for row in done.table("taxa").values())


@pytest.mark.parametrize("form", ["Genus sp. {i}", "Genus{i} species{i}", "Genus species{i}"])
@pytest.mark.parametrize("description", ["", " locus {gene}"])
def test_spaces_that_are_part_of_a_name(run, genes, form, description):
    relabel(genes, lambda name, gene: (form + description).format(i=name[-1], gene=gene))
    kept = "Genus{i}" if description and form[5] == "{" else form
    assert run(genes).matrix[0] == [kept.format(i=i) for i in range(1, 9)]


@pytest.mark.parametrize(
    "form", ["{t}|g{g}", "{t}@{g}", "{t}-gene{g}", "uce-{g}_{t}", "{t}_ENS{g}{t[6]}"]
)
def test_the_suggested_pattern_works(run, genes, form):
    expected = run(genes).files()
    relabel(genes, lambda name, gene: form.format(t=name, g=gene))
    message = run(genes, expect=2).stderr
    assert "most names occur in one gene only" in message
    pattern = re.search(r"--taxon-pattern '(.*?)'", message)[1]
    assert run(genes, "--taxon-pattern", pattern).files() == expected


@pytest.mark.parametrize(
    "row", ["{t}|* {t}", "{t}|*\t{t}", '"{t}|*";"{t}"', ",*{t[6]}|*,{t},checked"]
)
def test_a_map_with_wildcards(run, genes, tmp_path, row):
    expected = run(genes).files()
    relabel(genes, lambda name, gene: f"{name}|[{gene}]")
    (tmp_path / "map").write_text(
        "# label, taxon\n" + "".join(row.format(t=t) + "\n" for t in TAXA)
    )
    assert run(genes, "--taxon-map", tmp_path / "map").files() == expected


@pytest.mark.parametrize(
    ("text", "cause"),
    [
        ("taxon_1|* a\n", "does not fit these names, and each occurs in one gene only: taxon_2|"),
        ("a b\nc d e\nf g\n", "map: line 2: expected two columns"),
        ("taxon_1 taxon_1|*\n", "fits none of the labels"),
        ("a b\na c\n", "map: a is mapped to both b and c"),
    ],
)
def test_bad_maps(run, genes, tmp_path, text, cause):
    relabel(genes, lambda name, gene: f"{name}|{gene}")
    (tmp_path / "map").write_text(text)
    assert cause in run(genes, "--taxon-map", tmp_path / "map", expect=2).stderr


@pytest.mark.parametrize("other", ["Taxon_1", "taxon-1"])
def test_lookalikes_get_a_warning(run, genes, other):
    relabel(genes, lambda name, gene: other if name == "taxon_1" and gene < 3 else name)
    assert f"taken as different taxa: {other!r}, 'taxon_1'" in run(genes).stderr


@pytest.mark.parametrize(
    ("rule", "expected"), [("closest", [0.1, 0.2, 0.3]), ("mean", [0.3, 0.4, 0.3])]
)
def test_copies(cli, tmp_path, rule, expected):
    rows = {"a@1": "CCCCAAAAAA", "a@2": "AAAAAAAAAA", "b@1": "AAAAAAAAAC", "c@1": "AAAAAAACCA"}
    (tmp_path / "family.fa").write_text(as_fasta(rows))
    (tmp_path / "family.tre").write_text("((a@1:0.4,a@2:0):0,b@1:0.1,c@1:0.2);")
    for file in tmp_path.glob("family.*"):
        done = cli("distances", file, "--model", "p", "--taxon-pattern", "(.)@", "--copies", rule)
        names, matrix = parse_matrix(done.stdout)
        assert names == ["a", "b", "c"]
        np.testing.assert_allclose(matrix[np.triu_indices(3, 1)], expected)


def test_the_odd_paralog_does_not_make_descriptions_names(run, genes):
    relabel(genes, lambda name, _: f"{name} single_hit")
    rows = read_fasta(genes / "gene_1.fasta")
    copy = {min(rows).replace("single_hit", "copy2"): rows[min(rows)]}
    (genes / "gene_1.fasta").write_text(as_fasta(rows | copy))
    done = run(genes)
    assert done.matrix[0] == TAXA
    assert "taken as copies" in done.stderr


def test_a_rare_species_of_a_shared_genus_stays_apart(run, genes):
    relabel(genes, lambda name, _: "Genus sp. 1" if name == "taxon_1" else name)
    rows = read_fasta(genes / "gene_1.fasta")
    both = dict.fromkeys(["Genus sp. 1", "Genus sp. 2"], min(rows.values()))
    (genes / "gene_1.fasta").write_text(as_fasta(rows | both))
    assert set(both) < set(run(genes).matrix[0])


def test_suffixes_on_some_taxa_only(run, genes):
    expected = run(genes).files()
    relabel(genes, lambda name, gene: f"{name}-g{gene}" if name < "taxon_3" else name)
    assert "--taxon-pattern '^([^-]+)-'" in run(genes, expect=2).stderr
    assert run(genes, "--taxon-pattern", "^([^-]+)-").files() == expected


def test_a_distant_paralog_changes_nothing(run, genes):
    expected = run(genes)
    rows = read_fasta(genes / "gene_1.fasta")
    name, row = next(iter(rows.items()))
    paralog = "".join("ACGT"[i % 4] if i % 2 else base for i, base in enumerate(row))
    (genes / "gene_1.fasta").write_text(as_fasta({name: paralog}) + as_fasta(rows))
    done = run(genes, "--model", "k2p")
    (genes / "gene_1.fasta").write_text(as_fasta(rows))
    assert done.files() == run(genes, "--model", "k2p").files() != expected.files()
    assert done.table("genes")["gene_1"]["copies_merged"] == "1"
    assert "copies merged: 1" in done.stderr


def test_outgroups(run, genes):
    unrooted = parse(run(genes).newick)
    cherry = next(leaves_under(n) for n in unrooted if len(n.leaf_nodes()) == 2)
    rooted = run(genes, "--outgroup", ",".join(cherry))
    assert cherry in [leaves_under(node) for node in parse(rooted.newick).seed_node.child_nodes()]
    assert "not a clade" not in rooted.stderr
    apart = f"{min(cherry)},{min(set(TAXA) - cherry)}"
    assert "is not a clade" in run(genes, "--outgroup", apart).stderr
    assert "nearest names are taxon_3" in run(genes, "--outgroup", "Taxon 3", expect=2).stderr
