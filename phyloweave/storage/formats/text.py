"""Turn a file's bytes into text, whatever system saved it."""

import codecs
import re

_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
)
_CONTROL = re.compile(r"[\x00-\x08\x0e-\x19]")


def decode(data: bytes) -> tuple[str, bool]:
    """The text, with LF line ends and no byte order marks; and whether Latin-1 was assumed."""
    guessed = False
    try:
        encoding = _wide_encoding(data)
        text = data.decode(encoding, "replace") if encoding else data.decode()
    except UnicodeDecodeError:
        guessed = True
        data = data.replace(codecs.BOM_UTF8, b"")
        try:
            text = data.decode("cp1252")  # Latin-1 as Windows extends it
        except UnicodeDecodeError:
            text = data.decode("latin-1")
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


def _wide_encoding(data: bytes) -> str | None:
    for mark, encoding in _MARKS:
        if data.startswith(mark):
            return encoding
    start = data[:64]
    for encoding, zeros, others in (
        ("utf-16-le", start[1::2], start[::2]),
        ("utf-16-be", start[::2], start[1::2]),
    ):
        if zeros.count(0) > 0.6 * len(zeros) and 0 not in others:
            return encoding
    return None
