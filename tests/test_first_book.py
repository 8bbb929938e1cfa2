"""`init`, and what `check` says that a book lacks."""

import io
import re

import pandas as pd
import pytest
from books import EURO_MODELS, TODAY, cashflow, command, make_book, swap

import jaxva

TRADES = """\
trade_id,netting_set,type,side,currency,notional,start,end,rate,index,currency2,notional2,expiry,underlying,strike
A,ALDER,swap,pay,USD,50m,2026-06-08,2031-06-08,3.6%,USD-SOFR,,,,,
B,ALDER,swap,receive,EUR,20m,2025-09-17,2029-09-17,2.4%,EUR-EURIBOR-6M,,,,,
C,BIRCH,fra,buy,EUR,20m,2026-06-16,2026-09-16,2.1%,EUR-EURIBOR-3M,,,,,
D,BIRCH,ndf,buy,KRW,1bn,,2026-06-17,,,USD,700k,2026-06-12,,
E,BIRCH,forward,buy,USD,1000,,,,,,,2027-06-15,GOLD,3000
"""
VALUES = {"ois": 0.03, "swap": 0.03, "zero": 0.03, "cds": 0.01, "recovery": 0.4, "fx": 1.1, "spot": 3000}


def filled(text):
    return text.replace('mean_reversion = ""', "mean_reversion = 0.03").replace(
        'volatility = ""', 'volatility = "0.01"'
    )


def fill(folder):
    (folder / "book.toml").write_text(filled((folder / "book.toml").read_text()))
    market = pd.read_csv(folder / "market.csv")
    market.assign(value=market.kind.map(VALUES)).to_csv(folder / "market.csv", index=False)
    pd.read_csv(folder / "fixings.csv").assign(value=0.03).to_csv(folder / "fixings.csv", index=False)


@pytest.fixture
def trades(tmp_path):
    (tmp_path / "mine.csv").write_text(TRADES)
    return tmp_path / "mine.csv"


def test_the_starter_is_the_same_book_in_either_form_and_warns_that_it_is_made_up(tmp_path):
    jaxva.init(tmp_path / "files")
    assert [path.name for path in jaxva.init(tmp_path / "sheets", workbook=True)] == ["book.toml", "book.xlsx"]
    books = [jaxva.load(tmp_path / name) for name in ("files", "sheets")]
    for name in ("market", "trades", "netting_sets"):
        pd.testing.assert_frame_equal(*(getattr(book, name).drop(columns=["source", "line"]) for book in books))
    for book in books:
        (finding,) = jaxva.check(book).findings.itertuples()
        assert finding.severity == "warning" and "made up" in finding.message


@pytest.mark.slow
def test_own_trades_get_all_that_they_need_and_no_number(tmp_path, trades):
    folder = tmp_path / "book"
    jaxva.init(folder, trades, valuation_date=TODAY, base_currency="USD")
    market, fixings = (pd.read_csv(folder / f"{name}.csv") for name in ("market", "fixings"))
    assert market.value.isna().all() and fixings.value.isna().all() and (folder / "trades.csv").read_text() == TRADES
    assert set(market.name[market.kind == "fx"]) == {"EURUSD", "USDKRW"}
    assert fixings.groupby("index").date.agg(list).to_dict() == {
        "EUR-EURIBOR-3M": ["2026-06-12"],
        "EUR-EURIBOR-6M": ["2026-03-13"],
        "KRWUSD": ["2026-06-12"],
        "USD-SOFR": [f"2026-06-{day:02}" for day in range(8, 13)],
    }
    faults = "\n".join(jaxva.check(folder).info["faults"])
    assert "[model.GOLD] volatility is blank" in faults and "market.csv, line 2: value is blank" in faults
    fill(folder)
    assert jaxva.check(folder).info["faults"] == []


@pytest.mark.slow
def test_own_trades_in_a_workbook_are_the_same_trades(tmp_path, trades):
    jaxva.init(tmp_path / "files", trades, valuation_date=TODAY, base_currency="USD")
    fill(tmp_path / "files")
    jaxva.init(tmp_path / "sheets", trades, valuation_date=TODAY, workbook=True)
    books = jaxva.load(tmp_path / "files"), jaxva.load(tmp_path / "files", trades=tmp_path / "sheets" / "book.xlsx")
    pd.testing.assert_frame_equal(*(book.trades.drop(columns=["source", "line"]) for book in books))


def test_a_column_of_counterparties_names_the_credit_quotes(tmp_path):
    trades = pd.DataFrame(
        [swap(trade_id="A", netting_set="ISDA1", counterparty="CEDAR", desk="rates"), swap(trade_id="B")]
    )
    jaxva.init(tmp_path, trades, valuation_date=TODAY)
    assert pd.read_csv(tmp_path / "trades.csv").desk[0] == "rates"
    assert pd.read_csv(tmp_path / "netting_sets.csv").counterparty.tolist() == ["ALDER", "CEDAR"]
    assert set(pd.read_csv(tmp_path / "market.csv").query("kind == 'cds'").name) == {"BANK", "ALDER", "CEDAR"}


def test_nothing_is_overwritten(tmp_path, trades):
    folder = tmp_path / "book"
    jaxva.init(folder)
    before = {path: path.read_bytes() for path in folder.iterdir()}
    for given in (None, trades):
        with pytest.raises(jaxva.BookError, match="will not be overwritten"):
            jaxva.init(folder, given)
    (folder / "market.csv").unlink()
    assert [path.name for path in jaxva.init(folder)] == ["market.csv"]
    assert all(path.read_bytes() == text for path, text in before.items() if path.name != "market.csv")


@pytest.mark.slow
def test_what_check_prints_can_be_pasted_and_one_round_is_enough(tmp_path):
    folder = tmp_path / "book"
    jaxva.init(folder)
    (folder / "trades.csv").write_text("".join(line for line in TRADES.splitlines(True) if "KRW" not in line))
    (folder / "netting_sets.csv").write_text("netting_set,counterparty\nALDER,ALDER\nBIRCH,BIRCH\n")
    market = pd.read_csv(folder / "market.csv", comment="#")[["name", "value", "tenor", "kind"]]
    market.to_csv(folder / "market.csv", sep=";", index=False)
    done = command("check", folder)
    assert done.returncode == 2
    blocks = dict(re.findall(r"Add to ([\w.]+), .*\n\n((?:(?!Add to).*\n)+)", done.stderr))
    quotes = pd.read_csv(io.StringIO(blocks["market.csv"]), sep=";", names=list(market))
    additions = {
        "book.toml": filled(blocks["book.toml"]),
        "market.csv": quotes.assign(value=quotes.kind.map(VALUES)).to_csv(sep=";", index=False, header=False),
        "fixings.csv": blocks["fixings.csv"].replace(",\n", ",0.03\n"),
    }
    for name, text in additions.items():
        with (folder / name).open("a") as file:
            file.write(text)
    assert jaxva.check(folder).info["faults"] == []


def test_a_fault_in_one_table_hides_nothing_that_the_others_lack(tmp_path):
    folder = tmp_path / "book"
    jaxva.init(folder)
    (folder / "trades.csv").write_text(TRADES)
    found = jaxva.check(folder)
    assert any('"BIRCH" is not in netting_sets' in fault for fault in found.info["faults"])
    assert {"EUR-ESTR", "EUR-EURIBOR-6M", "EURUSD", "GOLD"} <= set(found.missing_quotes.name)
    assert "[model.EURUSD]" in found.info["to_paste"][0] and len(found.missing_fixings) == 8


def test_a_proxy_curve_or_a_cross_is_not_asked_for_again():
    market = {("hazard", "other/unrated", "5Y"): 0.02, ("recovery", "other/unrated", ""): 0.4}
    trades = [swap(netting_set="CEDAR", start="2026-06-12"), swap(currency="EUR", index="EUR-ESTR")]
    found = jaxva.check(make_book(trades, market=market, model=EURO_MODELS))
    assert found.missing_quotes.empty and found.missing_fixings.date.tolist() == ["2026-06-12"]


def test_a_trade_that_names_another_counterparty_than_its_sets_is_warned_of():
    book = make_book([swap(counterparty="alder"), swap(counterparty="BIRCH"), swap()])
    for info in (jaxva.check(book).info, jaxva.check(jaxva.load(book, settings={"simulation": {"seed": 2}})).info):
        (warning,) = info["warnings"]
        assert '(trade T1): its counterparty is "BIRCH", but it is valued with ALDER' in warning
        assert not any("counterparty" in note for note in info["notes"])


@pytest.mark.parametrize(("rate", "warned"), [(1 / 1.15, True), (1.15, False), (1.6, False)])
def test_an_inverted_exchange_rate_is_warned_of(rate, warned):
    forward = cashflow(type="fx_forward", side="buy", notional=1.17e6, currency2="EUR", notional2=1e6, end="2030-06-17")
    info = jaxva.check(make_book([forward], market={("fx", "EURUSD", ""): rate}, model=EURO_MODELS)).info
    assert any("invert it" in warning for warning in info["warnings"]) == warned


def test_an_index_without_its_currency_is_recognised():
    with pytest.raises(jaxva.BookError, match='Did you mean "USD-SOFR"'):
        make_book([swap(index="SOFR")])
