"""Reading a run's files with nothing but general tools, and starting servers on loopback."""

import csv
import json
from importlib.util import find_spec
from pathlib import Path
from typing import NamedTuple

import numpy as np
import pytest

ROOT = Path(__file__).parents[1]
DATA = ROOT.parent / "shared" / "data"
needs_data = pytest.mark.skipif(not DATA.is_dir(), reason="the public data sets are absent")
needs_kalign = pytest.mark.skipif(not find_spec("kalign"), reason="Kalign has no wheel here")
OF_THE_RUN = {"run.json", "status.json", "changes.tsv"}
SCIENCE = ("species.nwk", "supermatrix.phy", "variances.phy", "bootstrap.nwk")


class Run(NamedTuple):
    out: Path
    stderr: str = ""

    @property
    def record(self):
        return json.loads((self.out / "run.json").read_text())

    @property
    def newick(self):
        return self.text("species")

    def text(self, trees):
        return (self.out / f"{trees}.nwk").read_text(encoding="utf-8")

    @property
    def matrix(self):
        return parse_matrix((self.out / "supermatrix.phy").read_text(encoding="utf-8"))

    def table(self, name):
        with (self.out / f"{name}.tsv").open(encoding="utf-8") as file:
            return {next(iter(row.values())): row for row in csv.DictReader(file, delimiter="\t")}

    def files(self, names=SCIENCE):
        return {name: (self.out / name).read_bytes() for name in names}

    def all_files(self):
        """All but those that tell of the run itself, and of the one before it."""
        names = {path.name for path in self.out.iterdir() if path.is_file()}
        assert names >= set(SCIENCE)
        return self.files(sorted(name for name in names - OF_THE_RUN if name[0] != "."))


def parse_matrix(text):
    count, *lines = text.splitlines()
    rows = [line.rsplit(None, int(count)) for line in lines]
    return [row[0].strip() for row in rows], np.array([row[1:] for row in rows], float)


def read_fasta(path):
    lines = path.read_text().splitlines()
    return {name[1:]: row for name, row in zip(lines[::2], lines[1::2], strict=True)}


def as_fasta(rows):
    return "".join(f">{name}\n{row}\n" for name, row in rows.items())


def relabel(folder, label):
    """Rewrite every header as `label(name, number of the gene)`."""
    for number, path in enumerate(sorted(folder.iterdir())):
        rows = {label(name, number): row for name, row in read_fasta(path).items()}
        path.write_text(as_fasta(rows), encoding="utf-8")


def write_genes(genes, folder):
    folder.mkdir()
    for name, rows in genes.items():
        (folder / f"{name}.fasta").write_text(as_fasta(rows))


def snapshot(out):
    """What the store holds, for phyloweave and for plain xarray."""
    import xarray as xr

    import phyloweave

    store = phyloweave.open_store(out)
    plain = xr.open_zarr(out / "store.zarr", group="supermatrix").distance.values.tolist()
    assert plain == store.supermatrix.distance.values.tolist()
    return plain, store.tree.newick, store.gene("gene_1").values.tolist(), store.record["chosen"]
