"""What a reader should know before trusting the tree, in plain words."""

from collections.abc import Iterator
from itertools import compress
from typing import TYPE_CHECKING

from phyloweave.core.errors import some
from phyloweave.results.record import RunRecord

if TYPE_CHECKING:  # The command imports this before it knows whether it has work to do.
    import xarray as xr

LIKE_GENE_FLOW = "Hidden paralogs or a bias in the gene trees can look the same"
_THIN = 0.1  # of the genes
SKIPPED = {
    "outlier": "disagreed with the others",
    "low_occupancy": "had too small a share of the taxa",
    "too_short": "were too short",
    "too_few_taxa": "had fewer than three usable taxa",
    "no_variation": "did not vary",
    "malformed": "could not be read",
}


def all_warnings(record: RunRecord) -> list[str]:
    """Those that the terminal and the report both show."""
    return [*record.warnings, *record.cautions]


def cautions(record: RunRecord, taxa: "xr.Dataset") -> Iterator[str]:
    """They call for no action, so Python's `warnings` are not troubled with them."""
    n = record.taxa
    if holes := record.missing_pairs:
        yield (
            f"no gene gives a distance for {holes:,} of the {n * (n - 1) // 2:,} pairs "
            "of taxa. Their relations rest on other taxa"
        )
    is_thin = (taxa["status"].values == "used") & (taxa["coverage"].values < _THIN)
    if thin := list(compress(taxa["taxon"].values.tolist(), is_thin)):
        yield f"in under a tenth of the genes, and so less surely placed: {some(thin)}"
    if record.gene_flow and not has_supports(record):
        yield "the gene trees have no supports, so their weak branches count as gene flow too"
    skipped = record.skipped_because.items()
    if why := ", ".join(
        f"{k:,} {SKIPPED[status]}" for status, k in skipped if status != "excluded"
    ):
        yield f"some genes were left out: {why}. The report and genes.tsv name them"
    if odd := record.changes.outlying_sequences:
        yield (
            f"single sequences that disagree with the rest, {odd:,} in all, were "
            f"{outliers_kept(record)}. They may be misaligned, paralogous or foreign"
        )


def assumed_root(record: RunRecord) -> str:
    """A sentence, for a run that sought gene flow without an outgroup."""
    return (
        "Without an --outgroup, the root was taken to be the midpoint, between "
        f"{record.gene_flow_root} and the rest"
    )


def has_supports(record: RunRecord) -> bool:
    """Whether the gene trees do."""
    return bool(record.likelihood_trees or record.chosen.support_scale != "none")


def outliers_kept(record: RunRecord) -> str:
    """What became of the outlying sequences."""
    if record.chosen.outlying_sequences == "keep" and not record.is_distance_only:
        return "left out of the distances only"
    if crossed := record.crossed_sequences:
        return f"left out, but the gene trees keep {crossed:,} that may show gene flow"
    return "left out"
