"""The signals of gene flow: which to defend, and those as a table and in words."""

from collections.abc import Mapping, Sequence
from typing import NamedTuple

import numpy as np
import xarray as xr

from phyloweave.core.arrays import Floats
from phyloweave.core.concatenation.recoded import LEAST_PULL, pull
from phyloweave.core.errors import some
from phyloweave.core.gene_flow.events import Event, Flow
from phyloweave.core.gene_flow.lineages import Lineages
from phyloweave.core.gene_flow.patterns import MOST_SHARE
from phyloweave.core.trees.splits import members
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
        "direction": "known, or unknown if there are other readings",
        "lower": "the lower end of the share's 95% interval",
        "upper": "its upper end",
        "genes": "those that show it best, with commas between them",
        "readings": "any others that fit about as well, each as recipient < donor and its share",
    },
)
_LEAST_SHARE = 0.05  # of the genes
# Substitutions per site: between two lineages when the genes would have crossed; and between their
# tips, beyond which a gene's weak branches err in one direction.
_TOO_FAR, _DISTANT = 0.3, 0.6


class Doubts(NamedTuple):
    """What else could cause a signal."""

    lineages: Lineages
    flawed: int  # the taxa whose sequences are poor
    blames_gene_trees: bool  # whether their conflict is more than lineage sorting can explain
    in_substitutions: bool  # whether the lineages' lengths are
    has_supports: bool  # whether the gene trees do
    shifts: Mapping[int, Floats]  # in composition, by side of the tree; empty if they are unknown


def likelier_cause(event: Event, doubts: Doubts, taxa: Sequence[str]) -> str | None:
    """None for an event that is to be defended."""
    recipient, donor, share = event.flow
    if doubts.blames_gene_trees:
        return "errors of the gene trees, which conflict more than lineage sorting can explain"
    for flow in (event.flow, *event.rivals):
        if flow.recipient & doubts.flawed == flow.recipient:
            poor = some([taxa[taxon] for taxon in members(flow.recipient)], 3)
            return f"the poor sequences of {poor}"
    if doubts.shifts and _pull(event.flow, doubts) >= LEAST_PULL:
        return "the like composition of the two, which draws them together in the gene trees"
    if not event.is_possible:
        return (
            "paralogs, errors or an unsampled relative, as no two lineages that lived at one time "
            "would give it"
        )
    if doubts.lineages.is_long(recipient):
        return "the recipient's long branch, as errors or a fast rate draw it away from its place"
    if doubts.lineages.has_distant_outgroup(recipient, donor):
        return "errors of homology, as one of the two is a distant outgroup"
    if doubts.in_substitutions and doubts.lineages.divergence(recipient, donor) > _TOO_FAR:
        return "paralogs or errors of the gene trees, as the two were too far apart to interbreed"
    is_distant = doubts.in_substitutions and doubts.lineages.distance(recipient, donor) > _DISTANT
    if is_distant and not doubts.has_supports:
        return "errors of the gene trees, which are of distant taxa and have no supports"
    if share >= MOST_SHARE:
        return "an error in the species tree here, as most of the genes would have crossed"
    if share < _LEAST_SHARE:
        return "a few paralogous or stray sequences, as so small a share needs no more"
    return None


def _pull(flow: Flow, doubts: Doubts) -> float:
    """That of composition, between each of the two and its nearest relatives."""

    def relatives(end: int, other: int) -> int:
        around = (side for side in doubts.shifts if side & end == end != side and not side & other)
        return min(around, key=int.bit_count, default=0) & ~end

    recipient, donor, _ = flow
    sides = recipient, donor, relatives(donor, recipient), relatives(recipient, donor)
    return pull(*(doubts.shifts[side] for side in sides)) if all(sides) else 0


def gene_flow_table(events: Sequence[Event], taxa: list[str], genes: Sequence[str]) -> xr.Dataset:
    """That of gene_flow.tsv."""
    figures = np.reshape([(e.flow.share, e.z, e.p, *e.interval) for e in events], (-1, 5))
    columns = {
        "recipient": strings(as_cell(event.flow.recipient, taxa) for event in events),
        "donor": strings(as_cell(event.flow.donor, taxa) for event in events),
        **dict(zip(("share", "z", "p", "lower", "upper"), figures.T, strict=True)),
        "direction": strings("unknown" if event.rivals else "known" for event in events),
        "genes": strings(",".join(genes[p] for p in event.genes) for event in events),
        "readings": strings(readings_cell(event.rivals, taxa) for event in events),
    }
    return GENE_FLOW.of(columns)


def readings_cell(flows: Sequence[Flow], taxa: Sequence[str]) -> str:
    """With semicolons between them."""
    cells = (f"{as_cell(r, taxa)} < {as_cell(d, taxa)} {share:.2f}" for r, d, share in flows)
    return "; ".join(cells)


def in_words(event: Event, taxa: Sequence[str]) -> str:
    """A clause with every reading."""
    text = flow_in_words(event.flow, taxa, event.interval)
    if not event.rivals:
        return text
    rivals = "; or ".join(flow_in_words(rival, taxa) for rival in event.rivals)
    return f"{text}; or, as the genes cannot tell them apart, {rivals}"


def flow_in_words(flow: Flow, taxa: Sequence[str], interval: Sequence[float] = ()) -> str:
    """A donor that is most of the taxa is the rest of the tree."""
    recipient, donor = named_group(flow.recipient, taxa), named_group(flow.donor, taxa)
    donor = f"the lineage of {donor}"
    if 2 * flow.donor.bit_count() > len(taxa):
        donor = f"outside {named_group(flow.donor ^ ((1 << len(taxa)) - 1), taxa)}"
    within = f" ({interval[0]:.0%} to {interval[1]:.0%})" if interval else ""
    return f"about {flow.share:.0%}{within} of the genes of {recipient} from {donor}"
