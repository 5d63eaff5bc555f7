"""The examples in the manual and in the docstrings run as written."""

import doctest
import inspect
import re
import shlex
import shutil

import pytest

import phyloweave
from phyloweave.results.figure.figure import Figure
from tests import options_page
from tests.helpers import ROOT, needs_kalign

EXPORTED = [getattr(phyloweave, name) for name in phyloweave.__all__]
METHODS = [v for c in (phyloweave.Store, Figure) for name, v in vars(c).items() if name[0] != "_"]
PUBLIC = list(filter(inspect.isfunction, EXPORTED + METHODS))


def examples(page, language):
    text = (ROOT / "docs" / page).read_text(encoding="utf-8")
    found = re.findall(rf"```{language}\n(.*?)```", text, re.DOTALL)
    assert found
    return found


@needs_kalign
def test_the_examples(cli, tmp_path, monkeypatch):
    shutil.copytree(ROOT / "examples", tmp_path / "examples")
    monkeypatch.chdir(tmp_path)
    pages = (
        "../README.md",
        "tutorial.md",
        "figures.md",
        "growing.md",
        "dating.md",
        "running.md",
        "simulation.md",
        "neighbour-joining.md",
    )
    for line in "".join(block for page in pages for block in examples(page, "sh")).splitlines():
        assert cli(*shlex.split(line)[1:]).returncode == 0, line
    (tmp_path / "examples" / "run.toml").write_text(examples("running.md", "toml")[0])
    assert cli("run", "--config", "examples/run.toml", "--direct").returncode == 0
    for page in ("outputs.md", "python.md", "simulation.md"):
        exec("".join(examples(page, "python")), {})


def test_every_public_function_has_an_example():
    code = "".join(examples("python.md", "python"))
    functions = [name for name in phyloweave.__all__ if name[0].islower()]
    assert [name for name in functions if f"phyloweave.{name}(" not in code] == []


@pytest.mark.parametrize("function", PUBLIC, ids=lambda function: function.__qualname__)
def test_a_docstring_gives_the_parameters_the_result_and_an_example(function):
    _, *parts = re.split(r"^(\w[\w ]*)\n-{3,}\n", inspect.getdoc(function), flags=re.MULTILINE)
    sections = dict(zip(parts[::2], parts[1::2], strict=True))
    assert {"Parameters", "Returns", "Examples"} <= sections.keys()
    headings = re.findall(r"^\S[^:\n]*", sections["Parameters"], re.MULTILINE)
    parameters = [name for name in inspect.signature(function).parameters if name != "self"]
    assert re.findall(r"\w+", " ".join(headings)) == parameters
    assert f".{function.__name__}(" in sections["Examples"]


@pytest.mark.parametrize("owner", [*PUBLIC, phyloweave.Store], ids=lambda owner: owner.__qualname__)
def test_a_docstrings_example_runs(owner, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    (example,) = doctest.DocTestFinder(recurse=False).find(owner, globs={})
    failed, tried = doctest.DocTestRunner().run(example)
    assert (failed, tried > 1) == (0, True)


def test_the_example_families_come_from_their_stated_command(cli, tmp_path, monkeypatch):
    _, command = re.findall(r"`phyloweave (.*?)`", (ROOT / "examples" / "README.md").read_text())
    monkeypatch.chdir(tmp_path)
    assert cli(*shlex.split(command)).returncode == 0
    made, kept = (
        {file.name: file.read_text() for file in folder.iterdir()}
        for folder in (tmp_path / "made" / "genes", ROOT / "examples" / "families")
    )
    assert made == kept
    assert (tmp_path / "made/true.nwk").read_text() == (ROOT / "examples/true.nwk").read_text()


def test_the_page_of_options_is_current():
    assert options_page.PAGE.read_text() == options_page.page()


@pytest.mark.parametrize("page", ["tutorial.md", "which-tree.md", "../CHANGELOG.md"])
def test_the_options_that_a_page_advises_exist(page):
    advised, known = (
        set(re.findall(r"(?<![\w-])--[a-z][a-z-]+", file.read_text(encoding="utf-8")))
        for file in (ROOT / "docs" / page, options_page.PAGE)
    )
    assert advised
    assert advised - known == set()


def test_every_link_leads_somewhere():
    for page in (*ROOT.glob("*.md"), *ROOT.glob("docs/*.md"), *ROOT.glob("benchmarks/*.md")):
        for file, anchor in re.findall(r"\]\(([^)#]*)#?([^)]*)\)", page.read_text()):
            target = page.parent / file if file else page
            assert target.exists(), (page, file)
            if anchor:
                titles = re.findall(r"^#+ (.*)", target.read_text().lower(), re.MULTILINE)
                assert anchor in [re.sub(r"[^\w -]", "", t).replace(" ", "-") for t in titles], page
