"""Turn a file's bytes into text, whatever system saved it."""

import codecs
import re

import chardet

_UNICODE = (
    *("ascii", "utf-8", "utf-8-sig"),
    *("utf-16", "utf-16-le", "utf-16-be", "utf-32", "utf-32-le", "utf-32-be"),
)
# A few names are little evidence, so each further code page garbles some Western ones. The Turkish
# cp1254 has nearly the letters of cp1252, and without it chardet takes a lone accent for Cyrillic.
_CODE_PAGES = ("cp1252", "iso8859-1", "cp1254", "cp1251")
_CONTROL = re.compile(r"[\x00-\x08\x0e-\x19]")


def decode(data: bytes) -> tuple[str, bool]:
    """The text, with LF line ends and no byte order marks; and whether its encoding is a guess.

    The data may end in the middle of a character. Binary data gives a text for `is_binary`.
    """
    found = chardet.detect(
        data,
        max_bytes=len(data) + 1,  # The first accent may come after any length of sequence.
        include_encodings=_UNICODE + _CODE_PAGES,
        compat_names=False,
    )
    encoding = found["encoding"] or "utf-8"  # Binary data has none.
    guessed = found["encoding"] not in _UNICODE and not data.isascii()
    text = (data.replace(codecs.BOM_UTF8, b"") if guessed else data).decode(encoding, "replace")
    if not text.isascii():  # Marks turn up in the middle of files that were joined.
        text = text.replace("\ufeff", "").replace("\u200b", "").replace("\xa0", " ")
    if "\r" in text:
        text = text.replace("\r\r\n", "\n").replace("\r\n", "\n").replace("\r", "\n")
    return text.rstrip("\x1a"), guessed


def is_binary(text: str) -> bool:
    """Whether the start of a file has characters that no text has."""
    return bool(_CONTROL.search(text, 0, 512))


def line_at(text: str, position: int) -> int:
    """The number of the line that holds a position."""
    return text.count("\n", 0, position) + 1
