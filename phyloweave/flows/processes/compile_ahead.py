"""On a machine's first run, compile the later stages' kernels on a second core.

numba compiles in one thread at a time, so that takes a process. It leaves its work in the kernels'
cache, where the run finds it. If it fails, the run compiles them.
"""

import gc
import os
import subprocess
import sys
import threading
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager, suppress

import numpy as np

from phyloweave.core.blocks import LocalBlocks
from phyloweave.core.coalescent.passes import QuartetPasses
from phyloweave.core.coalescent.search import coalescent_tree
from phyloweave.core.coalescent.weights import Weighting
from phyloweave.core.concatenation.block import Block
from phyloweave.core.concatenation.passes import Fit, SitePasses
from phyloweave.core.concatenation.phylogram import Phylogram
from phyloweave.core.concatenation.visit import as_partition
from phyloweave.core.jit import when_compiling
from phyloweave.core.likelihood.branch import next_length
from phyloweave.core.likelihood.interchange import SPARE_SLOTS, interchange_round, new_quartet
from phyloweave.core.likelihood.model_fitting import GeneModel
from phyloweave.core.likelihood.patterns import site_patterns
from phyloweave.core.likelihood.pruning import as_branches, tree_likelihood
from phyloweave.core.options import LikelihoodOptions
from phyloweave.core.support.concordance import count_conflicts, count_genes
from phyloweave.core.trees.constraint import UNCONSTRAINED
from phyloweave.core.trees.gene_tree import GeneTree
from phyloweave.core.trees.moves import interchange
from phyloweave.core.trees.topology import inner_branches
from phyloweave.core.trees.tree import Tree
from phyloweave.core.trees.tree_block import pack_trees


@contextmanager
def compiling_ahead() -> Iterator[None]:
    """The helper starts when this process first has to compile, and ends with the context."""
    helpers: list[subprocess.Popen[bytes]] = []

    def start() -> None:
        if helpers:
            return
        with suppress(OSError):
            helper = subprocess.Popen(
                [sys.executable, "-P", "-m", __name__],
                stdin=subprocess.PIPE,
                stdout=subprocess.DEVNULL,
                stderr=subprocess.DEVNULL,
            )
            helpers.append(stack.enter_context(helper))
            stack.callback(helper.kill)

    with ExitStack() as stack, when_compiling(start):
        yield


def probe() -> None:
    """Call a tiny kernel, so that the helper starts now if nothing has been compiled yet."""
    next_length(1.0, 1.0, -1.0)


def rehearse() -> None:
    """Call the kernels as a run does, on a made-up gene.

    While the run compiles those of the distances, this gets through those of the likelihood. The
    run then turns to the coalescent tree's, which therefore come last.
    """
    tree = Tree(np.array([4, 4, 5, 5, 5, -1]), np.full(6, 0.1), 4)
    patterns = site_patterns(np.frombuffer(b"AACAACGTTGTG", np.uint8).reshape(4, -1), "dna")
    taxa, branches = np.arange(tree.leaves), as_branches(tree)
    model = GeneModel([patterns], len(tree.parent) + SPARE_SLOTS, LikelihoodOptions())
    model.improve(branches)
    tree_likelihood(model.engine, branches)
    interchange_round(model.engine, branches, new_quartet(), np.ones(len(branches.length), bool))
    block = Block([[as_partition(patterns, taxa, model.models[0], taxa)]])
    passes = SitePasses(LocalBlocks([lambda: block]), [slice(0, 1)], np.ones(1, int), 1, True)
    rates, phylogram = passes.first_rates(np.ones(1))[0], Phylogram.of(tree)
    trial = phylogram.trial(interchange(inner_branches(phylogram.topology)[0], 2))
    passes.gains(Fit(phylogram, rates, 0, np.zeros(1)), [trial])
    passes.site_concordance(phylogram)
    _quartets(tree)


def _quartets(tree: Tree) -> None:
    gene = GeneTree(list("ABCD"), tree, np.ones(len(tree.parent)), sites=1)
    block = pack_trees([gene], np.arange(tree.leaves), np.ones(1, bool))
    weighting = Weighting("abayes", by_support=True, by_length=True)
    passes = QuartetPasses(LocalBlocks([lambda: block]), [slice(0, 1)], tree.leaves, weighting)
    count_conflicts(block, tree, weighting)
    count_genes(block, tree, weighting)
    coalescent_tree(passes, tree, UNCONSTRAINED)


def _end_with_the_run() -> None:
    """However the run ends, its end of the pipe is closed."""
    os.read(sys.stdin.fileno(), 1)
    os._exit(0)


if __name__ == "__main__":
    gc.set_threshold(1_000_000)  # Compiling makes millions of objects that last.
    threading.Thread(target=_end_with_the_run, daemon=True).start()
    rehearse()
