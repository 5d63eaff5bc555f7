"""Which taxa the known distances connect."""

from collections.abc import Sequence

import numpy as np

from phyloweave.core._arrays import Floats, Ints
from phyloweave.core._errors import InputError, some


def connected_groups(distance: Floats) -> list[Ints]:
    """The groups of taxa that chains of known distances link, largest first."""
    known = ~np.isnan(distance)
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
