"""What an update has to look at again: the rows that are not as they were in the last results."""

from collections import Counter, defaultdict
from collections.abc import Mapping, Sequence
from typing import NamedTuple

import numpy as np

from phyloweave.core.arrays import Bools
from phyloweave.storage.store.blocks import Stored
from phyloweave.tasks.prepared import Preparation

Prepared = Mapping[str, Stored[Preparation]]  # by gene


class Growth(NamedTuple):
    """How the prepared genes differ from the last ones."""

    changed: dict[str, set[str]]  # by gene: the taxa whose rows in it are new, altered or gone
    share: float  # that of those rows, beside all that there are now
    new: set[str]  # the taxa that have mostly new rows, and so are placed anew

    def is_touched(self, taxa: Sequence[str]) -> Bools:
        """By taxon, whether any of its rows has changed."""
        touched = set[str]().union(*self.changed.values())
        return np.array([taxon in touched for taxon in taxa])


def growth_between(before: Prepared, after: Prepared) -> Growth:
    """A gene that is a tree or a matrix has no rows to compare, so only its taxa count."""
    changed, rows, new_rows = {}, Counter[str](), Counter[str]()
    for gene in before.keys() | after.keys():
        old, new = (_marks(genes.get(gene)) for genes in (before, after))
        changed[gene] = {taxon for taxon, _ in old.items() ^ new.items()}
        rows.update(new.keys())
        new_rows.update(changed[gene] & new.keys())
    share = sum(map(len, changed.values())) / max(rows.total(), 1)
    return Growth(changed, share, {t for t, count in new_rows.items() if 2 * count > rows[t]})


def _marks(gene: Stored[Preparation] | None) -> dict[str, int]:
    """By taxon, the sum of those of its rows."""
    marks = defaultdict[str, int](int)
    if gene:
        for taxon, mark in zip(
            gene.members, gene.facts.marks or [1] * len(gene.members), strict=True
        ):
            marks[taxon] += mark
    return marks
