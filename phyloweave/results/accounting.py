"""Fill in the run's record with what was chosen for the distances, and what became of the input."""

from collections import Counter
from itertools import chain

import numpy as np

from phyloweave.core.distance_trees.outliers.search import FEWEST_GENES
from phyloweave.core.likelihood.models import matrix_names
from phyloweave.results.choice import GIVEN
from phyloweave.results.record import Building, Changes, RunRecord
from phyloweave.results.tables import Outcome
from phyloweave.settings.model import RunSettings
from phyloweave.tasks.plan import Plan


def account_for(record: RunRecord, settings: RunSettings, outcome: Outcome) -> None:
    """The other stages fill in fields of their own."""
    plan, used = outcome.plan, outcome.used
    statuses = Counter(account.status for account in outcome.accounts)
    prepared = [outcome.preparations[account.gene] for account in used]
    inferences = [outcome.inferences[account.gene] for account in used]
    fitted = [matrix_names(inference.substitution_model) for inference in inferences]
    record.taxa, record.excluded_taxa = len(outcome.collection.taxa), sorted(plan.excluded)
    record.genes_used, record.read = statuses.pop("used"), plan.read
    record.genes_reused = sum(account.gene in outcome.reused for account in used)
    record.files_ignored = statuses.pop("ignored", 0) + sum(e.files - 1 for e in plan.entries)
    record.genes_skipped, record.skipped_because = statuses.total(), dict(sorted(statuses.items()))
    record.trees_given = sum(gene.kind == "trees" for gene in plan.genes)
    record.recoded_genes = sum(preparation.is_recoded for preparation in prepared)
    record.partitioned_genes = sum(len(names) > 1 for names in fitted)
    record.likelihood_trees_used = sum(inference.method == "likelihood" for inference in inferences)
    record.missing_pairs = int(np.count_nonzero(np.isnan(outcome.layers[0].distance)))
    omitted = [entry.content.omitted for entry in plan.entries]
    record.changes = Changes(
        sites_excluded=sum(each.sites for each in omitted),
        sequences_deleted=sum(len(each.sequences) for each in omitted),
        insertions_dropped=sum(each.insertions for each in omitted),
        labels_renamed=sum(map(len, plan.naming.read_from.values())),
        columns_masked=sum(preparation.masked_columns for preparation in prepared),
        outlying_sequences=int((outcome.outliers.members > 0).sum()) if outcome.outliers else 0,
        copies_merged=sum(account.measures.copies_merged for account in used),
        rows_dropped=sum(len(account.measures.isolated) for account in used),
        negative_lengths_zeroed=sum(account.measures.negative_lengths for account in used),
        encodings_guessed=sum(entry.reading.is_encoding_guessed for entry in plan.entries),
    )
    record.chosen.substitution_models = dict(sorted(Counter(chain.from_iterable(fitted)).items()))
    _for_distances(record, settings, outcome)


def length_unit(analysis: str, record: RunRecord, plan: Plan) -> str:
    """That of one tree's branch lengths."""
    if analysis == GIVEN and plan.users_trees.scored and plan.users_trees.scored.has_lengths:
        return "as in the given tree"
    if not (constant := record.constant_sites):
        return record.chosen.branch_lengths
    if analysis == "concatenation":
        return f"substitutions per site, counting the {constant.added:,} constant sites added"
    return "substitutions per site of the alignments, which lack their constant sites"


def _for_distances(record: RunRecord, settings: RunSettings, outcome: Outcome) -> None:
    plan, collection, chosen = outcome.plan, outcome.collection, record.chosen
    combining, building = collection.layers["distance"], plan.tree_options(settings)
    kinds, options = {entry.kind for entry in plan.entries}, plan.options
    has_sites = "alignments" in kinds
    models = Counter(account.measures.distance_model for account in outcome.used)
    chosen.models = dict(sorted(models.items()))
    is_estimated = has_sites and options.estimate_gamma and set(models) != {"p"}
    chosen.gamma = "estimated" if is_estimated else options.gamma
    chosen.gaps = settings.gaps if has_sites and settings.gaps != "auto" else "none"
    chosen.outliers = "drop" if combining.drop_outliers else "keep"
    record.outliers_sought = combining.drop_outliers and len(collection.used) >= FEWEST_GENES
    chosen.combine, chosen.weights = combining.combine, "sites" if collection.by_sites else "length"
    chosen.method, chosen.refine = building.method, building.refine
    chosen.fill = building.fill if record.missing_pairs and building.needs_every_distance else None
    chosen.through_trees = options.through_trees
    if options.through_trees or "trees" in kinds:
        chosen.tree_distance = options.tree_distance
    if by_gene := options.gene_trees:
        chosen.gene_trees = Building(method=by_gene.method, refine=by_gene.refine)
    if plan.is_large:
        chosen.method, chosen.refine, chosen.fill, chosen.weights = "nj", "none", None, "length"
    chosen.branch_lengths = "substitutions per site" if has_sites else "as in the input"
    if len(outcome.layers) == 1 and combining.combine == "acs":
        chosen.branch_lengths = "relative"
    elif len(outcome.layers) == 1 and plan.internode:
        chosen.branch_lengths = "internodes"
