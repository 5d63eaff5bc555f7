"""Account for the genes and the taxa, and make the record and the report of all the findings."""

import xarray as xr

from phyloweave.flows.stage import Findings, Run, Stage
from phyloweave.flows.stages import distance_tree, distances, scan, supermatrix
from phyloweave.results.previous import difference
from phyloweave.results.record import run_record, settings_record
from phyloweave.results.report.page import render
from phyloweave.results.tables import Outcome, input_tables
from phyloweave.settings.model import RunSettings
from phyloweave.storage.store.datasets import report_dataset
from phyloweave.storage.store.groups import strings


def _describe(run: Run, settings: RunSettings) -> tuple[None, Findings]:
    run.meter.pulse()
    earlier, (collection, reused) = run.all_findings(), run[distances.STAGE]
    combined, tree = run[supermatrix.STAGE].combined, run[distance_tree.STAGE]
    outcome = Outcome(run[scan.STAGE], collection, combined.layers, combined.outliers, tree, reused)
    groups, used = input_tables(outcome, earlier.groups["outliers"]), outcome.used
    if settings.gene_trees:
        names, newick = strings(r.gene for r in used), strings(r.newick for r in used)
        groups["gene_trees"] = xr.Dataset({"newick": ("gene", newick)}, {"gene": names})
    record = run_record(settings, outcome) | {
        "warnings": earlier.warnings,
        "previous": difference(run.output.root, earlier.groups | groups),
    }
    whole = earlier.record | record | {"settings": settings_record(settings)}
    page = render(earlier.groups | groups, whole, [gene.taxa for gene in used])
    return None, Findings(groups | {"report": report_dataset(page)}, record)


STAGE = Stage(
    name="write",
    title="Writing the results",
    share=5,
    settings=lambda settings, _: settings,
    compute=_describe,
    owns=("genes", "taxa", "gene_trees", "report"),
)
