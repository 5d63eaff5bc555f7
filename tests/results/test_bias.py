"""The warnings of a systematic error, and the rule that chooses the species tree."""

import numpy as np
import pytest

from phyloweave.core.trees.long_branches import long_taxa
from phyloweave.core.trees.tree import Tree
from phyloweave.results import bias
from phyloweave.results.choice import Evidence, choose
from tests.naive.trees import parse

TAXA, MADE = list("abcdefgh"), ["distance", "coalescent", "concatenation"]
SORTING = Evidence(100, 100, 20, 400, 80, 60, diversity=0.01, is_attracted=False, alphabet="dna")


def tree_of(newick):
    """A branch with no length has 0.05."""
    whole = parse(newick)
    nodes = sorted(whole.leaf_nodes(), key=lambda leaf: leaf.taxon.label)
    nodes += whole.postorder_internal_node_iter()
    parent = [nodes.index(node.parent_node) if node.parent_node else -1 for node in nodes]
    return Tree(np.array(parent), np.array([node.edge.length or 0.05 for node in nodes]), len(TAXA))


@pytest.mark.parametrize(
    ("newick", "long", "joined"),
    [
        ("((a:1,b:1),(c,d),((e,f),(g,h)));", "ab", "a with b"),
        ("((a:1,(b,c):1),d,((e,f),(g,h)));", "abc", "a with (b, c)"),
        ("((a:1,c),(b:1,d),((e,f),(g,h)));", "ab", None),
        ("(((a:1,c),b:1),d,((e,f),(g,h)));", "ab", None),
        ("((a,b):1,(c,d),((e,f),(g,h)));", "ab", None),
        ("((a,b),(c,d),((e,f),(g,h)));", "", None),
    ],
)
def test_long_branches_are_named_only_if_they_are_joined_by_a_short_one(newick, long, joined):
    is_long = long_taxa(tree := tree_of(newick))
    assert "".join(np.array(TAXA)[is_long]) == long
    said = bias.long_branch_warnings(tree, is_long, TAXA)
    assert [text.split(": ")[1].split(".")[0] for text in said] == [joined] * bool(joined)


def test_one_move_is_told_as_one_however_many_branches_it_changes():
    plain, better = map(tree_of, ["(a,b,(c,(d,(e,(f,(g,h))))));", "(b,c,(d,(e,(f,(g,(a,h))))));"])
    (said,) = bias.model_warnings(plain, better, TAXA)
    assert said.startswith("5 of the concatenated tree's branches")
    assert said.endswith("put a beside h, not b")
    assert not bias.model_warnings(plain, plain, TAXA)


@pytest.mark.parametrize(
    ("change", "analysis", "because"),
    [
        ({}, "coalescent", "(20% of their 400 well-supported branches"),
        ({"diversity": None}, "coalescent", "it allows for that."),
        ({"diversity": 0.1}, "coalescent", "differed at 10% of their bases"),
        ({"diversity": 0.1, "alphabet": "protein"}, "concatenation", "their own error"),
        ({"diversity": 0.5}, "concatenation", "their own error"),
        ({"is_attracted": True}, "concatenation", "long branches that site profiles part"),
        ({"conflicting": 4}, "concatenation", "share one history"),
        ({"strong": 3, "conflicting": 1}, "concatenation", "too few well-supported"),
        ({"decisive": 3}, "concatenation", "fewer than 5 genes"),
        ({"genes": 1, "loci": 1}, "concatenation", "only one alignment"),
        ({"loci": 2}, "concatenation", "The 100 genes make up only 2 loci"),
        ({"branches": 250}, "concatenation", "too few well-supported"),
    ],
)
def test_the_rule(change, analysis, because):
    choice = choose(MADE, "auto", lambda: SORTING._replace(**change))
    assert choice.analysis == analysis
    assert because in choice.rule
