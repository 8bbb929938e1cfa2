"""Bootstraps against their own quotes and against QuantLib."""

import jax
import numpy as np
import pytest
import QuantLib as ql
from books import EURO_MODELS, MARKET, cashflow, make_book, swap

import jaxva
from jaxva.resolve.resolved import resolve

OIS = {"1W": 0.019, "3M": 0.0192, "1Y": 0.02, "18M": 0.0204, "5Y": 0.0235, "10Y": 0.026}
EURIBOR = {"2Y": 0.0229, "5Y": 0.0253, "10Y": 0.0281}
CDS = {"6M": 0.006, "1Y": 0.007, "3Y": 0.011, "5Y": 0.016, "10Y": 0.02}
QUOTED = (
    {key: None for key in MARKET if key[1].startswith("EUR-") or key[:2] == ("hazard", "ALDER")}
    | {("ois", "EUR-ESTR", tenor): rate for tenor, rate in OIS.items()}
    | {("deposit", "EUR-EURIBOR-6M", "6M"): 0.0214}
    | {("swap", "EUR-EURIBOR-6M", tenor): rate for tenor, rate in EURIBOR.items()}
    | {("cds", "ALDER", tenor): spread for tenor, spread in CDS.items()}
)
DAYS = [30, 200, 365, 1000, 2000, 3500]


def quoted_book(today="2026-06-15"):
    trade = swap(currency="EUR", index="EUR-EURIBOR-6M", rate=0.026, start="2026-12-16", end="2036-12-16")
    return make_book([trade], market=QUOTED, model=EURO_MODELS, valuation_date=today, simulation={"grid": "1Y"})


@pytest.fixture(params=["2026-06-15", "2026-09-28", "2026-03-20"])  # the second's spot date ends its month
def both(request):
    ql.Settings.instance().evaluationDate = today = ql.DateParser.parseISO(request.param)
    return resolve(quoted_book(request.param)), today


def test_rate_curves_reprice_their_quotes_and_agree_with_quantlib(both):
    resolved, today = both
    helpers = [ql.OISRateHelper(2, ql.Period(tenor), rate, ql.Estr(), paymentLag=1) for tenor, rate in OIS.items()]
    discount = ql.PiecewiseLogLinearDiscount(today, helpers, ql.Actual365Fixed())
    discount.enableExtrapolation()
    fixed = (ql.TARGET(), ql.Annual, ql.ModifiedFollowing, ql.Thirty360(ql.Thirty360.BondBasis))
    floating = (ql.Euribor6M(), ql.QuoteHandle(), ql.Period("0D"), ql.YieldTermStructureHandle(discount))
    helpers = [ql.SwapRateHelper(rate, ql.Period(tenor), *fixed, *floating) for tenor, rate in EURIBOR.items()]
    helpers.append(ql.DepositRateHelper(0.0214, ql.Euribor6M()))
    projection = ql.PiecewiseLogLinearDiscount(today, helpers, ql.Actual365Fixed())
    assert np.abs(resolved.today.curves.misfit).max() < 1e-13
    for name, curve in (("EUR-ESTR", discount), ("EUR-EURIBOR-6M", projection)):
        ours = resolved.today.curves.by_index[resolved.universe.curves.index(name), DAYS]
        np.testing.assert_allclose(np.exp(ours), [curve.discount(today + day) for day in DAYS], rtol=1e-10)


def test_survival_curves_reprice_their_quotes_and_agree_with_quantlib(both):
    resolved, today = both
    logs = resolved.today.curves.by_asset[0]
    days = [0, *resolved.market.curves.pillars.day[-1, :2].tolist(), len(logs) - 1]
    discount = ql.DiscountCurve([today + day for day in days], np.exp(logs[days]).tolist(), ql.Actual365Fixed())
    terms = (ql.WeekendsOnly(), ql.Quarterly, ql.Following, ql.DateGeneration.CDS2015, ql.Actual360(), 0.4)
    rest = (ql.YieldTermStructureHandle(discount), True, True, ql.Date(), ql.Actual360(True))
    helpers = [ql.SpreadCdsHelper(spread, ql.Period(tenor), 0, *terms, *rest) for tenor, spread in CDS.items()]
    curve = ql.PiecewiseFlatHazardRate(today, helpers, ql.Actual365Fixed())
    curve.enableExtrapolation()
    theirs = [-np.log(curve.survivalProbability(today + int(day))) for day in resolved.timeline.grid]
    assert np.abs(resolved.today.credit.misfit).max() < 1e-13
    np.testing.assert_allclose(resolved.today.credit.hazard[1], theirs, rtol=1e-4)


@pytest.mark.slow
def test_the_gradient_of_ucva_matches_finite_differences_through_the_bootstraps():
    price, quotes = jaxva.pricer(quoted_book(), paths=1024)
    gradient = jax.grad(lambda quotes: price(quotes).ucva)(quotes)
    for key in (("ois", "EUR-ESTR", "5Y"), ("swap", "EUR-EURIBOR-6M", "10Y"), ("cds", "ALDER", "5Y")):
        up, down = (price(quotes.shifted(key, bump)).ucva for bump in (1e-8, -1e-8))
        assert gradient[key].item() == pytest.approx((up - down).item() / 2e-8, rel=1e-5)


@pytest.mark.thorough
def test_a_cross_rate_is_triangulated_with_a_delta_to_both_quotes():
    market = {
        ("fx", "EURINR", ""): 80,
        ("fx", "EURJPY", ""): 140,
        ("zero", "JPY-TONA", "1Y"): 0,
        ("zero", "INR-OIS", "1Y"): 0,
    }
    rates = {"mean_reversion": 0.03, "volatility": 0.005}
    book = make_book(
        [cashflow(currency="INR", notional=1)],
        market=market | {("fx", "EURUSD", ""): None},
        base_currency="JPY",
        discounting={"INR": "INR-OIS"},
        model={"JPY": rates, "INR": rates, "JPYINR": {"volatility": 0.1}},
    )
    price, quotes = jaxva.pricer(book, paths=256)
    value, delta = jax.value_and_grad(lambda quotes: price(quotes).npv)(quotes)
    np.testing.assert_allclose((value, delta["fx", "EURJPY"], delta["fx", "EURINR"]), (1.75, 1 / 80, -140 / 80**2))
