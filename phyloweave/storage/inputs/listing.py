"""From what the user named to a list of files: folders, globs, lists of paths and prefixes."""

import glob
import os
import re
from collections.abc import Collection, Iterator, Sequence
from functools import cache
from pathlib import Path
from typing import NamedTuple

from phyloweave.core.errors import InputError, blame, clip
from phyloweave.storage.connection import is_url
from phyloweave.storage.formats.text import decode, is_binary
from phyloweave.storage.inputs.remote import list_objects
from phyloweave.storage.layout import PRIVATE, STORE
from phyloweave.storage.limits import MOST_FILES, require_count
from phyloweave.storage.store.backends import locate
from phyloweave.storage.store.ownership import results_in

GENE_NAME = re.compile(
    r"\.(fa|fas|fasta|fna|faa|fsa|afa|mfa|aln|ali|phy|phylip|nex|nexus|sto|sth|stk|pir|xmfa"
    r"|nwk|newick|tre|tree|trees|treefile|dist|tar|tgz|zip)$",
    re.IGNORECASE,
)


class Listed(NamedTuple):
    """A file's absolute path or address, and the folder or prefix that it was found through."""

    path: str
    group: str = ""
    tag: str = ""  # an object's size and ETag, which change with its content


def list_inputs(inputs: Sequence[str]) -> list[Listed]:
    """Every file once, in an order that does not depend on that of the inputs."""
    found: dict[str, Listed] = {}
    for given in sorted(set(inputs)):
        with blame(given):
            for listed in _expand(given, is_alone=len(inputs) == 1):
                found.setdefault(listed.path, listed)
                require_count(len(found), "files", MOST_FILES)
    return sorted(found.values())


def _expand(given: str, is_alone: bool) -> list[Listed]:
    if is_url(given):
        tags = list_objects(given)
        return [Listed(url, given, tags[url]) for url in _without_outputs(tags)]
    path = Path(os.path.abspath(Path(given).expanduser()))
    if os.path.isdir(path):
        files = [Listed(file, str(path)) for file in _walk(path, set())]
        if not files:
            raise InputError("the folder holds no files")
        return files
    if os.path.isfile(path):
        is_gene = not is_alone and GENE_NAME.search(given)  # as from a shell's `*.fasta`
        listed = [] if is_gene else _paths_in(path)
        return [Listed(str(file)) for file in listed or [path]]
    if os.path.exists(path):
        raise InputError("is a pipe or a device, which cannot be read twice; save it to a file")
    matches = [Path(match) for match in glob.glob(str(path), recursive=True)]
    if not matches:
        raise InputError("no such file or folder")
    results = cache(_results_in)
    return [
        Listed(file)
        for match in matches
        if STORE not in match.parts and match.name not in results(match.parent)
        for file in (_walk(match, set()) if match.is_dir() else [str(match)])
    ]


def _walk(folder: Path, above: set[Path]) -> Iterator[str]:
    """A hidden folder is given as itself, to be listed as ignored."""
    real = folder.resolve()
    if real in above:
        return
    try:
        entries = list(os.scandir(folder))
    except OSError as error:
        raise InputError(f"{folder} cannot be read: {error.strerror}") from None
    results = _results_in(folder)
    for entry in (entry for entry in entries if entry.name not in results):
        if entry.is_dir() and not entry.name.startswith("."):
            yield from _walk(Path(entry), above | {real})
        else:
            yield entry.path


def _results_in(folder: Path) -> set[str]:
    """The results of a run may sit among its inputs."""
    return results_in(locate(str(folder))) if os.path.isdir(folder / STORE) else set()


def _without_outputs(urls: Collection[str]) -> list[str]:
    """The same, for objects."""
    outputs = {url.partition(f"/{STORE}/")[0] for url in urls if f"/{STORE}/" in url}
    results = tuple(f"{out}/{name}/" for out in outputs for name in results_in(locate(out)))
    others = (url for url in urls if not f"{url}/".startswith(results))
    return [url for url in others if PRIVATE not in url.split("/")]


def _paths_in(file: Path) -> list[Path]:
    """The files in a list with one path a line, relative to the list or to the current folder."""

    def found(line: str) -> Path | None:
        places = (os.path.abspath(base / line) for base in (file.parent, Path()))
        return next((Path(place) for place in places if os.path.isfile(place)), None)

    def lines(data: bytes) -> list[tuple[int, str]]:
        text = decode(data)[0]
        stripped = enumerate(map(str.strip, [] if is_binary(text) else text.split("\n")), 1)
        return [(number, line) for number, line in stripped if line and line[0] != "#"]

    try:
        with file.open("rb") as stream:
            start = stream.read(1024)
            if not any(found(line) for _, line in lines(start)[:2]):
                return []
            entries = lines(start + stream.read(256 * MOST_FILES))
    except OSError:  # Reported when it is read as a gene.
        return []
    paths = []
    for number, line in entries:
        if not (path := found(line)):
            raise InputError(f"line {number}: no such file: {clip(line)}")
        paths.append(path)
    return paths
