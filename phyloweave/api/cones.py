"""The public functions on NJ and the BME optimum (Eickmeyer et al. 2008)."""

from collections.abc import Sequence
from itertools import combinations
from typing import Any

import numpy as np
import xarray as xr

from phyloweave.api.objects import as_entry, as_variances, warn
from phyloweave.api.optimality import complete_matrix, geometry_of, optimality_of
from phyloweave.core.geometry import enumeration
from phyloweave.core.geometry.facets import normal, rivals
from phyloweave.core.geometry.margin import neighbour_joining
from phyloweave.core.trees.splits import tree_of_splits
from phyloweave.settings.model import DistanceSettings, GeometrySettings
from phyloweave.settings.validation import validate
from phyloweave.storage.formats.newick import write_newick
from phyloweave.storage.store.datasets import PAIR
from phyloweave.storage.store.groups import strings

_MOST_IN_A_CONE = 40  # taxa, which give 10,000 rows of 780


def optimality(
    matrix: Any, variance: Any = None, *, names: Sequence[str] | None = None, **settings: Any
) -> dict[str, Any]:
    """What `phyloweave optimality --json` prints, for a complete matrix as for `build_tree`.

    It also has `change`: the square matrix of size `distance` that, when added, brings NJ to the
    point of giving another tree. Time is O(taxa^3).
    """
    checked, entry = (
        validate(DistanceSettings, settings),
        as_entry(matrix, "the matrix", warn, names),
    )
    variances = as_variances(variance, matrix, entry, names)
    found, taxa, change = optimality_of(entry, variances, checked, warn)
    return found | {"change": xr.DataArray(change, dict.fromkeys(PAIR, strings(taxa)), PAIR)}


def geometry(taxa: int, **settings: Any) -> dict[str, Any]:
    """What `phyloweave geometry --json` prints. The settings are `samples` and `seed`."""
    return geometry_of(validate(GeometrySettings, settings | {"taxa": taxa}))


def bme_vectors(taxa: int) -> xr.DataArray:
    """For every unrooted binary `tree` of 4 to 8 taxa, the weight of each `pair` in its length.

    The taxa are named from 0, and the trees by their Newick. The BME cone of tree k is where
    `(vectors - vectors[k]) @ distances >= 0`.
    """
    n = validate(GeometrySettings, {"taxa": taxa}).taxa
    trees, names = enumeration.every_tree(n), list(map(str, range(n)))
    newick = strings(write_newick(tree_of_splits(tree, n), names) for tree in trees.tolist())
    coordinates = {"tree": newick, **_pairs(names)}
    return xr.DataArray(enumeration.bme_vectors(trees, n), coordinates, ("tree", "pair"))


def nj_cone(matrix: Any, *, names: Sequence[str] | None = None) -> xr.DataArray:
    """The inequalities `cone @ distances >= 0` under which NJ joins as it does on this matrix.

    There is one for each rival pair at each `step`, some of them redundant. The matrix must be
    complete, and have 4 to 40 taxa.
    """
    entry = as_entry(matrix, "the matrix", warn, names)
    taxa, distance = complete_matrix(entry, validate(DistanceSettings, {}), warn, _MOST_IN_A_CONE)
    steps = list(rivals(tree := neighbour_joining(distance)))
    coordinates = {"step": ("inequality", [step + 1 for step, _ in steps]), **_pairs(taxa)}
    rows = np.array([normal(tree, *rival) for rival in steps])
    return xr.DataArray(rows, coordinates, ("inequality", "pair"))


def _pairs(taxa: Sequence[str]) -> dict[str, Any]:
    sides = zip(*combinations(taxa, 2), strict=True)
    return {name: ("pair", strings(side)) for name, side in zip(PAIR, sides, strict=True)}
