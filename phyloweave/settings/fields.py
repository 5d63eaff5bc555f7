"""What a setting's type says beyond its values: how `--help` shows it, and if it names a file."""

from dataclasses import dataclass
from enum import Enum
from typing import Annotated, Literal, TypeVar

from pydantic import Field
from pydantic.fields import FieldInfo

M = TypeVar("M")


class Panel(Enum):
    """The headings of `--help`, in their order."""

    RUN = "Run"
    TREE = "Tree"
    DISTANCES = "Distances"
    GAPS = "Gaps"
    SUPERMATRIX = "Supermatrix"
    FILTERS = "Filters"
    INPUT = "Input"
    PLACEMENT = "Where it runs"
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


Auto = Literal["auto"]
Share = Annotated[float, Field(ge=0, le=1), Shown("SHARE")]
InputFile = Annotated[str | None, NamesFiles(fingerprinted=True), Shown("FILE")]
CredentialFile = Annotated[str | None, NamesFiles(), Shown("FILE")]


def mark(field: FieldInfo, kind: type[M]) -> M | None:
    """What a setting's type says of this kind, if anything."""
    return next((item for item in reversed(field.metadata) if isinstance(item, kind)), None)
