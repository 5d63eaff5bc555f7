"""iTOL's annotation files that give tips their names or their colours."""

import re

from phyloweave.core.errors import InputError, some
from phyloweave.storage.formats.cells import rows_of
from phyloweave.storage.formats.lines import numbered

TipRow = tuple[int, str, dict[str, str]]  # its line, its taxon, and its values by column
_KIND = re.compile(r"(DATASET_[A-Z_]+|TREE_COLORS|LABELS|POPUP_INFO|COLLAPSE|PRUNE)[\s,]*")
_SEPARATORS = {"TAB": "\t", "COMMA": ",", "SPACE": " "}
_COLUMNS = {  # after the tip's own
    "LABELS": ("name",),
    "DATASET_COLORSTRIP": ("colour", "group"),
    "TREE_COLORS": ("type", "colour", "group"),
    "DATASET_STYLE": ("type", "reach", "colour"),
}


def itol_kind(text: str) -> str | None:
    """The word that starts such a file. None for any other text."""
    lines = numbered(text, comment="#")
    found = _KIND.fullmatch(lines[0][1]) if lines else None
    return found[1] if found and any(line.startswith("DATA") for _, line in lines[1:]) else None


def read_itol(text: str, kind: str, wanted: str) -> list[TipRow]:
    """A row for each tip, with its name or its group, whichever is `wanted`. Its last row holds."""
    if kind not in _COLUMNS:
        raise InputError(f"is iTOL's {kind}, but of its files only {some(list(_COLUMNS))} are read")
    if (kind == "LABELS") != (wanted == "name"):
        option = "--names" if kind == "LABELS" else "--groups"
        raise InputError(f"is iTOL's {kind}, which goes with {option}")
    if not (separator := re.search(r"(?m)^SEPARATOR\W+(TAB|COMMA|SPACE)", text)):
        raise InputError(f"is iTOL's {kind}, but has no line such as SEPARATOR TAB")
    rows = list(rows_of(numbered(text, comment="#"), _SEPARATORS[separator[1]]))
    start = next((i for i, (_, cells) in enumerate(rows) if cells == ["DATA"]), None)
    if start is None:
        raise InputError(f"is iTOL's {kind}, but lacks the line DATA")
    options = {cells[0]: cells[1:] for _, cells in rows[:start]}
    colours = map(str.lower, options.get("LEGEND_COLORS", []))
    legend = dict(zip(colours, options.get("LEGEND_LABELS", []), strict=False))
    tips = dict[str, TipRow]()
    for line, (tip, *cells) in rows[start + 1 :]:
        values = dict(zip(_COLUMNS[kind], cells, strict=False))
        if values.get("type", "range") != "range":  # Only a range has a label; others have a style.
            values.pop("group", None)
        if not values.get("group"):
            values["group"] = legend.get(values.get("colour", "").lower(), "")
        tips[tip] = (line, tip, {k: v for k in ("name", "group", "colour") if (v := values.get(k))})
    return list(tips.values())
