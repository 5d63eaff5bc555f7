"""Settle what the numbers on the gene trees' branches are, from the whole collection."""

import math
from collections.abc import Sequence

from phyloweave.core.errors import counted, some
from phyloweave.storage.inputs.entries import Entry
from phyloweave.storage.inputs.files import Warn
from phyloweave.storage.inputs.signs import NodeLabels

# Supports in one tree. Beside trees that have real ones, fewer can all be 0 for lack of signal.
_TOO_MANY_ZEROS = 10
_REPLICATES = (200, 250, 500, 1000, 2000, 5000, 10_000)  # the usual numbers above a hundred


def with_supports_settled(entries: Sequence[Entry], warn: Warn) -> list[Entry]:
    """Counts of replicates become percentages. Whatever is set aside gets a warning."""
    trees = [entry for entry in entries if entry.kind == "trees" and entry.status == "found"]
    if unread := [_labels(entry).unread for entry in trees if _labels(entry).unread]:
        warn(
            f"in {counted(len(unread), 'tree')} some branches' labels are not read as supports, "
            f"such as {some(list(dict.fromkeys(unread))[:3])}"
        )
    ignored = _all_zero(trees, warn) | _numbered(trees, warn)
    labelled = [e for e in trees if _labels(e).numbers and id(e) not in ignored]
    divided, replicates = _counts(labelled, warn)
    if odd := [e for e in labelled if _labels(e).highest > 100 and id(e) not in divided]:
        warn(
            f"in {counted(len(odd), 'tree')} the labels reach "
            f"{max(_labels(entry).highest for entry in odd):g}, as PhyML's likelihood ratios "
            "do, so they are not read as supports"
        )
    settled = []
    for entry in entries:
        if id(entry) in ignored or id(entry) in divided:
            entry = entry.read_as(supports_out_of=replicates if id(entry) in divided else math.nan)
            if entry.gene is not None:
                entry = entry._replace(gene=entry.as_used(entry.gene))
        settled.append(entry)
    return settled


def _all_zero(trees: list[Entry], warn: Warn) -> set[int]:
    """The identities of the trees whose supports are placeholders."""
    zero = [entry for entry in trees if _labels(entry).numbers and not _labels(entry).highest]
    fewest = 1 if 2 * len(zero) > len(trees) else _TOO_MANY_ZEROS
    if found := {id(entry) for entry in zero if _labels(entry).numbers >= fewest}:
        warn(
            f"in {counted(len(found), 'tree')} every support is 0, so those are taken to have none"
        )
    return found


def _numbered(trees: list[Entry], warn: Warn) -> set[int]:
    """The identities of the trees whose labels are the numbers of their nodes, if most are such."""
    numbered = {id(entry) for entry in trees if _labels(entry).are_node_numbers}
    if 2 * len(numbered) <= sum(_labels(entry).numbers > 0 for entry in trees):
        return set()
    warn(f"in {counted(len(numbered), 'tree')} the labels number the nodes, so are not supports")
    return numbered


def _counts(trees: list[Entry], warn: Warn) -> tuple[set[int], int]:
    """The identities of the trees whose supports count over 100 replicates; and how many those are.

    Where most trees are such, one whose counts are all under 100 is just a weak one.
    """
    whole = [e for e in trees if _labels(e).are_whole and _labels(e).highest <= _REPLICATES[-1]]
    if not (above := [entry for entry in whole if _labels(entry).highest > 100]):
        return set(), 0
    highest = max(_labels(entry).highest for entry in above)
    replicates = next(count for count in _REPLICATES if count >= highest)
    counting = whole if 2 * len(above) > len(trees) else above
    warn(
        f"in {counted(len(counting), 'tree')} the supports reach {highest:,.0f}, and are read as "
        f"counts out of {replicates:,}"
    )
    return set(map(id, counting)), replicates


def _labels(entry: Entry) -> NodeLabels:
    return entry.content.signs.labels
