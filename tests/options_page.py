"""Writes docs/options.md from the commands themselves: `python tests/options_page.py`."""

from pathlib import Path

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
                usage = f"{option.opts[0]} {option.metavar or ''}".strip().replace("|", "\\|")
                rows = panels.setdefault(option.rich_help_panel or "Others", {})
                rows.setdefault((usage, option.help), []).append(command.name)
    panels["Others"] = panels.pop("Others")
    return INTRODUCTION + "".join(
        f"\n## {panel}\n\n| Option | Meaning | Commands |\n|---|---|---|\n"
        + "".join(f"| `{use}` | {text} | {', '.join(own)} |\n" for (use, text), own in rows.items())
        for panel, rows in panels.items()
    )


if __name__ == "__main__":
    PAGE.write_text(page())
