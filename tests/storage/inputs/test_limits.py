"""Input past a limit is refused by a process whose address space is capped."""

import bz2
import gzip
import os
import re
import subprocess
import sys
import tarfile

import numpy as np
import pytest

from phyloweave.storage import limits
from phyloweave.tasks import distances
from tests.servers import COMMAND

CAP = 2 << 30
MEBIBYTE = b"ACGT" * (1 << 18)


def sparse(path):
    path.write_bytes(b">a\n" + MEBIBYTE)
    os.truncate(path, 3 << 30)


def huge_member(path):
    member = tarfile.TarInfo("gene.fasta")
    member.size = 1 << 40
    path.write_bytes(member.tobuf(tarfile.GNU_FORMAT) + b">a\n" + MEBIBYTE)


def slow_bomb(path):
    """Too little compressed to be refused for that, so it must be measured without being kept."""
    noise = np.random.default_rng(0).bytes(1500).hex().encode()
    path.write_bytes(gzip.compress(b">a\n") + gzip.compress(MEBIBYTE + noise) * 2100)


def distinct_taxa(count):
    return lambda path: path.write_text("".join(f">t{i}\nACGT\n" for i in range(count)))


CASES = {
    "sequences claimed": (b"1000000000 1000000000\na ACGT\n", "limit of 20,000"),
    "rows claimed": (b"1000000000\na 0 1\nb 1 0\n", "limit of 20,000"),
    "NTAX": (
        b"#NEXUS\nbegin distances; dimensions ntax=1000000000; matrix a 0;",
        "limit of 20,000",
    ),
    "sequences": (distinct_taxa(30_000), "limit of 20,000"),
    "rows of a block": (b"##maf\na\n" + b"s a 0 1 + 1 A\n" * 30_000, "limit of 20,000"),
    "memory": (distinct_taxa(19_000), "GiB of memory"),
    "leaves": (b"(" + b"a," * 100_000 + b"a);", "limit of 80,000"),
    "file size": (sparse, "limit of 2 GiB"),
    "member size": (huge_member, "limit of 2 GiB"),
    "expansion": (bz2.compress(b">a\n") + bz2.compress(b"A" * (1 << 24)) * 500, "1,000 times"),
    "decompressed size": (slow_bomb, "after decompression than the limit of 2 GiB"),
}


@pytest.mark.skipif(sys.platform != "linux", reason="the cap is Linux's")
@pytest.mark.parametrize("case", CASES)
def test_refused_under_a_cap(tmp_path, case):
    import resource

    content, cause = CASES[case]
    path = tmp_path / "input"
    content(path) if callable(content) else path.write_bytes(content)
    done = subprocess.run(
        [*COMMAND, "run", path, "--out", tmp_path / "out", "--direct", "--workers", "1"],
        preexec_fn=lambda: resource.setrlimit(resource.RLIMIT_AS, (CAP, CAP)),
        env=os.environ | {"OPENBLAS_NUM_THREADS": "1"},
        capture_output=True,
        text=True,
    )
    assert done.returncode == 2, done.stderr
    assert str(path) in done.stderr
    assert cause in done.stderr


@pytest.mark.parametrize(
    "text",
    [
        "".join(f">t{i}\nA\n" for i in range(30_000)) + "=\n",
        "".join(f">P1;t{i}\ntitle\nA*\n" for i in range(30_000)),
        "".join(f"t{i} {'A' * 30}\n" for i in range(30_000)) + "//|1|\n",
    ],
    ids=["xmfa", "pir", "loci"],
)
def test_too_many_rows(cli, tmp_path, text):
    (tmp_path / "gene").write_text(text)
    assert "limit of 20,000" in cli("distances", tmp_path / "gene").stderr


@pytest.mark.parametrize("module", [limits, distances])
def test_a_gene_that_lacked_memory_is_used_on_a_larger_machine(run, genes, monkeypatch, module):
    expected, out = run(genes).all_files(), genes.with_name("out")
    with monkeypatch.context() as small:
        small.setattr(limits, "free_memory", lambda: 0)
        require = limits.require_memory
        small.setattr(module, "require_memory", lambda _, purpose: require(1e9, purpose))
        message = run(genes, "--skip-bad", out=out, expect=1).stderr
    assert re.search(r"gene_1(\.fasta)?: ", message)
    assert "GiB of memory" in message
    assert run(genes, out=out).all_files() == expected
