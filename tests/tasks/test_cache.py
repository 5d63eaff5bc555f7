"""One cache and one budget, for blocks of any kind."""

import numpy as np
import pytest

from phyloweave.core.sequences.alignment import encode
from phyloweave.core.trees.tree import Tree
from phyloweave.tasks import cache as module
from phyloweave.tasks.cache import Cache

TREES = [Tree(np.arange(900), np.zeros(0), 3), Tree(np.arange(50, dtype="i4")[::2], np.ones(2), 2)]
ALIGNMENTS = [(["a", "b"], encode(np.full((2, 4000), ord("C"), np.uint8)))]


@pytest.mark.parametrize("disk", [True, False])
def test_kinds_share_the_memory_and_the_rest_goes_to_disk(monkeypatch, disk):
    monkeypatch.setattr(module, "_is_in_memory", lambda _: not disk)
    cache = Cache(10_000)
    blocks = {("trees", 0): TREES, ("alignments", 0): ALIGNMENTS, ("trees", 1): TREES}
    for name, block in blocks.items():
        cache.put(*name, block)
    first, *others = (cache.get(*name) for name in blocks)
    assert first is TREES
    np.testing.assert_equal(others, [ALIGNMENTS, TREES] if disk else [None, None])
    if disk:
        assert others[0] is not ALIGNMENTS
        assert others[1][0].parent.flags.writeable
    cache.drop("trees")
    cache.put("alignments", 1, ALIGNMENTS)
    assert (cache.get("trees", 0), cache.get("alignments", 1) is ALIGNMENTS) == (None, True)
