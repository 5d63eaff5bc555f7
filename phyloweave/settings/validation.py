"""From plain values, or a settings file, to checked settings."""

import difflib
import json
import os
import tomllib
from collections.abc import Callable, Mapping
from pathlib import Path
from typing import Any, TypeVar, get_args

from pydantic import ValidationError

from phyloweave.core.errors import InputError, blame
from phyloweave.core.options import DistanceModel
from phyloweave.settings.model import (
    IN_MEMORY,
    PlacementSettings,
    RunSettings,
    Settings,
    from_folder,
)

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


def run_settings(
    values: Mapping[str, Any], config: str | os.PathLike[str] | None, warn: Callable[[str], None]
) -> RunSettings:
    """The settings of a run: those in the file, overridden by `values`."""
    if not config:
        return validate(RunSettings, values)
    with blame(config):
        filed = _read_config(Path(config), warn)
        inputs = None if "inputs" in values else filed.get("inputs")
        if isinstance(inputs, list) and IN_MEMORY in inputs:
            raise InputError(
                "that run was given its genes in memory, so it has no files to read them from; "
                "give the genes again as the input"
            )
    try:
        return validate(RunSettings, {**filed, **values, **_cluster_options(filed, values)})
    except InputError as error:
        lines = str(error).split("\n")
        own = [key for key in filed if key not in values]
        words = {word for key in own for word in (key, f"--{key.replace('_', '-')}")}
        blamed = (line if words.isdisjoint(line.split()) else f"{config}: {line}" for line in lines)
        raise InputError("\n".join(blamed)) from None


def _cluster_options(filed: Mapping[str, Any], values: Mapping[str, Any]) -> dict[str, Any]:
    """The setting `cluster_options`, merged, if the file and `values` give it for one class."""
    if filed.get("cluster") and values.get("cluster", filed["cluster"]) != filed["cluster"]:
        return {}
    tables = [source.get("cluster_options") for source in (filed, values)]
    try:
        tables = [json.loads(table) if isinstance(table, str) else table for table in tables]
    except json.JSONDecodeError:
        return {}  # Validation says what is wrong with it.
    if not all(isinstance(table, Mapping) for table in tables):
        return {}
    return {"cluster_options": _merged(*tables)}


def _merged(old: Any, new: Any) -> Any:
    """Two tables joined key by key, at every depth. Any other value is replaced by the new one."""
    if not (isinstance(old, Mapping) and isinstance(new, Mapping)):
        return new
    return {**old, **{key: _merged(old.get(key), value) for key, value in new.items()}}


def _read_config(path: Path, warn: Callable[[str], None]) -> dict[str, Any]:
    """TOML, or an earlier run's record."""
    from phyloweave.storage.inputs.files import read_text

    text = read_text(str(path), warn=warn)
    try:
        if text.lstrip().startswith("{"):
            return _as_chosen(json.loads(text))
        values = {key.replace("-", "_"): value for key, value in tomllib.loads(text).items()}
    except (tomllib.TOMLDecodeError, json.JSONDecodeError) as error:
        raise InputError(f"is not TOML, or a run.json: {error}") from None
    return values | from_folder(path.parent, values)


def _as_chosen(record: dict[str, Any]) -> dict[str, Any]:
    """A run's settings, with what each `auto` became. Where it ran is left to the new run."""
    if not all(isinstance(record.get(key), dict) for key in ("settings", "chosen")):
        raise InputError("is JSON, but no run.json")
    values = {
        k: v for k, v in record["settings"].items() if k not in PlacementSettings.model_fields
    }
    chosen = dict(record["chosen"])
    made, models = chosen.get("analyses", ["distance"]), list(chosen.get("models", ()))
    chosen["analysis"] = "all" if "coalescent" in made and len(made) > 1 else made[-1]
    # A model that is named would also hold for the likelihoods, and turn off the site profiles.
    if (
        made == ["distance"]
        and chosen.get("gamma")
        and len(models) == 1
        and models[0] in get_args(DistanceModel)
    ):
        chosen["model"] = models[0]
    if record.get("samples", {}).get("is_cleaned"):  # Naming one would turn the cleaning off.
        chosen["combine"] = None
    if not chosen.get("through_trees"):  # Naming one would send alignments through their trees.
        chosen["tree_distance"] = None
    if chosen.get("is_large"):  # Naming any of these would ask for the methods for small trees.
        chosen |= dict.fromkeys(("method", "refine", "fill", "combine")) | {"large_tree": "yes"}
    if values.get("constraint") and chosen.get("refine") == "none":
        chosen["refine"] = None
    return values | {
        k: v
        for k, v in chosen.items()
        if v and values.get(k, "auto") == "auto" and k in RunSettings.model_fields
    }
