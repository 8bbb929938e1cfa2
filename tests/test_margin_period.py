"""Exposure over the margin period, and the flows that are not paid in it, against a plain daily simulation."""

import numpy as np
import pytest
from books import TODAY, cashflow, make_book, metric, swap
from scipy.stats import norm

import jaxva

RATE, SPOT, VOLATILITY, HAZARD = 0.04, 1.15, 0.1, 0.03
FORWARD, EXPIRY, PAID, RECEIVED = 200, 290, 100, 150  # days
TERMS = {
    f"{flows}{days}": {"mpor_days": days, "mpor_flows": flows, "threshold_counterparty": threshold}
    for flows, days, threshold in (("both", 5, 0), ("both", 30, 2e6), ("none", 20, 0), ("bank", 20, 0), ("both", 20, 0))
}
CONTINUOUS = {"integration": "continuous", "paths": 16384}


def date(days):
    return str(np.datetime64(TODAY) + days)


def book_of(terms, **simulation):
    """Each set buys EUR forward, sells a call on it, and pays and receives a fixed amount. Rates hardly move."""
    exchange = {"currency": "EUR", "notional": 1e8, "currency2": "USD", "notional2": 1e8 * SPOT}
    trades = [
        exchange | {"type": "fx_forward", "side": "buy", "end": date(FORWARD)},
        exchange | {"type": "fx_option", "side": "sell", "option": "call", "expiry": date(EXPIRY)},
        cashflow(side="pay", notional=3e6, end=date(PAID)),
        cashflow(notional=2e6, end=date(RECEIVED)),
    ]
    flat = {("zero", curve, "1Y"): RATE for curve in ("USD-SOFR", "EUR-ESTR")}
    flat |= {("zero", curve, tenor): RATE for curve, tenor in (("USD-SOFR", "5Y"), ("EUR-ESTR", "30Y"))}
    still = {"mean_reversion": 0.03, "volatility": 1e-7}
    return make_book(
        [trade | {"netting_set": name} for name in terms for trade in trades],
        {name: own | {"counterparty": "ALDER", "threshold_bank": 0} for name, own in terms.items()},
        flat,
        model={"USD": still, "EUR": still, "EURUSD": {"volatility": VOLATILITY}},
        simulation=CONTINUOUS | simulation,
    )


@pytest.fixture(scope="module")
def plain():
    """The value at noon of each day, and each day's flow, on 20,000 paths."""
    times = np.arange(0, 2 * 330)[:, None] / 730
    normals = np.random.default_rng(1).standard_normal((len(times) - 1, 10_000))
    motion = np.vstack([np.zeros((1, 20_000)), np.cumsum(np.hstack([normals, -normals]), axis=0) / 730**0.5])
    fx = SPOT * np.exp(VOLATILITY * motion - VOLATILITY**2 * times / 2)
    deviation = VOLATILITY * np.sqrt(np.maximum(EXPIRY / 365 - times, 1e-12))
    d1 = np.log(fx / SPOT) / deviation + deviation / 2
    call = fx * norm.cdf(d1) - SPOT * norm.cdf(d1 - deviation)
    amounts = {FORWARD: 1e8 * (fx - SPOT), EXPIRY: -1e8 * call, PAID: -3e6 + 0 * fx, RECEIVED: 2e6 + 0 * fx}
    value = sum(own * np.exp(-RATE * (day / 365 - times)) * (times < (day - 0.1) / 365) for day, own in amounts.items())
    return value[0], value[1::2], {day: own[2 * day] for day, own in amounts.items()}


def plain_ucva(plain, mpor_days, mpor_flows, threshold_counterparty):
    today, value, flows = plain
    then = np.vstack([np.tile(today, (mpor_days, 1)), value[:-mpor_days]])
    exposure = value - np.maximum(then - threshold_counterparty, 0) - np.minimum(then, 0)
    for day, flow in flows.items():
        exposure[day : day + mpor_days] += {"both": 0, "none": flow, "bank": np.maximum(flow, 0)}[mpor_flows]
    times = (np.arange(len(value)) + 0.5) / 365
    return 0.6 * HAZARD / 365 * np.exp(-(RATE + HAZARD) * times) @ np.maximum(exposure, 0).mean(axis=1)


@pytest.fixture(scope="module")
def result():
    return jaxva.run(book_of(TERMS))


@pytest.mark.slow
@pytest.mark.parametrize("name", TERMS)
def test_ucva_is_that_of_the_plain_simulation(result, plain, name):
    error = metric(result, "ucva", name, column="stderr")
    assert metric(result, "ucva", name) == pytest.approx(plain_ucva(plain, **TERMS[name]), rel=0.015)
    assert error < 0.007 * metric(result, "ucva", name)


@pytest.mark.slow
def test_the_claim_is_largest_when_only_the_bank_pays(result):
    assert metric(result, "ucva", "none20") < metric(result, "ucva", "both20") < metric(result, "ucva", "bank20")


def test_unpaid_flows_are_refused_on_a_grid_that_skips_days():
    with pytest.raises(jaxva.BookError, match="mpor_flows"):
        jaxva.run(book_of(TERMS, integration="grid"))
    with pytest.raises(jaxva.BookError, match="mpor_flows"):
        book_of({"A": TERMS["both5"] | {"mpor_flows": "some"}})


@pytest.mark.thorough
def test_the_delta_with_unpaid_flows_is_the_finite_difference():
    book = book_of(TERMS, paths=2048)
    greeks = jaxva.risk(book, "ucva").greeks.query("level == 'book' and kind == 'fx'").sensitivity.item()

    def ucva(spot):
        market = book.market.assign(value=book.market.value.where(book.market.kind != "fx", spot))
        return metric(jaxva.run(jaxva.load(book, market=market)), "ucva")

    assert greeks == pytest.approx((ucva(SPOT + 1e-4) - ucva(SPOT - 1e-4)) / 2e-4, rel=2e-3)


@pytest.mark.slow
def test_swaps_and_swaptions_with_other_margin_periods_match_the_direct_method_on_a_daily_grid():
    option = {"type": "swaption", "side": "buy", "option": "payer", "start": "2027-01-21", "end": "2029-01-21"}
    trades = [
        swap(end="2029-06-24"),
        swap(side="receive", notional=6e7, start="2026-08-05", end="2028-08-05", rate=0.03),
        swap(**option, expiry="2027-01-19", settlement="physical"),
    ]
    sets = {f"M{days}": {"threshold_counterparty": 0, "threshold_bank": 0, "mpor_days": days} for days in (7, 20, 28)}
    sets = {name: own | {"counterparty": "ALDER"} for name, own in (sets | {"NONE": {}}).items()}
    book = make_book([trade | {"netting_set": name} for name in sets for trade in trades], sets)
    found = jaxva.run(book, integration="continuous", paths=8192)
    daily = jaxva.run(jaxva.load(book, settings={"simulation": {"grid": "1D", "method": "direct"}}))
    for name in sets:
        assert metric(found, "ucva", name) == pytest.approx(metric(daily, "ucva", name), rel=0.015)
