"""Each gene is read and prepared once, and every later stage takes it from the store."""

import json
from collections import Counter
from pathlib import Path

import numpy as np
import pytest
import xarray as xr

import phyloweave
from phyloweave.core.distances.measure import Matrix
from phyloweave.core.sequences.alignment import Alignment
from phyloweave.flows.stages import scan
from phyloweave.results.record import RunRecord
from phyloweave.storage.formats.newick import read_newick
from phyloweave.storage.inputs.pipelines import regrouping
from phyloweave.storage.store.backends import locate
from phyloweave.storage.store.blocks import Place, Stored, gene_variables
from phyloweave.storage.store.genes import read_whole, whole_variables
from phyloweave.storage.store.groups import require_group, write_group
from tests.helpers import as_fasta, needs_kalign, read_fasta


@pytest.fixture
def opened(monkeypatch):
    """How often each gene's file is opened."""
    counts, real = Counter(), Path.open

    def counting(path, *arguments, **options):
        counts.update([path.name] * (path.parent.name == "genes"))
        return real(path, *arguments, **options)

    monkeypatch.setattr(Path, "open", counting)
    return counts


@needs_kalign
@pytest.mark.parametrize("kept", [0, 1 << 20])
@pytest.mark.parametrize("history", [{}, {"duplications": 2}, {"duplications": 2, "indels": 0.05}])
def test_a_file_is_opened_twice_at_most_and_once_in_a_rerun(
    run_default, tmp_path, opened, monkeypatch, kept, history
):
    phyloweave.simulate(tmp_path, taxa=6, genes=5, deletion=0, seed=1, **history)
    monkeypatch.setattr(scan, "_KEPT_BYTES", kept)
    monkeypatch.setattr(regrouping, "_FILES_SEEN", 1)
    files, options = sorted((tmp_path / "genes").iterdir()), ["--taxon-pattern", "^([^@]+)"]
    options += ["--bootstrap", 2, "--resample", "sites", "--export", "alignments"]
    once = Counter(file.name for file in files)
    sampled = Counter([files[0].name])  # to see whether the files are genes or species
    opened.clear()
    out = run_default(*files, *options).out
    assert opened == (once if kept else once + once) + sampled
    opened.clear()
    run_default(*files, *options, "--seed", 1, out=out)
    assert opened == once + sampled
    opened.clear()
    assert run_default(*files, *options, "--seed", 1, out=out).record["nothing_new"]
    assert not opened


def test_a_saturated_row_is_in_no_distance(run, genes):
    rows = read_fasta(file := genes / "gene_1.fasta")
    taxon, row = rows.popitem()
    file.write_text(as_fasta(rows))
    expected = run(genes).files()
    file.write_text(as_fasta(rows | {taxon: row[::-1]}))
    done = run(genes)
    assert done.files() == expected
    assert done.table("genes")["gene_1"]["note"] == f"saturated, and left out: {taxon}"


def test_genes_of_every_kind_come_back_from_one_block(tmp_path):
    letters = np.frombuffer(b"ACG-TTacgNNN", np.uint8).reshape(3, 4)
    distance = np.array([[0, 1, np.nan], [1, 0, 2], [np.nan, 2, 0]])
    genes = [
        Alignment(list("cab"), letters),
        *read_newick("((a:1,b:2)90:1,a:2,d);"),
        Matrix(list("abc"), distance, 7, np.arange(9).reshape(3, 3)),
        Alignment(
            list("xyz"), letters, np.array([0, 1, 2, 0]), "protein", np.eye(4, dtype=bool)[1]
        ),
        Matrix(list("abd"), distance),
    ]
    records = [Stored("", "", gene.names, 0) for gene in genes]
    variables = gene_variables(records, int) | whole_variables(genes)
    write_group(block := locate(str(tmp_path)), xr.Dataset(variables))
    for order in ([4, 0, 3, 1, 2], [3], [2, 1]):
        read = read_whole(lambda _: require_group(block), [Place("", at) for at in order])
        np.testing.assert_equal(read, [genes[at] for at in order])


def test_the_record_is_valid_json_whatever_its_numbers():
    record = RunRecord(ancestral_diversity=np.nan, log_likelihood=-np.inf, seconds={"scan": 1.5})
    plain = json.loads(json.dumps(record.as_json(), allow_nan=False))
    assert (plain["ancestral_diversity"], plain["log_likelihood"]) == (None, None)
    assert RunRecord.model_validate(plain).seconds == {"scan": 1.5}
