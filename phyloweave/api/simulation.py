"""A simulated collection, whose genes are made when they are asked for."""

import os
from collections.abc import Iterator, Mapping
from pathlib import Path
from typing import NamedTuple

import numpy as np

from phyloweave.core.errors import InputError, some
from phyloweave.core.simulation.absence import uneven_presence, uniform_presence, with_end_gaps
from phyloweave.core.simulation.coalescent import coalescent_gene_tree
from phyloweave.core.simulation.sequences import evolve
from phyloweave.core.simulation.trees import dated_by_length, exponential_tree, near_clock_tree
from phyloweave.core.trees.tree import Tree
from phyloweave.settings.simulation import SimulationSettings
from phyloweave.storage.formats.newick import write_newick
from phyloweave.storage.limits import require_count, require_memory
from phyloweave.storage.store.backends import plainly

_GENES, _TREE, _RATES, _GENE_TREES = "genes", "true.nwk", "rates.tsv", "true_gene_trees.nwk"
_TREE_STREAM, _PRESENCE_STREAM, _GENE_STREAM, _GENE_TREE_STREAM = range(4)


class Simulation(NamedTuple):
    """What `simulate` returns."""

    tree: str  # the true tree, as Newick
    genes: Mapping[str, dict[str, str]]  # each gene's sequences, by taxon
    rates: dict[str, float]  # what each gene multiplies the tree's branch lengths by

    def gene_tree(self, name: str) -> str:
        """The true tree of one gene, with every taxon, as Newick."""
        assert isinstance(self.genes, _Genes)
        return write_newick(self.genes.tree_of(name), self.genes.taxa)


class _Genes(Mapping[str, dict[str, str]]):
    """Each part has a random stream of its own, so deletions and gaps change no residue."""

    def __init__(self, settings: SimulationSettings) -> None:
        self._settings, n = settings, settings.taxa
        self.taxa = _numbered("taxon", n)
        self._number = {name: i for i, name in enumerate(_numbered("gene", settings.genes))}
        random = self._stream(_TREE_STREAM)
        diameter = settings.diameter
        if diameter:
            self.tree = exponential_tree(random, n, diameter)
            self._dated = dated_by_length(self.tree, diameter)
        else:
            self.tree, self._dated = near_clock_tree(random, n)
        low, high = settings.rates or ((1, 1) if diameter else (0.4, 9))
        self.rates = dict(zip(self, random.uniform(low, high, len(self)).tolist(), strict=True))
        presence = uneven_presence if settings.uneven else uniform_presence
        self._present = presence(self._stream(_PRESENCE_STREAM), len(self), n, settings.deletion)
        sites = settings.sites[1]
        require_memory(
            sites * (20 * n + 100 * high * self.tree.length.sum()), "one gene", InputError
        )

    def __getitem__(self, name: str) -> dict[str, str]:
        settings, number = self._settings, self._number[name]
        random = self._stream(_GENE_STREAM, number)
        sites = int(random.integers(*settings.sites, endpoint=True))
        tree = self.tree_of(name)
        rows = evolve(random, tree, sites, settings.model, settings.gamma)
        if settings.gaps:
            rows = with_end_gaps(random, rows, settings.gaps)
        kept = np.flatnonzero(self._present[number]).tolist()
        return {self.taxa[i]: rows[i].tobytes().decode() for i in kept}

    def tree_of(self, name: str) -> Tree:
        """The tree that a gene evolves on, with every taxon."""
        tree, height = self.tree, self._settings.coalescent_units
        if height:
            random = self._stream(_GENE_TREE_STREAM, self._number[name])
            tree = coalescent_gene_tree(random, self._dated, height)
        return tree._replace(length=tree.length * self.rates[name])

    def __iter__(self) -> Iterator[str]:
        return iter(self._number)

    def __len__(self) -> int:
        return len(self._number)

    def __repr__(self) -> str:
        return f"<{len(self):,} simulated genes>"

    def _stream(self, *part: int) -> np.random.Generator:
        return np.random.default_rng(np.random.SeedSequence(self._settings.seed, spawn_key=part))


def simulated(settings: SimulationSettings) -> Simulation:
    """The collection, which is also written out if the settings name a folder."""
    require_count(settings.taxa)
    require_memory(settings.taxa * settings.genes, f"{settings.genes:,} genes", InputError)
    genes = _Genes(settings)
    simulation = Simulation(write_newick(genes.tree, genes.taxa), genes, genes.rates)
    if settings.out:
        _write(simulation, Path(settings.out).expanduser(), bool(settings.coalescent_units))
    return simulation


def _write(simulation: Simulation, out: Path, with_gene_trees: bool) -> None:
    """The tree comes last, so a folder that has it is complete."""
    if os.path.isfile(out):
        raise InputError(f"{out}: is a file, but --out needs a folder")
    names = (_GENES, _RATES, _TREE, _GENE_TREES) if with_gene_trees else (_GENES, _RATES, _TREE)
    if taken := [name for name in names if os.path.lexists(out / name)]:
        raise InputError(f"{out}: already holds {some(taken)}; choose another --out")
    with plainly(f"{out} cannot be written"):
        (out / _GENES).mkdir(parents=True)
        for name, rows in simulation.genes.items():
            text = "".join(f">{taxon}\n{row}\n" for taxon, row in rows.items())
            (out / _GENES / f"{name}.fasta").write_text(text, newline="\n")
        rates = "".join(f"{name}\t{rate:.8g}\n" for name, rate in simulation.rates.items())
        (out / _RATES).write_text(f"gene\trate\n{rates}", newline="\n")
        if with_gene_trees:
            trees = "".join(f"{simulation.gene_tree(name)}\n" for name in simulation.genes)
            (out / _GENE_TREES).write_text(trees, newline="\n")
        (out / _TREE).write_text(f"{simulation.tree}\n", newline="\n")


def _numbered(word: str, count: int) -> list[str]:
    return [f"{word}_{number:0{len(str(count))}}" for number in range(1, count + 1)]
