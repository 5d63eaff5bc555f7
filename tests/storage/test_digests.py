"""Keys of stored work go by named fields."""

from typing import NamedTuple

from phyloweave.core.options import DistanceOptions, TreeOptions
from phyloweave.storage.digests import key_of
from phyloweave.tasks import released_keys


class Before(NamedTuple):
    model: str = "auto"
    sites: int = 10


class After(NamedTuple):
    codons: str = "none"
    sites: int = 10
    model: str = "auto"


def test_a_new_option_changes_no_key_until_it_is_set():
    key = key_of(gene="a", options=Before(sites=5))
    assert key == key_of(options=After(sites=5), gene="a", excluded=[], aligned=False)
    assert key != key_of(gene="a", options=After(sites=5, codons="positions"))
    assert key != key_of(gene="a", options=After(sites=5), excluded=["b"])


def test_different_work_has_different_keys():
    ways = [
        {"options": DistanceOptions()},
        {"options": DistanceOptions(gene_trees=TreeOptions())},
        {"options": DistanceOptions(gene_trees=TreeOptions("nj"))},
        {"options": None},
        {"seed": 0},
        {"seed": 1},
        {"other": 1},
    ]
    assert len({key_of(**way) for way in ways}) == len(ways)


def test_a_released_key_matches_nothing_once_a_newer_option_is_set(monkeypatch):
    monkeypatch.setitem(released_keys._FIELDS, After, "model sites")
    assert released_keys._positional(After(sites=5)) == ["auto", 5]
    assert released_keys._positional(After(sites=5, codons="positions")) != ["auto", 5]
