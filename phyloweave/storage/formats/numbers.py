"""Numbers as people type them. Light to import: the settings use this."""

import re
from collections.abc import Sequence

_GROUPED = re.compile(r"[1-9]\d{0,2}([,.' \u202f\u2019])\d{3}(?:\1\d{3})*")
_DECIMAL_COMMA = re.compile(r"[+-]?\d*,\d+(?:[eE][+-]?\d+)?")


def as_whole(text: str) -> str:
    """Without separators of thousands, for a value that can have no fraction."""
    return re.sub(r"\D", "", text) if _GROUPED.fullmatch(text := text.strip()) else text


def decimal(text: str) -> float | None:
    """The value of 0.5, 0,5 or 50%. None if the text is no number."""
    text = text.strip().replace("\u2212", "-")
    digits = text.removesuffix("%").rstrip()
    try:
        value = float(digits.replace(",", ".") if _DECIMAL_COMMA.fullmatch(digits) else digits)
    except ValueError:
        return None
    if "_" in text:
        return None
    return value if digits == text else value / 100


def ungrouped(rows: list[list[str]]) -> list[list[str]]:
    """A table's cells, without separators of thousands if it is one of counts.

    Alone, 1,234 may have a decimal comma. Beside 987, and with no other kind of number, it has not.
    """
    has_hundreds = False
    for row in rows:
        for cell in row:
            if cell.isdigit():
                has_hundreds |= len(cell) > 1 and cell[0] != "0"
            elif _is_numeric(cell) and not _GROUPED.fullmatch(cell):
                return rows
    if not (has_hundreds or any(_has_millions(row) for row in rows)):
        return rows
    return [list(map(as_whole, row)) for row in rows]


def _is_numeric(cell: str) -> bool:
    return cell[:1].isdigit() or cell[:1] in (".", ",")


def _has_millions(row: Sequence[str]) -> bool:
    return any(len(cell) > len("999,999") and _is_numeric(cell) for cell in row)
