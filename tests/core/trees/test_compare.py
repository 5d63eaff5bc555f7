import json
from itertools import combinations

import numpy as np
import pytest

import phyloweave
from tests.naive.trees import splits_of_newick


def random_newick(random, names, polytomies):
    """Rooted or not, and with the odd node of degree two."""
    parts = list(random.permutation(names))
    while len(parts) > 1:
        count = random.choice([1, 2, 2, 3, 5]) if polytomies else 2
        random.shuffle(parts)
        parts = [*parts[count:], f"({','.join(parts[:count])})"]
    return parts[0] + ";"


def brute_force(first, second, shared):
    def inner_splits(newick):
        sides = {side & shared for side in splits_of_newick(newick)}
        return {frozenset([s, shared - s]) for s in sides if 1 < len(s) < len(shared) - 1}

    def resolution(splits, four):
        cuts = ({side & four for side in split} for split in splits)
        return next((cut for cut in cuts if all(len(side) == 2 for side in cut)), None)

    a, b = inner_splits(first), inner_splits(second)
    quartets = list(map(frozenset, combinations(shared, 4)))
    return {
        "rf": len(a ^ b) / (len(a) + len(b) or 1),
        "quartet": np.mean([resolution(a, four) != resolution(b, four) for four in quartets]),
        "shared_taxa": len(shared),
    }


@pytest.mark.parametrize("polytomies", [(False, False), (False, True), (True, False), (True, True)])
def test_matches_brute_force(polytomies):
    random = np.random.default_rng(0)
    for _ in range(40):
        shared = [f"t{i}" for i in range(random.integers(4, 13))]
        trees = [
            random_newick(random, shared + [f"{own}{i}" for i in range(random.integers(3))], many)
            for own, many in zip("ab", polytomies, strict=True)
        ]
        assert phyloweave.compare(*trees) == pytest.approx(brute_force(*trees, frozenset(shared)))


@pytest.mark.parametrize("polytomies", [False, True])
def test_matches_tqdist(polytomies):
    tqdist = pytest.importorskip("tqdist")
    random = np.random.default_rng(1)
    for n in (10, 60, 300):
        trees = [random_newick(random, [f"t{i}" for i in range(n)], False) for _ in range(2)]
        if polytomies:
            trees = [without_some_branches(random, tree) for tree in trees]
        ours = phyloweave.compare(*trees)["quartet"]
        assert ours == pytest.approx(tqdist.quartet_distance(*trees), abs=1e-12)


def without_some_branches(random, newick):
    text, opened = list(newick), []
    for at, character in enumerate(newick):
        if character == "(":
            opened.append(at)
        elif character == ")" and (start := opened.pop()) and random.random() < 0.4:
            text[start] = text[at] = ""
    return "".join(text)


def test_the_command(cli, tmp_path):
    (tmp_path / "a").write_text("((A,B),C,(D,E),X);")
    (tmp_path / "b").write_text("#NEXUS\nbegin trees; tree t = ((A,C),B,(D,E)); end;")
    done = cli("compare", tmp_path / "a", tmp_path / "b", "--json")
    assert json.loads(done.stdout) == {"rf": 0.5, "quartet": 0.4, "shared_taxa": 5}
    assert cli("compare", tmp_path / "a", tmp_path / "a").stdout.split()[1::2] == ["0", "0", "6"]


@pytest.mark.parametrize(
    ("text", "cause"),
    [
        ("(A,B,(A,C));", "several leaves are named A"),
        ("(A,Y,Z);", "share 1 taxa"),
        (">A\nAC", "no Newick"),
    ],
)
def test_refusals(cli, tmp_path, text, cause):
    (tmp_path / "good").write_text("(A,B,(C,D));")
    (tmp_path / "bad").write_text(text)
    done = cli("compare", tmp_path / "good", tmp_path / "bad")
    assert done.returncode == 2
    assert cause in done.stderr
    assert str(tmp_path / "bad") in done.stderr
