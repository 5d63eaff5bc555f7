"""Which taxa the known distances connect."""

from collections.abc import Sequence

import numpy as np

from phyloweave.core.arrays import Floats, Ints
from phyloweave.core.errors import InputError, some


def connected_groups(distance: Floats) -> list[Ints]:
    """The groups of taxa that chains of known distances link, largest first."""
    known = ~np.isnan(distance)
    if len(known) and known[0].all():
        return [np.arange(len(known))]
    unseen = np.ones(len(known), bool)
    groups = []
    while unseen.any():
        group = [int(unseen.argmax())]
        unseen[group] = False
        for taxon in group:
            reached = np.flatnonzero(known[taxon] & unseen)
            unseen[reached] = False
            group.extend(reached.tolist())
            if not unseen.any():
                break
        groups.append(np.sort(group))
    return sorted(groups, key=len, reverse=True)


def require_one_tree(distance: Floats, names: Sequence[str]) -> None:
    """Refuse a matrix that cannot give a single tree."""
    if len(names) < 3:
        raise InputError(f"a tree needs at least three taxa, but there are only {len(names)}")
    groups = connected_groups(distance)
    if len(groups) > 1:
        lines = [f"\n  {some([names[i] for i in group])}" for group in groups[:20]]
        raise InputError(
            f"the taxa fall into {len(groups)} groups with no gene or distance in common, so no "
            f"one tree can join them:{''.join(lines)}"
        )


def loose_taxa(distance: Floats) -> Ints:
    """Those that one other taxon's removal would cut off from the rest, by Tarjan's search."""
    known, n = ~np.isnan(distance), len(distance)
    degree = known.sum(1)
    if 2 * degree.min() > n + 1:  # Any two taxa then share two others.
        return np.empty(0, int)
    order, path, rank = [int(degree.argmax())], [int(degree.argmax())], np.full(n, n)
    rank[order], lowest = 0, np.full(n, n)
    hanging, from_root = list[list[int]](), list[list[int]]()
    while path:
        taxon = path[-1]
        if (unseen := known[taxon] & (rank == n)).any():
            rank[following := int(unseen.argmax())] = len(order)
            order.append(following)
            path.append(following)
            continue
        path.pop()
        lowest[taxon] = min(lowest[taxon], rank[known[taxon]].min())
        if path:
            lowest[path[-1]] = min(lowest[path[-1]], lowest[taxon])
            if lowest[taxon] >= rank[path[-1]]:
                (hanging if len(path) > 1 else from_root).append(order[rank[taxon] :])
    hanging += sorted(from_root, key=len)[:-1]
    return np.array(sorted({taxon for part in hanging for taxon in part}), int)


def looseness(distance: Floats, names: Sequence[str]) -> list[str]:
    """A warning, if some taxa cannot be placed."""
    if len(names) < 4 or not len(loose := loose_taxa(distance)):
        return []
    listed = some([names[i] for i in loose.tolist()])
    return [f"linked to the rest through one taxon only, so their place is arbitrary: {listed}"]
