"""Colours as they are written for the web, in R and in iTOL. Matplotlib is imported late."""

import re

from phyloweave.core.errors import InputError, clip

_HEX = re.compile(r"#([\da-f]{3}|[\da-f]{6})|#([\da-f]{6})[\da-f]{2}")
_RGB = re.compile(r"rgba?\((\d{1,3}),(\d{1,3}),(\d{1,3})(?:,[\d.]+)?\)")


def as_hex(text: str) -> str | None:
    """In the form `#0072b2`, without any transparency. None if the text is no colour."""
    from matplotlib.colors import CSS4_COLORS, to_hex

    name = text.lower().replace(" ", "")
    if found := _HEX.fullmatch(name):
        return to_hex(f"#{found[1] or found[2]}")
    if found := _RGB.fullmatch(name):
        return "#" + "".join(f"{min(int(part), 255):02x}" for part in found.groups())
    return to_hex(name) if name in CSS4_COLORS else None


def colour_of(text: str) -> str:
    """The same, of a text that has to be one."""
    if not (colour := as_hex(text)):
        raise InputError(f"{clip(text)!r} is not a colour, such as #0072b2 or darkred")
    return colour


def is_meant_as_colour(text: str) -> bool:
    """A capital makes a group's name, as in `Salmon`. R has numbered shades, such as `grey50`."""
    if not text[:1].isalpha():
        return bool(as_hex(text))
    return text.islower() and bool(as_hex(text.rstrip("0123456789")))
