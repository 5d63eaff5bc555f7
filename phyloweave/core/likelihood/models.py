"""Substitution models: their parameters, their text in IQ-TREE's notation, and their eigenbases."""

import math
import re
from collections.abc import Iterable, Sequence
from functools import cache
from typing import NamedTuple

import numpy as np

from phyloweave.core.arrays import Floats
from phyloweave.core.likelihood.patterns import Patterns
from phyloweave.core.sequences.alignment import RESIDUES
from phyloweave.core.sequences.protein_models import exchange_model

GTR = "gtr"
_PRIOR_RESIDUES = 0.5  # of each kind, so that no frequency is 0
_ACGT = [RESIDUES["dna"].index(base) for base in b"ACGT"]
_PAIRS = tuple(np.array(_ACGT)[side] for side in np.triu_indices(4, 1))  # AC AG AT CG CT GT
_SEPARATOR = "; "
_TERM = re.compile(r"(\w+)(?:\{(.*?)\})?")


class SubstitutionModel(NamedTuple):
    """How one partition of a gene evolves."""

    matrix: str  # GTR, or the name of an empirical matrix
    exchange: Floats  # symmetric, with a zero diagonal
    frequency: Floats
    shape: float  # of the gamma distribution; infinite if all sites have one rate
    has_counted_frequencies: bool = False  # in place of an empirical matrix's own


class Eigensystem(NamedTuple):
    """A reversible rate matrix of one substitution per unit of length, in single precision."""

    values: Floats  # The last is 0.
    vectors: Floats  # flattened, by eigenvalue k and state i: sqrt(frequency(i)) v(i, k)
    frequency: Floats
    flux: Floats  # flattened and symmetric: frequency(i) times the rate from i to j


def eigensystem(exchange: Floats, frequency: Floats) -> Eigensystem:
    """Decompose the rate matrix of these exchangeabilities and positive frequencies."""
    leaving, root = exchange @ frequency, np.sqrt(frequency)
    both = root[:, None] * root
    symmetric = (exchange * both - np.diag(leaving)) / (frequency @ leaving)
    values, vectors = np.linalg.eigh(symmetric)
    values[-1] = 0
    arrays = values, vectors.T * root, frequency, symmetric * both
    return Eigensystem(*(array.astype(np.float32).ravel() for array in arrays))


def empirical_model(
    matrix: str, shape: float, counted: Patterns | None = None
) -> SubstitutionModel:
    """A protein matrix with its own frequencies, or with those `counted` in some patterns."""
    exchange, frequency = _published(matrix)
    if counted:
        frequency = counted_frequencies(counted)
    return SubstitutionModel(matrix, exchange, frequency, shape, counted is not None)


def counted_frequencies(patterns: Patterns) -> Floats:
    """The share of each residue among the unambiguous ones."""
    states, sites = len(RESIDUES[patterns.alphabet]), np.tile(patterns.counts, len(patterns.codes))
    counts = np.bincount(patterns.codes.ravel(), sites, states)[:states] + _PRIOR_RESIDUES
    return counts / counts.sum()


def models_as_text(models: Iterable[SubstitutionModel]) -> str:
    """Those of a gene's partitions, such as `LG+F+G4{0.8}`, with semicolons between them."""
    return _SEPARATOR.join(map(_as_text, models))


def models_of_text(text: str, partitions: Sequence[Patterns]) -> list[SubstitutionModel]:
    """Read what `models_as_text` wrote. A protein's `+F` is counted in its partition."""
    return [_of_text(*each) for each in zip(text.split(_SEPARATOR), partitions, strict=True)]


def matrix_names(text: str) -> list[str]:
    """From what `models_as_text` wrote, the name of each partition's matrix, such as `LG`."""
    return [re.split("[+{]", model)[0] for model in text.split(_SEPARATOR) if model]


def model_names(text: str) -> list[str]:
    """Each partition's model without its values, as in `GTR+FO+G4`: `+FO` is fitted frequencies."""
    bare = re.sub(r"\{.*?\}", "", text.replace("+F{", "+FO{"))
    return [model for model in bare.split(_SEPARATOR) if model]


def _as_text(model: SubstitutionModel) -> str:
    def listed(values: Iterable[float]) -> str:
        return "{" + ",".join(f"{value:.4g}" for value in values) + "}"

    text = model.matrix.upper()
    if model.matrix == GTR:
        exchange = model.exchange[_PAIRS]
        text += f"{listed(exchange[:-1] / exchange[-1])}+F{listed(model.frequency[_ACGT])}"
    elif model.has_counted_frequencies:
        text += "+F"
    return text if math.isinf(model.shape) else f"{text}+G4{listed([model.shape])}"


def _of_text(text: str, patterns: Patterns) -> SubstitutionModel:
    terms = {name.lower(): values.split(",") for name, values in _TERM.findall(text)}
    matrix, shape = next(iter(terms)), float(terms["g4"][0]) if "g4" in terms else math.inf
    if matrix != GTR:
        return empirical_model(matrix, shape, patterns if "f" in terms else None)
    exchange, frequency = np.zeros((4, 4)), np.empty(4)
    exchange[_PAIRS], frequency[_ACGT] = [*map(float, terms[GTR]), 1], list(map(float, terms["f"]))
    return SubstitutionModel(GTR, exchange + exchange.T, frequency / frequency.sum(), shape)


_published = cache(exchange_model)
