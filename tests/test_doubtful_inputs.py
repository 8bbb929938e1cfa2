"""An input that is easy to get wrong gives the right number, or a message that names it."""

import re
import shutil
from dataclasses import replace

import jax
import numpy as np
import pandas as pd
import pytest
from books import CASES, EURO_MODELS, MARKET, make_book, swap

import jaxva
from jaxva.api.example import writers
from jaxva.book.trades import read_trades
from jaxva.greeks.quotes import Names

QUICK_EXAMPLES = ("dealer", "calibrated", "variety", "views")


def findings(book, kind):
    return "\n".join(jaxva.check(book).info[kind])


def edited(case, tmp_path, name, edit):
    folder = shutil.copytree(CASES / case, tmp_path / "book")
    (folder / name).write_text(edit((folder / name).read_text()))
    return folder


def test_fixings_in_per_cent_are_named_and_right_with_their_unit():
    with pytest.warns(jaxva.BookWarning, match="GBP-SONIA fixing is read as .*If it is in per cent"):
        jaxva.run(CASES / "fixings_in_per_cent")
    book = jaxva.load(CASES / "fixings_in_per_cent", settings={"files": {"units": {"fixings": {"value": "%"}}}})
    assert jaxva.run(book).npv.npv[0] == pytest.approx(377_594, abs=1)


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        (
            {
                "market": {
                    ("zero", "EUR-ESTR", "1Y"): 0.001,
                    ("zero", "EUR-ESTR", "2Y"): 0.11,
                    ("zero", "EUR-ESTR", "30Y"): 0.002,
                }
            },
            "0.11%",
        ),
        ({"market": {("zero", "USD-SOFR", "2Y"): 0.00037}}, "remove its unit"),
        ({"market": {("hazard", "ALDER", "1Y"): 2.9}}, "hazard ALDER 1Y is read as 290"),
        ({"market": {("discount", "USD-SOFR", "13M"): 0.9}}, "implies a forward rate of"),
        ({"fixings": pd.DataFrame({"index": ["EURUSD"], "date": "2026-06-12", "value": 1 / 1.15})}, "which way round"),
        ({"fixings": pd.DataFrame({"index": ["USD-SOFR"], "date": "2026-06-12", "value": 0.00036})}, "remove its unit"),
    ],
)
def test_a_figure_that_is_implausible_beside_its_curve_is_doubted(changes, message):
    assert message in findings(make_book([swap()], **changes), "warnings")


def test_an_absurd_curve_is_refused_though_it_matches_its_quotes():
    assert "which cannot be" in findings(make_book([swap()], market={("zero", "USD-SOFR", "366D"): 0.02}), "faults")


@pytest.mark.slow
@pytest.mark.parametrize("verb", ["run", "risk", "own_credit", "hedge", "stress", "explain", "pricer", "what_if"])
def test_every_command_gives_the_warnings_of_check(verb):
    book = make_book([swap(rate=0.75, side="receive")], simulation={"paths": 64, "grid": "1Y"})
    (warning,) = jaxva.check(book).info["warnings"]
    new = pd.DataFrame([swap(trade_id="N")])
    more = {"hedge": [new], "explain": [book], "what_if": [new]}.get(verb, [])
    if verb == "what_if":
        with pytest.warns(jaxva.BookWarning):
            book = jaxva.run(book)
    options = {"stress": {"worst": 1}, "what_if": {"break_even": False, "compare": False}}.get(verb, {})
    with pytest.warns(jaxva.BookWarning, match=re.escape(warning)):
        result = getattr(jaxva, verb)(book, *more, **options)
    assert verb == "pricer" or warning in result.info["warnings"]


def test_a_forward_quote_on_a_currency_pair_is_refused():
    assert "line 5: forward EURUSD 1Y cannot be used" in findings(CASES / "unused_quote", "faults")


def test_a_csa_with_no_margin_period_and_terms_with_no_csa_are_warned_of():
    first, second = jaxva.check(CASES / "blank_call_frequency").info["warnings"]
    assert "nompor has a CSA and no mpor_days" in first
    assert "bare_mpor has no CSA" in second and "mpor_days, rehypothecation, collateral_currency" in second


def test_a_blank_fixing_on_a_holiday_is_passed_over_and_on_a_business_day_is_missed(tmp_path):
    assert "lines with no value: 4" in findings(CASES / "blank_holiday_fixing", "notes")
    assert jaxva.check(CASES / "blank_holiday_fixing").info["ok"]
    folder = edited("blank_holiday_fixing", tmp_path, "fixings.csv", lambda text: text.replace("18,4.3%", "18,."))
    assert "no fixing for 2026-06-18" in findings(folder, "faults")


@pytest.mark.slow
def test_a_rate_above_100_per_cent_is_taken_with_its_unit_and_survives_a_saved_run(tmp_path):
    market = {key: None for key in MARKET if key[1] == "USD-SOFR"}
    market |= {("ois", "USD-SOFR", tenor): "133%" for tenor in ("3M", "1Y", "5Y")}
    book = make_book([swap(start="2026-06-17", end="2031-06-17", rate="133%")], market=market, simulation={"paths": 64})
    assert jaxva.run(book, out=tmp_path).npv.npv[0] == pytest.approx(0, abs=0.01)
    assert jaxva.load_run(tmp_path).book.market.value.max() == 1.33
    with pytest.raises(jaxva.BookError, match="Write the unit"):
        make_book([swap()], market=market | {("ois", "USD-SOFR", "1Y"): 1.33})


def test_a_1904_workbook_and_binary_parquet_are_read_as_they_are_meant():
    settings = make_book([swap()]).settings
    assert str(read_trades(CASES / "file_formats" / "trades.xlsx", settings).end[0].date()) == "2036-06-24"
    assert read_trades(CASES / "file_formats" / "trades.parquet", settings).trade_id[0] == "T01"


@pytest.mark.parametrize(
    ("name", "edit", "message"),
    [
        ("trades.csv", lambda text: text + "Total,,,,,2000000000,,,,\n", "line 4: this looks like a row of totals"),
        (
            "trades.csv",
            lambda text: text.replace("\n", "\n,,,,,JPY,date,date,%,\n", 1),
            "line 2: this looks like a row of units",
        ),
        (
            "market.csv",
            lambda text: text.replace("\n", "\n,,(years),,(%)\n", 1),
            "line 2: this looks like a row of units",
        ),
    ],
)
def test_a_row_of_totals_or_of_units_is_named_as_such(name, edit, message, tmp_path):
    (fault,) = jaxva.check(edited("short_ois_strip", tmp_path, name, edit)).info["faults"]
    assert message in fault


def test_a_quote_has_one_spelling_and_the_same_names_everywhere():
    market = {
        ("hazard", "ALDER", "5Y"): None,
        ("cds", "ALDER", "5 YR"): 0.02,
        ("cds", "ALDER", "1 year 6 months"): 0.01,
    }
    _, quotes = jaxva.pricer(make_book([swap()], market=market), paths=64)
    names = Names(quotes.table())
    assert quotes.table().query("kind == 'cds'").tenor.tolist() == ["1Y6M", "5Y"]
    for name in ("cds ALDER 5Y", "cds ALDER 5 YR", "credit alder 60M"):
        assert quotes[name] == quotes.values[names[name][0]] == 0.02
    assert (
        quotes["cds", "ALDER", "5 YR"] == 0.02
        and quotes["cds ALDER 1 YEAR 6 MONTHS"] == quotes["cds ALDER 18M"] == 0.01
    )
    assert len(quotes["credit"]) == 4


def test_keys_columns_and_fixings_that_nothing_reads_are_noted():
    fixings = pd.DataFrame({"index": ["GBP-SONIA", "USD-SOFR"], "date": ["2026-06-12", "2026-07-01"], "value": 0.036})
    book = make_book([swap(desk="rates")], fixings=fixings, model=EURO_MODELS, correlations={"USD/EUR": 0.5})
    notes = findings(book, "notes")
    for words in (
        "these columns: desk",
        "GBP-SONIA, which no",
        "USD-SOFR after",
        "[model.EURUSD]",
        '"USD/EUR"',
        "fx EURUSD (line",
    ):
        assert words in notes


@pytest.mark.slow
@pytest.mark.filterwarnings("ignore::jaxva.BookWarning")
@pytest.mark.parametrize(
    "name", [pytest.param(name, marks=[pytest.mark.thorough] * (name not in QUICK_EXAMPLES)) for name in writers()]
)
def test_each_row_of_an_examples_market_changes_the_results_or_is_noted(name, tmp_path):
    size = {"trades": 60, "counterparties": 6} if name == "case-study" else {"trades": 20} if "green" in name else {}
    book = jaxva.load(
        jaxva.example(name, tmp_path, **size), settings={"simulation": {"paths": 64, "integration": "grid"}}
    )
    notes, (price, quotes) = findings(book, "notes"), jaxva.pricer(book)
    figures = jax.jit(lambda values: jax.tree.leaves(price(replace(quotes, values=values)).by))
    base = np.concatenate(figures(quotes.values))
    for number, row in enumerate(book.market.itertuples()):
        moved = np.concatenate(figures(quotes.values.at[number].set(row.value * 1.001 + 1e-6)))
        change = np.abs(moved - base).max() / np.abs(base).max()
        named = " ".join(filter(None, (row.kind, row.name, row.tenor, row.term))) + f" (line {row.line})" in notes
        assert change < 1e-6 if named else change > 1e-15, (row, change)
