"""Every tree file has the same names for ape, DendroPy and IQ-TREE."""

import shutil
import subprocess

import dendropy
import pytest

from phyloweave.storage.formats.annotated import write_annotated
from phyloweave.storage.formats.newick import quote, read_newick
from phyloweave.storage.formats.nexus import read_nexus

NAMES = ["Acer_rubrum", "Poa_sp._1", "uce-12", "x|y", "Zea_mays_B73", "007"]
FILES = ("species.nwk", "coalescent.nwk", "distance.nwk", "consensus.nwk", "species.nex")


@pytest.fixture(scope="module")
def out(finish):
    trees = ["(({}:1,{}:1):1,({}:1,{}:2):1,({}:1,{}:3):1);".format(*NAMES)] * 3
    return finish(trees, bootstrap=3).out


@pytest.mark.parametrize("keeps_underscores", [True, False])
def test_dendropy(out, keeps_underscores):
    for file in FILES:
        schema = "nexus" if file.endswith("nex") else "newick"
        tree = dendropy.Tree.get(
            path=out / file, schema=schema, preserve_underscores=keeps_underscores
        )
        expected = {name if keeps_underscores else name.replace("_", " ") for name in NAMES}
        assert {leaf.taxon.label for leaf in tree.leaf_nodes()} == expected, file


@pytest.fixture(scope="module")
def ape():
    if not shutil.which("Rscript") or subprocess.run(["Rscript", "-e", "library(ape)"]).returncode:
        pytest.skip("R's ape is absent")


def test_nexus_keeps_spaces_brackets_and_numbers_on_their_own_tips(ape, tmp_path):
    names = ["Acer rubrum", "Poa (L.) sp. 1", "2", "1", "a:b=c"]
    (gene,) = read_newick("(({}:1,{}:2):9,{}:3,({}:4,{}:5):9);".format(*map(quote, names)))
    (file := tmp_path / "species.nex").write_text(write_annotated(gene.tree, names, {}, False))
    script = """tree <- ape::read.nexus(commandArgs(TRUE))
    cat(tree$tip.label[tree$edge[match(1:5, tree$edge.length), 2]], sep = "\n")"""
    assert subprocess.check_output(["Rscript", "-e", script, file], text=True).splitlines() == names
    theirs = dendropy.Tree.get(path=file, schema="nexus").leaf_nodes()
    assert [leaf.taxon.label for leaf in sorted(theirs, key=lambda n: n.edge_length)] == names
    assert read_nexus(file.read_text())[0].names == names


def test_ape(ape, out):
    script = """for (file in commandArgs(TRUE)) {
        read <- if (endsWith(file, "nex")) ape::read.nexus else ape::read.tree
        cat(read(file)$tip.label, "\n")
    }"""
    lines = subprocess.check_output(["Rscript", "-e", script, *FILES], cwd=out, text=True)
    assert [set(line.split()) for line in lines.splitlines()] == [set(NAMES)] * len(FILES)


@pytest.mark.skipif(not shutil.which("iqtree2"), reason="IQ-TREE is absent")
def test_iqtree(out, tmp_path):
    """It refuses to compare trees whose names differ, and reads no NEXUS tree."""
    (tmp_path / "trees").write_text("".join((out / file).read_text() for file in FILES[:-1]))
    (tmp_path / "named").write_text("(({},{}),({},{}),({},{}));".format(*NAMES))
    command = ["iqtree2", "-rf", "named", "trees", "--prefix", "rf"]
    subprocess.run(command, cwd=tmp_path, check=True, capture_output=True)
    assert (tmp_path / "rf.rfdist").read_text().split()[3::2] == ["0"] * 4
