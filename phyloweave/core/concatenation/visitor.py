"""Send each partition to the kernel for its alphabet, with the workspace that this needs."""

from typing import Any

import numpy as np

from phyloweave.core.arrays import Floats, Ints
from phyloweave.core.concatenation.block import Block
from phyloweave.core.concatenation.visit import (
    Outputs,
    Partition,
    Request,
    SiteRates,
    plan_for,
    workspace_for,
)
from phyloweave.core.concatenation.visit_dna import cells_in, visit_dna
from phyloweave.core.concatenation.visit_protein import visit_protein
from phyloweave.core.likelihood.dna.bases import BASES
from phyloweave.core.likelihood.gamma import CATEGORIES

_TOGETHER: Floats = np.empty((0, 0, 2))


class Visitor:
    """One request, for any number of partitions in one thread."""

    def __init__(self, request: Request) -> None:
        self._request, self._plan = _own_copy(request), plan_for(request)
        self._workspaces: dict[int, Floats] = {}

    def protein(
        self, partition: Partition, site_rates: SiteRates, out: Outputs, first_slice: int = 0
    ) -> float:
        """Add to the outputs, and return the log likelihood."""
        room = self._workspace(len(partition.system.values)), np.empty(CATEGORIES + 1, int)
        return visit_protein(
            *room, self._plan, self._request, partition, site_rates, first_slice, out
        )

    def each(
        self,
        block: Block,
        gamma: Floats,
        cat: Floats,
        out: Outputs,
        first_slices: Ints | None = None,
        by_partition: Floats = _TOGETHER,
    ) -> None:
        """Add to the outputs, at rates as in `Rates`. Gains go to any `by_partition` instead."""
        first, dna = np.zeros(len(gamma), int) if first_slices is None else first_slices, block.dna
        if block.packed:
            cells = cells_in(self._workspace(BASES), self._plan)
            own = by_partition[dna] if len(by_partition) else by_partition
            visit_dna(
                cells, self._plan, self._request, block.packed, gamma[dna], first[dna], out, own
            )
            if len(by_partition):
                by_partition[dna] = own
        for p, partition in block.proteins.items():
            own_out = out._replace(gains=by_partition[p]) if len(by_partition) else out
            self.protein(partition, site_rates_of(gamma[p], cat[p]), own_out, int(first[p]))

    def _workspace(self, states: int) -> Floats:
        if states not in self._workspaces:
            self._workspaces[states] = workspace_for(self._request, states)
        return self._workspaces[states]


def site_rates_of(gamma: Floats, cat: Floats) -> SiteRates:
    """Those that are in use for one partition."""
    is_cat = bool(cat[0] > 0)
    return SiteRates(np.array(cat if is_cat else gamma), is_cat, np.zeros(CATEGORIES))


def _own_copy(value: Any) -> Any:
    """Threads must not share a request's workspaces, and a cluster sends it read-only."""
    if isinstance(value, tuple):
        return type(value)(*map(_own_copy, value))
    return value.copy() if isinstance(value, np.ndarray) else value
