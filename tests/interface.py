"""What programs can rely on, as a list of facts.

`python tests/interface.py OUT` prints it for a release, given the output of a run of that release
with `--gene-trees`. The lists of past releases are in tests/fixtures.
"""

import inspect
import json
import sys
from importlib.metadata import entry_points
from pathlib import Path
from typing import Literal, get_args, get_origin

import typer
import zarr

import phyloweave

KEYED = ("blocks", "replicates", "trees", "patterns")  # groups whose members are named by digests


def facts(out):
    return {*_commands(), *_functions(), *_settings(), *_outputs(Path(out))}


def _commands():
    (script,) = entry_points(group="console_scripts", name="phyloweave")
    app = sys.modules[script.load().__module__].app
    for name, command in typer.main.get_command(app).commands.items():
        arguments = [p for p in command.params if not p.opts[0].startswith("--")]
        yield from (f"command {name} argument {i}" for i in range(len(arguments)))
        for option in command.params:
            if option not in arguments:
                yield f"command {name} {option.opts[0]} {'flag' if option.is_flag else 'value'}"


def _functions():
    for name in phyloweave.__all__:
        yield f"name {name}"
        if inspect.isfunction(function := getattr(phyloweave, name)):
            for i, p in enumerate(inspect.signature(function).parameters.values()):
                place = i if p.kind == p.POSITIONAL_OR_KEYWORD else p.kind.name.lower()
                yield f"function {name} {p.name} {place}"
                if p.default is not p.empty:
                    yield f"function {name} {p.name} default {p.default}"
    yield from (f"Store {name}" for name in vars(phyloweave.Store) if name[0] != "_")


def _settings():
    from phyloweave.flows.deployment import species_tree

    model = inspect.signature(species_tree.fn).parameters["settings"].annotation
    for name, field in model.model_fields.items():
        yield f"setting {name} default {field.default}"
        yield from (f"setting {name} {choice}" for choice in _choices(field.annotation))


def _choices(annotation):
    for argument in get_args(annotation):
        yield from [argument] if get_origin(annotation) is Literal else _choices(argument)


def _outputs(out):
    yield from (f"file {path.name}" for path in out.iterdir() if path.name[0] != ".")
    for table in out.glob("*.tsv"):
        columns = table.read_text().partition("\n")[0].split("\t")
        yield from (f"column {table.name} {i} {name}" for i, name in enumerate(columns))
    for key, value in json.loads((out / "run.json").read_text()).items():
        yield f"run.json {key}"
        if isinstance(value, dict):
            yield from (f"run.json {key} {inner}" for inner in value)
    for path, _ in zarr.open_group(out / "store.zarr", mode="r").members(max_depth=None):
        top, *below = path.split("/")
        yield " ".join(["store", top, *(below[1:] if top in KEYED else below)])


if __name__ == "__main__":
    print("\n".join(sorted(facts(sys.argv[1]))))
