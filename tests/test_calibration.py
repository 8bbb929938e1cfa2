"""Calibrated models reprice their quotes, say so when they cannot, and carry derivatives back to the quotes."""

from functools import cache

import jax
import numpy as np
import pytest
import QuantLib as ql
from books import MARKET, SETTINGS, TODAY, cashflow, make_book, metric, swap
from scipy.integrate import quad

import jaxva
from jaxva.calibrate.residuals import residuals
from jaxva.core.compiler import compiled
from jaxva.core.errors import BookError, BookWarning
from jaxva.engine.plan import make_plan
from jaxva.engine.prepare import pricing_context
from jaxva.resolve.notes import warnings_on
from jaxva.resolve.resolved import resolve
from jaxva.resolve.today import build_today

INDEX = "EUR-EURIBOR-6M"
STRIP = {("swaption_vol", "USD-SOFR", f"{k}Y", f"{5 - k}Y"): 0.0108 - 0.0004 * k for k in range(1, 5)}
SECOND = ("swaption_vol", "USD-SOFR", "2Y", "3Y")
COTERMINAL = {"mean_reversion": 0.03, "calibrate_to": "coterminal 5Y"}
FX = {("fx_vol", "USDEUR", "1Y"): 0.09, ("fx_vol", "USDEUR", "3Y"): 0.1, ("fx_vol", "USDEUR", "5Y"): 0.105}
OIL = {("spot", "OIL", ""): 70, ("vol", "OIL", "1Y"): 0.35, ("vol", "OIL", "2Y"): 0.3}
CROSS = {
    "USD": {"mean_reversion": [0.02, 0.4], "volatility": [0.01, 0.005], "calibrate_to": "coterminal 5Y"},
    "EUR": {"mean_reversion": 0.02, "calibrate_to": "coterminal 4Y"},
    "EURUSD": {"calibrate_to": "fx_vol"},
    "OIL": {"currency": "EUR", "calibrate_to": "vol"},
}
CORRELATIONS = {"USD/USD.2": -0.4, "USD/EUR": 0.5, "USD/EURUSD": -0.3, "EUR/EURUSD": 0.25, "EUR/OIL": 0.2}
EURO = {
    ("swaption_vol", INDEX, expiry, term): 0.007 + 0.0001 * int(term[0])
    for expiry in ("6M", "2Y")
    for term in ("1Y", "5Y")
}
GRID = [(expiry, term) for expiry in (1, 3, 7) for term in (1, 4, 10)]


@pytest.fixture(autouse=True, scope="module")
def _no_usual_model():
    """Each book here gives its whole [model.USD], not changes to the usual one."""
    with pytest.MonkeyPatch.context() as patch:
        patch.setitem(SETTINGS, "model", {})
        yield


def strip_book(changes=None, model=COTERMINAL):
    return make_book([swap()], market=STRIP | (changes or {}), model={"USD": model})


def cross_book(changes=None):
    fx = {"type": "fx_option", "currency2": "USD", "notional2": 1.2e6, "expiry": "2029-06-15"}
    oil = {"type": "option", "underlying": "OIL", "strike": 70, "expiry": "2028-06-15"}
    common = {"netting_set": "ALDER", "side": "buy", "currency": "EUR", "notional": 1e6, "option": "call"}
    market = STRIP | EURO | FX | OIL | (changes or {})
    return make_book([common | fx, common | oil], market=market, model=CROSS, correlations=CORRELATIONS)


def table_of(resolved):
    return residuals(resolved.book, resolved.universe, resolved.today.fit)


def discount(index, time):
    years = {"1Y": 1, "5Y": 1826 / 365, "30Y": 10958 / 365}
    pillars = [(years[key[2]], rate) for key, rate in MARKET.items() if key[:2] == ("zero", index)]
    return np.exp(-np.interp(time, [0, *(t for t, _ in pillars)], [0, *(t * rate for t, rate in pillars)]))


def quantlib_volatilities(model):
    """The normal volatilities of GRID's swaptions in a QuantLib model, with one curve.

    Its G2 engine exercises on the swap's start and accrues in model time, so the index has no lags and is Act/365F.
    """
    today = ql.Settings.instance().evaluationDate = ql.DateParser.parseISO(TODAY)
    count, calendar, found = ql.Actual365Fixed(), ql.NullCalendar(), {}
    curve = ql.YieldTermStructureHandle(ql.FlatForward(today, 0.03, count))
    index = ql.IborIndex("Plain", ql.Period("6M"), 0, ql.EURCurrency(), calendar, ql.Unadjusted, False, count, curve)
    for expiry, term in GRID:
        date = today + ql.Period(expiry, ql.Years)
        underlying = ql.MakeVanillaSwap(
            ql.Period(term, ql.Years), index, None, ql.Period(0, ql.Days), effectiveDate=date, fixedLegDayCount=count
        )
        option = ql.Swaption(underlying, ql.EuropeanExercise(date))
        option.setPricingEngine(model(curve))
        annuity = abs(underlying.fixedLegBPS()) * 1e4
        found["swaption_vol", INDEX, f"{expiry}Y", f"{term}Y"] = (
            option.NPV() / annuity * (2 * np.pi * 365 / (date - today)) ** 0.5
        )
    return found


@cache
def hull_white_quotes():
    return quantlib_volatilities(lambda curve: ql.JamshidianSwaptionEngine(ql.HullWhite(curve, 0.07, 0.009)))


def euro_book(quotes, model, **settings):
    plain = {"calendar": "None", "day_count": "Act/365F", "fixed_day_count": "Act/365F", "fixing_lag": 0, "spot_lag": 0}
    flat = {("zero", INDEX, "1Y"): 0.03, ("zero", INDEX, "30Y"): 0.03}
    return make_book(
        [cashflow(currency="EUR")],
        market=flat | quotes,
        model={"EUR": model},
        base_currency="EUR",
        discounting={"EUR": INDEX},
        index={INDEX: plain},
        **settings,
    )


def test_the_swaptions_of_a_bootstrap_have_their_bachelier_prices_as_trades():
    """2Y x 3Y: it expires on a Thursday, starts after Juneteenth, and pays two business days after each period."""
    starts, pays = (
        (np.array(dates, "datetime64[D]") - np.datetime64(TODAY)).astype(int)
        for dates in (
            ["2028-06-20", "2029-06-20", "2030-06-20", "2031-06-20"],
            ["2029-06-22", "2030-06-24", "2031-06-24"],
        )
    )
    bonds, paid = discount("USD-SOFR", starts / 365), discount("USD-SOFR", pays / 365)
    annuity = np.diff(starts) / 360 @ paid
    forward = (bonds[:-1] / bonds[1:] - 1) @ paid / annuity
    terms = {"type": "swaption", "side": "buy", "option": "payer", "settlement": "cash", "expiry": "2028-06-15"}
    option = swap(**terms, start="2028-06-20", end="2031-06-20", rate=forward)
    plan = make_plan(make_book([option], market=STRIP, model={"USD": COTERMINAL}, simulation={"grid": "5M"}))
    assert npv(plan) == pytest.approx([1e8 * annuity * STRIP[SECOND] * (731 / 365 / 2 / np.pi) ** 0.5], rel=1e-8)
    assert 365 in set(plan.resolved.today.model.breaks) & set(plan.layout.steps)


def npv(plan):
    value = compiled(lambda today, sizes, layout: pricing_context(today, sizes, layout).holdings.npv)
    return np.asarray(value(plan.resolved.today, plan.sizes, plan.layout))[: len(plan.resolved.book.trades)]


def test_a_bootstrap_to_quantlibs_prices_finds_its_constant_volatility():
    model = {"mean_reversion": 0.07, "calibrate_to": "coterminal 11Y"}
    quotes = {key: value for key, value in hull_white_quotes().items() if key[2:] in (("1Y", "10Y"), ("7Y", "4Y"))}
    assert resolve(euro_book(quotes, model)).today.model.volatility[:, 0] == pytest.approx([0.009] * 2, rel=1e-4)


@pytest.mark.thorough
def test_a_volatility_too_low_to_reach_is_reported_and_leaves_the_others_fitted():
    """Case 14."""
    with pytest.warns(BookWarning, match=r"USD is a poor fit: it misses 1 of 4 .* USD-SOFR 2Y 3Y, quoted at 0.005 "):
        result = jaxva.run(strip_book({SECOND: 0.005}), paths=256)
    table = result.calibration.set_index("tenor")
    assert list(table.index[table.poor]) == ["2Y"]
    assert table.residual["2Y"] > 0.002
    assert table.residual.drop("2Y").abs().max() < 1e-12
    assert len(result.info["warnings"]) == 1
    assert np.isfinite(result.xva.value).all()
    levels = result.calibrated_parameters.query("kind == 'volatility'").set_index("tenor").value
    assert list(levels.index) == ["2027-06-15", "2028-06-15", "2029-06-15", ""]
    assert levels["2028-06-15"] < 1e-5 < levels.drop("2028-06-15").min()


@pytest.mark.parametrize("level", [0, 1e-5, 0.05])
def test_flat_quotes_of_any_size_are_matched(level):
    assert table_of(resolve(strip_book(dict.fromkeys(STRIP, level)))).residual.abs().max() < 1.1e-6


def test_a_volatility_too_high_to_reach_is_a_warning_too():
    resolved = resolve(strip_book({("swaption_vol", "USD-SOFR", "4Y", "1Y"): 0.1}))
    assert "poor fit" in warnings_on(resolved)[0]
    assert resolved.today.model.volatility[-1, 0] == pytest.approx(0.1)


@pytest.fixture(scope="module")
def cross():
    return make_plan(cross_book())


def test_several_currencies_factors_and_prices_are_matched_together(cross):
    table, volatility = table_of(cross.resolved), cross.resolved.today.model.volatility
    assert table.groupby("model").size().to_dict() == {"USD": 4, "EUR": 2, "EURUSD": 3, "OIL": 2}
    assert table.residual.abs().max() < 1e-12
    assert volatility[:, 0] == pytest.approx(2 * volatility[:, 1])
    between = table[table.interpolated]
    assert list(between.term) == ["42M", "2Y"]
    assert list(between.market) == pytest.approx([0.00735, 0.0072])


def test_options_on_fx_and_a_commodity_have_blacks_prices_at_the_quotes(cross):
    def black(strike, forward, volatility, time, index):
        return 1e6 * ql.blackFormula(ql.Option.Call, strike, forward, volatility * time**0.5, discount(index, time))

    three, two = 1096 / 365, 731 / 365
    fx = black(1.2, 1.15 * discount("EUR-ESTR", three) / discount("USD-SOFR", three), 0.1, three, "USD-SOFR")
    oil = 1.15 * black(70, 70 / discount("EUR-ESTR", two), 0.3, two, "EUR-ESTR")
    assert npv(cross) == pytest.approx([fx, oil], rel=1e-9)


def test_the_fx_volatility_leaves_room_for_what_the_rates_add(cross):
    """The forward's variance, integrated over its instantaneous volatility."""
    model, expiry = cross.resolved.today.model, 1826 / 365

    def variance(time):
        bond = -np.expm1(-model.mean_reversion * (expiry - time)) / model.mean_reversion
        loading = np.append(bond * [1, 1, -1], [1, 0]) * model.volatility[np.searchsorted(model.breaks, time * 365)]
        return loading @ model.correlation @ loading

    assert quad(variance, 0, expiry, points=model.breaks / 365)[0] == pytest.approx(0.105**2 * expiry, rel=1e-9)


def test_an_fx_variance_that_falls_is_a_warning():
    resolved = resolve(cross_book({("fx_vol", "USDEUR", "3Y"): 0.04}))
    assert "EURUSD is a poor fit: it misses 1 of 3" in warnings_on(resolved)[0]
    table = table_of(resolved)
    assert table[~table.poor].residual.abs().max() < 1e-12


def parameters(values, layout):
    model = build_today(values, layout).model
    return model.mean_reversion, model.volatility


def assert_derivatives_match_bumps(resolved, kinds, rel):
    values, inputs = resolved.today.values, resolved.inputs
    solved = compiled(build_today)
    slope = compiled(lambda at, way, layout: jax.jvp(lambda at: parameters(at, layout), (at,), (way,))[1])
    for kind in kinds:
        way = (inputs.kind == kind).to_numpy() * values * np.random.default_rng(1).uniform(-1, 1, len(values))
        up, down = (solved(values + step * way, resolved.market).model for step in (1e-4, -1e-4))
        bumped = np.append(up.mean_reversion - down.mean_reversion, up.volatility - down.volatility) / 2e-4
        found = np.append(*slope(values, way, resolved.market))
        assert np.abs(bumped).max() > 1e-7, kind
        assert found == pytest.approx(bumped, abs=rel * np.abs(bumped).max()), kind


@pytest.mark.thorough
def test_bootstraps_have_derivatives_to_quotes_curves_and_parameters(cross):
    kinds = ("swaption_vol", "fx_vol", "vol", "zero", "correlation", "mean_reversion", "volatility")
    assert_derivatives_match_bumps(cross.resolved, kinds, 1e-3)


@pytest.mark.thorough
def test_a_best_fit_to_quantlibs_hull_white_prices_finds_its_parameters():
    resolved = resolve(euro_book(hull_white_quotes(), {"calibrate_to": "matrix"}))
    assert resolved.today.model.mean_reversion == pytest.approx([0.07], rel=1e-3)
    assert resolved.today.model.volatility[0] == pytest.approx([0.009], rel=1e-3)
    assert not resolved.inputs.kind.isin(("volatility", "mean_reversion")).any()


@pytest.mark.slow
def test_a_matrix_that_no_model_fits_is_a_warning():
    """Case 14."""
    ragged = {key: value * (1.5, 0.6)[number % 2] for number, (key, value) in enumerate(hull_white_quotes().items())}
    resolved = resolve(euro_book(ragged, {"calibrate_to": "matrix"}))
    assert "EUR is a poor fit" in warnings_on(resolved)[0] and table_of(resolved).poor.all()


@pytest.mark.slow
def test_a_best_fit_with_fewer_quotes_than_parameters_is_singular_though_it_misses_nothing():
    model = {"USD": {"calibrate_to": "matrix"}}
    resolved = resolve(make_book([swap()], market={("swaption_vol", "USD-SOFR", "1Y", "4Y"): 0.01}, model=model))
    (warning,) = warnings_on(resolved)
    assert "is singular: the quotes leave 1 of its parameters open" in warning


@pytest.mark.thorough
def test_a_best_fit_of_two_factors_finds_quantlibs_g2_and_has_derivatives():
    quotes = quantlib_volatilities(
        lambda curve: ql.G2SwaptionEngine(ql.G2(curve, 0.04, 0.011, 0.5, 0.009, -0.6), 8, 200)
    )
    model, correlations = {"mean_reversion": [0.02, 0.3], "calibrate_to": "matrix"}, {"EUR/EUR.2": -0.6}
    resolved = resolve(euro_book(quotes, model, correlations=correlations))
    assert table_of(resolved).residual.abs().max() < 1e-5
    assert resolved.today.model.mean_reversion == pytest.approx([0.04, 0.5], rel=0.03)
    assert resolved.today.model.volatility[0] == pytest.approx([0.011, 0.009], rel=0.03)
    missed = {key: value * (1.02, 0.98)[number % 2] for number, (key, value) in enumerate(quotes.items())}
    resolved = resolve(euro_book(missed, model, correlations=correlations))
    assert_derivatives_match_bumps(resolved, ("swaption_vol", "zero", "correlation"), 2e-3)


@pytest.mark.thorough
def test_the_vega_of_ucva_is_that_of_bumping_recalibrating_and_rerunning():
    price, quotes = jaxva.pricer(strip_book(), paths=256)
    vega = jax.grad(lambda quotes: price(quotes).ucva)(quotes)
    for key, level in STRIP.items():
        up, down = (metric(jaxva.run(strip_book({key: level + step}), paths=256), "ucva") for step in (1e-4, -1e-4))
        assert vega[key] == pytest.approx((up - down) / 2e-4, rel=0.02)
    up, down = (metric(jaxva.run(strip_book({SECOND: STRIP[SECOND] + h}), paths=256), "ucva") for h in (1e-8, -1e-8))
    assert vega[SECOND] == pytest.approx((up - down) / 2e-8, rel=1e-4)
    stuck = jax.grad(lambda quotes: price(quotes).ucva)(quotes.shifted(SECOND, -0.005))
    assert np.isfinite(stuck.values).all()
    assert stuck[SECOND] == pytest.approx(0, abs=1e-3)


NO_STRIP = dict.fromkeys(STRIP)
LIBOR = {("swaption_vol", "USD-LIBOR-3M", "1Y", "4Y"): 0.01}


@pytest.mark.parametrize(
    ("market", "model", "message"),
    [
        (NO_STRIP, COTERMINAL, "the market has no swaption_vol quote on an index in USD"),
        ({}, COTERMINAL | {"calibrate_to": "coterminal 20Y"}, "no swaption_vol whose swap ends on 2046-06-15"),
        ({}, {"calibrate_to": "matrix 2Y"}, "no swaption_vol whose swap ends by 2028-06-15"),
        ({}, COTERMINAL | {"calibrate_to": "coterminal"}, 'Write it like "coterminal 10Y"'),
        ({}, COTERMINAL | {"calibrate_to": "fx_vol"}, "is a currency, so calibrate_to must be like"),
        ({}, COTERMINAL | {"volatility": 0.01}, "volatility and calibrate_to are both given"),
        ({}, {"calibrate_to": "coterminal 5Y"}, "has no mean_reversion"),
        ({}, {"mean_reversion": 0.03}, "has no volatility. Add one, or calibrate_to"),
        ({}, COTERMINAL | {"mean_reversion": [0.03, 0.3]}, "must give one number for each factor"),
        ({}, {"mean_reversion": [0.1, 0.1], "calibrate_to": "matrix"}, "is the same for two factors"),
        ({}, COTERMINAL | {"fit_mean_reversion": True}, "fit_mean_reversion has no use"),
        (LIBOR, COTERMINAL, "on USD-LIBOR-3M and USD-SOFR. Name one as calibration_index"),
        (LIBOR, COTERMINAL | {"calibration_index": "USD-LIBOR-3M"}, "USD-LIBOR-3M, which has no curve"),
        ({}, COTERMINAL | {"calibration_index": "USD-SOFT"}, 'Did you mean "USD-SOFR"'),
    ],
)
def test_a_rate_model_that_cannot_be_calibrated_is_refused(market, model, message):
    with pytest.raises(BookError, match=message):
        resolve(strip_book(market, model))


@pytest.mark.parametrize(
    ("market", "message"),
    [
        (dict.fromkeys(FX), r"\[model.EURUSD\] has calibrate_to, but the market has no fx_vol quote for EURUSD"),
        ({key: None for key in OIL if key[0] == "vol"}, "the market has no vol quote for OIL"),
        ({("fx_vol", "EURUSD", "1Y"): 0.09}, "1Y is quoted both ways round"),
    ],
)
def test_a_price_that_cannot_be_calibrated_is_refused(market, message):
    with pytest.raises(BookError, match=message):
        resolve(cross_book(market))
