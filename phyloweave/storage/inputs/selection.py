"""Decide which of the scanned files count, so that no gene counts twice, and name the genes."""

import posixpath
import re
from collections import Counter, defaultdict
from collections.abc import Sequence
from typing import get_args

from phyloweave.core.options import Kind
from phyloweave.storage.inputs.entries import Entry

# RAxML writes a gene's best tree without supports, and then again with them. Best first.
_BEST_TREE = re.compile(r"RAxML_bestTree\.(.+)|(.+)\.raxml\.bestTree")
_WITH_SUPPORTS = (
    r"RAxML_bipartitions\.(.+)",
    r"RAxML_bipartitionsBranchLabels\.(.+)",
    r"(.+)\.raxml\.support(?:FBP)?",
    r"(.+)\.raxml\.support[A-Z]+",
)
# What IQ-TREE, RAxML, MrBayes and PhyML leave beside a gene's alignment and its best tree. The
# group is the gene. Where a gene has nothing else, the first of these stands in.
_BY_PRODUCTS = [
    re.compile(pattern)
    for pattern in (
        *_WITH_SUPPORTS,
        r"RAxML_result\.(.+?)(?:\.RUN\.\d+)?",
        r"(.+)\.(?:contree|raxml\.bestTreeCollapsed|raxml\.consensusTree\w*)",
        r"(.+)\.(?:suptree|tbe\.tree|cf\.tree|raxml\.(?:rooted|ancestral)Tree)",
        r"(.+)\.(?:tbe\.rawtree|cf\.branch|(?:cf\.tree|rootstrap|timetree)\.nex|timetree\.nwk)",
        r"(.+?)\.(?:uniqueseq\.phy|varsites\.phy|raxml\.reduced\.phy|(?:phy\.)?reduced)",
        r"(.+)\.(?:trprobs|ckp~?)",
        r"(.+)\.(?:bionj|parstree|raxml\.(?:startTree|mlTrees|lastTree\.TMP))",
        r"RAxML_(?:parsimonyTree|bootstrap)\.(.+?)(?:\.RUN\.\d+)?",
        r"(.+)(?:\.ufboot|\.boottrees|\.raxml\.bootstraps|_phyml_boot_trees(?:\.txt)?)",
    )
]


def select(entries: Sequence[Entry], use: Kind | None) -> list[Entry]:
    """The same entries, with those that would repeat a gene marked as ignored.

    The names of files show that, so genes in memory are only chosen by their kind.
    """
    entries = _one_kind(entries, use) if use else entries
    files = _without_by_products([entry for entry in entries if not entry.file.in_memory])
    return _without_copies(_best_kind(files)) + [entry for entry in entries if entry.file.in_memory]


def name_genes(entries: Sequence[Entry]) -> list[Entry]:
    """Name each gene after its file, with as much of the path as it takes to tell files apart.

    The genes of one file are numbered. An ignored file is listed once, under its whole name.
    """
    files = {entry.location: entry for entry in entries}
    names: dict[str, str] = {}
    taken = {entry.name for entry in entries}
    for ignored in (False, True):
        left = [at for at, e in files.items() if not e.name and (e.status == "ignored") == ignored]
        depth = int(ignored)
        while left:
            tried = {at: _name(files[at], depth) for at in left}
            counts = Counter(tried.values())
            names |= {at: n for at, n in tried.items() if counts[n] == 1 and n not in taken}
            taken |= set(names.values())
            left, depth = [at for at in left if at not in names], depth + 1
            if depth > 1 + max((at.count("/") for at in left), default=0):
                names |= {at: at for at in left}
                break
    named = {}
    for entry in entries:
        name = entry.name or names[entry.location]
        if entry.reading.siblings > 1 and not entry.name:
            name += f"_{entry.reading.position + 1:0{len(str(entry.reading.siblings))}}"
            while name in taken:
                name += "'"
        named[name] = entry._replace(name=name)
    return [named[name] for name in sorted(named)]


def are_namesakes(first: Entry, second: Entry) -> bool:
    """Whether one file is named after the other, as `x.trimmed.fa` is after `x.fa`."""
    if first.location == second.location:
        return False
    return any(
        _name(a, 0) in name_parts(b.file_name) for a, b in ((first, second), (second, first))
    )


def _name(entry: Entry, depth: int) -> str:
    if entry.file.in_memory:
        return entry.name
    if depth == 0:
        return posixpath.splitext(entry.file_name)[0]
    return "/".join(entry.location.split("/")[-depth:])


def _one_kind(entries: Sequence[Entry], use: Kind) -> list[Entry]:
    return [e if e.kind in (use, None) else e.ignore(f"only {use} are used") for e in entries]


def _best_kind(entries: Sequence[Entry]) -> list[Entry]:
    """Alignments go before trees, and trees before matrices.

    A file gives way if its folder or archive has a better kind, or if it is named after one.
    """
    selected = list(entries)
    for better in get_args(Kind)[:2]:
        leaders = [e for e in selected if e.kind == better and e.status == "found"]
        groups = {e.file.group for e in leaders} - {""}
        stems = {stem for e in leaders for stem in (_name(e, 0), e.file_name.partition(".")[0])}
        worse = get_args(Kind)[get_args(Kind).index(better) + 1 :]
        if not leaders:
            continue
        for i, e in enumerate(selected):
            if e.kind in worse and (e.file.group in groups or stems & name_parts(e.file_name)):
                selected[i] = e.ignore(f"the {better} beside it are used; see --use")
    return selected


def name_parts(name: str) -> set[str]:
    """Every piece of a file's name that starts and ends at a dot or an underscore."""
    cuts = [-1, *(found.start() for found in re.finditer(r"[._]", name[:200])), len(name)]
    return {name[a + 1 : b] for a in cuts for b in cuts if a < b}


def _without_by_products(entries: list[Entry]) -> list[Entry]:
    names = sorted({entry.file_name for entry in entries if entry.kind})
    found = [
        (match[1], name)
        for pattern in _BY_PRODUCTS
        for name in names
        if (match := pattern.fullmatch(name))
    ]
    if not found:
        return entries
    covered = {
        part for name in set(names) - {name for _, name in found} for part in name_parts(name)
    }
    stand_in: dict[str, str] = {}
    repeats = {n for gene, n in found if gene in covered or stand_in.setdefault(gene, n) != n}
    why = "a by-product of a gene that has a file of its own"
    dropped = {entry.location for entry in entries if entry.kind and entry.file_name in repeats}
    for best, supported in _with_supports(entries).items():
        dropped.discard(supported)
        dropped.add(best)
    return [entry.ignore(why) if entry.location in dropped else entry for entry in entries]


def _with_supports(entries: list[Entry]) -> dict[str, str]:
    """For each of RAxML's best trees that has one, the file of that tree with its supports.

    That has the same name, or if the supports were drawn in another run, the same branch lengths.
    """
    trees = [e for e in entries if e.kind == "trees" and e.status == "found"]
    by_name, by_lengths = dict[tuple[str, str], Entry](), dict[object, Entry]()
    for pattern in _WITH_SUPPORTS:
        for entry in trees:
            if found := re.fullmatch(pattern, entry.file_name):
                by_name.setdefault((posixpath.dirname(entry.location), found[1]), entry)
    best = {
        (posixpath.dirname(entry.location), found[1] or found[2]): entry
        for entry in trees
        if (found := _BEST_TREE.fullmatch(entry.file_name))
    }
    for name, entry in by_name.items():
        if name not in best and entry.content.signs.longest:
            by_lengths.setdefault(_lengths(entry), entry)
    return {
        entry.location: other.location
        for name, entry in best.items()
        if (other := by_name.get(name) or by_lengths.get(_lengths(entry)))
    }


def _lengths(tree: Entry) -> tuple[frozenset[str], tuple[str, ...]]:
    return frozenset(tree.labels), tree.content.signs.longest


def _without_copies(entries: list[Entry]) -> list[Entry]:
    """Drop a file with the name and genes of an earlier one, as in an archive and its folder."""
    content = defaultdict(list)
    for entry in entries:
        if entry.status == "found":
            content[entry.location, entry.file_name].append(entry.content.digest)
    first: dict[tuple[str, ...], str] = {}
    copies = {
        at for (at, name), genes in content.items() if first.setdefault((name, *genes), at) != at
    }
    why = "a copy of another file with the same name"
    return [e.ignore(why) if e.location in copies else e for e in entries] if copies else entries
