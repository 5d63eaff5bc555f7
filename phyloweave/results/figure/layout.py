"""A whole figure: the key, then one tree or two that face each other, then the scale."""

import math
from collections.abc import Sequence
from typing import NamedTuple

from phyloweave.core.trees.changes import Difference
from phyloweave.core.trees.gene_tree import GeneTree
from phyloweave.core.trees.splits import splits_by_node
from phyloweave.results.figure import marks, placement
from phyloweave.results.figure.arrows import Arrow, arrow_key, arrows_among, draw_arrows, lane_width
from phyloweave.results.figure.excerpt import Excerpt, excerpt_of
from phyloweave.results.figure.lettering import lettered, written
from phyloweave.results.figure.marks import DIFFERENCE, KEY_SIZE, Style, key_entry
from phyloweave.results.figure.panel import Lengths, Look, Panel, draw_panel, slashes
from phyloweave.results.figure.shapes import (
    FAINT,
    INK,
    Line,
    Mark,
    Polygon,
    Scene,
    Shape,
    mirrored,
    moved,
)
from phyloweave.results.figure.subject import Subject
from phyloweave.results.figure.tips import Tips

POINTS_PER_MM = 72 / 25.4
PAGE_WIDTH = 180  # millimetres: two columns of a journal
MARGIN, KEY_LINE, KEY_GAP, SPACE = 4.0, 10.5, 8.0, 5.0
LONGEST_BAR = 60.0
_BETWEEN = 36.0  # two trees that face each other
_FACING_NAME = 6.5  # the size of their names, at most

STRETCHED = key_entry([Line(((-3, 0), (3, 0)), 1, FAINT)], "too short to draw to scale")
LENGTHLESS = key_entry([Line(((-3, 0), (3, 0)), 1, FAINT, True)], "no length given")
SHORTENED = key_entry(
    moved(slashes(3, Style.of(1)), -1.5, 0), "shortened, with its true length in the gap"
)
COLLAPSED = key_entry(
    [Polygon(((-3, 0), (3, -2.5), (3, 2.5)), INK, INK)],
    "a collapsed clade, named by its first and last taxa",
)


class Design(NamedTuple):
    """The choices that make a figure."""

    tips: Tips | None = None  # by default, the taxa's own names
    branches: str = "auto"  # one of `marks.choices`
    lengths: Lengths = "auto"
    width: float = PAGE_WIDTH * POINTS_PER_MM
    arrows: Sequence[Arrow] = ()
    clade: Sequence[int] = ()  # some leaves, to show only the smallest clade that has them


def one_tree(subject: Subject, design: Design) -> Scene:
    """The figure of a tree."""
    look, key, (excerpt,) = look_of([subject], design)
    arrows = arrows_among(design.arrows, excerpt.leaves)
    lanes = len(arrows) * lane_width(look.style)
    panel = draw_panel(subject, excerpt, look, design.width - 2 * MARGIN - lanes)
    shapes = panel.shapes + draw_arrows(arrows, panel.ends, panel.width, look.style)
    foot = [*_scale_bar(subject, panel), caption(subject), *extent(subject, excerpt)]
    body = Scene(panel.width + lanes, panel.height, shapes, subject.title)
    return framed(body, key + arrow_key(arrows), foot + _distortions([panel], [excerpt]))


def two_trees(first: Subject, second: Subject, design: Design) -> Scene:
    """Two trees that face each other. Lines join the two tips of each taxon that both have.

    Their lengths are left out unless they are asked for in full, as the trees differ mostly in
    branches that are too short to see.
    """
    design = design._replace(lengths="full" if design.lengths == "full" else "none")
    second = second.rooted_like(first)
    look, key, excerpts = look_of([first, second], design)
    look = look._replace(style=look.style._replace(name=min(look.style.name, _FACING_NAME)))
    arrows, twin = arrows_among(design.arrows, excerpts[0].leaves), second.leaves_in(first)
    lanes, (ours, theirs) = len(arrows) * lane_width(look.style), _differing(first, second)
    half = (design.width - 2 * MARGIN - _BETWEEN - lanes) / 2
    left = draw_panel(first, excerpts[0], look, half, differing=ours)
    rank = [left.ends[v][1] if v in left.ends else left.height for v in twin]
    look = look._replace(tips=look.tips.of(second.taxa, twin))
    right = draw_panel(second, excerpts[1], look, half, rank, theirs)
    start = left.width + lanes
    width = start + _BETWEEN + right.width
    shapes = list[Shape]()
    facing = {twin[leaf]: end for leaf, end in right.ends.items()}
    pairs = ((end, facing[leaf]) for leaf, end in left.ends.items() if leaf in facing)
    for (a, y), (b, z) in dict.fromkeys(pairs):
        path = ((a + 1.5, y), (start + 2, y), (start + _BETWEEN - 2, z), (width - b - 1.5, z))
        shapes.append(Line(path, 0.35, FAINT))
    shapes += draw_arrows(arrows, left.ends, left.width, look.style)
    shapes += left.shapes + mirrored(right.shapes, width)
    foot, panels = list[Mark | None](), (left, right)
    for k, (side, subject) in enumerate((("Left: ", first), ("Right: ", second))):
        foot += [caption(subject, side), *extent(subject, excerpts[k])]
        foot += [*_scale_bar(subject, panels[k]), None]
    if ours or theirs:
        key.append(key_entry([Line(((-3, 0), (3, 0)), 2, DIFFERENCE)], "not in the other tree", 4))
    title = f"{first.title} and {second.title.lower()}"
    body = Scene(width, max(left.height, right.height), shapes, title)
    return framed(body, key + arrow_key(arrows), [*foot, *_distortions(panels, excerpts)])


def caption(subject: Subject, before: str = "") -> Mark:
    """The tree's name, and a word on its root if that means nothing."""
    title = subject.title.lower() if before else subject.title
    root = "" if subject.is_rooted else ", unrooted"
    return written(lettered(f"{before}{title}{root}"), KEY_SIZE)


def marked_tips(subject: Subject, tips: Tips | None = None) -> tuple[Tips, list[Mark]]:
    """With a question mark after each taxon that has no one place, and the key for that."""
    tips = tips or Tips.plain(subject.taxa)
    if not subject.wandering:
        return tips, []
    names, wandering = zip(tips.names, subject.taxa, strict=True), set(subject.wandering)
    marked = [(*runs, *lettered(" ?")) if t in wandering else runs for runs, t in names]
    words = "? has no one place, and the branches are judged without it"
    return tips._replace(names=marked), [written(lettered(words), KEY_SIZE)]


def look_of(subjects: Sequence[Subject], design: Design) -> tuple[Look, list[Mark], list[Excerpt]]:
    """How to draw some trees alike, the key for that, and the part of each that is shown."""
    tips, marked = marked_tips(subjects[0], design.tips)
    rows = [row for subject in subjects for row in subject.branches.values()]
    choice = marks.choices(rows)[0] if design.branches == "auto" else design.branches
    excerpts = [excerpt_of(subjects[0].tree, tips, design.clade)]
    shown = set(excerpts[0].leaves)
    for other in subjects[1:]:
        twin = other.leaves_in(subjects[0])
        clade = [leaf for leaf, there in enumerate(twin) if there in design.clade]
        excerpts.append(excerpt_of(other.tree, tips.of(other.taxa, twin), clade))
        shown |= {twin[leaf] for leaf in excerpts[-1].leaves} - {-1}
    top, _, collapsed = excerpts[0]
    style = Style.of(placement.arrange(subjects[0].tree, top, collapsed).height)
    mark, key = marks.marking(choice, rows, style)
    named = {tips.groups[leaf] for leaf in shown} - tips.unnamed
    key += marked + [
        marks.swatch(hue, group) for group, hue in tips.colours.items() if group in named
    ]
    return Look(style, tips, mark, design.lengths), key, excerpts


def extent(subject: Subject, excerpt: Excerpt) -> list[Mark]:
    """How many taxa the figure stands for, unless it names them all."""
    shown, everyone = len(excerpt.leaves), len(subject.taxa)
    if shown < everyone:
        return [written(lettered(f"a clade of {shown:,} of its {everyone:,} taxa"), KEY_SIZE)]
    return [written(lettered(f"{everyone:,} taxa"), KEY_SIZE)] * excerpt.is_overview


def _differing(*subjects: Subject) -> list[set[int]]:
    """The splits of each of two trees that the other lacks, on the taxa that both have."""
    found = Difference(*(GeneTree(s.taxa, s.tree, s.tree.length) for s in subjects))
    own = (splits_by_node(subject.tree) for subject in subjects)
    sides = zip(own, (found.before, found.after), (found.lost, found.gained), strict=True)
    return [{splits[v] for split in only for v in nodes[split]} for splits, nodes, only in sides]


def _scale_bar(subject: Subject, panel: Panel) -> list[Mark]:
    """Of 1, 2 or 5 times a power of ten. There is none if the lengths are not shown."""
    if not panel.scale:
        return []
    most = LONGEST_BAR / panel.scale
    power = 10 ** math.floor(math.log10(most))
    length = power * (5 if most >= 5 * power else 2 if most >= 2 * power else 1)
    half = length * panel.scale / 2
    bar = Line(((-half, -2), (-half, 1), (half, 1), (half, -2)), 0.7)
    digits = max(-math.floor(math.log10(most)), 0)
    return [key_entry([bar], f"{length:.{digits}f} {subject.unit}".strip(), half)]


def _distortions(panels: Sequence[Panel], excerpts: Sequence[Excerpt]) -> list[Mark]:
    entries = [COLLAPSED] * any(excerpt.is_overview for excerpt in excerpts)
    entries += [STRETCHED] * any(panel.has_stretched for panel in panels)
    entries += [LENGTHLESS] * any(panel.has_lengthless for panel in panels)
    return entries + [SHORTENED] * any(panel.has_shortened for panel in panels)


def framed(body: Scene, head: Sequence[Mark], foot: Sequence[Mark | None]) -> Scene:
    """With margins, and with the key's entries in lines above and below."""
    width = max([body.width, *(entry.reach for entry in (*head, *foot) if entry)])
    (above, top), (below, bottom) = _in_lines(head, width), _in_lines(foot, width)
    top += MARGIN + SPACE * bool(head)
    shapes = moved(above, MARGIN, MARGIN) + moved(body.shapes, MARGIN, top)
    shapes += moved(below, MARGIN, top + body.height + SPACE)
    return Scene(
        width + 2 * MARGIN, top + body.height + SPACE + bottom + MARGIN, shapes, body.title
    )


def _in_lines(entries: Sequence[Mark | None], width: float) -> tuple[list[Shape], float]:
    """The entries set like words, and their height. None ends a line."""
    shapes, x, height = list[Shape](), math.inf, 0.0
    for entry in entries:
        if entry is None:
            x = math.inf
            continue
        if x + entry.reach > width:
            x, height = 0, height + KEY_LINE
        shapes += moved(entry.shapes, x, height - KEY_LINE / 2)
        x += entry.reach + KEY_GAP
    return shapes, height
