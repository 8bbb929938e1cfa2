"""Inflation swaps and legs: against QuantLib today, against closed forms on paths, and their bad input."""

import numpy as np
import pandas as pd
import pytest
import QuantLib as ql
from books import TODAY, make_book, metric, profile
from inflation_books import FIXINGS, INFLATION_MODEL, ZERO_COUPON, days_of, indexed, inflation_book, values
from scipy.integrate import quad
from scipy.stats import norm

import jaxva
from jaxva.engine.plan import make_plan

REVERSION, VOLATILITY = INFLATION_MODEL["USD-CPI"].values()
FLAT = {("zero", "USD-SOFR", tenor): 0.038 for tenor in ("1Y", "5Y", "30Y")}
SEASONS = [0.997, 0.999, 1.002, 1.003, 1.004, 1.004, 1.002, 1.001, 1.0, 0.999, 0.996, 0.993]
SEASONED = {"start": "2024-03-05", "end": "2029-03-05"}


def date(text):
    return ql.Date(text, "%Y-%m-%d")


def duration(years):
    return -np.expm1(-REVERSION * years) / REVERSION


def variance(seen, paid):
    """Of the log of the forward level for a payment in `paid` years, as it stands after `seen`."""
    return quad(lambda time: (VOLATILITY * duration(paid - time)) ** 2, 0, seen)[0]


def black(forward, strike, total, call=1):
    d = np.log(forward / strike) / total**0.5 + total**0.5 / 2
    return call * (forward * norm.cdf(call * d) - strike * norm.cdf(call * (d - total**0.5)))


@pytest.fixture
def quantlib():
    """US CPI on a flat zero curve, which every way to interpolate agrees on, and the quotes that it implies."""
    ql.Settings.instance().evaluationDate = date(TODAY)
    ql.IndexManager.instance().clearHistories()
    rates = ql.YieldTermStructureHandle(ql.FlatForward(date(TODAY), 0.038, ql.Actual365Fixed()))
    months = ql.Thirty360(ql.Thirty360.BondBasis)
    dates = [date("2026-04-01"), date("2060-04-01")]
    curve = ql.ZeroInflationCurve(date(TODAY), dates, [0.027] * 2, ql.Monthly, months)
    curve.setSeasonality(ql.MultiplicativePriceSeasonality(date("2026-01-01"), ql.Monthly, SEASONS))
    index = ql.USCPI(ql.ZeroInflationTermStructureHandle(curve))
    for row in FIXINGS.itertuples():
        index.addFixing(date(f"{row.date:%Y-%m-%d}"), row.value)

    def level(day):
        return ql.CPI.laggedFixing(index, day, ql.Period("3M"), ql.CPI.Linear)

    start = date("2026-06-17")
    quotes = {
        ("inflation_swap", "USD-CPI", f"{years}Y"): (level(start + ql.Period(years, ql.Years)) / level(start))
        ** (1 / years)
        - 1
        for years in ZERO_COUPON
    }
    yield index, rates, FLAT | quotes
    ql.IndexManager.instance().clearHistories()


def test_values_today_are_quantlibs(quantlib):
    index, rates, market = quantlib
    calendar, months = ql.UnitedStates(ql.UnitedStates.FederalReserve), ql.Thirty360(ql.Thirty360.BondBasis)
    start, end = date("2024-03-05"), date("2033-03-05")
    terms = {"start": "2024-03-05", "end": "2033-03-05"}
    trades, expected = [], []
    for lag, flag, interpolation in (
        ("3M", "yes", ql.CPI.Linear),
        ("2M", "no", ql.CPI.Flat),
        ("8M", "no", ql.CPI.Flat),
    ):
        swap = ql.ZeroCouponInflationSwap(
            ql.Swap.Receiver,
            1e8,
            start,
            end,
            calendar,
            ql.Following,
            months,
            0.0245,
            index,
            ql.Period(lag),
            interpolation,
        )
        swap.setPricingEngine(ql.DiscountingSwapEngine(rates))
        trades.append(indexed(**terms, observation_lag=lag, interpolated=flag))
        expected.append(swap.NPV())

    schedule = ql.MakeSchedule(start, end, ql.Period("6M"), calendar=calendar, convention=ql.Unadjusted)
    leg = ql.CPILeg(
        [1e8], schedule, index, 305.0, ql.Period("3M"), months, ql.Following, [0.015], paymentCalendar=calendar,
        growthOnly=False, observationInterpolation=ql.CPI.Linear,
    )  # fmt: skip
    trades.append(indexed("inflation_leg", **terms, side="receive", rate=0.015, frequency="6M", exchange="final"))
    trades[-1]["base_index"] = 305.0
    expected.append(ql.CashFlows.npv(leg, rates, False))

    schedule = ql.MakeSchedule(start, end, ql.Period("1Y"), calendar=calendar, convention=ql.Unadjusted)
    paid = [(calendar.adjust(day), day) for day in schedule if day > date(TODAY)]
    growth = [ql.CPI.laggedFixing(index, day, ql.Period("2M"), ql.CPI.Flat) for _, day in paid]
    before = [ql.CPI.laggedFixing(index, day - ql.Period("1Y"), ql.Period("2M"), ql.CPI.Flat) for _, day in paid]
    trades.append(indexed("yoy_swap", **terms, observation_lag="2M", interpolated="no", gearing=1.5, spread=0.001))
    coupons = 1.5 * (np.divide(growth, before) - 1) + 0.001 - 0.0245
    expected.append(1e8 * coupons @ [rates.discount(day) for day, _ in paid])

    still = {"USD-CPI": {"volatility": 0.0}}
    book = inflation_book(trades, market=market, inflation={"USD-CPI": {"seasonality": SEASONS}}, model=still)
    assert values(book) == pytest.approx(expected, abs=100)  # 0.01bp


def test_quoted_swaps_are_worth_nothing_and_a_floor_is_blacks():
    yearly = {1: 0.0281, 2: 0.0266, 5: 0.0247}
    trades = [indexed(end=f"{2026 + years}-06-17", rate=rate) for years, rate in ZERO_COUPON.items()]
    trades += [indexed("yoy_swap", end=f"{2026 + years}-06-17", rate=rate) for years, rate in yearly.items()]
    trades += [indexed(deflation_floor="yes")]
    market = FLAT | {("yoy_swap", "USD-CPI", f"{years}Y"): rate for years, rate in yearly.items()}
    *quoted, floored = values(inflation_book(trades, market=market))
    assert quoted == pytest.approx([0] * 8, abs=1e-3)
    time = days_of(["2036-06-17"])[0] / 365
    assert floored == pytest.approx(1e8 * np.exp(-0.038 * time) * black(1.0245**10, 1, variance(time, time), -1))


@pytest.mark.slow
def test_year_on_year_quotes_alone_make_a_curve():
    market = {("inflation_swap", "USD-CPI", f"{years}Y"): None for years in ZERO_COUPON}
    market |= {("yoy_swap", "USD-CPI", "2Y"): 0.03, ("yoy_swap", "USD-CPI", "10Y"): 0.026}
    book = inflation_book([indexed("yoy_swap", rate=0.026), indexed()], market=market)
    assert values(book)[0] == pytest.approx(0, abs=1e-3)
    assert any("only year-on-year quotes" in warning for warning in make_plan(book).warnings)


@pytest.mark.slow
def test_the_convexity_of_a_yearly_coupon_is_that_of_the_closed_form():
    """E[I(T) / I(S)] / (F(T) / F(S)) = exp(-B(1) ∫ σ e^(-a (S - t)) (σ B(S - t) + ρ σ_r B_r(S - t)) dt)."""
    coupon = indexed("yoy_swap", start="2035-06-17", rate=0)
    correlated = inflation_book([coupon], market=FLAT, correlations={"USD/USD-CPI": 0.5})
    still = inflation_book([coupon], market=FLAT, model={"USD-CPI": {"volatility": 0.0}})
    end = days_of(["2036-06-17"])[0] / 365

    def slope(left):  # under the measure of the payment date, the index has no drift against the currency's bond
        own = VOLATILITY**2 * (duration(left + 1) - duration(left)) * duration(left)
        rates = 0.01 * (np.exp(-0.03 * left) - np.exp(-0.03 * (left + 1))) / 0.03
        return -own + 0.5 * VOLATILITY * duration(left) * rates

    broken = inflation_book([coupon | {"break_date": "2027-06-15"}], market=FLAT, correlations={"USD/USD-CPI": 0.5})
    assert values(broken) == pytest.approx(values(correlated))
    with_it, without = (values(book)[0] / 1e8 * np.exp(0.038 * end) + 1 for book in (correlated, still))
    assert np.log(with_it / without) == pytest.approx(quad(slope, 0, end - 1)[0], rel=1e-3)


@pytest.mark.slow
def test_a_zero_coupon_swaps_exposure_is_blacks_formula():
    """At any correlation, since the forward level is a martingale under the measure of its payment date."""
    book = inflation_book([indexed()], market=FLAT, correlations={"USD/USD-CPI": 0.6}, simulation={"paths": 2**18})
    epe = profile(jaxva.run(book)).epe[1:40]
    end = days_of(["2036-06-17"])[0] / 365
    calls = [black(1.0245**10, 1.0245**10, variance(time, end)) for time in days_of(epe.index) / 365]
    assert epe.to_numpy() == pytest.approx(1e8 * np.exp(-0.038 * end) * np.array(calls), rel=0.003)


@pytest.mark.slow
def test_discounted_indexed_payments_are_martingales():
    """In a foreign currency, with two factors and every correlation. Each trade's only payment is in ten years."""
    terms = {"currency": "EUR", "inflation_index": "EUR-HICPXT", "side": "receive", "rate": 0}
    trades = [
        indexed("inflation_leg", **terms, exchange="final", deflation_floor="yes"),
        indexed("inflation_leg", **terms, exchange="final", observation_lag="8M"),
        indexed("yoy_swap", **terms | {"side": "pay", "start": "2035-06-17", "spread": "100%"}),
    ]
    model = {"EUR": {"mean_reversion": 0.02, "volatility": 0.012}, "EURUSD": {"volatility": 0.1}}
    model["EUR-HICPXT"] = {"mean_reversion": [0.05, 1.5], "volatility": [0.012, 0.015]}
    links = {"EUR/EUR-HICPXT": 0.6, "EURUSD/EUR-HICPXT": -0.4, "USD/EUR": 0.4, "EUR-HICPXT.2/USD": 0.2}
    market = {("inflation_swap", "EUR-HICPXT", "10Y"): 0.005}
    fixings = FIXINGS.assign(index="EUR-HICPXT")
    settings = {"inflation": {"EUR-HICPXT": {"seasonality": [1.0] * 12}}, "simulation": {"paths": 16384}}
    book = make_book(trades, None, market, fixings, model=model, correlations=links, **settings)
    cube = jaxva.cube(book, trades=True)
    means = (cube.discount * cube.trade_value).mean("path").transpose("trade", "date")[:, :41].to_numpy()
    assert means / means[:, :1] == pytest.approx(1, abs=0.002)
    # The ratio's own part, without the exchange rate's noise: its convexity alone is 0.4%.
    assert means[2] / means[2, 0] - means[0] / means[0, 0] == pytest.approx(0, abs=0.001)


@pytest.mark.slow
@pytest.mark.parametrize("terms", [{}, {"threshold_counterparty": 0, "threshold_bank": 0, "mpor_days": 14}])
def test_compressed_exposures_are_the_direct_ones(terms):
    trades = [
        indexed(netting_set="ZERO"),
        indexed("yoy_swap", netting_set="YEARLY", start="2025-09-03", end="2045-09-03", frequency2="3M"),
        indexed("yoy_swap", netting_set="SHORT", end="2028-06-17"),
        indexed("inflation_leg", netting_set="LEG", **SEASONED, side="receive", observation_lag="8M", frequency="6M"),
    ]
    sets = {trade["netting_set"]: {"counterparty": "ALDER"} | terms for trade in trades}
    book = inflation_book(trades, sets, simulation={"paths": 512, "grid": "2M to 3Y, 6M"})
    fast, direct = (
        jaxva.run(jaxva.load(book, settings={"simulation": {"method": m}})) for m in ("compressed", "direct")
    )
    for name in sets:
        assert metric(fast, "ucva", name) == pytest.approx(metric(direct, "ucva", name), rel=1e-3)
        wanted = profile(direct, name).epe.to_numpy()
        assert profile(fast, name).epe.to_numpy() == pytest.approx(wanted, abs=1e-3 * wanted.max())


@pytest.mark.slow
def test_a_long_year_on_year_swap_leaves_a_short_ones_exposure_alone_under_a_fast_factor():
    trades = [indexed("yoy_swap", end="2076-06-17"), indexed("yoy_swap", end="2028-06-17", netting_set="BIRCH")]
    model = {"USD-CPI": {"mean_reversion": [0.1, 3.0], "volatility": [0.006, 0.04]}}
    simulation = {"paths": 256, "grid": "3M to 2Y, 4Y", "integration": "grid"}
    market = {("inflation_swap", "USD-CPI", "50Y"): 0.024}
    fast, direct = (
        jaxva.run(inflation_book(trades, None, market, model=model, simulation=simulation), method=method)
        for method in ("compressed", "direct")
    )
    assert metric(fast, "ucva", "BIRCH") == pytest.approx(metric(direct, "ucva", "BIRCH"), rel=1e-3)


def floor_quotes():
    """The premiums of the model of `INFLATION_MODEL`, by Black's formula."""
    quotes = {}
    for years in (2, 5, 10, 20):
        paid = ql.UnitedStates(ql.UnitedStates.FederalReserve).adjust(date(f"{2026 + years}-06-17"))
        time, forward = (paid - date(TODAY)) / 365, (1 + ZERO_COUPON[years]) ** years
        for kind, strike, call in (("inflation_floor", 0.015, -1), ("inflation_cap", 0.03, 1)):
            premium = np.exp(-0.038 * time) * black(forward, (1 + strike) ** years, variance(time, time), call)
            quotes[kind, "USD-CPI", f"{years}Y", f"{strike}"] = premium
    return FLAT | quotes


CALIBRATED = {"USD-CPI": {"calibrate_to": "caps", "mean_reversion": 0.5, "volatility": 0.004}}


@pytest.mark.slow
def test_calibration_finds_the_model_that_made_the_premiums():
    book = inflation_book([indexed()], market=floor_quotes(), model=CALIBRATED, simulation={"paths": 256})
    result = jaxva.run(book)
    assert result.calibrated_parameters.value.tolist() == pytest.approx([REVERSION, VOLATILITY], rel=2e-3)
    assert result.calibration.residual.abs().max() < 1e-5


@pytest.mark.slow
def test_sensitivities_are_those_of_editing_the_quote():
    trades = [indexed(deflation_floor="yes"), indexed("yoy_swap", end="2033-06-17", side="receive", notional=5e7)]
    market = floor_quotes() | {("yoy_swap", "USD-CPI", "5Y"): 0.0248, ("yoy_swap", "USD-CPI", "10Y"): 0.0241}
    settings = {"model": CALIBRATED, "simulation": {"paths": 512, "grid": "6M"}}

    def book(quotes=market, correlation=0.4):
        return inflation_book(trades, market=quotes, correlations={"USD/USD-CPI": correlation}, **settings)

    greeks = jaxva.sensitivities(book(), "ucva").set_index(["kind", "quote", "tenor"]).sensitivity
    quotes = market | {("inflation_swap", "USD-CPI", f"{years}Y"): rate for years, rate in ZERO_COUPON.items()}
    for key in [key for key in quotes if key[2] in ("5Y", "10Y") and key[:3] != ("inflation_cap", "USD-CPI", "5Y")]:
        up, down = (metric(jaxva.run(book(quotes | {key: quotes[key] + step})), "ucva") for step in (1e-6, -1e-6))
        assert greeks[key[:3]] == pytest.approx((up - down) / 2e-6, rel=0.01), key
    up, down = (metric(jaxva.run(book(correlation=0.4 + step)), "ucva") for step in (1e-6, -1e-6))
    assert greeks["correlation"].item() == pytest.approx((up - down) / 2e-6, rel=0.01)


def without(month):
    return FIXINGS[FIXINGS.date != month]


@pytest.mark.parametrize(
    ("given", "message"),
    [
        ({"fixings": without("2023-12-01")}, "USD-CPI has no fixing for the month 2023-12, which trade T0 needs"),
        ({"fixings": without("2026-04-01")}, "no fixing for the month 2026-04, which its curve needs"),
        ({"fixings": FIXINGS.assign(value=0.027)}, "looks like a rate of inflation"),
        ({"fixings": FIXINGS.assign(value=2.7)}, "looks like a rate of inflation"),
        (
            {"fixings": FIXINGS.assign(value=FIXINGS.value.where(FIXINGS.date < "2026-01-01", FIXINGS.value / 3))},
            "in 2025-12 to .* in 2026-01, so it seems to have been rebased",
        ),
        ({"trade": {"inflation_index": "CPI"}}, 'Did you mean "USD-CPI"'),
        ({"trade": {"inflation_index": "GBP-RPI"}}, "not an index in USD"),
        ({"trade": {"start": "2027-06-17"}}, "a forward start is not supported"),
        ({"trade": {"observation_lag": "2W"}}, "from 1M to 12M"),
        ({"trade": {"type": "inflation_leg", "deflation_floor": "yes"}}, 'needs exchange "final"'),
        ({"market": {("inflation_swap", "USD-CPI", "18M"): 0.02}}, "whole years"),
        ({"market": {("inflation_swap", "USD-CPI", "3Y"): 2.5}}, "outside -0.1 to 0.25"),
        ({"model": {"USD-CPI": {"volatility": 0.9}}}, "It is a normal one"),
        ({"inflation": {"USD-CPI": {"seasonality": [0.001] * 12}}}, "twelve factors near 1"),
        ({"capital": {}}, "SA-CVA is not supported for this inflation_swap"),
    ],
)
def test_bad_input_is_named(given, message):
    given = dict(given)
    trade = indexed(**SEASONED | given.pop("trade", {}))
    with pytest.raises(jaxva.BookError, match=message):
        make_plan(inflation_book([trade], **given))


def test_a_base_on_another_scale_is_doubted_and_any_day_names_its_month():
    fixings = FIXINGS.assign(date=FIXINGS.date + pd.Timedelta(days=14))
    book = inflation_book([indexed(**SEASONED, base_index=103.0)], fixings=fixings)
    assert book.fixings.date.tolist() == FIXINGS.date.tolist()
    assert any("has been rebased since" in warning for warning in make_plan(book).warnings)
