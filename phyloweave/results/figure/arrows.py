"""Gene flow as arrows. They run beside the names, each in a lane of its own, so they cross none."""

from collections.abc import Collection, Mapping, Sequence
from typing import NamedTuple

import xarray as xr

from phyloweave.results.figure.lettering import lettered, written
from phyloweave.results.figure.marks import FLOW, Style, key_entry
from phyloweave.results.figure.shapes import FAINT, Line, Mark, Polygon, Shape, moved
from phyloweave.results.figure.subject import rows_of
from phyloweave.results.trees import from_cell

_GAP = 8.0  # between a lane's bars and its upright line
_LABEL = 2.7  # a share's width, in ems


class Arrow(NamedTuple):
    """An event of gene flow. Each lineage is given by its leaves."""

    donor: list[int]
    recipient: list[int]
    share: float
    has_direction: bool


def arrows_of(events: xr.Dataset, taxa: Sequence[str]) -> list[Arrow]:
    """From the table of gene_flow.tsv."""
    return [
        Arrow(
            from_cell(row["donor"], taxa),
            from_cell(row["recipient"], taxa),
            row["share"],
            row["direction"] == "known",
        )
        for row in rows_of(events)
    ]


def arrows_among(arrows: Sequence[Arrow], leaves: Collection[int]) -> list[Arrow]:
    """Those that have both ends among some leaves, without their other leaves."""
    kept = set(leaves).intersection
    cut = (
        a._replace(donor=sorted(kept(a.donor)), recipient=sorted(kept(a.recipient))) for a in arrows
    )
    return [arrow for arrow in cut if arrow.donor and arrow.recipient]


def lane_width(style: Style) -> float:
    """The points that each arrow takes."""
    return _GAP + _LABEL * style.number + 4


def draw_arrows(
    arrows: Sequence[Arrow], ends: Mapping[int, tuple[float, float]], left: float, style: Style
) -> list[Shape]:
    """The lanes start at `left`. `ends` has the point at which each leaf's name ends."""
    shapes = list[Shape]()
    guided = {ends[leaf] for arrow in arrows for leaf in (*arrow.donor, *arrow.recipient)}
    lanes = [left + 3 + k * lane_width(style) for k in range(len(arrows))]
    reached = dict[tuple[float, float], float]()  # how far the guide from each name goes
    for x, arrow in zip(lanes, arrows, strict=True):
        middles = []
        for leaves in (arrow.donor, arrow.recipient):
            runs = _runs({ends[leaf][1] for leaf in leaves}, sorted({y for _, y in ends.values()}))
            half = 0.35 * style.row
            shapes += [Line(((x, a - half), (x, b + half)), 1.5, FLOW) for a, b in runs]
            middles.append([(a + b) / 2 for a, b in runs])
            reached |= {ends[leaf]: x for leaf in leaves}
        shapes += _arrow(x, middles[0], middles[1], arrow, style, {y for _, y in guided})
    guides = [Line(((a + 1.5, y), (x, y)), 0.4, FAINT, True) for (a, y), x in reached.items()]
    return [*guides, *shapes]


def arrow_key(arrows: Sequence[Arrow]) -> list[Mark]:
    """The entries for the kinds of arrow that there are."""
    shaft, key = Line(((-4, 0), (5, 0)), 0.8, FLOW), []
    if any(arrow.has_direction for arrow in arrows):
        words = "gene flow, with its share of the recipient's genes"
        key.append(key_entry([shaft, _head(-6, 0)], words, 6))
    if not all(arrow.has_direction for arrow in arrows):
        key.append(key_entry([shaft._replace(is_dotted=True)], "gene flow, direction unknown", 6))
    return key


def _runs(own: set[float], rows: list[float]) -> list[tuple[float, float]]:
    """The first and last of each stretch of a lineage's rows. The root can part one in two."""
    runs = list[tuple[float, float]]()
    for before, y in zip([None, *rows], rows, strict=False):
        if y in own:
            runs.append((runs.pop()[0] if before in own else y, y))
    return runs


def _arrow(
    x: float, starts: list[float], ends: list[float], arrow: Arrow, style: Style, guided: set[float]
) -> list[Shape]:
    """From the donor's bars, round to the recipient's. Guides may cross at the `guided` heights."""
    upright, heights = x + _GAP, [*starts, *ends]
    line = Line((), 0.8, FLOW, not arrow.has_direction)
    shapes: list[Shape] = [line._replace(points=((x + 2, y), (upright, y))) for y in heights]
    shapes.append(line._replace(points=((upright, min(heights)), (upright, max(heights)))))
    if not arrow.has_direction:
        return shapes
    # Midway between two rows no guide passes, and text of this size fits.
    y = style.row * round((starts[0] + ends[0]) / 2 / style.row)
    y += style.row / 2 * any(abs(y - guide) < style.row / 4 for guide in guided)
    share = written(lettered(f"{arrow.share:.0%}"), style.number, 1.5, FLOW)
    return [*shapes, *(_head(x + 1, end) for end in ends), *moved(share.shapes, upright, y)]


def _head(x: float, y: float) -> Shape:
    """It points left, at the point given."""
    return Polygon(((x, y), (x + 4.5, y - 1.9), (x + 4.5, y + 1.9)), FLOW, FLOW)
