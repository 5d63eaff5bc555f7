"""Make a command's options from the fields of a settings model."""

import inspect
from collections.abc import Callable, Iterator
from typing import Annotated, Any, Literal, get_args, get_origin

import typer
from pydantic.fields import FieldInfo

from phyloweave.settings.fields import Panel, Shown, mark
from phyloweave.settings.model import Settings

Command = Callable[..., None]


def with_options(
    model: type[Settings], without: tuple[str, ...] = ()
) -> Callable[[Command], Command]:
    """Replace a command's `**options` by the model's fields. It gets only those that were given."""

    panels = _panels(model)

    def decorate(command: Command) -> Command:
        def called(**values: Any) -> None:
            given = {
                k: v for k, v in values.items() if v is not None or k not in model.model_fields
            }
            lists = {
                k: ",".join(v) for k, v in given.items() if k in panels and isinstance(v, list)
            }
            command(**given | lists)

        parameters = [*inspect.signature(command).parameters.values()][:-1] + [
            _option(name, model.model_fields[name], panel)
            for panel in Panel
            for name in panels
            if panels[name] is panel and name not in without
        ]
        called.__name__, called.__doc__ = command.__name__, command.__doc__
        called.__annotations__ = {parameter.name: parameter.annotation for parameter in parameters}
        called.__signature__ = inspect.Signature(parameters)  # type: ignore[attr-defined]
        return called

    return decorate


def _panels(model: type[Settings]) -> dict[str, Panel]:
    """Each option's heading, with those of the most special class first. INPUT is no option."""
    return {
        name: mark(model.model_fields[name], Panel) or group.panel
        for group in model.__mro__
        if issubclass(group, Settings)
        for name in inspect.get_annotations(group)
        if name in model.model_fields and name != "inputs"
    }


def _option(name: str, field: FieldInfo, panel: Panel) -> inspect.Parameter:
    """Values stay text, for the model to check."""
    placeholder = shown.placeholder if (shown := mark(field, Shown)) else None
    flag, choices = field.annotation is bool, list(_choices(field.annotation))
    listed = f" One of {', '.join(choices)}." if choices and not placeholder else ""
    default = field.default if type(field.default) in (int, float) else None
    description = " ".join(str(field.description).split())
    option = typer.Option(
        f"--{name.replace('_', '-')}",
        help=f"{description}{listed}{'' if default is None else f' Default: {default}.'}",
        metavar=None if flag else placeholder or ("NAME" if choices else "N"),
        rich_help_panel=panel.value,
        show_default=False,
    )
    annotation: Any = Annotated[bool | None, option] if flag else Annotated[str | None, option]
    if get_origin(field.annotation) is list:  # Repeating the option adds to it.
        annotation = Annotated[list[str] | None, option]
    return inspect.Parameter(
        name, inspect.Parameter.KEYWORD_ONLY, default=None, annotation=annotation
    )


def _choices(annotation: Any) -> Iterator[str]:
    for argument in get_args(annotation):
        yield from [argument] if get_origin(annotation) is Literal else _choices(argument)
