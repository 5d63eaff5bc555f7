"""From scanned files to a list of genes to measure, with every label given its taxon."""

from collections import Counter
from collections.abc import Mapping, Sequence
from typing import NamedTuple

from phyloweave.core.errors import InputError, blame, some, with_hints
from phyloweave.core.options import DistanceOptions, Kind, TreeOptions
from phyloweave.core.sequences.recoding import Recoding
from phyloweave.settings import auto
from phyloweave.settings.model import (
    CollectionSettings,
    DistanceSettings,
    RunSettings,
    TreeSettings,
)
from phyloweave.storage.inputs.concatenation import apply_own_partitions, apply_partitions
from phyloweave.storage.inputs.entries import HOLDS_PARTITIONS, Entry
from phyloweave.storage.inputs.files import Warn
from phyloweave.storage.inputs.lengths import gene_lengths
from phyloweave.storage.inputs.meaning import as_meant, require_rows
from phyloweave.storage.inputs.names.advice import repeated
from phyloweave.storage.inputs.names.mapping import AS_THEY_ARE, TaxonRules, read_rules
from phyloweave.storage.inputs.names.resolve import Labels, Naming, resolve_names
from phyloweave.storage.inputs.names.suggestions import require_shared_names
from phyloweave.storage.inputs.repeats import without_repeats
from phyloweave.storage.inputs.samples import without_samples
from phyloweave.storage.inputs.selection import name_genes, select
from phyloweave.storage.inputs.signs import Signs
from phyloweave.storage.limits import require_count, require_memory
from phyloweave.tasks.calibrations import Fossils
from phyloweave.tasks.exclusions import excluded_taxa, without_excluded
from phyloweave.tasks.raw_genes import FEWEST_TAXA, RawGene, raw_gene
from phyloweave.tasks.users_trees import UsersTrees

_BYTES_PER_CELL = 120  # distances, variances, their working copies and Q*'s sums, as squares
# A large run: its matrices, and then its trees and replicates. Fitted on 4,000 to 10,000 taxa.
_LARGE_BYTES_PER_CELL, _LARGE_BYTES_PER_TAXON = 6, 230_000
_FEW_GENES = 10  # So few alignments beside a file of partitions are probably concatenations.


class Plan(NamedTuple):
    """What a run is going to do."""

    entries: list[Entry]  # every gene and every ignored file, by name
    genes: list[RawGene]  # those that could be read
    kinds: set[Kind | None]  # of those
    naming: Naming
    options: DistanceOptions
    lengths: dict[str, float]  # by gene, where they are not as it was read; 0 is unknown
    warnings: list[str]
    excluded: set[str]  # the taxa that the user leaves out, which no gene has
    users_trees: UsersTrees = UsersTrees()
    linked: Mapping[str, str] = {}  # from --linked: the locus, by gene of the input
    fossils: Fossils = Fossils()  # from --calibrations
    read: str | None = None  # which of a pipeline's files are used
    is_large: bool = False  # whether it takes the methods for thousands of taxa

    @property
    def usable(self) -> list[RawGene]:
        """The genes that have taxa enough to be prepared."""
        return [gene for gene in self.genes if gene.has_enough_taxa]

    @property
    def taxa(self) -> set[str]:
        """Those of the input that are not excluded."""
        return self.naming.occurrences.keys() - self.excluded

    @property
    def internode(self) -> bool:
        return self.options.tree_distance == "internode"

    @property
    def from_alignments(self) -> bool:
        """Whether every distance comes straight from sequences."""
        return self.kinds <= {"alignments"} and not self.options.through_trees

    def tree_options(self, settings: TreeSettings) -> TreeOptions:
        return auto.tree_options(settings, self.from_alignments)

    def replacing(
        self, changed: Mapping[str, Sequence[RawGene]], malformed: Mapping[str, str] | None = None
    ) -> "Plan":
        """With others in the place of some genes, and some marked with what is wrong."""
        bad = malformed or {}
        entries = [e.malformed(bad[e.name]) if e.name in bad else e for e in self.entries]
        good = (gene for gene in self.genes if gene.name not in bad)
        genes = [new for gene in good for new in changed.get(gene.name, [gene])]
        return self._replace(entries=entries, genes=genes)


def choose_genes(
    scanned: Sequence[Entry], settings: CollectionSettings
) -> tuple[list[Entry], list[str]]:
    """The named entries after selection and partitioning, and any warnings."""
    entries = select(scanned, auto.kind_to_use(settings))
    if settings.partitions:
        entries, warnings = apply_partitions(entries, settings.partitions)
    else:
        entries, warnings = apply_own_partitions(entries)
    if settings.repeated_genes == "drop":
        entries = without_samples(entries, warnings.append)
    entries = without_excluded(name_genes(entries), settings.exclude_genes, warnings.append)
    entries = as_meant(entries, warnings.append)
    require_rows(entries)
    if settings.repeated_genes == "drop":
        entries, repeats = without_repeats(entries)
        warnings += repeats
    entries = [entry.with_content(signs=Signs()) for entry in entries]
    unused = [entry.name for entry in entries if entry.why == HOLDS_PARTITIONS]
    if (
        unused
        and not settings.partitions
        and sum(e.status == "found" for e in entries) < _FEW_GENES
    ):
        warnings.append(
            f"each alignment is taken as one gene; see --partitions for {some(unused, 3)}"
        )
    if all(entry.status == "ignored" for entry in entries):
        listed = some([f"{entry.name} ({entry.why})" for entry in entries], 5)
        raise InputError(
            f"found no alignment, tree or distance matrix; ignored {listed or 'nothing'}"
        )
    return entries, warnings


def make_plan(
    entries: list[Entry],
    settings: CollectionSettings,
    warnings: list[str],
    with_trees: bool = False,
) -> Plan:
    """Settle the names and the options, and refuse early what cannot work."""
    warnings = list(warnings)
    with with_hints(lambda: warnings):
        rules = taxon_rules(settings, entries, warnings.append)
        entries = [entry if rules else refuse_repeated_rows(entry) for entry in entries]
        found = [entry for entry in entries if entry.status == "found"]
        naming = resolve_names([Labels(e.labels, e.has_headers) for e in found], rules)
        if settings.taxon_pattern != AS_THEY_ARE and not all(e.reading.by_species for e in found):
            require_shared_names([e.labels for e in found], naming.taxa, naming.occurrences)
        warnings += naming.warnings
        excluded = excluded_taxa(settings.exclude_taxa, naming.occurrences, warnings.append)
        if (n := len(naming.occurrences) - len(excluded)) < FEWEST_TAXA and excluded:
            raise InputError(f"--exclude-taxa leaves {n} of the {FEWEST_TAXA} taxa needed")
        with blame(found[0].location if len(found) == 1 else "the input"):
            require_count(n)
            is_large = isinstance(settings, RunSettings) and auto.is_large(
                settings, {entry.kind for entry in found}, n
            )
            needed = _LARGE_BYTES_PER_CELL * n * n + _LARGE_BYTES_PER_TAXON * n
            require_memory(
                needed if is_large else _BYTES_PER_CELL * n * n, f"a tree of {n:,} taxa", InputError
            )
        lengths = gene_lengths(settings.lengths, found, warnings.append)

    kinds = Counter(entry.kind for entry in found)
    options = auto.distance_options(settings, set(kinds) == {"trees"}, with_trees)
    labelled = (
        taxa for e, taxa in zip(found, naming.taxa, strict=True) if not e.reading.by_species
    )
    if not rules and (copies := {taxon for taxa in labelled for taxon in repeated(taxa)}):
        warnings.append(f"taken as copies, where a gene has them twice: {some(sorted(copies))}")
    if len(kinds) > 1:
        mixture = " and ".join(f"{count:,} {kind}" for kind, count in kinds.most_common())
        warnings.append(f"{mixture} are taken as different genes; see --use")
    if settings.gamma == "estimate" and not options.estimate_gamma:
        warnings.append(
            f"the model {settings.model} has no form with gamma, so its distances have none"
        )
    genes = [
        raw_gene(entry, taxa, recoding_of(entry, settings), excluded)
        for entry, taxa in zip(found, naming.taxa, strict=True)
    ]
    return Plan(
        entries, genes, set(kinds), naming, options, lengths, warnings, excluded, is_large=is_large
    )


def recoding_of(entry: Entry, settings: DistanceSettings) -> Recoding | None:
    """What is done to an alignment before any use of it, if anything."""
    if entry.kind != "alignments":
        return None
    how = Recoding(auto.alphabet(settings))
    if entry.content.is_two_state and how.alphabet != "protein":
        return Recoding("dna", two_states=True)
    if settings.codons == "drop-third" or settings.codons == "translate":
        how = how._replace(codons=settings.codons, genetic_code=settings.genetic_code)
    return None if how == Recoding() else how


def taxon_rules(settings: DistanceSettings, entries: Sequence[Entry], warn: Warn) -> TaxonRules:
    """The user's map and pattern."""
    labels = (label for entry in entries for label in entry.labels)
    return read_rules(settings.taxon_map, settings.taxon_pattern, labels, warn)


def refuse_repeated_rows(entry: Entry) -> Entry:
    """In a matrix, one name on two rows is more often a truncated name than a paralog."""
    if entry.kind != "matrices" or not (names := repeated(entry.labels)):
        return entry
    note = f"has several rows named {some(names)}; if they are copies, use --taxon-pattern '(.*)'"
    return entry.malformed(note)
