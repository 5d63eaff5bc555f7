"""Account for the genes and the taxa, and make the figure and the report."""

import xarray as xr

from phyloweave.flows.stage import Run, Stage
from phyloweave.flows.stages import (
    bias,
    comparison,
    distances,
    gene_trees,
    loci,
    supermatrix,
    supports,
    verdicts,
)
from phyloweave.flows.stages.tree_passes import trees_as_text
from phyloweave.results.accounting import account_for, length_unit
from phyloweave.results.basis import BASIS, basis_dataset
from phyloweave.results.cautions import cautions
from phyloweave.results.changes import CHANGES, changes_table
from phyloweave.results.figure.layout import Design, one_tree
from phyloweave.results.figure.subject import subject_in_run
from phyloweave.results.figure.svg import svg_document
from phyloweave.results.previous import difference
from phyloweave.results.report.page import render
from phyloweave.results.tables import GENES, TAXA, Outcome, final_accounts, input_tables
from phyloweave.storage.layout import FIGURE, REPORT
from phyloweave.storage.store.declarations import (
    Result,
    newick_text,
    text_dataset,
    whole_text,
    with_files,
)
from phyloweave.storage.store.groups import strings
from phyloweave.storage.store.history import folder_for


def _describe(run: Run) -> None:
    run.meter.pulse()
    record, groups, judged = run.record, run.found.groups, run[verdicts.STAGE]
    outcome = _outcome(run)
    groups |= input_tables(outcome, groups["outliers"])
    used = outcome.used
    if run.settings.gene_trees:
        names = [account.gene for account in used]
        texts = strings(trees_as_text(run, names, with_supports=not record.is_distance_only))
        groups["gene_trees"] = xr.Dataset({"newick": ("gene", texts)}, {"gene": strings(names)})
    account_for(record, run.settings, outcome)
    record.previous, changes = difference(run.output.root, groups)
    if previous := record.previous:
        previous.vanished = run.losses
        previous.kept_in = folder_for(run.output.root) if run.settings.keep_runs else None
    groups["changes"] = changes_table(changes)
    groups[BASIS] = basis_dataset(run.found.digests, run.method)
    record.files, left_alone = run.output.files_of([*with_files(groups), "figure", "report"])
    for file in left_alone:
        run.warn(f"{file} in the output is no result of a run, so it was left alone")
    record.length_units = {name: length_unit(name, record, run.plan) for name in judged.described}
    record.chosen.branch_lengths = record.length_units[judged.main]
    record.cautions = list(cautions(record, groups["taxa"]))
    subjects = {
        name: subject_in_run(name, each.tree, each.branches, record)
        for name, each in judged.described.items()
    }
    groups["figure"] = text_dataset("svg", svg_document(one_tree(subjects[judged.main], Design())))
    disputes, members = run.get(comparison.STAGE) or [], [gene.taxa for gene in used]
    page = render(groups, record, members, subjects, disputes, run.get(loci.STAGE) or {})
    groups["report"] = text_dataset("html", page)


def _outcome(run: Run) -> Outcome:
    combined, judged = run[supermatrix.STAGE].combined, run[verdicts.STAGE]
    tree = run[supports.STAGE][judged.main].tree
    return Outcome(
        run.plan,
        run.collection,
        final_accounts(run.collection, combined.outliers),
        {gene.name: gene.preparation for gene in run.genes},
        {gene: stored.inference for gene, stored in run[gene_trees.STAGE].items()},
        combined.layers,
        combined.outliers,
        tree,
        run[distances.STAGE].reused,
        run.found.notes,
        run.record.samples,
        run.loci,
        run[bias.STAGE]._asdict() | {"duplications": judged.duplications[: tree.leaves]},
    )


STAGE = Stage(
    "write",
    "Writing the results",
    _describe,
    share=5,
    outputs=(
        GENES.result("genes", is_essential=True),
        TAXA.result("taxa", is_essential=True),
        CHANGES.result("changes"),
        Result(BASIS),
        Result("gene_trees", {"gene_trees.nwk": newick_text}, option="gene_trees"),
        Result("figure", {FIGURE: whole_text}),
        Result("report", {REPORT: whole_text}, is_essential=True),
    ),
)
