"""A rerun trusts stored work, so what a stage stores must not change under the same version.

If a digest here differs, raise that stage's algorithm, and give the new version's digest.
"""

import hashlib
import json
import tarfile
from collections import defaultdict

import xarray as xr

from phyloweave.flows.pipeline import STAGES
from tests.helpers import ROOT, as_fasta, needs_kalign, read_fasta

GOLDEN = {
    ("alignment", 5): "b85ddf0fca533b30",
    ("families", 4): "5abe762963bca9de",
    ("preparation", 5): "a0881b123620f8d9",
    ("distances", 7): "329308ee20736ca7",
    ("bootstrap", 6): "24092fa9d840d7e6",
    ("gene_trees", 6): "5a0e19d2c2fac52a",
    ("patterns", 2): "afb9f64768997b63",
    ("site_profiles", 3): "98cc106d0d1af2ec",
}
TREES = "((a:1,b:2)90:1,c:2,(d:1,e:3)40:2);((a:1,c:1):0,b:2,(d:2,(e:1,e:2):1):1);((a,b),c,d);"
WAYS = (
    ("genes", "--analysis", "distance"),
    ("genes", "--analysis", "all"),
    ("proteins", "--analysis", "coalescent", "--gaps", "reap"),
    ("trees", "--analysis", "coalescent", "--paralogs", "keep"),
    ("genes", "--model", "logdet", "--gaps", "reap", "--combine", "ssm", "--method", "stc"),
    ("genes", "--model", "k2p", "--gaps", "sia", "--resample", "both", "--refine", "spr"),
    ("genes", "--tree-distance", "internode", "--method", "bme"),
    ("proteins", "--method", "bionj"),
    ("trees", "--analysis", "distance"),
)
# A stage that only some input reaches has a way of its own, which is in no other digest.
WAYS_OF = {
    "site_profiles": ("proteins", "--analysis", "all", "--site-profiles", 3),
    "alignment": ("raw", "--analysis", "distance"),
    "families": ("trees", "--paralogs", "split"),
}


def rounded(value):
    """Processors differ in the last digits, and likelihoods have only seven."""
    return f"{round(value, 5) + 0.0:.3g}" if isinstance(value, float) else value


def content(group):
    """Each variable's name and values, without the keys that the work is found by."""
    for name, variable in sorted(xr.open_zarr(group).variables.items()):
        values = variable.values.tolist()
        if name == "record":
            values = [value for record in values for value in json.loads(record)[1]]
        if name == "rarity":  # Some are on the edge between two whole numbers.
            values = variable.values.reshape(-1, 20).mean(0).round().tolist()
        yield name, list(map(rounded, values))


@needs_kalign
def test_stored_work_changes_only_with_its_version(run, tmp_path):
    with tarfile.open(ROOT / "tests" / "fixtures" / "run-ddeb378.tar.xz") as archive:
        archive.extractall(tmp_path, filter="data")
    (tmp_path / "trees").write_text(TREES)
    (tmp_path / "proteins").mkdir()
    (tmp_path / "raw").mkdir()
    for gene in (tmp_path / "genes").iterdir():
        rows = {k: v.translate(str.maketrans("ACGT", "LIEQ")) for k, v in read_fasta(gene).items()}
        (tmp_path / "proteins" / gene.name).write_text(as_fasta(rows))
        cut = {k: v.replace("-", "")[at:] for at, (k, v) in enumerate(read_fasta(gene).items())}
        (tmp_path / "raw" / gene.name).write_text(as_fasta(cut))
    digests = defaultdict(hashlib.sha256)
    storing = [stage for stage in STAGES if stage.work]
    usual = [stage for stage in storing if stage.name not in WAYS_OF]
    own = [(WAYS_OF[stage.name], [stage]) for stage in STAGES if stage.name in WAYS_OF]
    for (source, *options), stages in [(way, usual) for way in WAYS] + own:
        out = run(tmp_path / source, *options, "--bootstrap", 3, "--workers", 1).out
        for stage in stages:
            for group in sorted((out / "store.zarr" / stage.work.group).glob("*/zarr.json")):
                for variable in content(group.parent):
                    digests[stage.name, stage.work.algorithm].update(repr(variable).encode())
    found = {version: digest.hexdigest()[:16] for version, digest in digests.items()}
    assert len(found) == len(storing)
    assert found == {version: GOLDEN.get(version) for version in found}
