"""A time tree: bars for the intervals, brackets for the calibrations, and the periods below."""

import math
from collections.abc import Callable, Iterator
from itertools import pairwise

import numpy as np

from phyloweave.results.figure import placement
from phyloweave.results.figure.layout import COLLAPSED, MARGIN, Design, extent, framed, look_of
from phyloweave.results.figure.lettering import lettered, width_of
from phyloweave.results.figure.marks import DOUBT, KEY_SIZE, key_entry
from phyloweave.results.figure.panel import HALF_BASE, INDENT, LEAST_ROOM, tip_names
from phyloweave.results.figure.shapes import INK, WHITE, Line, Polygon, Scene, Shape, Text, moved
from phyloweave.results.figure.subject import Subject, Times

Across = Callable[[float], float]  # from an age to its place
_BAR, _RULE, _STRIP = "#9cc3e0", "#e1e6e8", 10.0
# Each with its start in millions of years, after the International Commission on Stratigraphy's
# chart of 2023, and a colour near the customary one.
_PERIODS = (
    *(("Quaternary", 2.58, "#f9f97f"), ("Neogene", 23.03, "#ffe619")),
    *(("Paleogene", 66.0, "#fd9a52"), ("Cretaceous", 145.0, "#7fc64e")),
    *(("Jurassic", 201.4, "#6cc8d9"), ("Triassic", 251.9, "#c49bd0")),
    *(("Permian", 298.9, "#f58a78"), ("Carboniferous", 358.9, "#8fbfb5")),
    *(("Devonian", 419.2, "#dcae6f"), ("Silurian", 443.8, "#b3e1b6")),
    *(("Ordovician", 485.4, "#5cbfa3"), ("Cambrian", 538.8, "#a3bd84")),
    *(("Ediacaran", 635.0, "#fed96a"), ("Cryogenian", 720.0, "#fecc5c")),
    *(("Tonian", 1000.0, "#febf4e"), ("Mesoproterozoic", 1600.0, "#fdb462")),
    *(("Paleoproterozoic", 2500.0, "#fa8fa8"), ("Archean", 4031.0, "#f57fbc")),
)
_INTERVAL = key_entry([Line(((-2, 0), (2, 0)), 3, _BAR)], "95% interval")
_OPEN = key_entry([Line(((-3, 0), (3, 0)), 3, _BAR, True)], "no maximum holds it")
_CALIBRATION = key_entry([Line(((-3, -2), (-3, 1), (3, 1), (3, -2)), 0.7, DOUBT)], "calibration")


def time_tree(subject: Subject, design: Design) -> Scene:
    """Of a subject that has `times`. Every branch is to scale."""
    assert subject.times
    (look, key, (excerpt,)), times, tree = look_of([subject], design), subject.times, subject.tree
    rows, style = placement.arrange(tree, excerpt.top, excerpt.collapsed), look.style
    colours = [look.tips.colours.get(group, INK) for group in look.tips.groups_by_node(tree)]
    names, shown = (
        tip_names(tree, rows, excerpt, look, colours),
        np.equal(rows.holder, range(len(tree.parent))),
    )
    reach = max(name.reach for name in names.values())
    today = max(design.width - 2 * MARGIN - reach, INDENT + LEAST_ROOM)
    oldest = 1.02 * float(np.nanmax([times.age[shown], times.upper[shown]]))

    def x(age: float) -> float:
        return today - (today - INDENT) * min(age / oldest, 1)

    y, height = [row * style.row for row in rows.row], rows.height * style.row
    shapes, bottom = _axis(x, oldest, height, subject.unit or "", times.has_periods)
    forks = [node for node in np.flatnonzero(shown).tolist() if node >= tree.leaves]
    shapes += [bar for node in forks for bar in _bar(times, node, x, y[node], 0.45 * style.row)]
    for node in np.flatnonzero(shown).tolist():
        here, below = x(times.age[node]), rows.below[node]
        if rows.has_stem[node]:
            stem = (x(times.age[tree.parent[node]]), y[node]), (here, y[node])
            shapes.append(Line(stem, style.line, colours[node]))
        if node in excerpt.collapsed:
            base = [(today, y[node] + side * HALF_BASE * style.row) for side in (-1, 1)]
            shapes.append(Polygon(((here, y[node]), *base), colours[node], colours[node]))
        elif below:
            shapes.append(
                Line(((here, y[below[0]]), (here, y[below[-1]])), style.line, colours[node])
            )
    brackets = [
        own for node in forks for own in _bracket(times, node, x, y[node], style.row, oldest)
    ]
    shapes += brackets + [
        s for node, name in names.items() for s in moved(name.shapes, today, y[node])
    ]
    has_start, has_end = ~np.isnan(times.lower[forks]), ~np.isnan(times.upper[forks])
    key += [_INTERVAL] * bool(has_end.any()) + [_OPEN] * bool((has_start > has_end).any())
    key += [_CALIBRATION] * bool(brackets)
    foot = [*extent(subject, excerpt), *[COLLAPSED] * excerpt.is_overview]
    return framed(Scene(today + reach, bottom, shapes, subject.title), key, foot)


def _bar(times: Times, node: int, x: Across, y: float, width: float) -> Iterator[Line]:
    """A solid line's square ends reach beyond its points, by half its width."""
    lower, upper = times.lower[node], times.upper[node]
    if math.isnan(upper) and not math.isnan(lower):
        yield Line(((x(math.inf), y), (x(lower), y)), width, _BAR, True)
    elif not math.isnan(upper):
        width = min(width, max(x(lower) - x(upper), 0.1))
        yield Line(((x(upper) + width / 2, y), (x(lower) - width / 2, y)), width, _BAR)


def _bracket(
    times: Times, node: int, x: Across, y: float, row: float, oldest: float
) -> Iterator[Line]:
    """Just under the node's bar. It is open where there is no bound, or one beyond the axis."""
    least, most, age, low = times.least[node], times.most[node], times.age[node], y + 0.36 * row
    if math.isnan(least) and math.isnan(most):
        return
    old, young = (
        x(max(age, least) if math.isnan(most) else most),
        x(min(age, most) if math.isnan(least) else least),
    )
    start, end = [(old, y)] * bool(most <= oldest), [(young, y)] * bool(least > 0)
    yield Line((*start, (old, low), (young, low), *end), 0.7, DOUBT)


def _axis(
    x: Across, oldest: float, top: float, unit: str, has_periods: bool
) -> tuple[list[Shape], float]:
    """With faint rules through the tree, at the periods' ends or the ticks; and where it ends."""
    power = 10 ** math.floor(math.log10(oldest / 3))
    step = power * next(k for k in (1, 2, 5, 10) if oldest / (k * power) < (x(0) - x(oldest)) / 30)
    ticks, line = (
        (step * np.arange(int(oldest / step) + 1)).tolist(),
        top + 3 + _STRIP * has_periods,
    )
    ends = [0, *(start for _, start, _ in _PERIODS)]
    rules = [age for age in (ends if has_periods else ticks) if 0 < age < oldest]
    shapes: list[Shape] = [Line(((x(age), 0), (x(age), top + 3)), 0.4, _RULE) for age in rules]
    for (name, _, colour), (young, old) in zip(_PERIODS, pairwise(ends), strict=True):
        if has_periods and young < oldest:
            left, right = x(old), x(young)
            corners = (left, top + 3), (right, top + 3), (right, line), (left, line)
            shapes.append(Polygon(corners, colour, WHITE))
            fitting = (lettered(text) for text in (name, f"{name[:4]}.", name[0]))
            if runs := next((own for own in fitting if width_of(own, 6) < right - left), None):
                shapes.append(
                    Text((((left + right) / 2, line - _STRIP / 2),), runs, 6, anchor="middle")
                )
    shapes.append(Line(((x(oldest), line + 1), (x(0), line + 1)), 0.6))
    for age in ticks:
        shapes.append(Line(((x(age), line + 1), (x(age), line + 3.5)), 0.6))
        shapes.append(Text(((x(age), line + 9),), lettered(f"{age:g}"), KEY_SIZE, anchor="middle"))
    words = lettered(f"Age, {'in ' * (not unit.startswith('relative'))}{unit}")
    shapes.append(Text((((x(0) + x(oldest)) / 2, line + 19),), words, KEY_SIZE, anchor="middle"))
    return shapes, line + 23
