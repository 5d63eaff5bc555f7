"""The tests of the hybrids that the user suspects, as a table and in words."""

from collections.abc import Sequence

import numpy as np
import xarray as xr

from phyloweave.core.gene_flow.events import LEVEL
from phyloweave.core.gene_flow.hybrids import HybridTest
from phyloweave.results.gene_flow import flow_in_words, readings_cell
from phyloweave.storage.store.declarations import Table
from phyloweave.storage.store.groups import strings

HYBRID_TESTS = Table(
    "test",
    {
        "hybrid": "the taxon that was tested",
        "parent": "the parent that is nearer to it in the coalescent tree",
        "donor": "the other parent",
        "share": "that of the hybrid's genes which came from the donor",
        "lower": "the lower end of the share's 95% interval",
        "upper": "its upper end",
        "z": "the share, in standard errors",
        "p": "the p-value of there being no flow",
        "beats_no_flow": "whether that is under 0.05",
        "beats_rivals": "whether it also fits clearly better than every other reading",
        "genes": "those that show it best, with commas between them",
        "readings": "those that it does not beat, each as recipient < donor and its share",
    },
)


def hybrid_table(tests: Sequence[HybridTest], taxa: list[str], genes: Sequence[str]) -> xr.Dataset:
    """That of hybrid_tests.tsv."""
    names = [_names(test, taxa) for test in tests]
    figures = np.array([(round(t.flow.share, 6), *t.interval, t.z, _p(t)) for t in tests]).T
    beats = np.array([_p(test) < LEVEL for test in tests])
    columns = {
        **{k: strings(v) for k, *v in zip(("hybrid", "parent", "donor"), *names, strict=True)},
        **dict(zip(("share", "lower", "upper", "z", "p"), figures, strict=True)),
        "beats_no_flow": beats,
        "beats_rivals": beats & [not test.rivals for test in tests],
        "genes": strings(",".join(genes[p] for p in test.genes) for test in tests),
        "readings": strings(readings_cell(test.rivals, taxa) for test in tests),
    }
    return HYBRID_TESTS.of(columns)


def in_words(test: HybridTest, taxa: list[str]) -> str:
    """A clause that starts with the hybrid's name."""
    hybrid, parent, donor = _names(test, taxa)
    (lower, upper), lead = test.interval, f"{hybrid}, of {parent} and {donor}"
    if _p(test) >= LEVEL:
        return f"{lead}: no better than no flow, with at most {upper:.0%} of its genes from {donor}"
    found = f"{lead}: {test.flow.share:.0%} ({lower:.0%} to {upper:.0%}) of its genes from {donor}"
    if not test.rivals:
        return f"{found}, which beats no flow and every other reading"
    return f"{found}, which beats no flow, but not {flow_in_words(test.rivals[0], taxa)}"


def _names(test: HybridTest, taxa: list[str]) -> list[str]:
    bits = test.flow.recipient, test.nearer_parent, test.flow.donor
    return [taxa[bit.bit_length() - 1] for bit in bits]


def _p(test: HybridTest) -> float:
    """One-sided, as no share is negative."""
    from scipy.special import ndtr

    return float(ndtr(-test.z))
