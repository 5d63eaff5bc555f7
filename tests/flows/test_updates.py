"""A tree that grows: new rows beside aligned ones, `--update`, what changed, and the history."""

import json
import re
import shutil

import numpy as np
import pytest

import phyloweave
from phyloweave.core.trees import windows
from phyloweave.flows.over_genes import updating
from phyloweave.settings import auto
from phyloweave.storage.formats.newick import write_newick
from phyloweave.storage.store.folder_lease import _Fenced
from tests.helpers import Run, as_fasta, needs_kalign, read_fasta
from tests.naive.trees import robinson_foulds
from tests.synthetic import evolve, random_tree

pytestmark = [needs_kalign, pytest.mark.filterwarnings("ignore::UserWarning")]
NAMES = [f"t{taxon:02}" for taxon in range(30)]
OLD, FEW = NAMES[2:], ("--bootstrap", 20)


class Lab:
    """Genes with gaps, of which the new taxa come without theirs."""

    def __init__(self, folder, genes=12):
        random = np.random.default_rng(5)
        tree = random_tree(random, len(NAMES), 0.015)
        self.folder, self.true, self.genes = folder, write_newick(tree, NAMES), {}
        for number in range(genes):
            rows = evolve(random, tree, 400)
            rows[::3, 40 + number : 52 + number] = rows[1, 300:] = ord("-")
            texts = (row.tobytes().decode() for row in rows)
            self.genes[f"g{number:02}"] = dict(zip(NAMES, texts, strict=True))

    def write(self, aligned=OLD, new=()):
        self.folder.mkdir(exist_ok=True)
        for name, rows in self.genes.items():
            own = {t: rows[t] for t in aligned} | {t: rows[t].replace("-", "") for t in new}
            (self.folder / f"{name}.fasta").write_text(as_fasta(own))
        return self.folder


@pytest.fixture
def lab(tmp_path):
    return Lab(tmp_path / "genes")


def changes(done, kind):
    rows = phyloweave.open_store(done.out).changes
    own = rows.isel(row=rows.change.values == kind)
    return dict(zip(own.subject.values.tolist(), own.detail.values.tolist(), strict=True))


def exported(done, gene="g00"):
    return read_fasta(next((done.out / "export").rglob(f"{gene}.*")))


def test_new_rows_join_an_alignment(run, lab):
    folder, stranger = lab.write(new=NAMES[:2]), lab.genes["g05"]["t02"][:350]
    with (folder / "g00.fasta").open("a") as file:
        file.write(f">stranger\n{stranger}\n")
    done = run(folder, "--export", "alignments")
    rows = exported(done)
    assert {t: rows[t] for t in OLD} == {t: lab.genes["g00"][t] for t in OLD}
    assert [rows[t] for t in NAMES[:2]] == [lab.genes["g00"][t] for t in NAMES[:2]]
    assert (done.record["aligned"], done.record["added"]["sequences"]) == (None, 24)
    assert "stranger in g00" in done.stderr
    assert "stranger" not in done.newick
    assert "not aligned" in run(folder, "--aligner", "none", expect=2).stderr

    text = (folder / "g01.fasta").read_text()
    (folder / "g01.fasta").write_text(text.replace("---", "--", 1))
    assert "may be a damaged alignment" in run(folder, expect=2).stderr


@pytest.mark.parametrize("first", ["gapless", "raw", "stripped"])
def test_the_stored_rows_are_the_alignment(run, lab, first):
    options = "--export", "alignments", "--update"
    if first == "gapless":
        lab.genes = {k: {t: row[70:] for t, row in rows.items()} for k, rows in lab.genes.items()}
    before = run(lab.write((), OLD) if first == "raw" else lab.write(), *options)
    assert before.record["grown"] is None
    rows = exported(before)
    for new in (NAMES[1:2], NAMES[:2]):
        after = run(lab.write((), [*OLD, *new]), *options, out=before.out)
        assert rows.items() < exported(after).items()
        assert after.record["added"]["sequences"] == 12 * len(new)
        assert (after.record["aligned"] is not None) == (first == "raw")
        rows = exported(after)


@pytest.mark.parametrize("is_large", [False, True])
def test_three_nights(run_default, cli, lab, tmp_path, monkeypatch, is_large):
    monkeypatch.setattr(auto, "MOST_OF_A_SMALL_TREE", 20 if is_large else 400)
    monkeypatch.setattr(windows, "OWN_TAXA", 8)
    right = {name: dict(rows) for name, rows in lab.genes.items()}
    for rows in lab.genes.values():  # Two samples are mixed up.
        rows["t05"], rows["t20"] = rows["t20"], rows["t05"]
    first = run_default(lab.write(), *FEW)
    out, files = first.out, first.all_files()
    assert "Nothing new" in run_default(lab.folder, *FEW, "--update", out=out).stderr

    second = run_default(lab.write(new=NAMES[:2]), *FEW, "--update", out=out)
    assert second.record["grown"] == {
        "updates": 1,
        "changed": pytest.approx(2 / 30),
        "afresh": None,
    }
    assert second.record["previous"]["changes"].keys() <= {"taxon_added", "verdict"}
    assert list(added := changes(second, "taxon_added")) == NAMES[:2]
    assert re.fullmatch(r"beside .*t\d\d.*supported \(bootstrap \d+\)", added["t00"])
    assert f"t00 {added['t00']}" in second.stderr
    assert added["t00"] in (out / "report.html").read_text().partition('id="warnings"')[0]

    lab.genes = right
    third = run_default(lab.write(OLD[:-1], NAMES[:2]), *FEW, "--update", out=out)
    assert phyloweave.compare(out, lab.true)["rf"] == 0
    assert changes(third, "taxon_moved").keys() == {"t05", "t20"}
    assert changes(third, "taxon_removed") == {NAMES[-1]: "no longer in the input"}
    assert len(changes(third, "branch_lost")) == len(changes(third, "branch_gained")) > 2
    verdicts, fresh = third.record["verdicts"], run_default(lab.folder, *FEW)
    assert verdicts == pytest.approx(fresh.record["verdicts"], abs=1)

    runs = phyloweave.history(out)
    assert [(r["state"], r["grown"]) for r in runs] == [("kept", 0), ("kept", 1), ("current", 1)]
    kept = Run(out / "history" / runs[0]["folder"].rpartition("/")[2])
    assert kept.files(names := ["species.nwk", "branches.tsv"]) == {k: files[k] for k in names}
    assert (
        "taxon_moved\tt05\tmoved from beside" in cli("compare", kept.out, out, "--branches").stdout
    )
    assert cli("draw", out, "--against", kept.out, "--out", tmp_path / "two.svg").returncode == 0
    figure = (tmp_path / "two.svg").read_text()
    assert [figure.count(f">{name}<") for name in ("t00", "t05", NAMES[-1])] == [1, 2, 1]
    assert "not in the other tree" in figure

    plain = run_default(lab.folder, *FEW, out=out)
    assert (plain.record["grown"], plain.all_files()) == (None, fresh.all_files())


def test_new_genes_can_overturn_an_old_branch(run_default, lab, monkeypatch):
    monkeypatch.setattr(auto, "MOST_OF_A_SMALL_TREE", 20)
    later = {name: lab.genes.pop(name) for name in list(lab.genes)[9:]}
    lab.genes = {k: {t: row[:35] for t, row in rows.items()} for k, rows in lab.genes.items()}
    before = run_default(lab.write(NAMES), *FEW, "--species-tree", "concatenation")
    error = robinson_foulds(before.newick, lab.true)
    lab.genes |= later
    options = *FEW, "--species-tree", "concatenation", "--update"
    after = run_default(lab.write(NAMES), *options, out=before.out)
    assert (after.record["grown"]["updates"], after.record["gene_trees_reused"]) == (1, 9)
    assert robinson_foulds(after.newick, lab.true) == 0 < error
    assert changes(after, "gene_added") == dict.fromkeys(later, "new")


def test_a_fresh_search_falls_due(run, lab, monkeypatch):
    monkeypatch.setattr(updating, "MOST_UPDATES", 2)
    out, grown = run(lab.write(NAMES[:10])).out, []
    for taxa in (12, 15, 16, 17, 18, 19):
        grown.append(run(lab.write(NAMES[:taxa]), "--update", out=out).record["grown"])
    assert [each["updates"] for each in grown] == [1, 0, 1, 2, 0, 1]
    assert ("a third" in grown[1]["afresh"], "2 updates" in grown[4]["afresh"]) == (True, True)


def test_a_shrunken_input(run, cli, lab):
    out = run(lab.write()).out
    before = Run(out).all_files()
    assert json.loads((out / "status.json").read_text())["state"] == "finished"
    for name in ("g00", "g01"):
        (lab.folder / f"{name}.fasta").unlink()
    (lab.folder / "g02.fasta").write_text(as_fasta(dict(list(lab.genes["g02"].items())[2:12])))
    assert "--max-loss" in run(lab.folder, "--update", out=out, expect=2).stderr
    status = json.loads((out / "status.json").read_text())
    assert (status["state"], status["started"] <= status["ended"]) == ("failed", True)
    assert "2 of its 12 genes: g00, g01" in status["error"]
    assert [line.split("\t")[1] for line in cli("history", out).stdout.splitlines()] == [
        "current",
        "failed",
    ]
    assert Run(out).all_files() == before

    done = run(lab.folder, out=out)
    kept = out / done.record["previous"]["kept_in"]
    assert re.search(
        "Vanished +the input has lost 2 of its 12 genes.*kept in history/", done.stderr
    )
    assert (list(changes(done, "gene_removed")), list(changes(done, "gene_shrank"))) == (
        ["g00", "g01"],
        ["g02"],
    )
    assert (kept / "species.nwk").read_bytes() == before["species.nwk"]
    assert [entry["state"] for entry in phyloweave.history(out)] == ["kept", "current"]


def test_old_runs_expire_but_the_users_files_stay(run, genes):
    out = run(genes).out
    (out / "status.json").write_text('{"mine": 1}')
    first, second, third = (
        out / run(genes, "--seed", seed, "--keep-runs", 3, out=out).record["previous"]["kept_in"]
        for seed in (1, 2, 3)
    )
    (second / "species.nwk").write_text("edited")
    (second / "notes.txt").write_text("mine")
    assert "Nothing new" in run(genes, "--seed", 3, "--keep-runs", 1, out=out).stderr
    assert sorted((out / "history").iterdir()) == sorted([second, third]) != [first]
    assert sorted(path.name for path in second.iterdir()) == ["notes.txt", "species.nwk"]
    assert (out / "status.json").read_text() == '{"mine": 1}'


class Killed(BaseException):
    pass


def test_a_kill_at_any_write_of_an_update(tmp_path, monkeypatch):
    """Of each folder of the store only the first write is tried, and of the rest every one."""
    lab, options = Lab(tmp_path / "genes", genes=2), {"direct": True, "workers": 1, "bootstrap": 2}
    options |= {"update": True, "keep_runs": 1, "analysis": "distance"}
    for new in ((), NAMES[1:2]):
        phyloweave.run(lab.write(NAMES[2:10], new), tmp_path / "before", **options)
    lab.write(NAMES[2:10], NAMES[:2])

    def attempt(out, moment=None):
        shutil.copytree(tmp_path / "before", out)
        writes = []

        def trapped(name):
            usual = getattr(_Fenced, name)

            def change(self, *paths):
                key = str(paths[-1].relative_to(out))
                writes.append((name, re.sub(r"(zarr/)(\w+/).*", r"\1*", key)))
                if moment is not None and len(writes) > moment:
                    raise Killed
                usual(self, *paths)

            return change

        with monkeypatch.context() as patch:
            for name in ("_replace", "_unlink"):
                patch.setattr(_Fenced, name, trapped(name))
            phyloweave.run(lab.folder, out, **options)
        return writes

    def state(out):
        (kept, current), store = phyloweave.history(out)[:2], phyloweave.open_store(out)
        tree = (out / "history" / kept["folder"].rpartition("/")[2] / "species.nwk").read_text()
        return kept["taxa"], current["taxa"], tree, store.tree.newick, store.changes.subject.size

    writes = attempt(tmp_path / "after")
    old, new, seen = state(tmp_path / "before"), state(tmp_path / "after"), set()
    assert (old[:2], new[:2]) == ((8, 9), (9, 10))
    for moment in (at for at, write in enumerate(writes) if write != writes[at - 1]):
        with pytest.raises(Killed):
            attempt(out := tmp_path / f"killed{moment}", moment)
        seen.add(state(out))
        phyloweave.run(lab.folder, out, **options)
        assert (state(out), Run(out).all_files()) == (new, Run(tmp_path / "after").all_files())
        assert len(list((out / "history").iterdir())) == 1
    assert seen == {old, new}
