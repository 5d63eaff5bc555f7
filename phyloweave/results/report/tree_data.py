"""What the page needs to draw the trees again, under any root.

Every name, mark and entry of the key is set here, by the figure's own code. The page works out
which nodes are shown and where they go, and puts those pieces there.
"""

import math
import string
from collections.abc import Collection, Mapping
from typing import Any, TypeVar

import numpy as np

from phyloweave.core.errors import counted
from phyloweave.core.trees.splits import members
from phyloweave.core.trees.tree import leaf_ranges
from phyloweave.results import verdicts
from phyloweave.results.figure import excerpt, layout, marks, panel, placement, shapes
from phyloweave.results.figure.lettering import FONTS, lettered, printable, width_of
from phyloweave.results.figure.shapes import Mark
from phyloweave.results.figure.subject import Row, Subject
from phyloweave.results.figure.svg import svg_elements, svg_words

_SHARED = {  # the constants that the page's layout has in common with the figure's
    excerpt: ("MOST_WHOLE", "PAGE_ROWS"),
    placement: ("LEAST_STEP", "STEPS_SHARE", "LONG", "MOST_SHORTENED", "LEAST_GAIN", "HALVINGS"),
    panel: (
        "INDENT",
        "PAD",
        "HALF_BASE",
        "BREAK",
        "BEYOND_BREAK",
        "BEFORE_BREAK",
        "LEAST_ROOM",
        "LEAST_LEADER",
    ),
    layout: ("MARGIN", "KEY_LINE", "KEY_GAP", "SPACE", "LONGEST_BAR"),
    marks: ("KEY_SIZE",),
    shapes: ("INK", "FAINT", "BASELINE", "EDGE_WIDTH"),
}
_FIGURES = {
    "bootstrap": "; bootstrap {:.0f}",
    "transfer": "; transfer {:.0f}",
    "local_posterior": "; local posterior {:.2f}",
    "site_concordance": "; site concordance {:.0f}%",
    "duplications": "; duplications {:.0f}",
    "length": "; length {:.2g}",
}
_OWN_LETTERS = f"{string.ascii_lowercase}{string.digits} .,()"  # of the page's own labels
_Thing = TypeVar("_Thing")


class _Numbered(dict[_Thing, int]):
    """Each distinct thing once, so that the data can refer to it by a number."""

    def __missing__(self, thing: _Thing) -> int:
        return self.setdefault(thing, len(self))


def tree_data(subjects: Mapping[str, Subject], disputed: Collection[int]) -> dict[str, Any]:
    """For the trees of one run. The first is the species tree, with some `disputed` branches."""
    species, pieces, phrases = next(iter(subjects.values())), _Numbered[Mark](), _Numbered[str]()
    taxa, (tips, _) = species.taxa, layout.marked_tips(species)
    style, wanted = marks.Style.of(len(taxa)), set(disputed)
    sides = {
        row["branch"]: members(split)
        for split, row in species.branches.items()
        if row["branch"] in wanted
    }
    return {
        **{name: getattr(module, name) for module, names in _SHARED.items() for name in names},
        "WIDTH": layout.Design().width,
        "fonts": FONTS,
        "style": style._asdict(),
        "ems": {letter: width_of(lettered(letter), 1) for letter in _OWN_LETTERS},
        "taxa": list(map(printable, taxa)),
        "names": [(svg_words(runs), round(width_of(runs, 1), 2)) for runs in tips.names],
        "slashes": svg_elements(panel.slashes(panel.BREAK * style.number, style)),
        "collapsed": pieces[layout.COLLAPSED],
        "stretched": pieces[layout.STRETCHED],
        "shortened": pieces[layout.SHORTENED],
        "trees": {
            name: _tree(each, style, pieces, phrases) | {"disputes": _disputes_of(each, sides)}
            for name, each in subjects.items()
        },
        "pieces": [{"svg": svg_elements(m.shapes), "reach": round(m.reach, 4)} for m in pieces],
        "phrases": list(phrases),
    }


def _disputes_of(subject: Subject, sides: Mapping[int, list[int]]) -> dict[int, int]:
    """For each of a tree's branches that has one, the dispute that it is nearest to.

    That is its own, or one whose side, among the `sides` by their numbers, it conflicts with.
    """
    n, (first, size) = len(subject.taxa), leaf_ranges(subject.tree)
    numbers = np.array([row["branch"] if row else 0 for row in subject.rows_by_node()])
    least, nearest = np.full(len(numbers), n), np.zeros(len(numbers), int)
    for number, side in sides.items():
        before = np.bincount(first[side] + 1, minlength=n + 1).cumsum()
        shared = before[first + size] - before[first]
        either = size + len(side) - shared
        conflicts = (shared > 0) & (shared < size) & (shared < len(side)) & (either < n)
        apart = np.minimum(either - shared, n - either + shared)
        is_nearer = (conflicts | (numbers == number)) & (apart < least)
        least[is_nearer], nearest[is_nearer] = apart[is_nearer], number
    return {a: b for a, b in zip(numbers.tolist(), nearest.tolist(), strict=True) if a and b}


def _tree(
    subject: Subject, style: marks.Style, pieces: _Numbered[Mark], phrases: _Numbered[str]
) -> dict[str, Any]:
    """Its `marks` and what is `described` are in the order of its `numbers`."""
    rows, choices, wandering = list(subject.branches.values()), {}, layout.marked_tips(subject)[1]
    for choice in marks.choices(rows):
        mark, key = marks.marking(choice, rows, style)
        choices[choice] = {
            "marks": [pieces[each] if each else None for each in map(mark, rows)],
            "key": [pieces[entry] for entry in key + wandering],
        }
    return {
        "parent": subject.tree.parent.tolist(),
        "length": subject.tree.length.tolist(),
        "branch": [row["branch"] if row else 0 for row in subject.rows_by_node()],
        "numbers": [row["branch"] for row in rows],
        "title": subject.title,
        "unit": subject.unit,
        "unitWidth": width_of(lettered(f" {subject.unit}"), marks.KEY_SIZE),
        "caption": pieces[layout.caption(subject)],
        "rootedCaption": pieces[layout.caption(subject._replace(is_rooted=True))],
        "choices": choices,
        "described": [[phrases[phrase] for phrase in _in_words(row)] for row in rows],
    }


def _in_words(row: Row) -> list[str]:
    """What follows a branch's number, in phrases that many branches share."""
    words = [
        f" is {verdicts.WORDS[row['verdict']]}: {row['reason']}",
        f". Found by {row['found_by'].replace(',', ', ') or 'no analysis'}",
        *(form.format(row[k]) for k, form in _FIGURES.items() if not math.isnan(row[k])),
        f"; {row['concordant_genes']:,}",
        f" of {counted(row['decisive_genes'], 'decisive gene')} agreeing",
    ]
    if not math.isnan(row["q1"]):
        words.append(
            f"; quartets {row['q1']:.0%} for it, {row['q2']:.0%} and {row['q3']:.0%} against"
        )
    return words
