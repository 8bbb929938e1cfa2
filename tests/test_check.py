"""`check`, and the writing of results."""

from dataclasses import replace
from pathlib import Path

import pandas as pd
import pytest
from books import EURO_MODELS, make_book, swap
from typer.testing import CliRunner

import jaxva
from jaxva.api.check import check
from jaxva.book import cells
from jaxva.book.io.table import Schema, read_table
from jaxva.cli import application
from jaxva.core.errors import BookError, Faults
from jaxva.report.files import write_results

TABLE = pd.DataFrame({"name": ["=1+1", "+a", "-b", "@c", "d"], "value": [-1.5, 0.1, 2, 3, 1 / 3]})


def cds(*spreads):
    return {("hazard", "ALDER", "5Y"): None} | {
        ("cds", "ALDER", t): s for t, s in zip(("1Y", "5Y"), spreads, strict=True)
    }


def test_independent_faults_are_found_together():
    correlations = {"USD/EUR": 0.9, "USD/EURUSD": 0.9, "EUR/EURUSD": -0.9}
    book = make_book([swap(start="2026-01-15")], market=cds(0.1, 0.005), model=EURO_MODELS, correlations=correlations)
    info = check(book).info
    assert not info["ok"] and len(info["faults"]) == 3
    for words in (
        "cannot all hold. The nearest valid matrix has",
        "USD-SOFR has no fixing",
        "5Y 0.005 implies a negative hazard",
    ):
        assert any(words in fault for fault in info["faults"]), words


def test_crossed_quotes_must_agree():
    book = make_book([swap()], market={("fx", "USDJPY", ""): 150, ("fx", "EURJPY", ""): 160})
    (fault,) = check(book).info["faults"]
    assert "fx EURJPY is 160, but the other quotes cross to 172.5" in fault


def test_an_awkward_market_on_a_sunday_passes_and_a_doubtful_rate_is_named():
    market = cds(0.24, 0.16) | {("zero", "USD-SOFR", "1Y"): -0.007}
    found = check(make_book([swap(rate=0.5)], market=market, valuation_date="2026-05-31"))
    assert found.info["ok"] and list(found.findings.severity) == ["warning", "note"]
    assert "rate 0.5 is read as 50%" in found.findings.message[0]


def test_the_command_lists_the_faults_of_every_file(tmp_path):
    folder = jaxva.example("dealer", tmp_path / "book")
    for name, old, new in (("trades", "T3,PENSION", "T1,PENSOIN"), ("market", "ois,USD-SOFR,2Y", "ois,USD-SOFT,2Y")):
        (folder / f"{name}.csv").write_text((folder / f"{name}.csv").read_text().replace(old, new))
    error = CliRunner().invoke(application(), ["check", str(folder), "--out", str(tmp_path)]).exception
    assert isinstance(error, BookError) and list(pd.read_csv(tmp_path / "findings.csv").message) == list(error.faults)
    assert all(words in str(error) for words in ("used twice", 'mean "PENSION"', 'mean "USD-SOFR"'))


def test_names_stay_text_in_a_spreadsheet_and_read_back_as_they_were(tmp_path):
    write_results(tmp_path, {"table": TABLE}, None)
    assert (tmp_path / "table.csv").read_text().split()[1:3] == ["'=1+1,-1.5", "'+a,0.1"]
    schema = Schema("table", {"name": cells.TEXT, "value": cells.AMOUNT}, ("name",))
    assert read_table(tmp_path / "table.csv", schema, make_book([swap()]).settings, Faults())[["name", "value"]].equals(
        TABLE
    )


@pytest.mark.parametrize("failure", [KeyboardInterrupt(), OSError(28, "No space left on device")])
def test_a_failed_write_leaves_earlier_results_whole(tmp_path, monkeypatch, failure):
    write_results(tmp_path, {"a.txt": "old", "c.txt": "old"}, None)
    rename = Path.replace

    def failing(path, target):
        if target.name == "c.txt":
            raise failure
        return rename(path, target)

    monkeypatch.setattr(Path, "replace", failing)
    with pytest.raises((KeyboardInterrupt, BookError)):
        write_results(tmp_path, dict.fromkeys(("a.txt", "b.txt", "c.txt"), "new"), None)
    assert {path.name: path.read_text() for path in tmp_path.iterdir()} == {"a.txt": "old", "c.txt": "old"}


def test_no_result_overwrites_an_input(tmp_path):
    source = tmp_path / "npv.csv"
    pd.DataFrame([swap(trade_id="T")]).to_csv(source, index=False)
    book, before = jaxva.load(make_book([swap()]), trades=source), source.read_text()
    for own, inputs in ((book, ()), (replace(book, files=()), [source])):
        with pytest.raises(BookError, match="is an input"):
            write_results(tmp_path, {"xva": TABLE, "npv": TABLE}, own, inputs)
    assert list(tmp_path.iterdir()) == [source] and source.read_text() == before
