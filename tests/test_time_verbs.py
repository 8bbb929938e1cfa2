"""Sensitivities, own credit, stress tests and what-ifs follow the integrals in continuous time."""

import jax
import numpy as np
import pandas as pd
import pytest
from books import make_book, metric, swap

import jaxva

pytestmark = pytest.mark.slow
KEY = ["level", "name", "metric"]
CSA = {"threshold_counterparty": 0, "threshold_bank": 0, "mpor_days": 14}
UP = pd.DataFrame({"scenario": ["up"], "quote": "rates", "shift": 1e-6})


@pytest.fixture(scope="module")
def book():
    trades = [swap(end="2028-06-24"), swap(netting_set="BIRCH", side="receive", start="2026-06-17", end="2029-06-17")]
    return make_book(trades, {"BIRCH": CSA}, simulation={"integration": "continuous", "paths": 1024, "grid": "1Y"})


@pytest.fixture(scope="module")
def result(book):
    return jaxva.run(book)


@pytest.mark.thorough
def test_a_stress_test_is_a_rerun_and_its_estimate_the_derivative(book, result):
    table = jaxva.stress(book, UP, metrics=["ucva", "dva"]).stress.query("metric in ('ucva', 'dva')").set_index(KEY)
    market = book.market.assign(value=book.market.value + 1e-6 * (book.market.kind == "zero"))
    after = jaxva.run(jaxva.load(book, market=market)).xva.set_index(KEY).value
    np.testing.assert_allclose(table.value, after[table.index], rtol=1e-9)
    np.testing.assert_allclose(table.estimate, table.change, rtol=5e-3)


def test_the_pricer_and_the_greeks_are_those_of_the_run(book, result):
    price, quotes = jaxva.pricer(book)
    value, slopes = jax.value_and_grad(lambda own: price(own).ucva)(quotes)
    assert value == pytest.approx(metric(result, "ucva"), rel=1e-9)
    greeks = jaxva.risk(book, "ucva").greeks.query("level == 'book' and kind == 'hazard'")
    assert slopes["hazard"].sum() == pytest.approx(greeks.sensitivity.sum(), rel=1e-6) and len(greeks) >= 2


@pytest.mark.thorough
def test_the_own_credit_derivative_is_the_integral_of_the_theorem(book):
    theorem = jaxva.own_credit(book).own_credit_theorem
    np.testing.assert_allclose(theorem.derivative, theorem.integral, rtol=1e-8, atol=1e-4)
    assert theorem.derivative[0] > 1e5


def test_a_what_if_with_new_payment_days_is_the_difference_of_two_runs(book, result):
    new = pd.DataFrame([swap(trade_id="NEW", netting_set="BIRCH", notional=4e7, start="2026-09-03", end="2028-09-03")])
    found = jaxva.what_if(result, new, break_even=False, compare=False).incremental.set_index(KEY).value
    trades = pd.concat([book.trades, new.astype({"start": "datetime64[s]", "end": "datetime64[s]"})])
    wanted = jaxva.run(jaxva.load(book, trades=trades)).xva.set_index(KEY).value - result.xva.set_index(KEY).value
    np.testing.assert_allclose(found, wanted[found.index], rtol=1e-4, atol=0.05)
    assert abs(found["book", "book", "ucva"]) > 100
