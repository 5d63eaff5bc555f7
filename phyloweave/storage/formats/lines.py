"""What the line-based readers share."""

import re

from phyloweave.core.errors import InputError

Line = tuple[int, str]  # its number, and its text

QUOTED = r"""'(?:[^']|'')*+'|"[^"]*\""""
_NAME = re.compile(rf"\s*({QUOTED}|\S+)(.*)", re.DOTALL)


def numbered(text: str, first: int = 1, comment: str = "") -> list[Line]:
    """The lines that hold anything but a comment."""
    lines = [line for line in enumerate(text.split("\n"), first) if line[1].strip()]
    if comment and comment in text:
        return [line for line in lines if not line[1].lstrip().startswith(comment)]
    return lines


def at_line(number: int, cause: str) -> InputError:
    """An error that points to a line."""
    return InputError(f"line {number}: {cause}")


def unquote(word: str) -> str:
    """A name without its quotes, and without the line breaks that wrapping put into it."""
    if len(word) > 1 and word[0] == word[-1] and word[0] in "'\"":
        word = word[1:-1].replace(word[0] * 2, word[0])
    return word.replace("\n", "").strip()


def squeeze(text: str) -> str:
    """Without any white space."""
    return "".join(text.split())


def split_name(line: str) -> tuple[str, str]:
    """A line's first word, which may be quoted, and the rest."""
    if line[:1].isalnum():
        name, *rest = line.split(None, 1)
        return name, "".join(rest)
    match = _NAME.match(line)
    return (unquote(match[1]), match[2]) if match else ("", "")


def split_strict(line: str) -> tuple[str, str]:
    """PHYLIP's own rule: the name fills ten columns."""
    return line[:10].strip(), line[10:]


def split_wide(line: str) -> tuple[str, str]:
    """A name that may hold single spaces, ended by a tab or two spaces."""
    name, _, rest = line.strip().replace("\t", "  ").partition("  ")
    return name, rest


def whole_number(word: str) -> int | None:
    """The value of a count, or None if the word is not one."""
    return int(word) if word.isascii() and word.isdigit() and len(word) < 19 else None
