"""Make a command's options from the fields of a settings model."""

import inspect
from collections.abc import Callable, Iterator
from typing import Annotated, Any, Literal, get_args, get_origin

import typer
from pydantic.fields import FieldInfo

from phyloweave.flows._settings import GeometrySettings, MaskSettings, PlacementSettings, Settings
from phyloweave.flows._simulation_settings import SimulationSettings

_PANELS = {
    "Run": ("out", "outgroup", "bootstrap", "resample", "seed", "gene_trees"),
    "Tree": ("method", "refine", "fill", "candidates", "representatives", "keep_negative"),
    "Distances": ("model", "gamma", "min_sites", "tree_distance", "gene_tree_method"),
    "Gaps": ("gaps", *MaskSettings.model_fields, "sia_overlap"),
    "Supermatrix": ("combine", "scale_constraint", "weights", "lengths"),
    "Filters": ("outliers", "min_gene_occupancy", "min_taxon_coverage"),
    "Input": ("partitions", "taxon_map", "taxon_pattern", "copies", "use", "skip_bad"),
    "Where it runs": tuple(PlacementSettings.model_fields),
}
_PLACEHOLDERS = {
    "out": "DIR_OR_URL",
    "outgroup": "A,B",
    "gamma": "SHAPE|auto|none",
    "taxon_pattern": "REGEX",
    "scheduler": "ADDRESS",
    "cluster": "CLASS",
    "cluster_options": "JSON",
    "worker_timeout": "SECONDS",
    **dict.fromkeys(("min_gene_occupancy", "min_taxon_coverage"), "SHARE"),
    **dict.fromkeys(("lengths", "partitions", "taxon_map"), "FILE"),
    **dict.fromkeys(("tls_ca_file", "tls_cert", "tls_key"), "FILE"),
}
_OWN_PANEL = {SimulationSettings: "Simulation", GeometrySettings: "Sampling"}
_SIMULATION_PLACEHOLDERS = {
    "out": "DIR",
    "gamma": "SHAPE",
    "diameter": "LENGTH",
    **dict.fromkeys(("sites", "rates"), "N|LOW-HIGH"),
    **dict.fromkeys(("deletion", "gaps"), "SHARE"),
}

Command = Callable[..., None]


def with_options(model: type[Settings]) -> Callable[[Command], Command]:
    """Replace a command's `**options` by the model's fields. It gets only those that were given."""

    panels = {_OWN_PANEL[model]: tuple(model.model_fields)} if model in _OWN_PANEL else _PANELS
    placeholders = _SIMULATION_PLACEHOLDERS if model is SimulationSettings else _PLACEHOLDERS

    def decorate(command: Command) -> Command:
        def called(**values: Any) -> None:
            given = {
                k: v for k, v in values.items() if v is not None or k not in model.model_fields
            }
            command(**given)

        parameters = [*inspect.signature(command).parameters.values()][:-1] + [
            _option(name, model.model_fields[name], panel, placeholders.get(name))
            for panel, names in panels.items()
            for name in names
            if name in model.model_fields
        ]
        called.__name__, called.__doc__ = command.__name__, command.__doc__
        called.__annotations__ = {parameter.name: parameter.annotation for parameter in parameters}
        called.__signature__ = inspect.Signature(parameters)  # type: ignore[attr-defined]
        return called

    return decorate


def _option(name: str, field: FieldInfo, panel: str, placeholder: str | None) -> inspect.Parameter:
    """Values stay text, for the model to check."""
    flag, choices = field.annotation is bool, list(_choices(field.annotation))
    listed = f" One of {', '.join(choices)}." if choices and not placeholder else ""
    default = field.default if type(field.default) in (int, float) else None
    description = " ".join(str(field.description).split())
    option = typer.Option(
        f"--{name.replace('_', '-')}",
        help=f"{description}{listed}{'' if default is None else f' Default: {default}.'}",
        metavar=None if flag else placeholder or ("NAME" if choices else "N"),
        rich_help_panel=panel,
        show_default=False,
    )
    annotation = Annotated[bool | None, option] if flag else Annotated[str | None, option]
    return inspect.Parameter(
        name, inspect.Parameter.KEYWORD_ONLY, default=None, annotation=annotation
    )


def _choices(annotation: Any) -> Iterator[str]:
    for argument in get_args(annotation):
        yield from [argument] if get_origin(annotation) is Literal else _choices(argument)
