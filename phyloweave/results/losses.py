"""Notice that much of the input has vanished since the last results, as in a half-finished copy."""

import re
from collections.abc import Iterator, Mapping
from contextlib import suppress

import xarray as xr

from phyloweave.core.errors import InputError, some
from phyloweave.storage.store.groups import Damaged
from phyloweave.storage.store.root import Root
from phyloweave.tasks.plan import Plan

_ABSENT = ("ignored", "malformed", "excluded")  # the statuses of what gave no gene
_PADDING = re.compile(r"(?<=_)0+(?=\d+$)")  # The genes of one file get more as it grows.


def losses_since(root: Root, plan: Plan, most: float) -> list[str]:
    """In words, where the input lacks over this share of the genes, the taxa or the residues."""
    if "genes" in root.groups:
        with suppress(Damaged):
            genes, taxa = (root.groups[name].load() for name in ("genes", "taxa"))
            return list(_losses(genes, taxa["taxon"].values.tolist(), plan, most))
    return []


def require_little_loss(losses: list[str], most: float) -> None:
    """Refuse an input that has any of those."""
    if losses:
        raise InputError(
            f"since the last results, the input has lost {'; and '.join(losses)}. That is over "
            f"the --max-loss of {100 * most:g}%, so nothing was changed. If it is meant, do "
            "one plain `run`, or raise --max-loss"
        )


def _losses(genes: xr.Dataset, taxa: list[str], plan: Plan, most: float) -> Iterator[str]:
    """What the user has excluded since is no loss."""
    excluded = {gene_key(entry.name) for entry in plan.entries if entry.status == "excluded"}
    before = {
        name: k for name, k in residues_by_family(genes).items() if gene_key(name) not in excluded
    }
    now = {gene_key(e.name): e.content.residues for e in plan.entries if e.status == "found"}
    gone = [name for name in before if gene_key(name) not in now]
    if has_lost_genes := len(gone) > most * len(before):
        yield f"{len(gone):,} of its {len(before):,} genes: {some(gone)}"
    if len(missing := sorted(set(taxa) - plan.naming.occurrences.keys())) > most * len(taxa):
        yield f"{len(missing):,} of its {len(taxa):,} taxa: {some(missing)}"
    lost = {name: max(count - now.get(gene_key(name), 0), 0) for name, count in before.items()}
    if not has_lost_genes and sum(lost.values()) > most * sum(before.values()):
        worst = sorted(filter(lost.__getitem__, lost), key=lost.__getitem__, reverse=True)
        yield f"{sum(lost.values()) / sum(before.values()):.0%} of its residues, from {some(worst)}"


def residues_by_family(genes: xr.Dataset) -> Mapping[str, int]:
    """By gene of the input. An older store has counted none."""
    names = genes.get("family", genes["gene"]).values.tolist()
    counts = genes["residues"].values.tolist() if "residues" in genes else [0] * len(names)
    rows = zip(names, counts, genes["status"].values.tolist(), strict=True)
    return {name: count for name, count, status in rows if status not in _ABSENT}


def gene_key(name: str) -> str:
    """What a gene is known by from run to run."""
    return _PADDING.sub("", name)
