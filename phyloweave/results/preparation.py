"""Say what was done to the genes before the trees were sought, from a run's record."""

from collections.abc import Iterator

from phyloweave.core.errors import counted, some
from phyloweave.results.record import RunRecord

_PROGRAMS = {"kalign": "Kalign", "mafft": "MAFFT"}
_HOW = {"kalign": "in its fast mode (Lassmann 2020)", "mafft": "--auto (Katoh & Standley 2013)"}


def aligned(record: RunRecord) -> str:
    """For the summary, as are the next three."""
    if not (found := record.aligned):
        return ""
    text = f"{counted(found.genes, 'gene')} by {_PROGRAMS[found.aligner]} {found.version}"
    if found.by_protein:
        text += f", {found.by_protein:,} of them by their proteins"
    if found.turned:
        text += f"; {counted(found.turned, 'sequence')} turned from the other strand"
    if found.rearranged:
        text += f"; put in the others' order: {some(found.rearranged, 5)} (see genes.tsv)"
    return text


def added(record: RunRecord) -> str:
    """The sequences that joined an alignment."""
    if not (found := record.added):
        return ""
    text = f"{counted(found.sequences, 'sequence')} to {counted(found.genes, 'alignment')}"
    lost = f", without {counted(found.insertions, 'residue')} that found no column"
    return text + lost * bool(found.insertions)


def copies(record: RunRecord) -> str:
    """What a taxon's several sequences were taken to be, and why."""
    if not (found := record.copies):
        return ""
    if found.taken_as == "copies":
        return "a taxon's several sequences were all kept; --paralogs split takes them as paralogs"
    if found.taken_as == "individuals":
        why = "one gene cannot tell" if record.genes_used == 1 else "their labels recur"
        return f"taken as individuals, since {why}; if they are paralogs, add --paralogs split"
    text = "taken as paralogs" + " or fragments" * bool(found.fragments_joined)
    text += " or isoforms" * bool(found.isoforms)
    if found.by_sequences:
        text += ", since a taxon's copies are further apart than those of different taxa"
    elif record.settings["paralogs"] == "auto":
        text += ", since their labels do not recur as individuals' would (see --paralogs)"
    text += f": {_families(found.families)} gave {counted(found.groups, 'group')} of orthologs"
    if found.fragments_joined:
        text += f"; {found.fragments_joined:,} fragments were joined"
    if found.isoforms:
        text += f"; {counted(found.isoforms, 'isoform')} left out"
    return f"{text}; {counted(found.sequences_left_out, 'sequence')} in no group"


def duplications(record: RunRecord) -> str:
    """Where they map."""
    if not (found := record.duplications) or not found.total:
        return ""
    root = "root" if record.settings["outgroup"] else "midpoint root"
    text = f"{found.total:,}, of which {found.before_root:,} before the {root}"
    if found.most:
        text += f"; the most on an inner branch are {found.most:,}, on branch {found.branch}"
    return f"{text} (see branches.tsv and taxa.tsv)"


def resampled(record: RunRecord, units: str) -> str:
    """What the bootstrap drew, given the words for it where each gene is a family."""
    if record.loci and units.startswith("genes"):
        return "whole loci" + units[5:]
    is_cut = record.copies and record.copies.groups > record.copies.families
    return "whole families" + units[5:] if is_cut and units.startswith("genes") else units


def methods(record: RunRecord) -> Iterator[str]:
    """Sentences for the methods paragraph."""
    if record.read:
        yield f"We used {record.read}."
    if found := record.aligned:
        program = f"{_PROGRAMS[found.aligner]} {found.version} {_HOW[found.aligner]}"
        through = f", {found.by_protein:,} of them by their proteins" * bool(found.by_protein)
        yield f"We aligned {counted(found.genes, 'gene')} with {program}{through}."
        if found.rearranged:
            moved = counted(len(found.rearranged), "sequence")
            yield f"We first rotated or partly inverted {moved} to match the order of the others."
    if not (several := record.copies):
        return
    if several.taken_as == "individuals":
        yield "Several sequences of one taxon were taken as individuals."
    if several.isoforms:
        yield "Of a gene's isoforms we kept one."
    if several.fragments_joined:
        yield "A taxon's sequences were joined as fragments if they hardly overlapped."
    if several.families:
        yield (
            f"The {_families(several.families)} with several sequences of a taxon gave "
            f"{counted(several.groups, 'group')} of orthologs, which count as genes: each "
            "family's tree was rooted where its duplications and losses were fewest, and cut at "
            "the duplications (Willson et al. 2022). In a branch's posterior, a family counted "
            "once at most."
        )


def _families(count: int) -> str:
    return "1 family" if count == 1 else f"{count:,} families"
