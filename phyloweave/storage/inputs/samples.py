"""Count the samples of one gene's tree, from a Bayesian run or a bootstrap, as one gene."""

import math
import posixpath
import re
from collections import Counter, defaultdict
from collections.abc import Sequence
from statistics import fmean, pvariance

from phyloweave.core.errors import counted, some
from phyloweave.core.support.credible import most_credible_tree
from phyloweave.core.trees.gene_tree import GeneTree
from phyloweave.storage.inputs.entries import Entry, load
from phyloweave.storage.inputs.files import Warn
from phyloweave.storage.inputs.selection import name_parts

# The names that MrBayes, BEAST and PAUP* give their samples; and MrBayes its one consensus, twice.
_CHAIN_TITLE, _BOOTSTRAP_TITLE = re.compile(r"gen\.\d+|STATE_\d+"), re.compile(r"B_\d+\.\d+")
_CONSENSUS_TITLE = re.compile(r"con_\w+")
_CHAIN_FILE = re.compile(r".+\.treelist")  # PhyloBayes
_SAMPLES_FILE = re.compile(
    r"RAxML_bootstrap\..+|.+(\.(ufboot|boottrees|raxml\.(bootstraps|mlTrees)|trprobs|ckp~?)"
    r"|_phyml_boot_trees(\.txt)?)"
)
_RUN = re.compile(r"[._-](?:run|chain)_?\d+", re.IGNORECASE)
_BURN_IN, _MOST_SAMPLES = 0.25, 200  # Those pin a support to within about 7%.
_FEWEST_SAMPLES, _FEWEST_FILES = 10, 3  # from which their content can show what they are

_File = list[Entry]
_Gene = tuple[str, str, frozenset[str]]  # the folder, the name without any run's number, and taxa


def without_samples(entries: Sequence[Entry], warn: Warn) -> list[Entry]:
    """The entries with one tree in the place of each gene's samples.

    That is the gene's own summary if there is a file of it, and else is made from the samples.
    """
    files = defaultdict[str, _File](list)
    for entry in entries:
        if entry.kind == "trees" and entry.status == "found" and not entry.file.in_memory:
            files[entry.location].append(entry)
    instead = {at: f[0].read_as(siblings=1) for at, f in files.items() if _is_consensus(f)}
    alone = [*instead.values(), *(file[0] for file in files.values() if len(file) == 1)]
    summaries = {(_folder(e), part, _taxa(e)) for e in alone for part in name_parts(e.file_name)}
    genes, made = defaultdict[_Gene, list[_File]](list), list[str]()
    for file in _sampled([file for at, file in files.items() if at not in instead], warn):
        genes[_folder(file[0]), _RUN.sub("", file[0].file_name), _taxa(file[0])].append(file)
    stems = Counter((folder, _stem(name)) for folder, name, _ in genes)
    for (folder, name, taxa), runs in genes.items():
        why = "samples of a gene that has a file of its own"
        instead |= {run[0].location: run[0].ignore(why) for run in runs}
        if stems[folder, _stem(name)] > 1 or (folder, _stem(name), taxa) not in summaries:
            instead[runs[0][0].location] = _summary(runs)
            made.append(runs[0][0].file_name)
    if made:
        warn(
            f"the trees of {counted(len(made), 'file')} are samples of one gene each, and count as "
            f"one tree with their frequencies as supports (see --repeated-genes): {some(made, 3)}"
        )
    kept = [entry for entry in entries if entry.location not in instead]
    return [*kept, *instead.values()]


def _sampled(files: list[_File], warn: Warn) -> list[_File]:
    """Those that hold samples, as their names or their content show."""
    named, others = list[_File](), list[_File]()
    for file in (file for file in files if len(file) > 1):
        first = file[0]
        is_named = _is_chain(first) or _SAMPLES_FILE.fullmatch(first.file_name)
        is_named = is_named or _BOOTSTRAP_TITLE.fullmatch(first.content.signs.title)
        taxa = _taxa(first)
        if len(taxa) == len(first.labels) > 2 and all(_taxa(entry) == taxa for entry in file):
            (named if is_named else others).append(file)
        elif is_named:
            warn(
                f"{first.file_name} seems to hold samples, but its trees' taxa differ or repeat, "
                "so each counts as a gene, which inflates the supports"
            )
    others = [file for file in others if len(file) >= _FEWEST_SAMPLES]
    unnamed = sum(len(file) > 1 for file in files) - len(named)
    if len(others) < _FEWEST_FILES or 2 * len(others) <= unnamed:
        return named
    if _differ_by_file(others):
        return named + others
    if len({len(file) for file in others}) == 1:
        warn(
            f"{len(others):,} files have {len(others[0]):,} trees each, and each tree counts as a "
            "gene. If they are samples of one gene a file, give each gene's best tree instead"
        )
    return named


def _differ_by_file(files: list[_File]) -> bool:
    """Genes differ from each other, in their taxa or their rates, more than their samples do."""
    if 2 * len({_taxa(file[0]) for file in files}) > len(files):
        return True
    if not all(entry.content.signs.total_length > 0 for file in files for entry in file):
        return False
    logs = [[math.log(entry.content.signs.total_length) for entry in file] for file in files]
    return pvariance(list(map(fmean, logs))) > fmean(map(pvariance, logs))


def _summary(runs: list[_File]) -> Entry:
    """Of all the runs of one gene, without the start of any chain."""
    first, samples = runs[0][0], list[Entry]()
    for run in runs:
        samples += run[int(_BURN_IN * len(run)) :] if _is_chain(run[0]) else run
    trees = load(samples[:: math.ceil(len(samples) / _MOST_SAMPLES)])
    tree = most_credible_tree([each for each in trees if isinstance(each, GeneTree)])
    summary = first.read_as(siblings=1, position=0, samples=sum(map(len, runs)))
    return summary.holding(tree).examined()


def _is_chain(entry: Entry) -> bool:
    return bool(
        _CHAIN_TITLE.fullmatch(entry.content.signs.title) or _CHAIN_FILE.fullmatch(entry.file_name)
    )


def _is_consensus(file: _File) -> bool:
    return len(file) == 2 and all(
        _CONSENSUS_TITLE.fullmatch(entry.content.signs.title) for entry in file
    )


def _taxa(entry: Entry) -> frozenset[str]:
    return frozenset(entry.labels)


def _folder(entry: Entry) -> str:
    return posixpath.dirname(entry.location.replace("\\", "/"))


def _stem(name: str) -> str:
    return posixpath.splitext(name)[0]
