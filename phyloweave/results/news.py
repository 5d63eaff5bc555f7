"""Say how a run built on the last results and what it changed in them, from its record."""

from collections.abc import Iterator

from phyloweave.core.errors import counted, some
from phyloweave.results.record import Previous, RunRecord

_COUNTED = {  # for one, and for several
    "branch_gained": ("branch gained", "branches gained"),
    "branch_lost": ("branch lost", "branches lost"),
    "verdict": ("verdict changed", "verdicts changed"),
    "gene_shrank": ("gene shrank", "genes shrank"),
    "gene_flow": ("change in gene flow", "changes in gene flow"),
}


def news(record: RunRecord) -> dict[str, str]:
    """Lines of the summary, some of which may be empty."""
    lines = {"Grown": _grown(record)}
    if previous := record.previous:
        lines["Previous"] = _since(previous)
        lines["Placed"] = _first(previous.placed, previous.changes.get("taxon_added", 0))
        lines["Moved"] = _first(previous.moved, previous.changes.get("taxon_moved", 0))
        lines["Vanished"] = vanished(previous)
    return lines


def vanished(previous: Previous) -> str:
    """If much of the input has."""
    if not previous.vanished:
        return ""
    kept = f"; the last results are kept in {previous.kept_in}" if previous.kept_in else ""
    return f"the input has lost {'; and '.join(previous.vanished)}{kept}"


def methods(record: RunRecord) -> Iterator[str]:
    """Sentences for the methods paragraph."""
    if added := record.added:
        yield (
            f"We added {counted(added.sequences, 'sequence')} to existing alignments by their "
            "profiles, without the residues that found no column."
        )
    if record.grown and record.grown.updates:
        trees = (
            "The gene trees and the species trees" if record.chosen.is_large else "The gene trees"
        )
        yield (
            f"{trees} were grown from earlier ones, in {counted(record.grown.updates, 'update')} "
            "that placed the new sequences, and searched and resampled again only near a change."
        )


def _grown(record: RunRecord) -> str:
    if not (grown := record.grown):
        return ""
    if grown.afresh:
        return f"on any stored alignments, but the trees were sought afresh, as {grown.afresh}"
    return (
        f"from the last results, in update {grown.updates} since a fresh search, with "
        f"{grown.changed:.1%} of the sequences changed since then. A plain `run` starts afresh"
    )


def _since(previous: Previous) -> str:
    rf, shared = previous.rf, f"on the {previous.shared_taxa:,} taxa that both trees have"
    if rf is None:
        parts = ["the tree before shares too few taxa to compare"]
    elif rf:
        parts = [f"{100 * rf:.3g}% of the branches differ {shared}"]
    else:
        parts = [f"the same topology {shared}"]
    for change, genes, taxa in (
        ("added", previous.genes_added, previous.taxa_added),
        ("removed", previous.genes_removed, previous.taxa_removed),
    ):
        if genes:
            parts.append(f"{counted(genes, 'gene')} {change}")
        if taxa:
            parts.append(f"taxa {change}: {some(taxa, 5)}")
    for change, words in _COUNTED.items():
        if count := previous.changes.get(change):
            parts.append(f"{count:,} {words[count > 1]}")
    return "; ".join(parts) + " (see changes.tsv)" * bool(previous.changes)


def _first(told: list[str], total: int) -> str:
    return "; ".join(told) + f"; and {total - len(told):,} more" * (total > len(told))
