"""Values mean what the user meant, and a message names the real cause."""

import numpy as np
import pytest

import phyloweave
from phyloweave.core.distances.plausibility import look_like_similarities
from tests.helpers import as_fasta, read_fasta
from tests.naive.trees import leaves_under, parse
from tests.synthetic import noisy_matrix


@pytest.mark.parametrize("n", [6, 10, 40])
def test_similarities_are_told_from_distances(n):
    random = np.random.default_rng(n)
    for _ in range(30):
        distance = noisy_matrix(random, n, noise=0.02)
        assert not look_like_similarities(distance)
        assert not look_like_similarities(noisy_matrix(random, n, noise=0.1, missing=0.1))
        assert look_like_similarities((100 - 50 * distance) * (distance > 0))


def test_a_triangle_of_similarities_gets_a_warning(run, cli, tmp_path):
    values = 100 - 50 * noisy_matrix(np.random.default_rng(0), 7, noise=0.01)
    rows = (f"t{i} {' '.join(map(str, row[:i]))}\n" for i, row in enumerate(values))
    (tmp_path / "ani").write_text(f"7\n{''.join(rows)}")
    for done in (run(tmp_path / "ani"), cli("tree", tmp_path / "ani")):
        assert "are these similarities?" in done.stderr


@pytest.mark.parametrize("analysis", ["distance", "coalescent"])
def test_supports_that_are_all_zero_are_none(run, tmp_path, analysis):
    tree = "((a:1,e:1){0}:1,(b:1,d:1){0}:1,c:1);\n"
    (tmp_path / "trees").write_text(tree.format(0) * 3)
    done = run(tmp_path / "trees", "--analysis", analysis)
    assert phyloweave.compare(done.newick, tree.format(""))["rf"] == 0
    assert "in 3 trees every support is 0" in done.stderr
    # Beside real supports, those of a small tree say that it knows nothing.
    other = "((a:1,b:1){0}:1,(e:1,d:1){0}:1,c:1);\n"
    (tmp_path / "trees").write_text(tree.format(0) * 3 + other.format(20) * 4)
    done = run(tmp_path / "trees", "--analysis", analysis)
    assert phyloweave.compare(done.newick, other.format(""))["rf"] == 0


@pytest.mark.parametrize(
    "table", ["gene\tlength\n{}\t1,200\n", "sites;gene\n1.200;{}\n", "{},1 200 bp\n"]
)
def test_lengths_with_thousands(run, genes, tmp_path, table):
    (tmp_path / "lengths").write_text(table.format("gene_1"))
    assert (
        run(genes, "--lengths", tmp_path / "lengths").table("genes")["gene_1"]["length"] == "1200"
    )


def test_a_header_without_a_sequence_is_an_absent_taxon(run, genes):
    expected, path = run(genes).files(), genes / "gene_1.fasta"
    path.write_text(f">first\n{path.read_text()}>last\n")
    assert run(genes).files() == expected


def test_one_sequence_a_file(run, genes, tmp_path):
    for path in genes.iterdir():
        for number, (name, row) in enumerate(read_fasta(path).items()):
            (folder := tmp_path / "busco" / name).mkdir(parents=True, exist_ok=True)
            (folder / path.name).write_text(f">{path.stem}_{number}\n{row}\n")
    assert "hold one sequence each" in run(tmp_path / "busco", expect=2).stderr


@pytest.mark.parametrize("model", ["auto", "p"])
def test_sequences_that_are_only_padded(run, cli, genes, model):
    assert "unaligned" not in run(genes, "--model", model).stderr
    for path in genes.iterdir():
        rows = read_fasta(path).items()
        path.write_text(as_fasta({n: r[3 * i :] + "---" * i for i, (n, r) in enumerate(rows)}))
    assert "look unaligned" in run(genes, "--model", model, expect=None).stderr
    assert "look unaligned" in cli("tree", path, "--model", model).stderr


@pytest.mark.parametrize(
    ("far", "options", "code", "cause"),
    [
        (1, [], 0, "has a distance for them: e"),
        (1, ["--outgroup", "e"], 2, "e is in the input"),
        (2, [], 2, "2 groups"),
    ],
)
def test_saturation_is_named(run, tmp_path, far, options, code, cause):
    near = {name: "ACGT" * i + "CCGT" + "ACGT" * (9 - i) for i, name in enumerate("abcde")}
    other = str.maketrans("ACGT", "CATG")
    rows = {n: row.translate(other) if n in "de"[-far:] else row for n, row in near.items()}
    (tmp_path / "snps").write_text(as_fasta(rows))
    message = run(tmp_path / "snps", *options, expect=code).stderr
    assert cause in message
    assert "are saturated" in message
    assert run(tmp_path / "snps", *options, "--model", "p").record["taxa"] == 5


def test_outgroups_add_up_and_may_hold_a_comma(run, tmp_path):
    (tmp_path / "tree").write_text("(('a, b':1,c:1):1,d:1,(a:1,b:1):1);")
    for options in (["--outgroup", "a, b", "--outgroup", "c"], ["--outgroup", "c,a, b"]):
        halves = parse(run(tmp_path / "tree", *options).newick).seed_node.child_nodes()
        assert {"a, b", "c"} in map(leaves_under, halves)
