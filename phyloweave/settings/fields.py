"""What a setting's type says beyond its values: how `--help` shows it, and if it names a file."""

from dataclasses import dataclass
from enum import Enum
from typing import Annotated, Any, Literal, TypeVar, get_args, get_origin

from pydantic import BeforeValidator, Field
from pydantic.fields import FieldInfo

from phyloweave.storage.formats.numbers import as_whole, decimal

M = TypeVar("M")


class Panel(Enum):
    """The headings of `--help`, in their order."""

    RUN = "Run"
    TREE = "Tree"
    DATES = "Dates"
    MODELS = "Models"
    DISTANCES = "Distances"
    GAPS = "Gaps"
    SUPERMATRIX = "Supermatrix"
    FILTERS = "Filters"
    INPUT = "Input"
    PLACEMENT = "Where it runs"
    FIGURE = "Figure"
    SIMULATION = "Simulation"
    SAMPLING = "Sampling"


@dataclass(frozen=True)
class Shown:
    """What stands for the value in `--help`."""

    placeholder: str


@dataclass(frozen=True)
class NamesFiles:
    """The value is a path or an address. In a settings file it is relative to that file."""

    fingerprinted: bool = False  # whether a change of the file's content is a reason to run again
    may_be_names: bool = False  # whether an item is a path only if such a file is there


def _names(names: Any) -> Any:
    if isinstance(names, str):
        return [name.strip() for name in names.split(",") if name.strip()]
    return [] if names is None else names


def _trios(trios: Any) -> Any:
    """One text, or a list of texts or of lists, as the names in turn."""
    if not isinstance(trios, list | tuple):
        return _names(trios)
    parts = (_names(trio) if isinstance(trio, str | list | tuple) else [trio] for trio in trios)
    return [name for part in parts for name in part]


Auto = Literal["auto"]
TaxonList = Annotated[list[str], BeforeValidator(_names), Shown("A,B")]
Trios = Annotated[list[str], BeforeValidator(_trios), Shown("CHILD,PARENT,PARENT")]
Exclusions = Annotated[
    list[str], BeforeValidator(_names), NamesFiles(True, may_be_names=True), Shown("A,B|GLOB|FILE")
]
Exports = Annotated[
    list[Literal["alignments", "concatenation", "matrices"]], BeforeValidator(_names)
]
Share = Annotated[float, Field(ge=0, le=1), Shown("SHARE")]
InputFile = Annotated[str | None, NamesFiles(fingerprinted=True), Shown("FILE")]
CredentialFile = Annotated[str | None, NamesFiles(), Shown("FILE")]


def as_typed(field: FieldInfo, value: Any) -> Any:
    """A setting's value, read as people write it: 1,000, 0,5 or 50%. None stands for `auto`."""
    kinds = _kinds(field.annotation)
    if value is None and field.default == "auto" and float not in kinds:
        return "auto"
    if not isinstance(value, str) or tuple in kinds or not kinds & {int, float}:
        return value
    number = decimal(value if float in kinds else as_whole(value))
    return value if number is None or value.isdigit() else number


def _kinds(annotation: Any) -> set[Any]:
    return {get_origin(annotation) or annotation}.union(*map(_kinds, _parts(annotation)))


def _parts(annotation: Any) -> tuple[Any, ...]:
    return get_args(annotation)[: 1 if get_origin(annotation) is Annotated else None]


def mark(field: FieldInfo, kind: type[M]) -> M | None:
    """What a setting's type says of this kind, if anything."""
    return next((item for item in reversed(field.metadata) if isinstance(item, kind)), None)
