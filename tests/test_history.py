"""Histories as their publishers give them, and the errors for those that cannot be used."""

from pathlib import Path

import numpy as np
import pytest
from books import EURO_MODELS, cashflow, make_book

from jaxva.adjust.margin.shocks import lay_out_shocks
from jaxva.book.history import tenor_of
from jaxva.core.errors import BookError
from jaxva.examples.green_kenyon import synthetic_history
from jaxva.products.universe import survey

SHARED = Path(__file__).parents[2] / "shared"
PUBLISHED = SHARED / "data" / "history"
RATES = synthetic_history(130)[["3M", "2Y", "10Y"]]
published = pytest.mark.skipif(not SHARED.is_dir(), reason="the published files are not beside the repository")


def book_with(history, **settings):
    history = {key: own if isinstance(own, dict) else str(own) for key, own in history.items()}
    return make_book([cashflow()], model=EURO_MODELS, initial_margin={"history": history} | settings)


def shocks_of(history, assets=(0,), **settings):
    book = book_with(history, **settings)
    shocks, notes = lay_out_shocks(book.settings.margin, survey(book), assets)
    return shocks, " ".join(notes)


def saved(table, path, **options):
    table.to_csv(path, **options)
    return path


@pytest.mark.parametrize(
    ("header", "years"),
    [
        ("10Y", 10),
        ("3 Mo", 0.25),
        ("1.5 Month", 0.125),
        ("RIFLDIY07_N.B", 7),
        ("DGS6MO", 0.5),
        ("DGS30", 30),
        ("x", None),
    ],
)
def test_a_tenor_is_read_from_its_header(header, years):
    assert tenor_of(header) == years


def test_spelling_changes_no_shock(tmp_path):
    plain, _ = shocks_of({"USD": saved(RATES, tmp_path / "plain.csv")})
    other = (100 * RATES).rename(columns={"3M": "3 Mo", "10Y": "10 Yr"}).iloc[::-1, ::-1]
    text = other.to_csv(sep=";", decimal=",", date_format="%d.%m.%Y")
    (tmp_path / "other.csv").write_text(f"Yields;;;\n{text}01.01.2020;ND;ND;ND\nSource: synthetic;;;\n")
    shocks, notes = shocks_of({"USD": tmp_path / "other.csv"})
    np.testing.assert_allclose(shocks.rates, plain.rates, atol=1e-12)
    np.testing.assert_allclose(plain.rates[0, -1], RATES["10Y"].diff(10).dropna())
    assert "in per cent" in notes and "Dropped 1 rows with missing rates" in notes and "par yield" in notes


def test_a_tenor_that_stops_moves_with_its_neighbour_and_no_shock_spans_a_gap(tmp_path):
    table = RATES.assign(**{"10Y": RATES["10Y"].iloc[:60]}).drop(RATES.index[20:35])
    shocks, notes = shocks_of({"USD": saved(table, tmp_path / "h.csv")}, confidence=0.95)
    np.testing.assert_allclose(shocks.rates[0, -1, -20:], RATES["2Y"].diff(10).iloc[-20:])
    assert shocks.rates.shape[2] == 95 and "10Y is not quoted" in notes and "Dropped 10 shocks" in notes


def test_a_changed_history_changes_the_fingerprint(tmp_path):
    tables = (RATES, RATES, 2 * RATES)
    first, same, other = (book_with({"USD": saved(own, tmp_path / "h.csv")}).settings.margin for own in tables)
    assert first.fingerprint == same.fingerprint != other.fingerprint


@pytest.mark.parametrize(
    ("table", "settings", "message"),
    [
        (RATES, {"confidence": 0.999}, r"120 shocks .* to 2026-06-12.* needs 1,000.*lower the confidence"),
        (RATES, {"window": "3M"}, "longer history or window"),
        (RATES, {"end": "2020-01-01"}, "has no rates in the window"),
        (RATES.mul(RATES.index != "2026-03-02", axis=0), {"shocks": "relative"}, '3M is 0% on 2026-03-02.*"absolute"'),
        (RATES.astype(str).assign(**{"2Y": "high"}), {}, 'line 2: 2Y "high" is not a number'),
        (RATES.iloc[[0, 1, 1]], {}, "line 4: .* has a row already"),
        (RATES.set_axis(["a", "b", "c"], axis=1), {}, "one column for each tenor"),
        (RATES.iloc[:0], {}, "must have a header"),
        (RATES, {"assets": (0, 1)}, r"(?s)nothing for EUR,.*nothing for EURUSD"),
        (RATES, {"confidense": 0.9}, 'Did you mean "confidence"'),
    ],
)
def test_a_history_that_cannot_be_used_is_refused(tmp_path, table, settings, message):
    with pytest.raises(BookError, match=message):
        shocks_of({"USD": saved(table, tmp_path / "h.csv")}, **settings)


def test_a_missing_file_is_named(tmp_path):
    with pytest.raises(BookError, match=r"absent\.csv"):
        book_with({"USD": tmp_path / "absent.csv"})


@published
def test_the_swap_rates_give_the_shocks_of_the_reference_book():
    raw, _ = shocks_of({"USD": PUBLISHED / "frb_h15_swaps.csv"}, start="2007-01-01", shocks="relative")
    cleaned, _ = shocks_of({"USD": SHARED / "books" / "margin" / "history.csv"}, shocks="relative")
    np.testing.assert_allclose(raw.rates, cleaned.rates, atol=1e-12)


@published
def test_the_treasury_and_the_federal_reserve_agree():
    files = [PUBLISHED / name for name in ("FRB_H15.csv", "yield-curve-rates-1990-2021.csv")]
    first, second = (shocks_of({"USD": file}, end="2008-11-28", window="2Y")[0] for file in files)
    np.testing.assert_allclose(first.rates, second.rates, atol=1e-9)
    for file in files:
        shocks, notes = shocks_of({"USD": file})
        assert np.abs(shocks.rates).max() < 0.05 and "in per cent" in notes
        with pytest.raises(BookError, match="0% on 2008-12-"):
            shocks_of({"USD": file}, shocks="relative")


@published
def test_the_ecb_table_gives_the_dollar_price_of_the_euro():
    rates = PUBLISHED / "FRB_H15.csv"
    history = {"USD": rates, "EUR": rates, "FX": PUBLISHED / "eurofxref-hist.csv"}
    shocks, notes = shocks_of(history, (0, 1), end="1999-12-31", horizon_days=1)
    assert shocks.prices[1, 0] == pytest.approx(np.log(1.179 / 1.1789)) and "some of the histories lack" in notes
