"""Write the alignments and their concatenation, one gene at a time, in the forms IQ-TREE reads."""

import re
import tempfile
from collections import Counter
from collections.abc import Collection, Iterable, Iterator, Mapping, Sequence
from pathlib import Path
from typing import IO

import numpy as np

from phyloweave.core.arrays import Bytes, Ints
from phyloweave.core.likelihood.models import model_names
from phyloweave.core.likelihood.patterns import UsableRows, fullest_copies

_UNFITTED = {"dna": "GTR+G", "protein": "LG+G"}  # In RAxML's format, each partition names a model.


def write_export(
    folder: Path,
    kinds: Collection[str],
    taxa: Sequence[str],
    genes: Iterable[tuple[str, UsableRows]],
    models: Mapping[str, str],
) -> None:
    """The `models` are by gene, as `models_as_text` writes them, or empty if none was fitted.

    The concatenation's genes wait in a file, since its rows run across them all.
    """
    (folder / "alignments" if "alignments" in kinds else folder).mkdir(parents=True)
    label = dict(zip(taxa, plain_names(taxa), strict=True))
    taken, parts, lines, start = set[str](), list[tuple[list[str], int]](), list[str](), 0
    with tempfile.TemporaryFile(dir=folder) as waiting:
        for gene, rows in genes:
            (name,), letters = plain_names([gene], taken), _PLAIN[rows.encoded.alphabet]
            if "alignments" in kinds:
                names = plain_names([label[taxon] for taxon in rows.names])
                with (folder / "alignments" / f"{name}.fasta").open("wb") as file:
                    file.writelines(map(_record, names, letters[rows.characters]))
            if "concatenation" in kinds:
                kept = fullest_copies(rows.names, rows.encoded)
                waiting.write(letters[rows.characters[kept]].tobytes())
                parts.append(([label[rows.names[i]] for i in kept], len(rows.partition)))
                lines += _partitions(name, rows, start, model_names(models[gene]))
                start += len(rows.partition)
        if "concatenation" in kinds:
            (folder / "partitions.txt").write_text("".join(lines), newline="\n")
            _write_concatenation(folder / "concatenation.fasta", parts, waiting)


def plain_names(names: Iterable[str], taken: set[str] | None = None) -> list[str]:
    """With only the characters that every program and disk takes, and numbered if alike."""
    found, taken, tries = [], set() if taken is None else taken, Counter[str]()
    for name in names:
        stem = plain = re.sub(r"^[.-]|[^A-Za-z0-9_.-]", "_", name)[:200]
        while plain.lower() in taken:
            tries[stem] += 1
            plain = f"{stem}_{tries[stem] + 1}"
        taken.add(plain.lower())
        found.append(plain)
    return found


def _record(name: str, row: Bytes) -> bytes:
    return b">%s\n%s\n" % (name.encode(), row.tobytes())


def _partitions(name: str, rows: UsableRows, start: int, fitted: list[str]) -> Iterator[str]:
    kinds = np.unique(rows.partition).tolist()
    models = fitted or [_UNFITTED[rows.encoded.alphabet]] * len(kinds)
    for kind, model in zip(kinds, models, strict=True):
        title = f"{name}_{kind + 1}" if kinds[1:] else name
        sites = ", ".join(_ranges(start + 1 + np.flatnonzero(rows.partition == kind)))
        yield f"{model}, {title} = {sites}\n"


def _ranges(sites: Ints) -> Iterator[str]:
    """Runs of consecutive sites, or of every third."""
    numbers, at = sites.tolist(), 0
    while at < len(numbers):
        first = end = at
        step = 3 if numbers[at + 1 : at + 2] == [numbers[at] + 3] else 1
        while end + 1 < len(numbers) and numbers[end + 1] == numbers[end] + step:
            end += 1
        yield f"{numbers[first]}-{numbers[end]}" + "\\3" * (step == 3)
        at = end + 1


def _write_concatenation(
    path: Path, parts: list[tuple[list[str], int]], waiting: IO[bytes]
) -> None:
    total, offset = sum(sites for _, sites in parts), {}
    with path.open("wb") as file:
        for name in sorted({name for names, _ in parts for name in names}):
            file.write(_record(name, np.full(total, ord("-"), np.uint8)))
            offset[name] = file.tell() - total - 1
        waiting.seek(start := 0)
        for names, sites in parts:
            for name in names:
                file.seek(offset[name] + start)
                file.write(waiting.read(sites))
            start += sites


def _plain(known: bytes, unknown: bytes, synonyms: dict[int, int]) -> Bytes:
    """By character: its capital, or a gap or an unknown residue for one that IQ-TREE refuses."""
    letters = (synonyms.get(c, c) for c in bytes(range(256)).upper())
    others = [unknown[0] if chr(c).isalpha() else ord("-") for c in range(256)]
    return np.array([c if c in known else o for c, o in zip(letters, others, strict=True)], "u1")


_PLAIN = {
    "dna": _plain(b"ACGTRYSWKMBDHV", b"N", {ord("U"): ord("T")}),
    "protein": _plain(b"ACDEFGHIKLMNPQRSTVWYBZJ", b"X", {}),
}
