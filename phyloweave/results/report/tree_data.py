"""What the page needs to draw the trees again, under any root.

Every name, mark and entry of the key is drawn here, by the figure's own code. The page only works
out where the nodes go, and puts those pieces there.
"""

import math
from collections.abc import Collection, Mapping
from typing import Any

from phyloweave.core.errors import counted
from phyloweave.core.trees.splits import are_compatible
from phyloweave.results import verdicts
from phyloweave.results.figure import layout, marks, panel, placement, shapes
from phyloweave.results.figure.lettering import FONTS, lettered, printable, width_of, written
from phyloweave.results.figure.shapes import Mark
from phyloweave.results.figure.subject import Row, Subject
from phyloweave.results.figure.svg import svg_elements

_SHARED = {  # the constants that the page's layout has in common with the figure's
    placement: ("LEAST_STEP", "STEPS_SHARE", "LONG", "MOST_SHORTENED", "LEAST_GAIN", "HALVINGS"),
    panel: ("INDENT", "BREAK", "BEYOND_BREAK", "BEFORE_BREAK", "LEAST_ROOM", "LEAST_LEADER"),
    layout: ("MARGIN", "KEY_LINE", "KEY_GAP", "SPACE", "LONGEST_BAR"),
    marks: ("KEY_SIZE",),
    shapes: ("INK", "FAINT", "BASELINE"),
}
_FIGURES = {
    "bootstrap": "bootstrap {:.0f}",
    "transfer": "transfer {:.0f}",
    "local_posterior": "local posterior {:.2f}",
    "site_concordance": "site concordance {:.0f}%",
    "duplications": "duplications {:.0f}",
    "length": "length {:.2g}",
}


class _Pieces:
    """Each distinct mark once, as SVG with its reach. The data refer to them by number."""

    def __init__(self) -> None:
        self._numbers = dict[Mark, int]()

    def number(self, mark: Mark | None) -> int | None:
        return None if mark is None else self._numbers.setdefault(mark, len(self._numbers))

    def listed(self) -> list[dict[str, Any]]:
        return [{"svg": svg_elements(mark.shapes), "reach": mark.reach} for mark in self._numbers]


def tree_data(subjects: Mapping[str, Subject], disputed: Collection[int]) -> dict[str, Any]:
    """For the trees of one run. The first is the species tree, with some `disputed` branches."""
    species, pieces = next(iter(subjects.values())), _Pieces()
    taxa, (tips, _) = species.taxa, layout.marked_tips(species)
    style = marks.Style.of(len(taxa))
    names = [written(runs, style.name, panel.PAD, role="tip") for runs in tips.names]
    return {
        **{name: getattr(module, name) for module, names in _SHARED.items() for name in names},
        "WIDTH": layout.Design().width,
        "fonts": FONTS,
        "style": style._asdict(),
        "ems": {letter: width_of(lettered(letter), 1) for letter in "0."},
        "taxa": list(map(printable, taxa)),
        "names": list(map(pieces.number, names)),
        "slashes": svg_elements(panel.slashes(panel.BREAK * style.number, style)),
        "stretched": pieces.number(layout.STRETCHED),
        "shortened": pieces.number(layout.SHORTENED),
        "trees": {
            name: _tree(each, style, pieces)
            | {"disputes": _disputes_of(each, species, set(disputed))}
            for name, each in subjects.items()
        },
        "pieces": pieces.listed(),
    }


def _disputes_of(subject: Subject, species: Subject, disputed: Collection[int]) -> dict[int, int]:
    """For each of a tree's branches that has one, the dispute that it is nearest to."""
    own = {
        split: row["branch"] for split, row in species.branches.items() if row["branch"] in disputed
    }
    found, n = {}, len(species.taxa)
    for split, row in subject.branches.items():
        apart = {
            number: min((split ^ other).bit_count(), n - (split ^ other).bit_count())
            for other, number in own.items()
            if number == row["branch"] or not are_compatible(split, other)
        }
        if apart:
            found[row["branch"]] = min(apart, key=apart.__getitem__)
    return found


def _tree(subject: Subject, style: marks.Style, pieces: _Pieces) -> dict[str, Any]:
    rows, choices = list(subject.branches.values()), {}
    for choice in marks.choices(rows):
        mark, key = marks.marking(choice, rows, style)
        choices[choice] = {
            "marks": {row["branch"]: pieces.number(mark(row)) for row in rows},
            "key": list(map(pieces.number, key + layout.marked_tips(subject)[1])),
        }
    return {
        "parent": subject.tree.parent.tolist(),
        "length": subject.tree.length.tolist(),
        "branch": [row["branch"] if row else 0 for row in subject.rows_by_node()],
        "title": subject.title,
        "unit": subject.unit,
        "unitWidth": width_of(lettered(f" {subject.unit}"), marks.KEY_SIZE),
        "caption": pieces.number(layout.caption(subject)),
        "rootedCaption": pieces.number(layout.caption(subject._replace(is_rooted=True))),
        "choices": choices,
        "described": {row["branch"]: _in_words(row) for row in rows},
    }


def _in_words(row: Row) -> str:
    figures = [form.format(row[k]) for k, form in _FIGURES.items() if not math.isnan(row[k])]
    figures.append(
        f"{row['concordant_genes']:,} of {counted(row['decisive_genes'], 'decisive gene')} agreeing"
    )
    if not math.isnan(row["q1"]):
        figures.append(
            f"quartets {row['q1']:.0%} for it, {row['q2']:.0%} and {row['q3']:.0%} against"
        )
    found = f"Found by {row['found_by'].replace(',', ', ') or 'no analysis'}"
    verdict = f"Branch {row['branch']} is {verdicts.WORDS[row['verdict']]}: {row['reason']}"
    return f"{verdict}. {found}; {'; '.join(figures)}."
