"""Say how a tree was dated and what came of it, from the record."""

from collections.abc import Iterator

from phyloweave.core.errors import counted
from phyloweave.results.record import Dates

_CLOCKS = {
    "mixed": "a mixed relaxed clock (Lartillot et al. 2016), in which the log rate drifts along "
    "the tree and also varies by branch",
    "independent": "a relaxed clock with independent lognormal rates (Rannala & Yang 2007)",
    "autocorrelated": "an autocorrelated relaxed clock (Thorne et al. 1998)",
}


def summary(dates: Dates | None) -> dict[str, str]:
    """Lines for the terminal and the report."""
    if not dates:
        return {}
    lines = {"Dates": _result(dates), "Clocks": "; ".join(_clocks(dates))}
    lines["Young nodes"] = (
        f"genes part up to {dates.lag:.2g} earlier than their species, which the ages allow for"
        if dates.lag
        else "the ages are those of the genes' splits, which can be older than the species'"
    )
    if dates.sites_assumed:
        lines["Sites"] = f"the lengths were taken to rest on {dates.sites:,}; see --sites"
    if dates.weightiest:
        name, shift = dates.weightiest
        lines["Fossils"] = (
            f"leaving out one at a time moves the typical age by at most {abs(shift):.0%}"
            + f", which is for {name}" * (abs(shift) >= 0.05)
            + "; see calibration_tests.tsv"
        )
    return lines


def _result(dates: Dates) -> str:
    how = f"by the {dates.clock} clock, rooted on {dates.outgroup}"
    if not dates.calibrations:
        return f"relative to the root, as there are no --calibrations; {how}"
    unit = "million years" if dates.in_myr else "in the file's unit"
    root = "the root's age cannot be given"
    if dates.root:
        root = "the root is {:.4g} ({:.4g} to {:.4g}) ".format(*dates.root) + unit
    advice = "" if dates.in_myr else ". --age-unit gives millions of years, and the periods"
    return f"{root}; from {counted(dates.calibrations, 'calibration')}, {how}{advice}"


def _clocks(dates: Dates) -> Iterator[str]:
    for clock, other in dates.other_clocks.items():
        rough = "" if other.converged else ", roughly"
        yield (
            f"the {clock} clock makes the typical age {other.factor:.2f} times as old{rough} "
            f"({other.least:.2f} to {other.most:.2f} for eight nodes in ten)"
        )


def methods(dates: Dates | None) -> Iterator[str]:
    """Sentences for the methods paragraph."""
    if not dates:
        return
    scale = f"with {counted(dates.calibrations, 'calibration')}"
    yield (
        f"We dated the tree {scale if dates.calibrations else 'relative to its root'} under "
        f"{_CLOCKS[dates.clock]}. The likelihood was a lognormal approximation on its branch "
        f"lengths, taken to rest on {dates.sites:,} sites, and the ages below the root had an "
        "exponential prior whose slope was estimated."
    )
    if dates.lag:
        yield (
            "For lineage sorting, we shortened the terminal branches by half of what the gene "
            "trees' conflict implies, and widened their errors to match."
        )
    outcome = "Ages are medians, with 95% highest posterior density intervals."
    yield (
        f"Four Markov chains ran for {dates.sweeps:,} sweeps each after their burn-in, and "
        f"{'agreed' if dates.converged else 'did not agree'} (R-hat at most {dates.r_hat:.2f}). "
        f"{outcome if dates.converged else 'Ages are medians.'}"
    )
    also = ", and without each calibration in turn" * bool(dates.weightiest)
    yield f"We repeated this under the {' and '.join(dates.other_clocks)} clocks{also}."
