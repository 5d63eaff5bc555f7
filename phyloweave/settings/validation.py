"""From plain values, or a TOML file, to checked settings."""

import difflib
import os
import tomllib
from collections.abc import Mapping
from pathlib import Path
from typing import Any, TypeVar

from pydantic import ValidationError

from phyloweave.core.errors import InputError, blame
from phyloweave.settings.model import RunSettings, Settings, from_folder

S = TypeVar("S", bound=Settings)


def validate(kind: type[S], values: Mapping[str, Any]) -> S:
    """Settings from plain values, or an input error that names each wrong one."""
    try:
        return kind.model_validate(values)
    except ValidationError as failure:
        causes: dict[str, list[str]] = {}
        for error in failure.errors(include_input=False):
            name = str(error["loc"][0]) if error["loc"] else ""
            cause = error["msg"].removeprefix("Value error, ").removeprefix("Input ")
            if error["type"] == "extra_forbidden":
                near = difflib.get_close_matches(name, kind.model_fields, 1)
                cause = "is not a setting" + "".join(f"; did you mean {n}?" for n in near)
            elif name in kind.model_fields:
                name = "INPUT" if name == "inputs" else f"--{name.replace('_', '-')}"
            causes.setdefault(name, []).append("is needed" if error["type"] == "missing" else cause)
        lines = [
            f"{name} {', or '.join(dict.fromkeys(found))}".strip() for name, found in causes.items()
        ]
        raise InputError("\n".join(lines)) from None


def run_settings(values: Mapping[str, Any], config: str | os.PathLike[str] | None) -> RunSettings:
    """The settings of a run: those in the TOML file, overridden by `values`."""
    return validate(RunSettings, {**(_read_config(Path(config)) if config else {}), **values})


def _read_config(path: Path) -> dict[str, Any]:
    from phyloweave.storage.inputs.files import read_text

    with blame(path):
        try:
            values = tomllib.loads(read_text(str(path)))
        except tomllib.TOMLDecodeError as error:
            raise InputError(f"is not TOML: {error}") from None
        values = {key.replace("-", "_"): value for key, value in values.items()}
        values |= from_folder(path.parent, values)
        validate(RunSettings, {"inputs": ["."], "out": ".", **values})
    return values
