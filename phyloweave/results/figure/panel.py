"""One tree as shapes: its branches, their marks and the tips' names, with the root at the left.

No text can touch other text or a line. A mark has the free strip beside its fork, and a name starts
after the marks in the strips above and below its row.
"""

import math
from collections.abc import Callable, Container, Sequence
from itertools import compress
from typing import Literal, NamedTuple

from phyloweave.core.trees.splits import splits_by_node
from phyloweave.core.trees.tree import Tree, leaf_ranges
from phyloweave.results.figure import placement
from phyloweave.results.figure.excerpt import Excerpt
from phyloweave.results.figure.lettering import lettered, written
from phyloweave.results.figure.marks import DIFFERENCE, Style
from phyloweave.results.figure.shapes import (
    FAINT,
    INK,
    Line,
    Mark,
    Polygon,
    Run,
    Shape,
    Text,
    moved,
)
from phyloweave.results.figure.subject import Row, Subject
from phyloweave.results.figure.tips import Tips

Lengths = Literal["auto", "full", "none"]
INDENT = 6.0  # of the root, so that a mark near it stays inside
PAD = 2.5  # before a name
HALF_BASE = 0.47  # of a triangle, in rows
BREAK = 5.2  # the gap in a shortened branch, in ems of its text
BEFORE_BREAK, BEYOND_BREAK = 4.0, 7.0
LEAST_ROOM = 50.0  # for the part of the tree that is to scale
LEAST_LEADER = 6.0  # A name that is further from its tip gets a dotted line.


class Look(NamedTuple):
    """How a tree is drawn."""

    style: Style
    tips: Tips
    mark: Callable[[Row], Mark | None]
    lengths: Lengths


class Panel(NamedTuple):
    """It is wider than was asked if the names leave too little room."""

    shapes: list[Shape]
    width: float
    height: float
    ends: dict[int, tuple[float, float]]  # by leaf: where its name, or its triangle's, ends
    scale: float | None  # points for a unit of length
    has_stretched: bool
    has_lengthless: bool
    has_shortened: bool


class _Across(NamedTuple):
    """The horizontal layout, by node."""

    x: list[float]
    is_stretched: list[bool]
    is_lengthless: list[bool]  # as stretched, but for want of any length
    is_shortened: list[bool]
    scale: float | None
    width: float


def draw_panel(
    subject: Subject,
    excerpt: Excerpt,
    look: Look,
    width: float,
    rank: Sequence[float] = (),
    differing: Container[int] = (),
) -> Panel:
    """The leaves come in the order of their `rank`, if given. `differing` splits stand out."""
    tree, style, groups = subject.tree, look.style, look.tips.groups_by_node(subject.tree)
    colours = [look.tips.colours.get(group, INK) for group in groups]
    collapsed = excerpt.collapsed
    rows = placement.arrange(tree, excerpt.top, collapsed, rank)
    holder, names = rows.holder, tip_names(tree, rows, excerpt, look, colours)
    marks = {
        node: mark
        for node, row in enumerate(subject.rows_by_node())
        if row and holder[node] == node and (mark := look.mark(row))
    }
    reach = max((mark.reach for mark in marks.values()), default=0)
    after = [reach + names[node].reach if node >= 0 else 0 for node in holder[: tree.leaves]]
    across = _across(subject, look, rows, after, reach, width)
    x, y = across.x, [row * style.row for row in rows.row]
    tip_x = {holder[leaf]: x[leaf] for leaf in excerpt.leaves}

    shapes = _branches(subject, rows, across, style, colours, differing)
    for node in collapsed:
        base = [(tip_x[node], y[node] + side * HALF_BASE * style.row) for side in (-1, 1)]
        shapes.append(Polygon(((x[node], y[node]), *base), colours[node], colours[node]))
    taken = {}  # by the place of a strip among the rows: where its mark ends
    for node, mark in marks.items():
        left = tip_x[node] if node in collapsed and isinstance(mark.shapes[0], Text) else x[node]
        shapes += moved(mark.shapes, left, y[node])
        taken[rows.row[node]] = left + mark.reach
    ends = {}
    for node in sorted(names, key=y.__getitem__):
        left = max(tip_x[node], *(taken.get(rows.row[node] + k, 0) for k in (-0.5, 0, 0.5)))
        if left - tip_x[node] > LEAST_LEADER and node not in collapsed:
            shapes.append(Line(((x[node] + 1.5, y[node]), (left, y[node])), 0.4, FAINT, True))
        shapes += moved(names[node].shapes, left, y[node])
        ends[node] = (left + names[node].reach, y[node])
    return Panel(
        shapes,
        across.width,
        rows.height * style.row,
        {leaf: ends[holder[leaf]] for leaf in excerpt.leaves},
        across.scale,
        any(across.is_stretched),
        any(across.is_lengthless),
        any(across.is_shortened),
    )


def tip_names(
    tree: Tree, rows: placement.Rows, excerpt: Excerpt, look: Look, colours: Sequence[str]
) -> dict[int, Mark]:
    """Those of the leaves and the triangles that are shown, by node."""
    names, size = {}, leaf_ranges(tree)[1]
    for node in dict.fromkeys(rows.holder[leaf] for leaf in excerpt.leaves):
        if node in excerpt.collapsed:
            first, last = (look.tips.names[leaf] for leaf in rows.ends(node))
            group = excerpt.collapsed[node]
            name = lettered(group) if group else (*first, Run(" to "), *last)
            runs = (*name, Run(f" ({size[node]:,} taxa)"))
        else:
            runs = look.tips.names[node]
        names[node] = written(runs, look.style.name, PAD, colours[node], "tip")
    return names


def _across(
    subject: Subject,
    look: Look,
    rows: placement.Rows,
    after: list[float],
    reach: float,
    width: float,
) -> _Across:
    """Each leaf needs some points `after` it, and no mark goes beyond its `reach`."""
    parents, lengths = subject.tree.parent.tolist(), placement.drawn_lengths(subject.tree, rows)
    is_step = rows.has_stem.copy()  # A triangle is one step more, which its leaves take.
    is_step[: len(after)] = [holder >= 0 for holder in rows.holder[: len(after)]]
    is_to_scale = subject.unit is not None and look.lengths != "none" and any(lengths)
    limit = math.inf
    if not is_to_scale:
        lengths = placement.even_lengths(parents, is_step)
    elif look.lengths == "auto":
        limit = placement.length_limit(parents, lengths, rows.has_stem)
    is_long = [stem and length > limit for stem, length in zip(rows.has_stem, lengths, strict=True)]
    lengths = [limit / 2 if long else length for long, length in zip(is_long, lengths, strict=True)]
    step = placement.least_step(parents, is_step, max(width - max(after), LEAST_ROOM)) * is_to_scale
    with_break = reach + BEFORE_BREAK + BREAK * look.style.number + BEYOND_BREAK
    least = [with_break if long else step * is_step[v] for v, long in enumerate(is_long)]
    needed = zip(placement.depths(parents, least), after, strict=False)
    width = max(width, INDENT + LEAST_ROOM + max(a + b for a, b in needed))
    room = [width - INDENT - points for points in after]
    scale = placement.fit_scale(parents, lengths, least, room)
    x = placement.depths(parents, [max(scale * a, b) for a, b in zip(lengths, least, strict=True)])
    for leaf in compress(range(len(room)), is_long):
        whole = x[parents[leaf]] + scale * subject.tree.length[leaf]
        x[leaf], is_long[leaf] = min(whole, room[leaf]), whole > room[leaf]
    is_short = [
        rows.has_stem[v] and not is_long[v] and scale * lengths[v] < step
        for v in range(len(parents))
    ]
    lacks = [split in subject.lengthless for split in splits_by_node(subject.tree)]
    return _Across(
        [INDENT + each for each in x],
        [short and not lacking for short, lacking in zip(is_short, lacks, strict=True)],
        [short and lacking for short, lacking in zip(is_short, lacks, strict=True)],
        is_long,
        scale if is_to_scale else None,
        width,
    )


def _branches(
    subject: Subject,
    rows: placement.Rows,
    across: _Across,
    style: Style,
    colours: list[str],
    differing: Container[int],
) -> list[Shape]:
    tree, x, y = subject.tree, across.x, [row * style.row for row in rows.row]
    faint, plain, bold, breaks = (list[Shape]() for _ in range(4))
    for node, split in enumerate(splits_by_node(tree)):
        below = rows.below[node]
        if below and rows.has_stem[below[0]]:
            fork = ((x[node], y[below[0]]), (x[node], y[below[-1]]))
            plain.append(Line(fork, style.line, colours[node]))
        if not rows.has_stem[node]:
            continue
        left, right = x[tree.parent[node]], x[node]
        stem, into = Line((), style.line, colours[node]), plain
        if split in differing:
            stem, into = Line((), 2, DIFFERENCE), bold
        elif across.is_stretched[node] or across.is_lengthless[node]:
            stem, into = Line((), style.line, FAINT, across.is_lengthless[node]), faint
        spans = [(left, right)]
        if across.is_shortened[node]:
            gap = (right - BEYOND_BREAK - BREAK * style.number, right - BEYOND_BREAK)
            spans = [(left, gap[0]), (gap[1], right)]
            breaks += moved(_break(float(tree.length[node]), style), gap[0], y[node])
        into += [stem._replace(points=((a, y[node]), (b, y[node]))) for a, b in spans]
    return faint + plain + bold + breaks


def slashes(width: float, style: Style) -> list[Shape]:
    """The two strokes at the ends of a break, which starts at the origin."""
    rise = 0.25 * style.row
    return [Line(((x - 0.8, rise), (x + 0.8, -rise)), style.line) for x in (0, width)]


def _break(length: float, style: Style) -> list[Shape]:
    """The gap in a shortened branch, which holds its true length."""
    width, runs = BREAK * style.number, lettered(f"{float(f'{length:.2g}'):g}")
    return [*slashes(width, style), Text(((width / 2, 0),), runs, style.number, anchor="middle")]
