"""Trees with no very short branch, and data on them, for the benchmarks and the tests."""

from pathlib import Path

import numpy as np

from phyloweave.core.arrays import Bytes, Floats, square
from phyloweave.core.simulation import sequences
from phyloweave.core.trees.tree import Tree, path_lengths


def random_tree(random: np.random.Generator, n: int, branch: float = 0.03) -> Tree:
    """An unrooted binary tree by random joins, with branches of about this mean length."""
    parent, live = np.full(2 * n - 2, -1), list(range(n))
    for node in range(n, 2 * n - 2):
        for _ in range(3 if len(live) == 3 else 2):
            parent[live.pop(random.integers(len(live)))] = node
        live.append(node)
    return Tree(parent, branch * (0.25 + random.exponential(0.75, len(parent))), n)


def evolve(
    random: np.random.Generator, tree: Tree, sites: int, rate: float = 1.0, protein: bool = False
) -> Bytes:
    """The leaves' sequences in ASCII, under JTT or under HKY with kappa 4."""
    scaled = tree._replace(length=rate * tree.length)
    return sequences.evolve(random, scaled, sites, "jtt" if protein else "hky")


def noisy_matrix(
    random: np.random.Generator, n: int, noise: float = 0.1, missing: float = 0.0
) -> Floats:
    """A random tree's path lengths with log-normal noise, and a share of them deleted."""
    condensed = path_lengths(random_tree(random, n))
    condensed *= random.lognormal(0, noise, len(condensed))
    condensed[random.random(len(condensed)) < missing] = np.nan
    return square(condensed, n)


def fasta(names: list[str], characters: Bytes) -> str:
    """An alignment as FASTA text."""
    rows = zip(names, characters, strict=True)
    return "".join(f">{name}\n{row.tobytes().decode()}\n" for name, row in rows)


def write_collection(
    folder: Path, taxa: int, genes: int, seed: int, absent: float = 0.3, sites: int = 300
) -> str:
    """Write DNA genes of different rates and lengths, and return the true tree as Newick."""
    from phyloweave.storage.formats.newick import write_newick

    random = np.random.default_rng(seed)
    tree = random_tree(random, taxa, 0.02)
    names = [f"taxon_{i + 1:0{len(str(taxa))}}" for i in range(taxa)]
    folder.mkdir(parents=True, exist_ok=True)
    for gene in range(genes):
        length = random.integers(sites // 2, sites * 3 // 2)
        rows = evolve(random, tree, length, random.uniform(0.4, 2.5))
        kept = np.sort(random.permutation(taxa)[: max(4, random.binomial(taxa, 1 - absent))])
        path = folder / f"gene_{gene + 1:0{len(str(genes))}}.fasta"
        path.write_text(fasta([names[i] for i in kept], rows[kept]))
    return write_newick(tree, names)
