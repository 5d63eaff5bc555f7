"""The papers' main findings, on a few replicates. benchmarks/ has the experiments in full."""

from collections import Counter

import numpy as np

import phyloweave
from tests import protocols
from tests.protocols import large_matrix, rf_of


def test_stc_beats_nj_on_large_trees_and_bnni_evens_them_out():
    cases = [large_matrix(1000, diameter, seed) for seed, diameter in enumerate((0.5, 1.0, 1.5))]

    def mean(method, refine):
        return np.mean([rf_of(*case, method=method, refine=refine) for case in cases])

    assert mean("stc", "none") <= 0.8 * mean("nj", "none")
    assert np.ptp([mean(method, "nni") for method in ("nj", "bionj", "gme", "bme", "stc")]) <= 0.005


def test_with_uneven_coverage_mvr_beats_bionj_and_nj():
    errors = {"nj": 0, "bionj": 0, "mvr": 0}
    for seed in range(12):
        made = phyloweave.simulate(taxa=69, genes=254, deletion=0.84, uneven=True, seed=seed)
        combined = phyloweave.combine(made.genes, model="k2p", combine="sdm", weights="length")
        for method in errors:
            tree = phyloweave.build_tree(combined, method=method)
            errors[method] += phyloweave.compare(tree, made.tree)["quartet"]
    assert errors["mvr"] < min(errors["bionj"], errors["nj"])


def test_the_defaults_beat_the_plain_method_and_withstand_corruption():
    errors = Counter()
    for seed in range(protocols.FIRST_SEED, protocols.FIRST_SEED + 15):
        genes, truth = protocols.simulated(0.25, 10, seed)
        errors.update(protocols.errors_of(("clean",), genes, truth))
        errors.update(protocols.errors_of(("dirty",), protocols.corrupt(genes, seed), truth))
    assert errors["clean", "defaults", "rf"] < 0.85 * errors["clean", "plain", "rf"]
    lost = {way: errors["dirty", way, "rf"] - errors["clean", way, "rf"] for way in protocols.WAYS}
    assert lost["defaults"] < 0.25 * lost["plain"]
