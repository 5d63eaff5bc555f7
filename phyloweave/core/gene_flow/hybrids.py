"""Test a hybrid that the user suspects.

The species tree already has the hybrid nearer to one parent. What is tested is that a share of its
genes came from the other.
"""

from collections.abc import Sequence
from typing import NamedTuple

from phyloweave.core.gene_flow.events import Flow, flow_of
from phyloweave.core.gene_flow.evidence import Evidence, Reading, Weighed
from phyloweave.core.gene_flow.lineages import Lineages
from phyloweave.core.gene_flow.patterns import ALONG, Move, path_of

Trio = tuple[int, int, int]  # the taxa: a hybrid, and its parents


class HybridTest(NamedTuple):
    """The `flow` is from the parent that is further off in the tree."""

    flow: Flow
    nearer_parent: int  # as a bit, like the lineages
    interval: tuple[float, float]
    z: float
    genes: list[int]  # that show it best
    rivals: list[Flow]  # the other readings that it does not beat


def hybrid_tests(evidence: Evidence, lineages: Lineages, trios: Sequence[Trio]) -> list[HybridTest]:
    """In the same order."""
    spans, groups = lineages.spans(evidence.masks), []
    for trio in trios:
        claim = _claim(evidence, trio)
        alike = evidence.readings_like(claim, spans, evidence.mean)
        groups.append([claim, *(other for other in alike if _differs(evidence, claim, other))])
    weighed = zip(trios, evidence.weighed(groups), strict=True)
    return [_result(evidence, trio, *readings) for trio, readings in weighed]


def _claim(evidence: Evidence, trio: Trio) -> Reading:
    """Of two parents that are equally far off, the one that the genes favour as the donor."""
    hybrid, *parents = trio
    steps = [
        len(path_of(evidence.tree.sides, hybrid, parent, evidence.masks)) for parent in parents
    ]
    donors = [parent for parent, far in zip(parents, steps, strict=True) if far == max(steps)]
    moves = (Move(hybrid, donor, along, 1, 0) for donor in donors for along in ALONG)
    return max(
        (evidence.refitted(move, evidence.mean) for move in moves), key=lambda r: r.move.score
    )


def _differs(evidence: Evidence, claim: Reading, other: Reading) -> bool:
    """The named taxa may stand for larger lineages, which is no other story."""
    ours, theirs = (
        (evidence.masks[r.move.recipient], evidence.masks[r.move.donor]) for r in (claim, other)
    )
    return not (ours[0] & theirs[0] and ours[1] & theirs[1])


def _result(evidence: Evidence, trio: Trio, claim: Weighed, *others: Weighed) -> HybridTest:
    flow = flow_of(evidence, claim)
    nearer = (1 << trio[1] | 1 << trio[2]) ^ flow.donor
    rivals = [flow_of(evidence, other) for other in others if not claim.beats(other)]
    z = flow.share / claim.error if claim.error else 0.0
    return HybridTest(flow, nearer, claim.interval, z, claim.best_genes, rivals)
