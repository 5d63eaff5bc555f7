"""What programs write beside names and trees: ranges of sites, numbers, and supports."""

import pytest

from phyloweave.storage.inputs.entries import scan
from phyloweave.storage.inputs.listing import list_inputs
from phyloweave.storage.inputs.selection import select
from tests.helpers import relabel

TREE = "((A:0.1,B:0.2){0}:0.3,(C:0.4,D:0.5){0}:0.6,E:{1});\n"
RIVAL = "((A:0.1,C:0.2):0.3,(B:0.4,D:0.5):0.6,E:{});\n"


@pytest.mark.parametrize("label", ["{}/{}-300", "{}:{}-300(+) gene"])
def test_a_range_is_no_part_of_a_name(run, genes, tmp_path, label):
    done = run(genes)
    relabel(genes, lambda name, gene: label.format(name, gene + 1))
    (tmp_path / "map.tsv").write_text("".join(f"{name}\t{name}\n" for name in done.matrix[0]))
    for options in ([], ["--taxon-map", tmp_path / "map.tsv"], ["--taxon-pattern", r"^(\S+)"]):
        assert run(genes, *options).files() == done.files()


def test_a_range_in_one_gene(run, genes):
    expected = run(genes).files()
    relabel(genes, lambda name, gene: f"{name}/1-222" if gene == 2 else name)
    assert run(genes).files() == expected


def test_vouchers_are_no_ranges(run, genes):
    vouchers = {name: f"Smith/12-{k}" for k, name in enumerate(run(genes).matrix[0])}
    relabel(genes, lambda name, _: vouchers[name])
    assert run(genes).matrix[0] == list(vouchers.values())


def test_numbers_before_trees(run, tmp_path):
    trees = [TREE.format("", k) for k in (1, 2, 3)] + [RIVAL.format(k) for k in (4, 5)]

    def numbered(numbers, *options):
        path = tmp_path / "loci.trees"
        path.write_text("".join(f"{n}\t{tree}" for n, tree in zip(numbers, trees, strict=True)))
        return run(path, *options)

    plain, names = numbered([""] * 5).files(), [12, 35, 58, 4471, 5162]
    done = numbered(names)
    assert done.files() != plain
    assert "(12, 35, 58 and 2 more) are taken as their genes' lengths" in done.record["warnings"][0]
    assert "--lengths none" in done.record["warnings"][0]
    for done in (numbered(names, "--lengths", "none"), numbered(range(1, 6))):
        assert (done.files(), done.record["warnings"]) == (plain, [])


@pytest.mark.parametrize(
    ("best", "supported", "other"),
    [
        ("{}.raxml.bestTree", "{}.raxml.support", "{}.raxml.bestTreeCollapsed"),
        ("{}.raxml.bestTree", "{}.raxml.supportFBP", "{}.raxml.supportTBE"),
        ("RAxML_bestTree.{}", "RAxML_bipartitions.{}", "RAxML_result.{}"),
        ("{}/RAxML_bestTree.best", "{}/RAxML_bipartitions.final", "{}/RAxML_result.best"),
    ],
)
def test_raxmls_tree_with_supports_is_used(tmp_path, best, supported, other):
    """The last gene has no bootstrap."""
    for gene in (1, 2, 3):
        for name in (best, other, supported) if gene < 3 else (best,):
            path = tmp_path / "trees" / name.format(f"g{gene}")
            path.parent.mkdir(parents=True, exist_ok=True)
            path.write_text(TREE.format(90 if name == supported else "", gene))
    entries = select(scan(list_inputs([str(tmp_path / "trees")])), None)
    used = {entry.location.partition("/trees/")[2] for entry in entries if entry.status == "found"}
    assert used == {supported.format("g1"), supported.format("g2"), best.format("g3")}
