"""From scanned files to a list of genes to measure, with every label given its taxon."""

import math
from collections import Counter
from collections.abc import Sequence
from typing import NamedTuple

from phyloweave.core.errors import InputError, blame, clip, some
from phyloweave.core.options import DistanceOptions, Kept, Kind, TreeOptions
from phyloweave.settings import auto
from phyloweave.settings.model import CollectionSettings, DistanceSettings, TreeSettings
from phyloweave.storage.formats.lines import at_line
from phyloweave.storage.formats.matrix import number
from phyloweave.storage.formats.table import read_two_columns
from phyloweave.storage.inputs.concatenation import apply_own_partitions, apply_partitions
from phyloweave.storage.inputs.entries import HOLDS_PARTITIONS, Entry
from phyloweave.storage.inputs.files import read_text
from phyloweave.storage.inputs.names.advice import repeated, require_shared_names
from phyloweave.storage.inputs.names.mapping import TaxonRules
from phyloweave.storage.inputs.names.resolve import Labels, Naming, resolve_names
from phyloweave.storage.inputs.selection import name_genes, select
from phyloweave.storage.limits import require_count, require_memory
from phyloweave.tasks.distances import GeneJob
from phyloweave.tasks.users_trees import UsersTrees

_BYTES_PER_CELL = 120  # distances, variances, their working copies and Q*'s sums, as squares
_FEW_GENES = 10  # So few alignments beside a file of partitions are probably concatenations.


class Plan(NamedTuple):
    """What a run is going to do."""

    entries: list[Entry]  # every gene and every ignored file, by name
    jobs: list[GeneJob]  # the genes that could be read
    naming: Naming
    options: DistanceOptions
    lengths: dict[str, float]  # from --lengths, by gene
    warnings: list[str]
    users_trees: UsersTrees = UsersTrees()

    @property
    def kinds(self) -> set[Kind | None]:
        return {job.entry.kind for job in self.jobs}

    @property
    def internode(self) -> bool:
        return self.options.tree_distance == "internode"

    @property
    def from_alignments(self) -> bool:
        """Whether every distance comes straight from sequences."""
        return self.kinds <= {"alignments"} and not self.options.through_trees

    def tree_options(self, settings: TreeSettings) -> TreeOptions:
        return auto.tree_options(settings, self.from_alignments)


def choose_genes(
    scanned: Sequence[Entry], settings: CollectionSettings
) -> tuple[list[Entry], list[str]]:
    """The named entries after selection and partitioning, and any warnings."""
    entries = select(scanned, auto.kind_to_use(settings))
    if settings.partitions:
        entries, warnings = apply_partitions(entries, settings.partitions)
    else:
        entries, warnings = apply_own_partitions(entries)
    entries = name_genes(entries)
    unused = [entry.name for entry in entries if entry.note == HOLDS_PARTITIONS]
    if (
        unused
        and not settings.partitions
        and sum(e.status == "found" for e in entries) < _FEW_GENES
    ):
        warnings.append(
            f"each alignment is taken as one gene; see --partitions for {some(unused, 3)}"
        )
    if all(entry.status == "ignored" for entry in entries):
        listed = some([f"{entry.name} ({entry.note})" for entry in entries], 5)
        raise InputError(
            f"found no alignment, tree or distance matrix; ignored {listed or 'nothing'}"
        )
    return entries, warnings


def make_plan(
    entries: list[Entry],
    settings: CollectionSettings,
    warnings: list[str],
    kept: Kept = "nothing",
) -> Plan:
    """Settle the names and the options, and refuse early what cannot work."""
    rules = taxon_rules(settings)
    entries = [entry if rules else refuse_repeated_rows(entry) for entry in entries]
    found = [entry for entry in entries if entry.status == "found"]
    naming = resolve_names([Labels(e.labels, e.form == "fasta") for e in found], rules)
    if settings.taxon_pattern != "(.*)":
        require_shared_names(naming.taxa, naming.occurrences)
    n = len(naming.occurrences)
    with blame(found[0].location if len(found) == 1 else "the input"):
        require_count(n)
        require_memory(_BYTES_PER_CELL * n * n, f"a tree of {n:,} taxa")

    warnings, kinds = warnings + naming.warnings, Counter(entry.kind for entry in found)
    options = auto.distance_options(settings, set(kinds) == {"trees"}, kept)
    if not rules and (copies := {taxon for taxa in naming.taxa for taxon in repeated(taxa)}):
        warnings.append(f"taken as copies, where a gene has them twice: {some(sorted(copies))}")
    if len(kinds) > 1:
        mixture = " and ".join(f"{count:,} {kind}" for kind, count in kinds.most_common())
        warnings.append(f"{mixture} are taken as different genes; see --use")
    lengths = _read_lengths(settings.lengths, found) if settings.lengths else {}
    jobs = [GeneJob(entry, taxa) for entry, taxa in zip(found, naming.taxa, strict=True)]
    return Plan(entries, jobs, naming, options, lengths, warnings)


def taxon_rules(settings: DistanceSettings) -> TaxonRules:
    """The user's map and pattern."""
    if not settings.taxon_map:
        return TaxonRules(pattern=settings.taxon_pattern)
    with blame(settings.taxon_map):
        rows = read_two_columns(read_text(settings.taxon_map))
        return TaxonRules([(label, taxon) for _, label, taxon in rows], settings.taxon_pattern)


def refuse_repeated_rows(entry: Entry) -> Entry:
    """In a matrix, one name on two rows is more often a truncated name than a paralog."""
    if entry.kind != "matrices" or not (names := repeated(entry.labels)):
        return entry
    note = f"has several rows named {some(names)}; if they are copies, use --taxon-pattern '(.*)'"
    return entry._replace(status="malformed", note=note)


def _read_lengths(path: str, found: list[Entry]) -> dict[str, float]:
    """A row may name a gene, its file, or that up to the first dot. The first may be a heading."""
    given = {}
    with blame(path):
        for row, (line, gene, text) in enumerate(read_two_columns(read_text(path), "length")):
            length = number(text)
            if length is None and row == 0:
                continue
            if length is None or math.isnan(length) or not 1 <= length <= 1e12:
                raise at_line(line, f"{clip(text)!r} is not a length of at least one site")
            given[gene] = length
        lengths = {
            e.name: given.get(e.name)
            or given.get(e.file_name)
            or given.get(e.name.split(".")[0], 0)
            for e in found
        }
        if found and not any(lengths.values()):
            raise InputError(f"names none of the genes, which are {some(list(lengths), 3)}")
    return lengths
