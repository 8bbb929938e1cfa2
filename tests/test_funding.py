"""Funding adjustments against closed forms and invariants."""

import numpy as np
import pytest
from books import cashflow, make_book, metric, swap

import jaxva


def test_a_lone_flow_is_funded_at_one_spread_and_lent_at_the_other():
    market = {("zero", "USD-SOFR", tenor): 0 for tenor in ("1Y", "5Y", "30Y")}
    market |= {("hazard", name, "5Y"): 0 for name in ("BANK", "ALDER", "BIRCH")}
    spreads = {"funding_spread": 0.01, "lending_spread": 0.002, "liquidity_spread": 0.003}
    book = make_book(
        [cashflow(), cashflow(netting_set="BIRCH", side="pay")],
        sets={"BIRCH": {"funding_set": "OTHER"}},
        market=market | {(kind, "BANK", "1Y"): spread for kind, spread in spreads.items()},
        model={"USD": {"volatility": 0}},
        simulation={"grid": "1D", "paths": 64},
    )
    result = jaxva.run(book)
    assert [metric(result, name, "ALDER") for name in ("fca", "fba")] == pytest.approx([9950, 0], rel=0.005)
    assert [metric(result, name, "BIRCH") for name in ("fca", "fba")] == pytest.approx([0, 1998], rel=0.005)
    assert metric(result, "fva") == pytest.approx(10_000, rel=0.005)
    assert metric(result, "equity_gain") == pytest.approx(2000, rel=0.005)
    liquidity = 1e6 * -np.expm1(-0.003)
    assert [metric(result, name) for name in ("lva_asset", "lva_liability")] == pytest.approx(
        [liquidity] * 2, rel=0.005
    )
    assert metric(result, "lva", "BIRCH") == pytest.approx(-liquidity, rel=0.005)


@pytest.fixture(scope="module")
def mirrored():
    trades = [swap(), swap(netting_set="BIRCH", side="receive")]
    return lambda **changes: jaxva.run(make_book(trades, **changes))


def test_at_the_default_spread_fva_is_fda_and_no_more_than_fca(mirrored):
    result = mirrored()
    assert metric(result, "fva") == pytest.approx(metric(result, "fda"), rel=1e-12)
    assert 0 < metric(result, "fva") <= metric(result, "fca")


def test_offsetting_counterparties_leave_no_symmetric_fva_and_need_funding_only_after_a_default(mirrored):
    assert metric(mirrored(), "sfva") == pytest.approx(0, abs=1e-6)
    safe = mirrored(market={("hazard", name, "5Y"): 0 for name in ("ALDER", "BIRCH")})
    assert metric(safe, "fva") == pytest.approx(0, abs=1e-6)


def test_sets_of_one_counterparty_default_together(mirrored):
    result = mirrored(sets={"BIRCH": {"counterparty": "ALDER"}})
    assert metric(result, "fva") == pytest.approx(0, abs=1e-6)
    assert metric(result, "ucva", "ALDER", "counterparty") == pytest.approx(metric(result, "ucva"))
