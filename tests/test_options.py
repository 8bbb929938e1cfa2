"""Options against QuantLib, closed forms and invariants. One book holds most of them, each in its own netting set."""

from itertools import pairwise

import numpy as np
import pytest
import QuantLib as ql
from books import EURO_MODELS, make_book, metric, profile, swap
from option_trades import (
    ANNUAL,
    EURIBOR,
    EURO_RATE,
    EURUSD,
    FLAT,
    curve,
    date,
    euribor_swaption,
    flat,
    one_set_each,
    schedule,
    swaption,
    time,
    values,
)  # fmt: skip
from scipy.integrate import quad

import jaxva
from jaxva.resolve.resolved import resolve

FORECAST = 0.027
FX = {"side": "buy", "currency": "EUR", "notional": 1e8, "currency2": "USD", "notional2": 1.2e8}
SHARES = {
    "side": "buy",
    "underlying": "ACME",
    "currency": "USD",
    "notional": 1e6,
    "strike": 110,
    "expiry": "2030-06-15",
}
STRIP = {"start": "2026-12-15", "end": "2031-12-15", "rate": 0.04}
COUPON = {"start": "2030-05-15", "end": "2032-05-15", "rate": 0.2, "option": "receiver"}
TRADES = {
    "payer": swaption(**EURIBOR),
    "receiver": swaption(**EURIBOR, option="receiver"),
    "cash": swaption(**EURIBOR, settlement="cash"),
    "far": swaption(**EURIBOR | {"rate": 0.05}, end="2048-06-26"),
    "swap": swap(**EURIBOR, start="2028-06-26", end="2033-06-26"),
    "sofr": swaption(pay_lag=0, pay_lag2=0),
    "bermudan": swaption(**EURIBOR, expiry=ANNUAL),
    "bermudan receiver": swaption(**EURIBOR, expiry=ANNUAL, option="receiver"),
    "bermudan far": swaption(**EURIBOR | {"rate": 0.05}, expiry=ANNUAL),
    "bermudan deep": swaption(**EURIBOR | {"rate": 0.01}, expiry=ANNUAL),
    "bermudan cash": swaption(**EURIBOR, expiry=ANNUAL, settlement="cash"),
    "bermudan sold": swaption(**EURIBOR, expiry=ANNUAL, side="sell"),
    "bermudan lapsed": swaption(**EURIBOR, expiry="2026-01-15 2028-06-22"),
    "bermudan twice": swaption(**EURIBOR, expiry="2028-06-21 2028-06-22"),
    "cap": swap(**STRIP | EURIBOR, type="cap", side="buy"),
    "floor": swap(**STRIP | EURIBOR, type="floor", side="buy"),
    "strip": swap(**STRIP | EURIBOR, frequency="6M", day_count="Act/360"),
    "caplet": swap(type="cap", side="buy", start="2028-06-15", end="2029-06-15", rate=0.04, pay_lag=0),
    "fx call": FX | {"type": "fx_option", "option": "call", "expiry": "2030-06-17"},
    "fx put": FX | {"type": "fx_option", "option": "put", "expiry": "2030-06-17"},
    "fx forward": FX | {"type": "fx_forward", "end": "2030-06-17"},
    "call": SHARES | {"type": "option", "option": "call"},
    "put": SHARES | {"type": "option", "option": "put"},
    "forward": SHARES | {"type": "forward"},
    **{f"on {day}": swaption(**COUPON, expiry=f"2030-05-{day}") for day in (14, 15, 16)},
    **{f"many {k}": swaption(rate=0.025 + 0.002 * k, settlement=("cash", "physical")[k % 2]) for k in range(16)},
    "both coupons": swap(**{k: COUPON[k] for k in ("start", "end", "rate")}, side="receive"),
    "one coupon": swap(start="2031-05-15", end="2032-05-15", rate=0.2, side="receive"),
    "covered": swaption(**EURIBOR, expiry=ANNUAL),
    "covered european": swaption(**EURIBOR),
    "covered twice": swaption(**EURIBOR, expiry="2028-06-21 2028-06-22"),
}
CSA = {"counterparty": "ALDER", "threshold_counterparty": 0, "threshold_bank": 0, "mpor_days": 14}


@pytest.fixture(scope="module")
def book():
    trades, sets = one_set_each(TRADES)
    return make_book(
        trades,
        sets | {name: CSA for name in TRADES if name.startswith("covered")},
        FLAT | flat("EUR-EURIBOR-6M", FORECAST) | {("spot", "ACME", ""): 100},
        model=EURO_MODELS | {"ACME": {"volatility": 0.25}},
        correlations={"USD/EUR": 0.6, "USD/EURUSD": -0.25, "EUR/EURUSD": 0.2, "USD/ACME": 0.3},
        simulation={"paths": 8192, "grid": "3M to 7Y, 2Y"},
    )


@pytest.fixture(scope="module")
def result(book):
    with pytest.warns(jaxva.BookWarning, match="2030-05-16 just misses a coupon"):
        return jaxva.run(book)


def mean_value(result, name):
    table = profile(result, name)
    return (table.epe - table.ene).rename(str)


@pytest.mark.parametrize(
    ("name", "tolerance"),
    [(name, 1e-3) for name in ("payer", "receiver", "cash", "far")]
    + [(f"bermudan{kind}", 5e-3) for kind in ("", " receiver", " far", " deep", " cash")],
)
def test_swaptions_agree_with_quantlib(result, name, tolerance):
    parameters = ([ql.makeQuoteHandle(0.008)], [ql.makeQuoteHandle(0.02)])
    engine = ql.Gaussian1dSwaptionEngine(ql.Gsr(curve(EURO_RATE), [], *parameters, 25.0), 256)
    assert values(result)[name] == pytest.approx(euribor_swaption(TRADES[name], engine, FORECAST), rel=tolerance)


@pytest.mark.parametrize("name", ["cap", "floor"])
def test_caps_and_floors_are_quantlib_s_bond_options(result, name):
    model, dates, total = ql.HullWhite(curve(EURO_RATE), 0.02, 0.008), list(schedule(TRADES[name], "6M")), 0
    for start, end in pairwise(dates):
        fixing, first, last = (time(day.ISO()) for day in (ql.TARGET().advance(start, -2, ql.Days), start, end))
        basis, strike = np.exp((FORECAST - EURO_RATE) * (last - first)), 1 + 0.026 * (end - start) / 360
        kind = ql.Option.Put if name == "cap" else ql.Option.Call
        bonds = (np.exp(-EURO_RATE * first) * basis, np.exp(-EURO_RATE * last) * strike)
        # An option at the fixing on the ratio of two bonds has the variance of one at the start, cut short.
        deviation = ql.blackFormulaImpliedStdDev(
            kind, bonds[0], bonds[1], strike * model.discountBondOption(kind, basis / strike, first, last)
        )
        share = np.exp(-0.04 * (first - fixing)) * np.expm1(-0.04 * fixing) / np.expm1(-0.04 * first)
        total += ql.blackFormula(kind, *bonds, deviation * share**0.5)
    assert values(result)[name] == pytest.approx(1e8 * EURUSD * total, rel=1e-3)


def test_an_equity_option_agrees_with_quantlib(result):
    volatility = ql.BlackVolTermStructureHandle(ql.BlackConstantVol(0, ql.NullCalendar(), 0.25, ql.Actual365Fixed()))
    process = ql.BlackScholesProcess(ql.makeQuoteHandle(100), curve(0.04), volatility)
    option = ql.VanillaOption(ql.PlainVanillaPayoff(ql.Option.Call, 110), ql.EuropeanExercise(date("2030-06-15")))
    option.setPricingEngine(ql.AnalyticBSMHullWhiteEngine(0.3, process, ql.HullWhite(curve(0.04), 0.03, 0.01)))
    assert values(result)["call"] == pytest.approx(1e6 * option.NPV(), rel=1e-6)


def duration(reversion, years):
    return -np.expm1(-reversion * years) / reversion


def test_an_fx_option_has_the_variance_of_both_rates(result):
    expiry, correlation = time("2030-06-17"), np.array([[1, 0.6, -0.25], [0.6, 1, 0.2], [-0.25, 0.2, 1]])

    def variance(left):
        loadings = np.array([0.01 * duration(0.03, left), -0.008 * duration(0.02, left), 0.1])
        return loadings @ correlation @ loadings

    legs = 1.2e8 * np.exp(-0.04 * expiry), 1e8 * EURUSD * np.exp(-EURO_RATE * expiry)
    expected = ql.blackFormula(ql.Option.Call, *legs, quad(variance, 0, expiry)[0] ** 0.5)
    assert values(result)["fx call"] == pytest.approx(expected, rel=1e-6)


def test_an_overnight_swaption_is_on_the_compounded_coupons(result):
    """They telescope to the first bond less the last. The mean is taken under the expiry's measure."""
    days = list(schedule(TRADES["sofr"], "1Y", ql.UnitedStates(ql.UnitedStates.SOFR)))
    times, expiry = np.array([time(day.ISO()) for day in days]), time("2028-06-22")
    amounts = np.append(1, -0.04 * np.diff(times) * 365 / 360) - (times == times[-1])
    spread = duration(0.03, times - expiry) * 0.01 * duration(0.06, expiry) ** 0.5

    def payoff(z):
        return max(amounts @ np.exp(-0.04 * times - spread * z - spread**2 / 2), 0) * np.exp(-z * z / 2)

    assert values(result)["sofr"] == pytest.approx(1e8 * quad(payoff, -8, 8)[0] / np.sqrt(2 * np.pi), rel=1e-5)


def test_an_overnight_caplet_has_variance_until_its_period_ends(result):
    start, end = time("2028-06-15"), time("2029-06-15")
    variance = duration(0.03, end - start) ** 2 * duration(0.06, start)
    variance += quad(lambda left: duration(0.03, left) ** 2, 0, end - start)[0]
    legs = (1 + 0.04 * 365 / 360) * np.exp(-0.04 * end), np.exp(-0.04 * start)
    expected = 1e8 * ql.blackFormula(ql.Option.Call, *legs, 0.01 * variance**0.5)
    assert values(result)["caplet"] == pytest.approx(expected, rel=1e-6)


@pytest.mark.parametrize(
    "names",
    [
        ("payer", "receiver", "swap"),
        ("cap", "floor", "strip"),
        ("fx call", "fx put", "fx forward"),
        ("call", "put", "forward"),
    ],
)
def test_put_call_parity_holds_today_and_on_every_date(result, names):
    call, put, forward = names
    assert values(result)[call] - values(result)[put] == pytest.approx(values(result)[forward], abs=100)
    gap = mean_value(result, call) - mean_value(result, put) - mean_value(result, forward)
    assert gap.abs().max() < 1e-4 * values(result)[call]


@pytest.mark.parametrize(
    ("name", "until"),
    [(name, "2028-06-22") for name in ("cash", "many 6", "bermudan cash", "bermudan far")]
    + [("payer", "2028-12-20"), ("bermudan", "2028-12-20"), ("cap", "2027-06-14"), ("caplet", "2029-06-14")]
    + [("fx put", "2030-06-16"), ("put", "2030-06-14")],
)
def test_a_bought_option_s_discounted_value_is_constant_until_it_pays(result, name, until):
    assert mean_value(result, name)[:until].to_numpy() == pytest.approx(values(result)[name], rel=0.01)
    assert profile(result, name).rename(str).ene[:"2028-06-21"].max() < 1e-3 * values(result)[name]


def test_cash_settlement_ends_the_exposure_and_physical_leaves_a_swap_on_some_paths(result):
    cash, physical, whole = (
        profile(result, name).rename(str)["2028-06-23":"2033-01-01"] for name in ("cash", "payer", "swap")
    )
    assert not cash.epe.any()
    assert ((physical.ene > 0) & (physical.ene < whole.ene) & (physical.epe < whole.epe)).all()


def test_a_cash_bermudan_s_value_leaves_as_it_is_exercised(result):
    left = mean_value(result, "bermudan cash")
    assert (np.diff(left[[name for name in left.index if "-03-" in name]]["2028":"2034"]) < 0).sum() == 5
    assert not left["2032-06-25":].any()


def test_a_sold_bermudan_mirrors_a_bought_one(result):
    assert profile(result, "bermudan sold").ene.to_numpy() == pytest.approx(profile(result, "bermudan").epe.to_numpy())


def test_a_bermudan_with_one_date_is_the_european(result):
    """Two dates a day apart enter the same coupons. They go through the regressions, and must give it too."""
    assert values(result)["bermudan lapsed"] == values(result)["payer"]
    assert values(result)["bermudan twice"] == pytest.approx(values(result)["payer"], rel=1e-3)
    for ours, exact in (("bermudan twice", "payer"), ("covered twice", "covered european")):
        assert metric(result, "ucva", ours) == pytest.approx(metric(result, "ucva", exact), rel=0.005)
        assert profile(result, ours).pfe.to_numpy() == pytest.approx(profile(result, exact).pfe.to_numpy(), rel=0.02)


def test_collateral_leaves_a_bermudan_only_its_gap_risk(result):
    assert 0.02 < metric(result, "ucva", "covered") / metric(result, "ucva", "bermudan") < 0.2


@pytest.mark.parametrize(
    ("name", "enters"), [("on 14", "both coupons"), ("on 15", "both coupons"), ("on 16", "one coupon")]
)
def test_exercise_enters_the_coupons_that_start_on_or_after_it(result, name, enters):
    assert values(result)[name] == pytest.approx(values(result)[enters], rel=1e-6)
    assert profile(result, name).epe.to_numpy() == pytest.approx(profile(result, enters).epe.to_numpy(), rel=1e-4)


@pytest.mark.thorough
def test_the_compressed_method_agrees_with_the_direct_one(book, result):
    """Splines cannot quite follow the kink a week before the SOFR swaptions expire, whatever their strike."""
    with pytest.warns(jaxva.BookWarning, match="2030-05-16 just misses a coupon"):
        direct = jaxva.run(book, method="direct")
    for name in TRADES:
        exact = profile(direct, name).epe.to_numpy()
        kink = profile(direct, name).rename(str).index.str.startswith("2028-06-15") & name.startswith(("sofr", "many"))
        allowed = np.where(kink, 5e-5 * TRADES[name]["notional"], 1e-3 * exact.max() + 1)
        assert (np.abs(profile(result, name).epe.to_numpy() - exact) <= allowed).all(), name


@pytest.mark.parametrize(
    ("trade", "message"),
    [
        (swaption(expiry="2026-06-12"), "expiry 2026-06-12 is before today"),
        (swaption(expiry="2028-06-22 2032-07-01"), "no coupon starts on or after expiry 2032-07-01"),
        (TRADES["call"] | {"netting_set": "ALDER"}, r"ACME has no volatility"),
        (TRADES["fx call"] | {"netting_set": "ALDER"}, r"Add \[model.EURUSD\]"),
    ],
)
def test_an_option_that_cannot_be_valued_is_refused(trade, message):
    with pytest.raises(jaxva.BookError, match=message):
        jaxva.run(make_book([trade], market={("spot", "ACME", ""): 100}))


def test_an_expiry_on_a_start_that_rolls_back_enters_the_first_coupon():
    terms = swap(type="swaption", side="buy", option="payer", settlement="cash", start="2027-07-31", end="2029-07-31")
    book = make_book([terms | {"expiry": day} for day in ("2027-07-31", "2027-07-30")])
    saturday, friday = jaxva.run(book, paths=256).npv.npv
    assert saturday == friday


@pytest.mark.parametrize("expiry", ["2027-06-25", "2027-12-22"], ids=["just late", "between fixed coupons"])
def test_an_exercise_date_that_fits_the_coupons_badly_is_a_warning(expiry):
    terms = swap(type="swaption", side="buy", option="payer", settlement="cash", start="2027-06-24", frequency2="6M")
    assert f"exercise on {expiry}" in jaxva.check(make_book([terms | {"expiry": expiry}])).info["warnings"][0]


@pytest.mark.thorough
def test_a_cap_whose_notional_steps_to_nothing_is_the_shorter_cap():
    cap = swap(type="cap", side="buy")
    book = make_book([cap | {"notional_steps": "2028-06-24:0"}, cap | {"end": "2028-06-24"}])
    stepped, shorter = jaxva.run(book, paths=256).npv.npv
    assert stepped == pytest.approx(shorter)


@pytest.mark.thorough
def test_long_receivers_at_low_strikes_are_worth_the_integral_of_their_payoff():
    reversion, volatility, strikes = 1e-4, 0.012, (-0.02, 0.0, 0.04)
    terms = swaption(start="2046-06-26", end="2076-06-26", expiry="2046-06-22", option="receiver", settlement="cash")
    model = {"USD": {"mean_reversion": reversion, "volatility": volatility}}
    book = make_book([terms | {"rate": strike} for strike in strikes], model=model, simulation={"grid": "5Y"})
    resolved = resolve(book)
    flows, expiry = resolved.portfolio.flows, resolved.portfolio.gates.day[0] / 365
    deviation = volatility * np.sqrt(-np.expm1(-2 * reversion * expiry) / (2 * reversion))
    loading, z = (
        -deviation * np.expm1(-reversion * (flows.maturity / 365 - expiry)) / reversion,
        np.linspace(-12, 12, 4001),
    )
    bonds = np.exp(-np.outer(loading, z) - loading[:, None] ** 2 / 2)
    worth = np.asarray(resolved.today.curves.present_value(flows)) * (flows.trade == np.arange(len(strikes))[:, None])
    expected = np.average(np.maximum(worth @ bonds, 0), axis=1, weights=np.exp(-(z**2) / 2))
    np.testing.assert_allclose(jaxva.run(book, paths=256).npv.npv, expected, rtol=1e-3)
