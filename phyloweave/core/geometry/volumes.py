"""The volumes of the NJ and BME cones within the positive orthant, by Monte Carlo."""

import math
from itertools import combinations
from typing import Any

import numpy as np
from numpy.typing import NDArray

from phyloweave.core.arrays import Bools, Floats, Ints, pair_count
from phyloweave.core.geometry.enumeration import bme_vectors, every_tree

_AT_ONCE = 1000  # matrices, to bound the working arrays
# By the sizes of the splits' smaller sides. Any other shape is named by its number of cherries.
_SHAPES: dict[tuple[int, ...], str] = {
    (2, 2, 2, 3, 4): "3 cherries, two of them neighbours",
    (2, 2, 2, 3, 3): "3 cherries, no two neighbours",
}


def cone_volumes(n: int, samples: int, seed: int) -> dict[str, Any]:
    """Shares of directions, in all and by the tree's shape, each with its standard error."""
    trees, random = every_tree(n), np.random.default_rng(seed)
    vectors = bme_vectors(trees, n)
    number = {row.tobytes(): i for i, row in enumerate(np.sort(trees))}
    treelike = _quartet_choices(-np.log2(vectors), n)
    parts = []
    for at in range(0, samples, _AT_ONCE):
        maps = abs(random.standard_normal((min(_AT_ONCE, samples - at), pair_count(n))))
        by_nj = [number[row.tobytes()] for row in np.sort(nj_splits(maps, n))]
        parts.append((by_nj, (maps @ vectors.T).argmin(1), _quartet_choices(maps, n)))
    nj, bme, quartets = map(np.concatenate, zip(*parts, strict=True))
    shape = np.array([_shape(tree, n) for tree in trees.tolist()])
    return {
        "taxa": n,
        "samples": samples,
        **_share("nj_accuracy", nj == bme),
        **_share("quartet_consistency", np.isin(quartets, treelike)),
        "shapes": [
            {
                "shape": name,
                "trees": int(np.count_nonzero(of_shape := shape == name)),
                **_share("nj_volume", of_shape[nj]),
                **_share("bme_volume", of_shape[bme]),
                **_share("nj_accuracy", (nj == bme)[of_shape[bme]]),
            }
            for name in sorted(set(shape.tolist()))
        ],
    }


def nj_splits(maps: Floats, n: int) -> Ints:
    """NJ on many small condensed matrices at once. Gives splits as `every_tree` does."""
    each, (first, second) = np.arange(len(maps)), np.triu_indices(n, 1)
    d = np.zeros((len(maps), n, n))
    d[:, first, second] = d[:, second, first] = maps
    below = np.tile(1 << np.arange(n), (len(maps), 1))
    joined = []
    for r in range(n, 3, -1):
        (first, second), total = np.triu_indices(r, 1), d.sum(2)
        best = ((r - 2) * d[:, first, second] - total[:, first] - total[:, second]).argmin(1)
        x, y = first[best], second[best]
        joined.append(below[each, x] | below[each, y])
        new = (d[each, x] + d[each, y] - d[each, x, y][:, None]) / 2
        d[each, x], d[each, :, x], below[each, x] = new, new, joined[-1]
        d[each, y], below[each, y] = d[:, -1], below[:, -1]
        d[each, :, y] = d[:, :, -1]
        d, below = d[:, :-1, :-1], below[:, :-1]
    sides = np.column_stack(joined)
    return np.where(sides & 1, sides ^ (1 << n) - 1, sides).astype(np.uint16)


def _quartet_choices(maps: Floats, n: int) -> NDArray[np.bytes_]:
    """For each map, a word that says how the four-point rule pairs off every four taxa."""
    cell = {pair: i for i, pair in enumerate(combinations(range(n), 2))}
    cells = [
        [(cell[a, b], cell[c, d]), (cell[a, c], cell[b, d]), (cell[a, d], cell[b, c])]
        for a, b, c, d in combinations(range(n), 4)
    ]
    letters = np.array(maps[:, cells].sum(3).argmin(2) + 1, np.uint8, order="C")
    return letters.view(f"S{len(cells)}")[:, 0]


def _shape(splits: list[int], n: int) -> str:
    sizes = tuple(sorted(min(side.bit_count(), n - side.bit_count()) for side in splits))
    cherries = sizes.count(2)
    return _SHAPES.get(sizes, f"{cherries} cherries" if cherries > 2 else "caterpillar")


def _share(name: str, hits: Bools) -> dict[str, float]:
    share = float(hits.mean())
    return {name: share, f"{name}_se": math.sqrt(share * (1 - share) / len(hits))}
