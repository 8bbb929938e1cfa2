"""Stress tests and explanations against plain reruns."""

import numpy as np
import pandas as pd
import pytest
from books import EURO_MODELS, MARKET, cashflow, make_book, metric, swap

import jaxva

TRADES = [swap(start="2026-09-24", end="2031-09-24"), cashflow(netting_set="BIRCH", currency="EUR", end="2030-06-17")]
UP = {key: rate + 0.01 for key, rate in MARKET.items() if key[:2] == ("zero", "USD-SOFR")}
WIDER = {("hazard", "ALDER", "5Y"): 0.06}


def book_with(market=None, trades=TRADES, model=None, **settings):
    return make_book(trades, market=market, model=EURO_MODELS | (model or {}), **settings)


def scenarios(*rows):
    return pd.DataFrame(rows, columns=["scenario", "quote", "shift", "scale"])


@pytest.mark.slow
def test_a_stressed_figure_equals_a_rerun_and_a_small_one_its_estimate():
    moves = scenarios(
        ("bad", "rates USD-SOFR", "100bp", None),
        ("bad", "credit ALDER", None, 2),
        ("small", "volatility USD", 1e-7, None),
    )
    table = jaxva.stress(book_with(), moves).stress.set_index(["scenario", "level", "name", "metric"]).sort_index()
    rerun = (
        jaxva.run(book_with(UP | WIDER))
        .xva.set_index(["level", "name", "metric"])
        .value.drop("cash_account_cost", level=2)
    )
    np.testing.assert_allclose(table.loc["bad"].value[rerun.index], rerun, rtol=1e-9, atol=1e-6)
    np.testing.assert_allclose(table.loc["small"].estimate, table.loc["small"].change, rtol=1e-3, atol=1e-4)


@pytest.mark.parametrize(
    "row, message",
    [
        (
            ("up", "rates USD-SOFT", 0.01, None),
            'line 2: There is no quote "rates USD-SOFT". Did you mean "rates USD-SOFR"',
        ),
        (("down", "credit ALDER", -0.05, None), 'Scenario "down" takes hazard ALDER 5Y to -0.02'),
        (("still", "fx", None, None), "give a shift, a scale or both"),
    ],
)
def test_a_scenario_that_cannot_be_is_refused(row, message):
    with pytest.raises(jaxva.BookError, match=message):
        jaxva.stress(book_with(), scenarios(row))


@pytest.mark.thorough
def test_the_worst_paths_add_up_and_the_mean_default_loss_is_ucva():
    result = jaxva.stress(book_with(), worst=3, paths=65536)
    paths = result.worst_paths.set_index(["measure", "rank"])
    drivers = result.worst_drivers.groupby(["measure", "rank"]).value.sum()
    np.testing.assert_allclose(drivers[paths.index], paths.value)
    assert paths.value["funding_need"].is_monotonic_decreasing
    # Some 5,000 of these paths have a loss, so their mean is good to about 2%.
    assert paths["mean"]["default_loss", 1] == pytest.approx(
        metric(jaxva.run(book_with(), paths=65536), "ucva"), rel=0.05
    )


@pytest.mark.thorough
def test_the_smallest_move_causes_the_loss_and_no_other_of_its_length_loses_more():
    deviation = {"zero USD-SOFR 5Y": 0.002, "hazard ALDER 5Y": 0.003}
    covariance = pd.DataFrame({"quote": list(deviation), "deviation": list(deviation.values())})
    found = jaxva.stress(book_with(), loss=100_000, covariance=covariance)
    length, best = found.smallest_loss.deviations[0], found.smallest_move
    angles = np.linspace(0, np.pi / 2, 7)
    others = [(f"{a:.2f}", "zero USD-SOFR 5Y", 0.002 * length * np.cos(a), None) for a in angles]
    others += [(f"{a:.2f}", "hazard ALDER 5Y", None, np.exp(0.1 * length * np.sin(a))) for a in angles]
    table = jaxva.stress(book_with(), pd.concat([best, scenarios(*others)])).stress
    losses = table.query("level == 'book' and metric in ('ucva', 'fva')").groupby("scenario").change.sum()
    assert losses["smallest_move"] == pytest.approx(100_000, rel=1e-3)
    assert losses.idxmax() == "smallest_move"


@pytest.mark.slow
def test_the_parts_of_an_explanation_sum_to_the_change_and_each_has_its_cause():
    later = {"valuation_date": "2026-06-22"}
    old, rolled = book_with(), book_with(**later)
    new = book_with(UP | WIDER, [TRADES[0] | {"notional": 2e8}, TRADES[1]], {"EURUSD": {"volatility": 0.12}}, **later)
    table = jaxva.explain(old, new).explain
    parts = table[table.level == "book"].pivot(index="part", columns="metric", values="value")
    causes = ["time", "rates", "fx", "credit", "volatility", "trades", "other"]
    np.testing.assert_allclose(parts.loc[causes].sum(), parts.loc["change"], atol=1e-6)
    before, aged, after = (metric(jaxva.run(book), "ucva") for book in (old, rolled, new))
    assert list(parts.ucva[["before", "time", "after"]]) == pytest.approx([before, aged - before, after])
    assert not parts.loc[["fx", "other"]].any(axis=None) and not parts.npv[["credit", "volatility"]].any()
    assert (parts.ucva[["rates", "credit", "trades"]] > 0).all()


@pytest.mark.slow
def test_books_that_cannot_be_compared_are_refused():
    with pytest.raises(jaxva.BookError, match=r"(?s)base currency is USD in the first and EUR.*Swap them"):
        jaxva.explain(book_with(), book_with(base_currency="EUR", valuation_date="2026-06-01"))
    with pytest.raises(jaxva.BookError, match=r"(?s)moved on to the second's time.*no fixing for 2026-09-24"):
        jaxva.explain(book_with(), book_with(trades=TRADES[1:], valuation_date="2026-10-01"))
