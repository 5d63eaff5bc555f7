"""The samples in words: which to distrust, why, and what was done about it."""

from collections.abc import Iterator, Mapping

from phyloweave.core.errors import counted, some
from phyloweave.results.record import RunRecord, Samples

_SHOWN = 5  # in a line of the summary


def summary(record: RunRecord) -> str:
    """One line."""
    samples = record.samples
    if found := list(flaws(record, _SHOWN)):
        return ". ".join([found[0], *(f"{text[0].upper()}{text[1:]}" for text in found[1:])])
    rest = f"; {masking(samples)}" if samples.stretches else ""
    return f"none stands out{rest}" if samples.is_cleaned or samples.merged_species else ""


def flaws(record: RunRecord, most: int) -> Iterator[str]:
    """A clause for each kind, which names so many samples at most."""
    samples = record.samples
    if samples.contaminated:
        named = [
            f"{sample} ({', '.join(f'{k:,} genes of {source}' for source, k in sources.items())})"
            for sample, sources in samples.contaminated.items()
        ]
        done = "Those sequences were left out (see masked.tsv)"
        yield f"contaminated: {some(named, most)}. {done}"
    if samples.foreign_stretches:
        listed = _with_shares(samples.foreign_stretches, "of its genes", most)
        yield f"often with a foreign stretch: {listed}. Among all the samples, {masking(samples)}"
    for counts, what in (
        (samples.padded, "with runs of N in a protein, which are no asparagine but padding"),
        (samples.inverted, "with a stretch on the other strand"),
    ):
        if counts:
            yield f"{what}: {some(list(counts), most)}. Those were masked (see masked.tsv)"
    if samples.fragmentary:
        listed = _with_shares(samples.fragmentary, "of the typical length", most)
        done = ". A fragment has no say on the branches that its sites cannot see"
        yield f"fragmentary: {listed}{done * bool(record.likelihood_trees)}"
    for taxa, why in (
        (samples.unplaced, "unplaced, as their genes cannot fix their place"),
        (samples.rogue, "rogue, as they wander among the replicates"),
    ):
        if taxa:
            yield f"{why}: {some(taxa, most)}. The branches were judged without them"
    if samples.scattered:
        named = [f"{name} ({some(strays, 3)})" for name, strays in samples.scattered.items()]
        yield (
            f"merged by --taxon-map, but with samples that do not group together: "
            f"{some(named, most)}. They were merged all the same, so check the map"
        )


def masking(samples: Samples) -> str:
    """What was done about foreign stretches."""
    share = f"{samples.masked_share:.2%}" if samples.masked_share >= 1e-4 else "under 0.01%"
    return f"foreign stretches took {share} of the residues, and were masked (see masked.tsv)"


def methods(samples: Samples) -> Iterator[str]:
    """Sentences on the cleaning, for a paper."""
    if not samples.is_cleaned:
        return
    yield (
        "Stretches of a sequence that were unlike its nearest neighbours in the gene were sought "
        f"by a hidden Markov model, and masked ({samples.stretches:,} in all)."
    )
    if samples.padded:
        yield "Runs of N that stood for unknown amino acids were masked."
    if samples.inverted:
        yield "Stretches that were inverted in some of the sequences were masked in those."
    if samples.contaminated:
        total = sum(sum(sources.values()) for sources in samples.contaminated.values())
        yield (
            f"We removed {counted(total, 'sequence')} of {', '.join(samples.contaminated)} as "
            "contaminated, since they matched those of a distant sample."
        )


def _with_shares(shares: Mapping[str, float], of_what: str, most: int) -> str:
    """The first says what the shares are."""
    (taxon, share), *others = shares.items()
    return some([f"{taxon} ({share:.0%} {of_what})", *(f"{t} ({s:.0%})" for t, s in others)], most)
