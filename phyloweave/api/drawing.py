"""Draw finished results, or any tree."""

import os
from pathlib import Path
from typing import Any

from phyloweave.api.objects import as_tree, holds_results, is_path, warn
from phyloweave.core.errors import InputError, clip
from phyloweave.results.figure.arrows import arrows_of
from phyloweave.results.figure.figure import Figure, figure_of, form_of
from phyloweave.results.figure.subject import Subject, subject_of_tree
from phyloweave.results.store import Store, stored_subject
from phyloweave.settings.figure import FigureSettings
from phyloweave.settings.validation import validate
from phyloweave.storage.inputs.files import Warn
from phyloweave.storage.inputs.trees import read_tree, respelled, tree_file
from phyloweave.storage.layout import ANALYSES, FIGURE, STORE


def draw(results: Any, out: str | os.PathLike[str] | None = None, **settings: Any) -> Figure:
    """Make a figure for a paper, as `phyloweave draw` does. Nothing is computed again.

    Parameters
    ----------
    results : Store, path or tree
        A run's results, or their folder or address. A single tree will do too: a file, a Newick
        string, or the result of `build_tree`. It can show only its own supports.
    out : path, optional
        The file to write. Its ending decides the format: .svg, .pdf or .png. It must not be one
        of the files that the figure is drawn from.
    **settings
        The command's options, with `_` for `-`.

    Returns
    -------
    Figure
        It has the text `svg` and the method `save(file)`, and shows itself in a notebook.

    Examples
    --------
    >>> import phyloweave
    >>> figure = phyloweave.draw("((A:1,B:1)90:1,C:2,D:3);", outgroup="D", width=85)
    >>> figure.save("tree.pdf")
    >>> pair = phyloweave.draw("((A:1,B:1)90:1,C:2,D:3);", outgroup="D", clade=["A", "B"])
    """
    return drawn(results, validate(FigureSettings, settings | {"out": out}), warn)


def drawn(results: Any, settings: FigureSettings, warn: Warn) -> Figure:
    """The figure, which is also saved if the settings name a file."""
    if settings.out:
        form_of(settings.out)
    if is_path(results) and holds_results(os.fspath(results)):
        results = Store(results)
    is_own = settings.against in ("species", "dated", *ANALYSES)
    if isinstance(results, Store):
        subject = stored_subject(results, settings.tree)
        other = stored_subject(results, str(settings.against)) if is_own else None
        arrows = arrows_of(results.gene_flow, subject.taxa) if settings.gene_flow else []
        if settings.gene_flow and not arrows:
            warn("the run found no gene flow, so there are no arrows")
        if other and other.title == subject.title:
            raise InputError(
                f"both trees are the {subject.title.lower()}; see --tree and --against"
            )
    elif settings.tree != "species" or is_own or settings.gene_flow:
        raise InputError(
            "--tree, --against with a name, and --gene-flow need a run's results, not a single tree"
        )
    else:
        subject, other, arrows = _single_tree(results, warn), None, []
    files = [tree_file(os.fspath(results))] if is_path(results) else []
    if settings.against and not is_own:
        other = _facing(subject, settings.against, warn)
        files.append(tree_file(settings.against))
    figure = figure_of(subject, other, arrows, settings, warn, files)
    if settings.out:
        figure.save(settings.out)
        if (file := Path(settings.out)).name == FIGURE and (file.parent / STORE).is_dir():
            warn(f"the next run on {file.parent} will replace {FIGURE}; keep it under another name")
    return figure


def _facing(subject: Subject, path: str, warn: Warn) -> Subject:
    """Each of the two may have taxa that the other lacks."""
    gene = respelled(read_tree(path, warn), subject.taxa)
    if (shared := len(set(gene.names) & set(subject.taxa))) < 3:
        raise InputError(
            f"{path}: shares {shared} taxa with the tree, and a comparison needs three"
        )
    return subject_of_tree(gene)._replace(title=f"Tree of {clip(Path(path).name, 40)}")


def _single_tree(source: Any, warn: Warn) -> Subject:
    gene = as_tree(source, "the tree", warn)
    if len(gene.names) < 3:
        raise InputError("a tree needs three taxa to be drawn")
    return subject_of_tree(gene)
