"""A figure as the user asked for it, to be saved or shown in a notebook."""

import os
from collections import Counter
from collections.abc import Callable, Iterable
from contextlib import suppress
from functools import cached_property
from pathlib import Path

from phyloweave.core.errors import InputError, some
from phyloweave.core.trees.splits import members
from phyloweave.results.figure import marks
from phyloweave.results.figure.arrows import Arrow, arrows_among
from phyloweave.results.figure.excerpt import Excerpt, excerpt_of
from phyloweave.results.figure.layout import POINTS_PER_MM, Design, one_tree, two_trees
from phyloweave.results.figure.shapes import Scene
from phyloweave.results.figure.subject import Subject, on_named_outgroup
from phyloweave.results.figure.svg import svg_document
from phyloweave.results.figure.time_tree import time_tree
from phyloweave.results.figure.tip_files import tips_from
from phyloweave.results.figure.tips import Tips
from phyloweave.settings.figure import FigureSettings
from phyloweave.storage.connection import is_url
from phyloweave.storage.inputs.files import STDIN
from phyloweave.storage.inputs.names.advice import rejoined, require_among
from phyloweave.storage.store.backends import locate

_FORMS = ("svg", "pdf", "png")
_MOST_WARNINGS = 5  # of groups that are in pieces


class Figure:
    """A drawn tree, from `draw`. In a notebook it shows itself."""

    def __init__(
        self, scene: Scene, warn: Callable[[str], None], inputs: Iterable[str] = ()
    ) -> None:
        self._scene, self._warn = scene, warn
        # Resolved now, as the current folder may be another when the figure is saved.
        self._inputs = {_resolved(path): path for path in inputs}

    def __repr__(self) -> str:
        width, height = (size / POINTS_PER_MM for size in self._scene[:2])
        return f"<{self._scene.title}, {width:.0f} by {height:.0f} mm>"

    def _repr_svg_(self) -> str:
        return self.svg

    @cached_property
    def svg(self) -> str:
        """The figure as the text of an SVG file."""
        return svg_document(self._scene)

    def save(self, file: str | os.PathLike[str]) -> None:
        """Write the figure to a file or an object store.

        Parameters
        ----------
        file : path
            Its ending decides the format: .svg, .pdf or .png. A file of that name is replaced,
            unless the figure was drawn from it.

        Returns
        -------
        None
            The result is the file.

        Raises
        ------
        InputError
            If the name has another ending, or the file holds the figure's tree, names or groups.

        Examples
        --------
        >>> import pathlib, phyloweave
        >>> phyloweave.draw("((A:1,B:1):1,C:2,D:3);").save("tree.png")
        >>> pathlib.Path("tree.png").read_bytes()[1:4]
        b'PNG'
        """
        path = os.fspath(file)
        form, address = form_of(path), path.removeprefix("file://")
        folder, name = address.rsplit("/", 1) if is_url(address) else os.path.split(address)
        place = locate(folder or ".")
        for source, given in self._inputs.items():
            if _is_same_file(source, (place / name).address):
                which = "" if given == path else f" ({given})"
                raise InputError(
                    f"{path}: is an input of the figure{which}; give the figure another name"
                )
        if form == "svg":
            content = self.svg.encode()
        else:
            from phyloweave.results.figure.plotted import plotted

            content = plotted(self._scene, form, self._warn)
        place.write({name: content})


def _resolved(path: str) -> str:
    """An input's full address, or its absolute path without links."""
    if is_url(path):
        return locate(path).address
    return os.path.realpath("/dev/stdin" if path == STDIN else path)


def _is_same_file(first: str, second: str) -> bool:
    """Whether two full addresses or absolute paths lead to one object or file."""
    with suppress(OSError):  # An object, or a file that is not there, has only its name.
        return os.path.samefile(first, second)
    return first == second


def form_of(path: str) -> str:
    """The format that a file's name asks for."""
    if (form := Path(path).suffix.lower().lstrip(".")) not in _FORMS:
        raise InputError(f"{path}: a figure's name must end in .svg, .pdf or .png")
    return form


def figure_of(
    subject: Subject,
    other: Subject | None,
    arrows: list[Arrow],
    settings: FigureSettings,
    warn: Callable[[str], None],
    tree_files: Iterable[str] = (),
) -> Figure:
    """The figure of a tree, or of two if there is an `other` to face it.

    It cannot be saved over the `tree_files` that it came from, nor over the settings' tables.
    """
    subject, tips = _rooted(subject, settings, warn), tips_from(settings, subject.taxa, warn)
    rows = [row for each in (subject, other) if each for row in each.branches.values()]
    if rows and settings.branches not in ("auto", *marks.choices(rows)):
        raise InputError(
            f"this tree has no figures for --branches {settings.branches}; "
            f"it has those for {', '.join(marks.choices(rows))}"
        )
    require_among(named := rejoined(settings.clade, subject.taxa), subject.taxa, "--clade taxon")
    clade = [subject.taxa.index(name) for name in named]
    excerpt = excerpt_of(subject.tree, tips, clade)
    if clade and len(excerpt.leaves) == len(subject.taxa):
        warn(f"the smallest clade that has {some(named)} is the whole tree; see --outgroup")
    if outside := len(arrows) - len(arrows_among(arrows, excerpt.leaves)):
        warn(f"the clade leaves out {outside:,} of the {len(arrows):,} events of gene flow")
    _warn_of_pieces(subject, excerpt, tips, warn)
    width = settings.width * POINTS_PER_MM
    design = Design(tips, settings.branches, settings.lengths, width, arrows, clade)
    if other:
        scene = two_trees(subject, other, design)
    else:
        scene = time_tree(subject, design) if subject.times else one_tree(subject, design)
    if scene.width > width + 0.5:
        warn(f"the figure needs {scene.width / POINTS_PER_MM:.0f} mm for all its text to fit")
    return Figure(scene, warn, filter(None, (*tree_files, settings.names, settings.groups)))


def _rooted(subject: Subject, settings: FigureSettings, warn: Callable[[str], None]) -> Subject:
    if subject.times and (settings.root or settings.outgroup or settings.gene_flow):
        raise InputError("the dated tree keeps the root that it was dated with, and has no arrows")
    if settings.root == "midpoint":
        return subject.on_midpoint()
    if settings.root:
        sides = {row.get("branch"): split for split, row in subject.branches.items()}
        if settings.root not in sides:
            raise InputError(f"--root: the {subject.title.lower()} has no branch {settings.root}")
        return subject.on_outgroup(members(sides[settings.root]))[0]
    return on_named_outgroup(subject, settings.outgroup, warn) if settings.outgroup else subject


def _warn_of_pieces(
    subject: Subject, excerpt: Excerpt, tips: Tips, warn: Callable[[str], None]
) -> None:
    shown = {*excerpt.leaves, *excerpt.collapsed}
    pieces = Counter(group for node, group in tips.pieces(subject.tree).items() if node in shown)
    parted = sorted(group for group, count in pieces.items() if count > 1)
    if len(parted) > _MOST_WARNINGS:
        warn(f"these groups are no clades under this root, and are drawn in pieces: {some(parted)}")
        return
    for group in parted:
        warn(f"{group} is no clade under this root, so it is drawn in {pieces[group]:,} pieces")
