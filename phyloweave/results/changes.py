"""The rows of changes.tsv: what has become of the taxa, the branches, the genes and gene flow."""

from collections import defaultdict
from collections.abc import Iterator, Mapping, Sequence
from typing import Any, NamedTuple

import xarray as xr

from phyloweave.core.errors import some
from phyloweave.core.trees.changes import Difference
from phyloweave.core.trees.gene_tree import GeneTree
from phyloweave.core.trees.splits import members
from phyloweave.core.trees.tree import children, clades
from phyloweave.results.figure.subject import Row, rows_of
from phyloweave.results.losses import gene_key, residues_by_family
from phyloweave.results.trees import as_cell, from_cell
from phyloweave.results.verdicts import SUPPORTED, WORDS
from phyloweave.storage.inputs.files import Warn
from phyloweave.storage.inputs.trees import compared, respelled
from phyloweave.storage.store.datasets import as_gene_tree
from phyloweave.storage.store.declarations import Groups, Table
from phyloweave.storage.store.groups import strings

CHANGES = Table(
    "row",
    {
        "change": "such as taxon_added, taxon_moved, branch_lost, verdict or gene_shrank",
        "subject": "a taxon, a gene, or the taxa on the smaller side of a branch",
        "detail": "what happened to it",
    },
)
_LARGEST_MOVED = 10  # taxa. The move of a larger clade is told by its branches alone.
_SHRINKING = 0.05  # of a gene's residues
_RANK = {verdict: rank for rank, verdict in enumerate(WORDS)}  # worst first


class Change(NamedTuple):
    change: str
    subject: str
    detail: str


def changes_table(changes: Sequence[Change]) -> xr.Dataset:
    return CHANGES.of({name: strings(getattr(c, name) for c in changes) for name in Change._fields})


def changes_between(old: Groups, new: Groups) -> list[Change]:
    """From two runs' groups. Those of an earlier release may lack some."""
    before, after = as_gene_tree(old["tree"]), as_gene_tree(new["tree"])
    was, now = _branches(old), _branches(new)
    return [
        *_added(after, set(before.names), now, new["taxa"]),
        *_removed(before, set(after.names), new["taxa"]),
        *tree_changes(before, after, was, now),
        *_genes(old["genes"], new["genes"]),
        *_gene_flow(old, new, before.names, after.names),
    ]


def comparison(first: GeneTree, second: GeneTree, branches: bool, warn: Warn) -> dict[str, Any]:
    """What `compare` gives for two of the user's trees."""
    result = compared(first, second, warn)._asdict()
    if branches:
        changes = tree_changes(first, respelled(second, first.names), {}, {})
        result["changes"] = [change._asdict() for change in changes]
    return result


def tree_changes(
    before: GeneTree, after: GeneTree, was: Mapping[int, Row], now: Mapping[int, Row]
) -> Iterator[Change]:
    """On the taxa that both have. `was` and `now` have any figures of their branches, by node."""
    difference = Difference(before, after)

    def group(side: int) -> str:
        return _group(difference.named(side))

    for subtree, old, new, branches in difference.shifts():
        names, cost = difference.named(subtree), f", across {_branch_count(branches)}"
        places = f" from beside {group(old)} to beside {group(new)}" if old and new else ""
        for name in names if len(names) <= _LARGEST_MOVED else ():
            along = f" with {some([n for n in names if n != name], 3)}" * bool(names[1:])
            yield Change("taxon_moved", name, f"moved{along}{places}{cost}")
    for change, splits, nodes, rows in (
        ("branch_gained", difference.gained, difference.after, now),
        ("branch_lost", difference.lost, difference.before, was),
    ):
        for split in splits:
            row, is_new = _best(nodes[split], rows), change == "branch_gained"
            detail = (
                f"{'is' if is_new else 'was'} branch {row['branch']}, {_judged(row)}"
                if row
                else _support(after if is_new else before, nodes[split])
            )
            yield Change(change, as_cell(difference.smaller(split), difference.taxa), detail)
    for split in (split for split in difference.after if split in difference.before):
        old_row, row = _best(difference.before[split], was), _best(difference.after[split], now)
        if old_row and row and old_row["verdict"] != row["verdict"]:
            detail = f"branch {row['branch']} was {_judged(old_row)}, and is {_judged(row)}"
            yield Change("verdict", as_cell(difference.smaller(split), difference.taxa), detail)


def _support(gene: GeneTree, nodes: Sequence[int]) -> str:
    supports = [support for support in gene.support[nodes] if support >= 0]
    return f"support {max(supports):g}" if supports else ""


def _branches(groups: Groups) -> dict[int, Row]:
    """By node. Both halves of the root's branch have its row."""
    if "verdict" not in groups.get("branches", ()):
        return {}
    rows = {
        row["node"]: row for row in rows_of(groups["branches"][["node", "verdict", "bootstrap"]])
    }
    halves = children(as_gene_tree(groups["tree"]).tree)[-1]
    if len(halves) == 2 and (row := rows.get(halves[0]) or rows.get(halves[1])):
        rows |= dict.fromkeys(halves, row)
    return rows


def _best(nodes: Sequence[int], rows: Mapping[int, Row]) -> Row | None:
    """Taxa that one tree lacks cut a branch into pieces, and it is as sure as the surest."""
    return max(filter(None, map(rows.get, nodes)), key=_sureness, default=None)


def _sureness(row: Row) -> tuple[int, float]:
    return _RANK[row["verdict"]], row["bootstrap"] if row["bootstrap"] >= 0 else 0


def _judged(row: Row) -> str:
    figure = f" (bootstrap {row['bootstrap']:.0f})" if row["bootstrap"] >= 0 else ""
    return WORDS[row["verdict"]] + figure


def _added(
    gene: GeneTree, known: set[str], rows: Mapping[int, Row], taxa: xr.Dataset
) -> Iterator[Change]:
    """A taxon is as surely placed as the weaker of the branches that it could slide across."""
    new = [leaf for leaf, name in enumerate(gene.names) if name not in known]
    if not new:
        return
    parent, below, masks = gene.tree.parent, children(gene.tree), clades(gene.tree)
    flaws = dict(zip(taxa["taxon"].values.tolist(), taxa["flaw"].values.tolist(), strict=True))
    for leaf in new:
        home = int(parent[leaf])
        beside = [node for node in below[home] if node != leaf]
        if home == len(parent) - 1 and len(beside) == 1:  # It is the outgroup.
            home, beside = beside[0], below[beside[0]]
        sides = [masks[node] for node in beside] + [masks[-1] ^ (masks[home] | masks[leaf])]
        sister = min(filter(None, sides), key=int.bit_count)
        detail = f"beside {_group([gene.names[taxon] for taxon in members(sister)])}"
        judged = [rows[node] for node in {*beside, int(parent[leaf])} if node in rows]
        if flaw := {"unplaced", "rogue"}.intersection(flaws[gene.names[leaf]].split(",")):
            detail += f", but it has no one place ({min(flaw)})"
        elif weakest := min(judged, key=_sureness, default=None):
            doubt = "" if weakest["verdict"] == SUPPORTED else f"branch {weakest['branch']} is "
            detail += f"{', but ' if doubt else ': '}{doubt}{_judged(weakest)}"
        yield Change("taxon_added", gene.names[leaf], detail)


def _removed(gene: GeneTree, kept: set[str], taxa: xr.Dataset) -> Iterator[Change]:
    status = dict(zip(taxa["taxon"].values.tolist(), taxa["status"].values.tolist(), strict=True))
    for name in sorted(set(gene.names) - kept):
        why = f"its status is now {status[name]}" if name in status else "no longer in the input"
        yield Change("taxon_removed", name, why)


def _genes(old: xr.Dataset, new: xr.Dataset) -> Iterator[Change]:
    """Those of the input, each of which counts as used if any group of it is."""
    before, after = _families(old), _families(new)
    sizes = [{gene_key(k): v for k, v in residues_by_family(own).items()} for own in (old, new)]
    for key, (name, status) in after.items():
        was_used = key in before and before[key][1] == "used"
        if status == "used" and not was_used:
            yield Change("gene_added", name, f"was {before[key][1]}" if key in before else "new")
        elif status == "used" and sizes[1][key] < (1 - _SHRINKING) * sizes[0][key]:
            detail = f"from {sizes[0][key]:,} residues to {sizes[1][key]:,}"
            yield Change("gene_shrank", name, detail)
    for key, (name, status) in before.items():
        if status == "used" and key not in after:
            yield Change("gene_removed", name, "no longer in the input")
        elif status == "used" and after[key][1] != "used":
            yield Change("gene_removed", name, f"its status is now {after[key][1]}")


def _families(genes: xr.Dataset) -> dict[str, tuple[str, str]]:
    names, statuses = genes.get("family", genes["gene"]).values.tolist(), defaultdict(list)
    for name, status in zip(names, genes["status"].values.tolist(), strict=True):
        statuses[name].append(status)
    return {gene_key(k): (k, "used" if "used" in own else own[0]) for k, own in statuses.items()}


def _gene_flow(old: Groups, new: Groups, *taxa: list[str]) -> Iterator[Change]:
    """An event is the same while its two ends overlap those of before, in either direction."""
    if "gene_flow" not in old or "gene_flow" not in new:
        return
    before, after = (
        [
            [{names[at] for at in from_cell(row[end], names)} for end in ("recipient", "donor")]
            for row in rows_of(groups["gene_flow"])
        ]
        for groups, names in zip((old, new), taxa, strict=True)
    )
    for word, events, others in (("new", after, before), ("no longer found", before, after)):
        for recipient, donor in events:
            if not any(recipient & a and donor & b for e in others for a, b in (e, e[::-1])):
                subject = as_cell((1 << len(recipient)) - 1, sorted(recipient))
                yield Change("gene_flow", subject, f"{word}: genes from {_group(sorted(donor))}")


def _group(names: Sequence[str]) -> str:
    return f"({some(sorted(names), 3)})" if names[1:] else some(names)


def _branch_count(count: int) -> str:
    return "1 branch" if count == 1 else f"{count:,} branches"
