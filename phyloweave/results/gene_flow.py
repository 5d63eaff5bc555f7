"""The events of gene flow, as a table and in words."""

from collections.abc import Sequence

import numpy as np
import xarray as xr

from phyloweave.core.gene_flow.events import Event
from phyloweave.core.trees.tree import Tree, clades
from phyloweave.results.bias import named_group
from phyloweave.results.trees import as_cell
from phyloweave.storage.store.declarations import Table
from phyloweave.storage.store.groups import strings

GENE_FLOW = Table(
    "event",
    {
        "recipient": "the taxa of the lineage that received genes",
        "donor": "those of the lineage that gave them",
        "share": "that of the recipient's genes which came from the donor",
        "z": "the strongest of the contrasts that it explains, in standard errors",
        "p": "its p-value, allowing for all the contrasts",
        "direction": "known, or unknown if the reverse fits about as well",
    },
)
_TOO_FAR = 0.1  # substitutions per site


def gene_flow_table(events: Sequence[Event], taxa: list[str]) -> xr.Dataset:
    """That of gene_flow.tsv."""
    columns = {
        "recipient": strings(as_cell(event.recipient, taxa) for event in events),
        "donor": strings(as_cell(event.donor, taxa) for event in events),
        **{k: np.array([getattr(e, k) for e in events], float) for k in ("share", "z", "p")},
        "direction": strings("known" if event.has_direction else "unknown" for event in events),
    }
    return GENE_FLOW.of(columns)


def in_words(event: Event, taxa: list[str], tree: Tree | None) -> str:
    """A clause that names both lineages. The `tree` has lengths in substitutions per site."""
    recipient, donor = (named_group(mask, taxa) for mask in (event.recipient, event.donor))
    text = f"between {recipient} and {donor}, in a direction that the genes do not tell"
    if event.has_direction:
        text = f"about {event.share:.0%} of the genes of {recipient} from the lineage of {donor}"
    if tree and _divergence(event, tree) > _TOO_FAR:
        text += ", though they were too far apart for hybrids to be likely"
    return text


def _divergence(event: Event, tree: Tree) -> float:
    """The least that it can have been at the time: the path between the two lineages' stems."""
    everyone, both = (1 << tree.leaves) - 1, event.recipient | event.donor
    ends = {event.recipient, event.donor}
    return sum(
        length
        for side, length in zip(clades(tree), tree.length.tolist(), strict=True)
        if side & both in ends and ends.isdisjoint((side, everyone ^ side))
    )
