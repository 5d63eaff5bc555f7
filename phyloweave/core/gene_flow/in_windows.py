"""Gene flow in a large tree, sought among a few of its taxa at a time.

The contrasts take every two nodes, so each window of the tree is looked at alone. One more has taxa
from all over it, for the events among the deep lineages.
"""

from collections.abc import Callable, Iterator, Sequence

import numpy as np

from phyloweave.core.arrays import Ints
from phyloweave.core.gene_flow.events import MOST_SIGNALS, Event, Flow, find_gene_flow
from phyloweave.core.gene_flow.evidence import Evidence
from phyloweave.core.gene_flow.lineages import Lineages
from phyloweave.core.trees.splits import mask_of, members
from phyloweave.core.trees.windows import Window

MOST_WINDOWS = 5  # whose signals are fitted: those with the strongest contrasts


def find_in_windows(
    windows: Sequence[Window], evidence_among: Callable[[Ints], Evidence], lineages: Lineages
) -> list[Event]:
    """The strongest first. A lineage is the smallest that holds all that a window has of it."""

    def evidence_of(window: Window) -> Evidence:
        evidence = evidence_among(window.taxa)
        evidence.tests *= len(windows)
        return evidence

    strength = np.array([evidence_of(window).strongest for window in windows])
    chosen = [windows[k] for k in np.argsort(-strength, kind="stable")[:MOST_WINDOWS]]
    found = [event for w in chosen for event in _events_in(w, evidence_of(w), lineages)]
    kept: list[Event] = []
    for event in sorted(found, key=lambda event: -event.z):
        if not any(_are_alike(event.flow, other.flow) for other in kept):
            kept.append(event)
    return kept[:MOST_SIGNALS]


def in_whole_tree(flow: Flow, taxa: Ints, lineages: Lineages) -> Flow:
    """From one whose bits stand for these taxa."""
    present = mask_of(taxa)
    ends = (lineages.holding(mask_of(taxa[members(end)]), present) for end in flow[:2])
    return Flow(next(ends), next(ends), flow.share)


def _events_in(window: Window, evidence: Evidence, lineages: Lineages) -> Iterator[Event]:
    """In the window that has no taxa of its own, one taxon may stand for any lineage above it."""
    for event in find_gene_flow(evidence, lineages.among(window.taxa)):
        recipient = window.taxa[members(event.flow.recipient)]
        if np.isin(recipient, window.own).any() or (not len(window.own) and len(recipient) > 1):
            flow, *rivals = (
                in_whole_tree(each, window.taxa, lineages) for each in (event.flow, *event.rivals)
            )
            yield event._replace(flow=flow, rivals=rivals)


def _are_alike(first: Flow, second: Flow) -> bool:
    return bool(first.recipient & second.recipient and first.donor & second.donor)
