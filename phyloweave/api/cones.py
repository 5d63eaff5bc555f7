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
    """Ask whether neighbour joining (NJ) finds the shortest tree, and how near it is to changing.

    Parameters
    ----------
    matrix : path, matrix or gene
        As `build_tree` takes it, with 4 to 2,000 taxa and no missing distance.
    variance : path or matrix, optional
        The variances of the distances, to get answers in standard errors too.
    names : list of str, optional
        The taxon of each row of an array. Rows without names are numbered from 0.
    **settings
        The options of `phyloweave optimality`, with `_` for `-`.

    Returns
    -------
    dict
        What that command prints under `--json`, such as `nj_is_best` and `distance`. It also has
        `change`: the square matrix of size `distance` that, when added, brings NJ to the point of
        giving another tree.

    Notes
    -----
    It follows Eickmeyer et al. (2008). Time is O(taxa^3).

    Examples
    --------
    >>> import phyloweave
    >>> matrix = [[0, 3, 5, 6], [3, 0, 6, 7], [5, 6, 0, 7], [6, 7, 7, 0]]
    >>> found = phyloweave.optimality(matrix)
    >>> found["nj_is_best"], round(found["distance"], 3)
    (True, 1.0)
    """
    checked = validate(DistanceSettings, settings)
    entry = as_entry(matrix, "the matrix", warn, names)
    variances = as_variances(variance, matrix, entry, names)
    found, taxa, change = optimality_of(entry, variances, checked, warn)
    return found | {"change": xr.DataArray(change, dict.fromkeys(PAIR, strings(taxa)), PAIR)}


def geometry(taxa: int, **settings: Any) -> dict[str, Any]:
    """Estimate how often neighbour joining finds the shortest tree of a random matrix.

    Parameters
    ----------
    taxa : int
        The number of taxa, from 4 to 8.
    **settings
        `samples`, the number of matrices to draw, and the `seed` of the random numbers.

    Returns
    -------
    dict
        What `phyloweave geometry --json` prints. `nj_accuracy` is the share of the matrices on
        which it does, and `nj_accuracy_se` the standard error of that.

    Examples
    --------
    With four taxa it always does.

    >>> import phyloweave
    >>> phyloweave.geometry(4, samples=1000)["nj_accuracy"]
    1.0
    """
    return geometry_of(validate(GeometrySettings, settings | {"taxa": taxa}))


def bme_vectors(taxa: int) -> xr.DataArray:
    """Give the weight of each distance in the balanced length of every unrooted binary tree.

    Parameters
    ----------
    taxa : int
        The number of taxa, from 4 to 8. They are named from 0.

    Returns
    -------
    xarray.DataArray
        A row for each `tree`, named by its Newick, and a column for each `pair` of taxa. Tree k is
        the shortest where `(vectors - vectors[k]) @ distances >= 0`.

    Examples
    --------
    >>> import phyloweave
    >>> dict(phyloweave.bme_vectors(5).sizes)
    {'tree': 15, 'pair': 10}
    """
    n = validate(GeometrySettings, {"taxa": taxa}).taxa
    trees, names = enumeration.every_tree(n), list(map(str, range(n)))
    newick = strings(write_newick(tree_of_splits(tree, n), names) for tree in trees.tolist())
    coordinates = {"tree": newick, **_pairs(names)}
    return xr.DataArray(enumeration.bme_vectors(trees, n), coordinates, ("tree", "pair"))


def nj_cone(matrix: Any, *, names: Sequence[str] | None = None) -> xr.DataArray:
    """Give the inequalities under which neighbour joining makes the same joins as on this matrix.

    Parameters
    ----------
    matrix : path, matrix or gene
        As `build_tree` takes it, with 4 to 40 taxa and no missing distance.
    names : list of str, optional
        The taxon of each row of an array. Rows without names are numbered from 0.

    Returns
    -------
    xarray.DataArray
        The rows of `cone @ distances >= 0`, with a column for each `pair` of taxa. There is a row
        for each rival pair at each `step`, and some are redundant.

    Examples
    --------
    >>> import phyloweave
    >>> matrix = [[0, 3, 5, 6], [3, 0, 6, 7], [5, 6, 0, 7], [6, 7, 7, 0]]
    >>> cone = phyloweave.nj_cone(matrix)
    >>> bool((cone.values @ [3, 5, 6, 6, 7, 7] >= 0).all())
    True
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
