"""What the commands `optimality` and `geometry` find."""

from collections.abc import Sequence
from typing import Any

import numpy as np

from phyloweave.api.single_gene import in_order, matrix_of, variances_of
from phyloweave.core.arrays import Floats
from phyloweave.core.errors import InputError, blame, clip
from phyloweave.core.geometry import enumeration, volumes
from phyloweave.core.geometry.margin import Margin, find_margin, neighbour_joining
from phyloweave.core.minimum_evolution.averages import balanced_averages, with_lengths
from phyloweave.core.minimum_evolution.search import balanced_length, refine
from phyloweave.core.trees.splits import members, splits_by_node, tree_of_splits
from phyloweave.settings.model import DistanceSettings, GeometrySettings
from phyloweave.storage.formats.newick import write_newick
from phyloweave.storage.inputs.entries import Entry
from phyloweave.storage.inputs.files import Warn

MOST_TAXA = 2000  # The search is cubic, and keeps several square matrices.


def complete_matrix(
    entry: Entry, settings: DistanceSettings, warn: Warn, most: int = MOST_TAXA
) -> tuple[list[str], Floats]:
    """With its taxa sorted, as `tree` has them when it breaks ties."""
    taxa, distance = matrix_of(entry, settings, warn)
    with blame(entry.location):
        if not 4 <= len(taxa) <= most:
            raise InputError(f"has {len(taxa):,} taxa, and this needs 4 to {most:,}")
        if len(holes := np.argwhere(np.isnan(distance))):
            i, j = holes[0]
            raise InputError(
                f"has no distance from {clip(taxa[i])} to {clip(taxa[j])}, and NJ needs them all"
            )
    return sorted(taxa), np.ascontiguousarray(in_order(distance, taxa, sorted(taxa)), float)


def optimality_of(
    entry: Entry, variances: Entry | None, settings: DistanceSettings, warn: Warn
) -> tuple[dict[str, Any], list[str], Floats]:
    """The findings as plain values, the taxa, and the change of the matrix that was found."""
    taxa, distance = complete_matrix(entry, settings, warn)
    variance = variances_of(variances, taxa, distance, settings) if variances else None
    margin = find_margin(distance, np.ones_like(distance))
    found = _against_best(distance, taxa) | {
        "distance": margin.distance,
        **_contest(margin, taxa),
        "order_distance": margin.order_distance,
    }
    if variances and variance is not None:
        if not (variance > 0).any():
            raise InputError(f"{variances.location}: every variance is zero")
        likeliest = find_margin(distance, np.maximum(variance, variance[variance > 0].min()))
        found |= {"standard_errors": likeliest.distance, "likeliest": _contest(likeliest, taxa)}
    return found, taxa, margin.change


def geometry_of(settings: GeometrySettings) -> dict[str, Any]:
    """See `cone_volumes`."""
    return volumes.cone_volumes(settings.taxa, settings.samples, settings.seed)


def _against_best(distance: Floats, taxa: Sequence[str]) -> dict[str, Any]:
    nj, n = neighbour_joining(distance), len(taxa)
    if exact := n <= enumeration.MOST_TAXA:
        best = tree_of_splits(enumeration.least_tree(distance), n)
        best = with_lengths(balanced_averages(best, distance), balanced=True)
    else:
        best = refine(nj, distance, "spr")
    of_nj, least = balanced_length(nj, distance), balanced_length(best, distance)
    if is_best := of_nj - least <= 1e-12 * of_nj:
        best, least = nj, of_nj
    return {
        "taxa": n,
        "search": "exact" if exact else "spr",
        "nj_length": of_nj,
        "best_length": least,
        "nj_is_best": is_best,
        "splits_differing": len(set(splits_by_node(nj)) - set(splits_by_node(best))),
        "nj_tree": write_newick(nj, taxa),
        "best_tree": write_newick(best._replace(length=np.maximum(best.length, 0)), taxa),
    }


def _contest(margin: Margin, taxa: Sequence[str]) -> dict[str, Any]:
    join, rival = (
        [[taxa[i] for i in members(mask)] for mask in pair] for pair in (margin.join, margin.rival)
    )
    return {"step": margin.step + 1, "join": join, "rival": rival}
