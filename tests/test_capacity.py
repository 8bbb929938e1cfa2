"""Padding changes no figure, and lets tomorrow's book and the next what-if run on code that is already compiled."""

import books
import numpy as np
import pandas as pd
import pytest

import jaxva
from jaxva.core import capacity
from jaxva.core.capacity import Capacities, Capacity
from jaxva.core.compiler import Compiled, compiled

pytestmark = pytest.mark.filterwarnings("ignore::jaxva.BookWarning")
PATHS = 256


def swap(name, netting_set, years, currency="USD", index="USD-SOFR"):
    terms = {"trade_id": name, "netting_set": netting_set, "type": "swap", "side": "pay", "currency": currency}
    return terms | {
        "notional": 2e7,
        "start": "2026-09-16",
        "end": f"{2026 + years}-09-16",
        "rate": 0.03,
        "index": index,
    }


def tomorrows(book, days):
    """With new quotes, one maturity moved by a month, and three more trades."""
    trades = book.trades.assign(end=book.trades.end.mask(book.trades.trade_id == "T3", pd.Timestamp("2036-10-16")))
    more = [swap("A", "AIRLINE", 5), swap("B", "PENSION", 3, "EUR", "EUR-EURIBOR-6M"), swap("C", "UTILITY", 9)]
    more = jaxva.load(book, trades=pd.DataFrame(more)).trades
    return jaxva.load(
        book,
        settings={"valuation_date": str(book.settings.today + days)},
        market=book.market[["kind", "name", "tenor"]].assign(value=book.market.value * 1.01),
        trades=pd.concat([trades, more]),
    )


@pytest.mark.parametrize("rule", [Capacity(), Capacity(10, 2), Capacity(256, 1), Capacity(0, 16)])
def test_a_capacity_holds_its_count_and_is_its_own_capacity(rule):
    for count in [*range(300), 40_000, 1_234_567]:
        length = rule.for_(count)
        assert count <= length == rule.for_(length) <= max(rule.least, count * (1 + 1 / rule.sizes))
    assert rule.for_(1_234_567) <= 1.125 * 1_234_567


@pytest.mark.parametrize(
    ("name", "integration"),
    [
        pytest.param("dealer", "continuous", marks=pytest.mark.slow),
        pytest.param("collateral", "grid", marks=pytest.mark.slow),
        *(
            pytest.param(name, "grid", marks=pytest.mark.thorough)
            for name in ("options", "capital", "views", "variety", "everything")
        ),
        pytest.param("collateral", "continuous", marks=pytest.mark.thorough),
    ],
)
def test_padding_changes_no_figure(name, integration, tmp_path, monkeypatch):
    """But for spare nodes, which interpolate more finely and are kept here. `test_values` holds their error."""
    book = jaxva.load(jaxva.example(name, tmp_path / name))
    padded = jaxva.run(book, paths=PATHS, integration=integration)
    monkeypatch.setattr(capacity, "SMALL_BOOK", Capacities(nodes=capacity.SMALL_BOOK.nodes))
    exact = jaxva.run(book, paths=PATHS, integration=integration)
    assert exact.info["dates"] == padded.info["dates"] and list(exact.tables) == list(padded.tables)
    for key, table in exact.tables.items():
        size = np.nanmax(table.select_dtypes("number").abs().to_numpy(), initial=0)
        pd.testing.assert_frame_equal(padded.tables[key], table, rtol=1e-8, atol=1e-10 * size, obj=key)


@pytest.mark.slow
@pytest.mark.parametrize("integration", ["grid", pytest.param("continuous", marks=pytest.mark.thorough)])
def test_tomorrows_book_and_a_what_if_in_another_set_compile_nothing(integration, tmp_path, monkeypatch):
    book = jaxva.load(jaxva.example("dealer", tmp_path / "dealer"))
    monkeypatch.setenv("JAXVA_CACHE", "off")  # or an earlier run of this test would answer for it
    options = {"paths": PATHS, "integration": integration}
    today = jaxva.run(book, **options)
    jaxva.sensitivities(book, **options)
    jaxva.what_if(today, pd.DataFrame([swap("N", "AIRLINE", 7)]))

    monkeypatch.setattr(Compiled, "_compile", lambda self, *_: pytest.fail(f"{self._function.__name__} is compiled"))
    for days in (1, 2):
        assert jaxva.run(tomorrows(book, days), **options).xva.value[0] != today.xva.value[0]
    assert jaxva.sensitivities(tomorrows(book, 1), **options).sensitivity.any()
    for netting_set, years in (("PENSION", 10), ("UTILITY", 2)):
        assert jaxva.what_if(today, pd.DataFrame([swap("N", netting_set, years)])).incremental.value.any()


@pytest.mark.thorough
@pytest.mark.parametrize(
    "change",
    [
        {"simulation": {"precision": "float32"}},
        {"simulation": {"seed": 5, "pfe_quantile": 0.9}},
        {"model": {"USD": {"mean_reversion": 0.2}}},
    ],
    ids=str,
)
def test_a_changed_setting_gives_what_it_gives_with_no_cache(change, monkeypatch):
    before, book = jaxva.run(books.make_book([books.swap()])), books.make_book([books.swap()], **change)
    compiled.cache_clear()
    cached = jaxva.run(book)
    compiled.cache_clear()
    monkeypatch.setenv("JAXVA_CACHE", "off")
    pd.testing.assert_frame_equal(cached.exposure, jaxva.run(book).exposure, check_exact=True)
    assert not cached.exposure.equals(before.exposure)
