"""A figure as SVG, for a file and for the report. Each label is one element of text."""

import math
from collections.abc import Iterable
from html import escape
from itertools import groupby

from phyloweave.results.figure.lettering import FONTS, printable
from phyloweave.results.figure.shapes import (
    BASELINE,
    EDGE_WIDTH,
    INK,
    Disc,
    Line,
    Point,
    Polygon,
    Run,
    Scene,
    Shape,
    Text,
    Wedge,
)

_FAMILY = ", ".join([*(f"'{font}'" for font in FONTS), "sans-serif"])
_ITALIC = ' font-style="italic"'


def svg_document(scene: Scene) -> str:
    """A whole SVG, which can also stand within HTML."""
    width, height = _number(scene.width), _number(scene.height)
    return (
        f'<svg xmlns="http://www.w3.org/2000/svg" width="{width}pt" height="{height}pt" '
        f'viewBox="0 0 {width} {height}" font-family="{_FAMILY}" fill="{INK}" '
        f'text-rendering="geometricPrecision" role="img" aria-label="{escape(scene.title)}">\n'
        f'<rect width="100%" height="100%" fill="#fff"/>\n{svg_elements(scene.shapes)}\n</svg>\n'
    )


def svg_elements(shapes: Iterable[Shape]) -> str:
    """Successive lines of one style make one path."""
    elements = []
    for style, same in groupby(shapes, lambda shape: isinstance(shape, Line) and shape[1:]):
        if style:
            elements.append(_lines([shape for shape in same if isinstance(shape, Line)]))
        else:
            elements += [_element(shape) for shape in same if not isinstance(shape, Line)]
    return "\n".join(elements)


def svg_words(runs: Iterable[Run]) -> str:
    """The content of an element of text."""
    parts = ((escape(printable(run.text), quote=False), run.is_italic) for run in runs)
    return "".join(f"<tspan{_ITALIC}>{part}</tspan>" if italic else part for part, italic in parts)


def _lines(lines: list[Line]) -> str:
    path, first = "".join(f"M{_points(line.points)}" for line in lines), lines[0]
    ends = 'stroke-dasharray="1 1.5"' if first.is_dotted else 'stroke-linecap="square"'
    return (
        f'<path d="{path}" fill="none" stroke="{first.colour}" stroke-width="{first.width:g}" '
        f"{ends}/>"
    )


def _element(shape: Text | Polygon | Disc | Wedge) -> str:
    if isinstance(shape, Text):
        return _text(shape)
    if isinstance(shape, Wedge):
        return _wedge(shape)
    paint = f'fill="{shape.fill}" stroke="{shape.edge}" stroke-width="{EDGE_WIDTH}"'
    if isinstance(shape, Polygon):
        return f'<polygon points="{_points(shape.points)}" {paint}/>'
    x, y = map(_number, shape.points[0])
    return f'<circle cx="{x}" cy="{y}" r="{_number(shape.radius)}" {paint}/>'


def _text(text: Text) -> str:
    ((x, y),) = text.points
    attributes = f'class="{text.role}" x="{_number(x)}" y="{_number(y + BASELINE * text.size)}"'
    attributes += f' font-size="{_number(text.size)}"'
    attributes += f' fill="{text.colour}"' * (text.colour != INK)
    attributes += f' text-anchor="{text.anchor}"' * (text.anchor != "start")
    if len(text.runs) == 1 and text.runs[0].is_italic:
        return f"<text {attributes}{_ITALIC}>{svg_words([Run(text.runs[0].text)])}</text>"
    return f"<text {attributes}>{svg_words(text.runs)}</text>"


def _wedge(wedge: Wedge) -> str:
    ((x, y),), radius = wedge.points, wedge.radius
    first, last = (
        (x + radius * math.sin(math.tau * turn), y - radius * math.cos(math.tau * turn))
        for turn in (wedge.start, wedge.end)
    )
    arc = f"A{_points([(radius, radius)])} 0 {int(wedge.end - wedge.start > 0.5)} 1"
    return f'<path d="M{_points([(x, y), first])}{arc} {_points([last])}Z" fill="{wedge.fill}"/>'


def _points(points: Iterable[Point]) -> str:
    return " ".join(f"{_number(x)},{_number(y)}" for x, y in points)


def _number(value: float) -> str:
    return f"{round(value, 2) + 0:.10g}"
