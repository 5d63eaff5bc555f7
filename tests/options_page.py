"""Writes docs/options.md from the commands themselves: `python tests/options_page.py`."""

from pathlib import Path
from statistics import mode

import typer

from phyloweave.cli.commands import app

PAGE = Path(__file__).parents[1] / "docs" / "options.md"
INTRODUCTION = """# Options

This page is made from the commands' own help. With `_` for `-`, the options of `run` are also the
keys of a [settings file](running.md#settings-in-a-file), and keywords [in Python](python.md).
"""


def page():
    """Each option once, under its heading, with the commands that have it."""
    panels = {}
    for command in typer.main.get_command(app).commands.values():
        for option in command.params:
            if option.opts[0].startswith("--"):
                usage = f"{option.opts[0]} {option.metavar or ''}".strip()
                rows = panels.setdefault(option.rich_help_panel or "Others", {})
                rows.setdefault((usage, option.help), []).append(command.name)
    panels["Others"] = panels.pop("Others")
    return INTRODUCTION + "".join(section(panel, rows) for panel, rows in panels.items())


def section(panel, rows):
    """The usual commands are named once, and others beside the option that has them."""
    usual = mode(map(tuple, rows.values()))
    lines = (
        f"- `{use}`{'' if tuple(own) == usual else ' (' + ', '.join(own) + ')'}: {text}\n"
        for (use, text), own in rows.items()
    )
    return f"\n## {panel}\n\nFor {', '.join(usual)}, unless others are named.\n\n{''.join(lines)}"


if __name__ == "__main__":
    PAGE.write_text(page())
