"""The code in the README, the manual and the notebooks runs, and their links lead somewhere."""

import doctest
import inspect
import re
import shlex
from pathlib import Path

import matplotlib
import nbformat
import pytest
import typer
from nbclient import NotebookClient

import jaxva
from jaxva.cli import application

ROOT = Path(__file__).parents[1]
IN_CI = ("README", "tutorial", "commands", "8_a_model_of_your_own")  # the other pages and notebooks are thorough
API = ROOT / "docs" / "api.md"
PAGES = [ROOT / "README.md", *sorted(ROOT.glob("docs/*.md"))]


def code_of(page):
    return re.findall(r"^```python\n(.*?)^```", page.read_text("utf-8"), re.DOTALL | re.MULTILINE)


def case(path):
    return pytest.param(path, id=path.stem, marks=pytest.mark.slow if path.stem in IN_CI else pytest.mark.thorough)


@pytest.mark.parametrize("page", [case(page) for page in PAGES if code_of(page)])
def test_a_pages_code_runs(page, tmp_path, monkeypatch, capsys):
    matplotlib.use("Agg")
    monkeypatch.chdir(tmp_path)
    namespace = {}
    for block in code_of(page):
        exec(compile(block, page.name, "exec"), namespace)
    assert not re.search(r"\b(nan|inf)\b", capsys.readouterr().out)


def public_functions():
    parts = [getattr(jaxva, name) for name in ("simulate", "regress", "adjust", "greeks")]
    found = {
        f"{module.__name__}.{name}": getattr(module, name) for module in (jaxva, *parts) for name in module.__all__
    }
    assert set(found) == set(re.findall(r"^::: (.+)$", API.read_text("utf-8"), re.MULTILINE))
    return {name: own for name, own in found.items() if inspect.isfunction(own)}


def test_each_public_function_documents_its_arguments_its_result_and_an_example():
    for name, function in public_functions().items():
        wanted = [*(f"{argument}: " for argument in inspect.signature(function).parameters), "Returns:", ">>> "]
        assert [words for words in wanted if words not in function.__doc__] == [], name


@pytest.mark.slow
def test_the_docstrings_examples_run(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    namespace = {}
    exec(code_of(API)[0], namespace)
    for own in (*public_functions().values(), jaxva.Metric, jaxva.Payoff, jaxva.Product):
        examples = doctest.DocTestParser().get_examples(own.__doc__)
        exec("".join(example.source for example in examples if not example.options), dict(namespace))
    assert (tmp_path / "monday" / "xva.csv").exists()


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
def test_a_pages_commands_are_the_command_lines_own(page):
    commands = typer.main.get_command(application()).commands
    blocks = re.findall(r"^```sh\n(.*?)^```", page.read_text("utf-8"), re.DOTALL | re.MULTILINE)
    for line in re.findall(r"^jaxva (.+)$", "".join(blocks), re.MULTILINE):
        name, *arguments = shlex.split(line, comments=True)
        assert commands[name].make_context(name, arguments).params


def test_the_trades_and_the_csa_of_the_guide_make_a_book(tmp_path):
    trades, sets = re.findall(
        r"^```csv\n(.*?)^```", (ROOT / "docs/own-book.md").read_text("utf-8"), re.DOTALL | re.MULTILINE
    )
    (tmp_path / "trades.csv").write_text(trades)
    (tmp_path / "netting_sets.csv").write_text(sets)
    written = jaxva.init(tmp_path, valuation_date="2026-06-15", base_currency="USD")
    assert {path.name for path in written} == {"book.toml", "market.csv", "fixings.csv"}


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
def test_a_pages_links_lead_to_files(page):
    links = re.findall(r"\]\((?!http|#)([\w./-]+)(?:#[\w-]+)?\)", page.read_text("utf-8"))
    assert [link for link in links if not (page.parent / link).exists()] == []


@pytest.mark.filterwarnings("ignore::DeprecationWarning:jupyter_client")
@pytest.mark.parametrize("path", [case(path) for path in sorted(ROOT.glob("notebooks/*.ipynb"))])
def test_a_notebook_runs_and_draws(path, tmp_path):
    notebook = nbformat.read(path, as_version=4)
    NotebookClient(notebook, timeout=900, resources={"metadata": {"path": tmp_path}}).execute()
    outputs = [output for cell in notebook.cells for output in cell.get("outputs", [])]
    assert any("image/png" in output.get("data", {}) for output in outputs)
