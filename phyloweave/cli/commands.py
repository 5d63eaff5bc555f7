"""The commands. Each imports what it needs as it runs, so that `--help` is quick."""

import json
import os
import sys
from typing import Annotated, Any

import typer

from phyloweave.cli.display import progress_display, say, show, summarise, warn
from phyloweave.cli.findings import geometry_lines, optimality_lines
from phyloweave.cli.interrupts import leaving_at_interrupt
from phyloweave.cli.options import with_options
from phyloweave.core.errors import InputError, blame
from phyloweave.flows.on_prefect import server_process
from phyloweave.flows.progress_log import printable
from phyloweave.results.dating import words as dating
from phyloweave.results.record import RunRecord
from phyloweave.settings import auto
from phyloweave.settings.figure import FigureSettings
from phyloweave.settings.model import (
    DateSettings,
    DistanceSettings,
    GeometrySettings,
    MaskSettings,
    RunSettings,
    TreeSettings,
)
from phyloweave.settings.simulation import SimulationSettings
from phyloweave.settings.validation import run_settings, validate
from phyloweave.version import __version__

app = typer.Typer(add_completion=False, no_args_is_help=True, pretty_exceptions_enable=False)


def _show_version(wanted: bool) -> None:
    if wanted:
        print(f"phyloweave {__version__}")
        raise typer.Exit


@app.callback()
def _commands(
    version: Annotated[
        bool, typer.Option("--version", callback=_show_version, help="Show the version.")
    ] = False,
) -> None:
    """Species trees from thousands of incomplete gene families."""


_Inputs = Annotated[
    list[str] | None,
    typer.Argument(metavar="INPUT...", help=RunSettings.model_fields["inputs"].description),
]
_Config = Annotated[
    str | None,
    typer.Option(
        metavar="FILE",
        help="File of settings, which options override: TOML, or the run.json of a run to repeat.",
    ),
]
_Tree = Annotated[
    str, typer.Argument(metavar="TREE", help="A Newick or NEXUS file, or a folder of results.")
]
_Complete = Annotated[str, typer.Argument(help="A complete matrix or an alignment; - is stdin.")]
_Json = Annotated[bool, typer.Option("--json", help="Print the result as JSON.")]


@app.command()
@with_options(RunSettings)
def run(paths: _Inputs = None, config: _Config = None, **options: Any) -> None:
    """Build a supported species tree from gene families, gene trees or distance matrices."""
    _run(_settings(paths, config, options))


@app.command()
@with_options(RunSettings, without=("score_tree",))
def score(newick: _Tree, paths: _Inputs = None, config: _Config = None, **options: Any) -> None:
    """Judge a tree that you already have by the genes, branch by branch; or test several."""
    _run(_settings(paths, config, options | {"score_tree": newick}))


def _settings(paths: list[str] | None, config: str | None, options: dict[str, Any]) -> RunSettings:
    return run_settings(options | {"inputs": paths} if paths else options, config, warn)


def _run(settings: RunSettings) -> None:
    with leaving_at_interrupt(), progress_display() as progress:
        if not settings.direct and (os.cpu_count() or 1) > 1:
            server_process.start()
        from phyloweave.flows.launch import launch
        from phyloweave.results.store import Store

        launch(settings, progress)
    summarise(RunRecord.model_validate(Store(settings.out).record))


@app.command()
@with_options(FigureSettings)
def draw(
    results: Annotated[
        str, typer.Argument(help="The folder or address of a finished run; or a tree's file.")
    ],
    **options: Any,
) -> None:
    """Make a figure for a paper from finished results, as SVG, PDF or PNG."""
    settings = validate(FigureSettings, options)
    if not settings.out:
        raise InputError("--out is needed, such as --out tree.pdf")
    from phyloweave.api.drawing import drawn

    drawn(results, settings, warn)
    say(f"Wrote {settings.out}")


@app.command()
@with_options(DateSettings)
def date(
    results: Annotated[
        str, typer.Argument(help="The folder or address of a finished run; or a tree's file.")
    ],
    **options: Any,
) -> None:
    """Date a tree whose lengths are in substitutions, by a relaxed clock with intervals."""
    settings = validate(DateSettings, options)
    from phyloweave.api.dating import date_and_write

    with leaving_at_interrupt():
        say("Dating the tree...")
        record = date_and_write(results, settings)
    written = f"{', '.join(record.files)} in {settings.out}"
    show(dating.summary(record.dates) | {"Written": written}, record.warnings)


@app.command()
@with_options(RunSettings)
def serve(
    cron: Annotated[
        str, typer.Option(metavar="SCHEDULE", help="When to run: '0 2 * * *' is 02:00 every day.")
    ],
    paths: _Inputs = None,
    config: _Config = None,
    timezone: Annotated[
        str, typer.Option(metavar="ZONE", help="Time zone of the schedule, such as Europe/Paris.")
    ] = "UTC",
    name: Annotated[
        str | None,
        typer.Option(help="Name of the deployment in Prefect. By default it is made from --out."),
    ] = None,
    now: Annotated[bool, typer.Option("--now", help="Also run once right away.")] = False,
    **options: Any,
) -> None:
    """Keep the tree up to date: do what `run` does on a schedule, until interrupted."""
    settings = _settings(paths, config, options)
    from phyloweave.flows.on_prefect.serve import serve

    serve(settings, cron, timezone, name, now, say)


@app.command()
@with_options(TreeSettings)
def tree(
    matrix: Annotated[str, typer.Argument(help="A matrix, an alignment or a tree; - is stdin.")],
    variance: Annotated[
        str | None,
        typer.Option(
            metavar="FILE", help="Matrix of the variances of the distances, for --method mvr."
        ),
    ] = None,
    **options: Any,
) -> None:
    """Print the tree of one alignment, or of one matrix that may have holes, as Newick."""
    settings = validate(TreeSettings, options)
    from phyloweave.api.single_gene import likelihood_tree_of_one, read_one, tree_of_one
    from phyloweave.storage.formats.newick import write_newick
    from phyloweave.tasks.gene_trees import ABAYES_DECIMALS

    if settings.method == "ml":
        if variance:
            warn("only mvr uses --variance, so ml does not")
        gene = likelihood_tree_of_one(read_one(matrix, warn), settings, warn)
        print(write_newick(gene.tree, gene.names, gene.support, ABAYES_DECIMALS))
        return
    variances = read_one(variance, warn) if variance else None
    building = auto.tree_options(settings)
    if variances and building.method != "mvr":
        unless = ", except to fill holes" if building.needs_every_distance else ""
        warn(f"only mvr uses --variance, so {settings.method} does not{unless}")
    print(write_newick(*tree_of_one(read_one(matrix, warn), variances, settings, warn)))


@app.command()
@with_options(DistanceSettings)
def distances(
    alignment: Annotated[str, typer.Argument(help="An alignment, a tree or a matrix; - is stdin.")],
    **options: Any,
) -> None:
    """Print one gene's distances as a square PHYLIP matrix, with -99.0 for missing ones."""
    settings = validate(DistanceSettings, options)
    from phyloweave.api.single_gene import measure_one, read_one
    from phyloweave.core.arrays import square
    from phyloweave.storage.formats.phylip_matrix import write_phylip_matrix

    measured, order, columns = measure_one(read_one(alignment, warn), settings, warn)
    if settings.model == "auto" and measured.model != "given":
        gamma = f" with gamma {measured.gamma:g}" if measured.gamma else ""
        masked = f", without {columns:,} columns" if columns else ""
        say(f"Distances: {measured.model}{gamma}{masked}")
    matrix = square(measured.distance, len(order))[order][:, order]
    sys.stdout.writelines(write_phylip_matrix([measured.taxa[i] for i in order], matrix))


@app.command()
@with_options(MaskSettings)
def mask(
    alignment: Annotated[str, typer.Argument(help="DNA or protein; - is stdin.")], **options: Any
) -> None:
    """Print an alignment as FASTA, without its gappy or poorly aligned columns and sequences."""
    settings = validate(MaskSettings, options)
    from phyloweave.api.single_gene import mask_one, read_one

    entry = read_one(alignment, warn)
    rows = mask_one(entry, settings)
    sys.stdout.writelines(f">{name}\n{row}\n" for name, row in rows.items())
    columns = f"{len(next(iter(rows.values()))):,} of {entry.content.sites:,} columns"
    say(f"Kept {len(rows):,} of {len(entry.labels):,} sequences, and {columns}")


@app.command()
def compare(
    first: _Tree,
    second: Annotated[str, typer.Argument(metavar="TREE", help="The tree to compare it with.")],
    branches: Annotated[
        bool,
        typer.Option(
            "--branches", help="Also list the branches that differ, and the taxa that moved."
        ),
    ] = False,
    as_json: _Json = False,
) -> None:
    """Print the shares of branches (rf) and of quartets on which two trees differ."""
    from phyloweave.results.changes import CHANGES, Change, changes_table, comparison
    from phyloweave.storage.inputs.trees import read_tree

    trees = read_tree(first, warn), read_tree(second, warn)
    with blame(f"{first} and {second}"):
        result = comparison(*trees, branches, warn)
    if as_json:
        print(json.dumps(result))
        return
    changes = [Change(*map(printable, row.values())) for row in result.pop("changes", ())]
    print("\n".join(f"{name}\t{value:.6g}" for name, value in result.items()))
    if changes:
        sys.stdout.writelines(["\n", *CHANGES.text(changes_table(changes), {})])


@app.command()
def history(
    results: Annotated[str, typer.Argument(help="The folder or address of the results.")],
    as_json: _Json = False,
) -> None:
    """List the earlier results that are kept, the current ones, and a last attempt that failed."""
    from phyloweave.results.history import history_of, history_rows

    entries = history_of(results)
    lines = ("\t".join(map(printable, cells)) for cells in history_rows(entries))
    print(json.dumps(entries) if as_json else "\n".join(lines))


@app.command()
@with_options(DistanceSettings)
def length(newick: _Tree, matrix: _Complete, **options: Any) -> None:
    """Print a tree's balanced length: the total that --method bme and --refine try to shorten."""
    settings = validate(DistanceSettings, options)
    from phyloweave.api.single_gene import length_of_one, read_one
    from phyloweave.storage.inputs.trees import read_tree

    print(f"{length_of_one(read_tree(newick, warn), read_one(matrix, warn), settings, warn):.12g}")


@app.command()
@with_options(DistanceSettings)
def optimality(
    matrix: _Complete,
    variance: Annotated[
        str | None,
        typer.Option(
            metavar="FILE", help="Matrix of the variances, to get answers in standard errors."
        ),
    ] = None,
    as_json: _Json = False,
    **options: Any,
) -> None:
    """Check whether neighbour joining finds the shortest tree, and what would change its tree.

    For 4 to 2,000 taxa. The optimum is exact up to 10.
    """
    settings = validate(DistanceSettings, options)
    from phyloweave.api.optimality import optimality_of
    from phyloweave.api.single_gene import read_one

    variances = read_one(variance, warn) if variance else None
    found, *_ = optimality_of(read_one(matrix, warn), variances, settings, warn)
    print(json.dumps(found) if as_json else "\n".join(optimality_lines(found)))


@app.command()
@with_options(GeometrySettings)
def geometry(as_json: _Json = False, **options: Any) -> None:
    """Estimate how often neighbour joining finds the shortest tree of a random matrix."""
    settings = validate(GeometrySettings, options)
    from phyloweave.api.optimality import geometry_of

    found = geometry_of(settings)
    print(json.dumps(found) if as_json else "\n".join(geometry_lines(found)))


@app.command()
@with_options(SimulationSettings)
def simulate(**options: Any) -> None:
    """Write simulated genes, and the tree that they evolved on."""
    settings = validate(SimulationSettings, options)
    if not settings.out:
        raise InputError("--out is needed")
    from phyloweave.api.simulation import simulated

    simulated(settings)
    folder = settings.out.rstrip("/")
    say(f"Wrote {settings.genes:,} genes to {folder}/genes, and their tree to {folder}/true.nwk")
