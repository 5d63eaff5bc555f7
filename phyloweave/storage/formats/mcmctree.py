"""A tree whose nodes are labelled with MCMCtree's calibrations, perhaps saved again by FigTree."""

import math
import re

import numpy as np

from phyloweave.core.errors import InputError, clip, some
from phyloweave.core.trees.gene_tree import GeneTree
from phyloweave.core.trees.splits import members
from phyloweave.core.trees.tree import children, clades
from phyloweave.storage.formats.calibrations import SOFT, Calibration, Calibrations, Warn
from phyloweave.storage.formats.detect import parse
from phyloweave.storage.formats.lines import QUOTED, unquote
from phyloweave.storage.formats.numbers import decimal

IS_TREE = re.compile(r"\s*(#NEXUS|(\d+\s+){0,2}(\[[^\]]*\]\s*)?\()", re.IGNORECASE)
_COMMENT = r"\[[^\]]*+\]"
_NODE = re.compile(
    rf"{QUOTED}|{_COMMENT}|\)\s*(?P<label>{QUOTED}|[A-Z]{{1,2}}[({{][^()}}]*[)}}]|[^,():;\[]*+)"
    rf"(?P<rest>(?:{_COMMENT}|:[^,();\[]*+)*+)"
)
_NOTED = re.compile(r'[&,]\s*(?!!(?:color|rotate|font))[^=,&]+=\s*("[^"]*"|[<>@][^,\]]*)')
_NUMBER = r"\s*(\d*\.?\d+(?:e[-+]?\d+)?)\s*"
_SIGNS = re.compile(
    rf"(?=[<>])(?:>{_NUMBER})?(?:<{_NUMBER})?(?:>{_NUMBER})?(?:[=@]{_NUMBER})?", re.I
)
_DENSITY = re.compile(r"(B|L|U|G|SN|ST)\s*[({](.*)[)}]", re.IGNORECASE)
_COUNTS = {"B": (2, 4), "L": (1, 4), "U": (1, 2), "G": (2, 2), "SN": (3, 3), "ST": (4, 4)}
_Ends = tuple[float, float, float, float]  # as in `Calibration`


def read_labelled_tree(text: str, warn: Warn) -> Calibrations:
    """A density that is no pair of bounds is taken as the soft bounds of its middle 95%."""
    labels = list[str]()

    def numbered(token: re.Match[str]) -> str:
        if token["label"] is None:
            return token[0]
        noted = (value.strip('"') for value in _NOTED.findall(token["rest"]))
        labels.append(unquote(token["label"].strip()) or next(noted, ""))
        return f"){len(labels) - 1}"

    is_nexus = text.lstrip().startswith("#")
    text = _NODE.sub(numbered, text if is_nexus else text[text.index("(") :])
    gene = next(iter(parse(text, "nexus" if is_nexus else "newick", trees_first=True)), None)
    if not isinstance(gene, GeneTree):
        raise gene if isinstance(gene, InputError) else InputError("holds no tree")
    masks, found = clades(gene.tree), []
    for node, below in list(enumerate(children(gene.tree)))[gene.tree.leaves :]:
        label = labels[int(gene.support[node])].strip()
        if not label or decimal(label) is not None:
            continue
        sides = tuple(tuple(gene.names[t] for t in members(masks[child])) for child in below)
        name = f"{clip(label, 40)} on {' with '.join(side[0] for side in sides[:2])}"
        if ends := _ends(label):
            found.append(Calibration(name, sides, *ends))
        else:
            warn(
                f"{name} is none of >, <, B, L, U, G, SN and ST with its numbers, so it is not used"
            )
    if dense := [own.name for own in found if own.name[0].upper() in "GS"]:
        warn(f"these are taken as soft bounds around their middle 95%: {some(dense, 3)}")
    return Calibrations(found, tuple(gene.names))


def _ends(label: str) -> _Ends | None:
    if signs := _SIGNS.fullmatch(label):
        least, most = float(signs[1] or signs[3] or 0), float(signs[2] or "inf")
        return (least, most, SOFT, SOFT) if least or most < math.inf else None
    if not (density := _DENSITY.fullmatch(label)):
        return None
    kind, read = density[1].upper(), [decimal(value) for value in density[2].split(",")]
    values = [value for value in read if value is not None]
    if len(values) < len(read) or not _COUNTS[kind][0] <= len(values) <= _COUNTS[kind][1]:
        return None
    if kind == "B":
        least, most, lower, upper = [*values, SOFT, SOFT][:4]
    elif kind == "L":  # Its two middle numbers shape a density above the minimum, which we lack.
        least, most, lower, upper = values[0], math.inf, values[3] if values[3:] else SOFT, 0
    elif kind == "U":
        least, most, lower, upper = 0, values[0], 0, [*values, SOFT][1]
    else:
        (least, most), lower, upper = _middle(kind, values), SOFT, SOFT
    if not (min(least, most, lower, upper) >= 0 and lower + upper < 1):
        return None
    return least, most, lower * (lower > 1e-9), upper * (upper > 1e-9)  # People write 1e-300 for 0.


def _middle(kind: str, values: list[float]) -> tuple[float, float]:
    """The quantiles of a gamma, a skew normal or Azzalini's skew t."""
    from scipy import stats

    if kind == "G":
        least, most = stats.gamma(values[0], scale=1 / (values[1] or math.nan)).ppf(
            [SOFT, 1 - SOFT]
        )
        return float(least), float(most)
    location, scale, shape, freedom = [*values, 1e6][:4]
    z = stats.t(freedom).ppf(np.linspace(0, 1, 20_001)[1:-1])
    weight = stats.t(freedom + 1).cdf(shape * z * np.sqrt((freedom + 1) / (freedom + z**2)))
    least, most = location + scale * np.interp([SOFT, 1 - SOFT], weight.cumsum() / weight.sum(), z)
    return max(float(least), 0), float(most)
