"""A user's own payoffs, against the built-in trades, closed forms and Longstaff and Schwartz's table."""

import jax
import jax.numpy as jnp
import numpy as np
import pandas as pd
import pytest
import QuantLib as ql
from books import EURO_MODELS, cashflow, make_book, metric, profile
from option_trades import EURIBOR, FLAT, flat, one_set_each, swaption, time, values

import jaxva
from jaxva.book.load import fingerprints
from jaxva.book.script import trace
from jaxva.regress.linear import least_squares

SPOT = {("spot", "ACME", ""): 100}
QUARTERS = [f"{3 * k}M" for k in range(1, 9)]
FIXINGS = ["2027-06-15", "2028-06-15", "2029-06-15"]
CSA = {"counterparty": "ALDER", "threshold_counterparty": 0, "threshold_bank": 0, "mpor_days": 14}


def fx_call(path):
    path.pay("2Y", jnp.maximum(path.price("EURUSD", "2Y") - 1.2, 0))


def asian(path):
    average = jnp.exp(jnp.log(path.price("ACME", QUARTERS)).mean())
    path.pay("30M", jnp.maximum(average - 100, 0))


def bermudan(path):
    """A payer swaption, from the par rates of what is left of its swap."""
    for left, day in enumerate(reversed(FIXINGS), 1):
        simple = jnp.stack([path.rate("EUR-ESTR", day, f"{years}Y") for years in range(1, left + 1)])
        accrual = 365.25 / 360
        annuity = (accrual / (1 + simple * accrual * jnp.arange(1, left + 1))).sum()
        path.exercise(day, annuity * (path.swap_rate("EUR-ESTR", day, f"{left}Y") - 0.026))


@pytest.fixture(scope="module")
def result():
    fx = {
        "type": "fx_option",
        "side": "buy",
        "currency": "EUR",
        "notional": 1e6,
        "currency2": "USD",
        "notional2": 1.2e6,
    }
    fx |= {"expiry": "2028-06-15", "option": "call"}
    terms = EURIBOR | {"index": "EUR-ESTR", "start": "2027-06-17", "end": "2030-06-17", "settlement": "cash"}
    trades, sets = one_set_each({"fx": fx, "covered": fx, "bermudan": swaption(**terms, expiry=" ".join(FIXINGS))})
    payoffs = [
        jaxva.Payoff("own fx", "own fx", fx_call, notional=1e6),
        jaxva.Payoff("own covered", "own covered", fx_call, notional=1e6),
        jaxva.Payoff("own bermudan", "own bermudan", bermudan, currency="EUR", notional=1e8, side="sell"),
    ]
    sets |= {payoff.netting_set: {"counterparty": "ALDER"} for payoff in payoffs} | {"covered": CSA, "own covered": CSA}
    book = make_book(trades, sets, FLAT, model=EURO_MODELS, correlations={"EUR/EURUSD": 0.4})
    with pytest.warns(jaxva.BookWarning, match="payoff own covered: .* may be too high"):
        return jaxva.run(jaxva.load(book, payoffs=payoffs))


@pytest.mark.thorough
@pytest.mark.parametrize("name", ["fx", "covered"])
def test_a_payoff_has_the_value_and_exposure_of_the_built_in_trade(result, name):
    assert values(result)[f"own {name}"] == pytest.approx(values(result)[name], rel=2e-3)
    assert metric(result, "ucva", f"own {name}") == pytest.approx(metric(result, "ucva", name), rel=0.02)
    exact = profile(result, name).pfe.to_numpy()
    assert profile(result, f"own {name}").pfe.to_numpy() == pytest.approx(exact, abs=0.05 * exact.max())


@pytest.mark.thorough
def test_a_sold_payoff_with_exercise_dates_mirrors_the_bermudan(result):
    assert -values(result)["own bermudan"] == pytest.approx(values(result)["bermudan"], rel=5e-3)
    exact = profile(result, "bermudan").epe.to_numpy()
    assert profile(result, "own bermudan").ene.to_numpy() == pytest.approx(exact, abs=0.02 * exact.max())


def shares(function, volatility=0.25, rate=0.04, spot=100, grid="3M", **terms):
    """With rates that do not move, and a cash flow long since paid."""
    model = {"USD": {"volatility": 0}, "ACME": {"volatility": volatility}}
    market = flat("USD-SOFR", rate) | {("spot", "ACME", ""): spot}
    book = make_book([cashflow(end="2026-01-01")], market=market, model=model, simulation={"grid": grid})
    return jaxva.load(book, payoffs=[jaxva.Payoff("P", "ALDER", function, **terms)])


@pytest.mark.thorough
def test_an_asian_s_exposure_remembers_the_average():
    result = jaxva.run(shares(asian))
    times = np.array([time(str(day)[:10]) for day in profile(result).index])
    seen, paid = times[1:9], times[10]
    mean, variance = np.log(100) + (0.04 - 0.25**2 / 2) * seen.mean(), 0.25**2 * np.minimum.outer(seen, seen).mean()
    today = ql.blackFormula(ql.Option.Call, 100, np.exp(mean + variance / 2), variance**0.5, np.exp(-0.04 * paid))
    assert values(result)["P"] == pytest.approx(today, rel=2e-3)
    assert profile(result).epe[:10].to_numpy() == pytest.approx(today, rel=0.01)
    for step in range(1, 10):
        known = 0.25**2 * np.minimum(np.minimum.outer(seen, seen), times[step]).mean()
        forward, left = np.exp(mean + 1.644854 * known**0.5 + (variance - known) / 2), (variance - known) ** 0.5
        pfe = ql.blackFormula(ql.Option.Call, 100, forward, left, np.exp(-0.04 * (paid - times[step])))
        assert profile(result).pfe.iloc[step] == pytest.approx(pfe, rel=0.03)


@pytest.mark.thorough
def test_exercise_can_depend_on_the_past_and_has_a_delta():
    """A chooser whose strike was set a year before the choice. By scaling it is a forward-starting one."""

    def chooser(path):
        strike, last = path.price("ACME", ["1Y", "3Y"])
        path.exercise("2Y", 0.1 * strike)
        path.pay("3Y", last - strike)

    price, quotes = jaxva.pricer(shares(chooser, rate=0.0, grid="1Y", training_paths=8192), paths=32768)
    expected = 100 * (0.1 + ql.blackFormula(ql.Option.Call, 1.1, 1, 0.25 * (366 / 365) ** 0.5))

    def metrics(quotes):
        prices = price(quotes)
        return prices.npv + 100 * prices.ucva, prices.npv

    both = jax.jit(jax.value_and_grad(metrics, has_aux=True))
    (total, npv), gradient = both(quotes)
    assert npv == pytest.approx(expected, rel=5e-3)
    assert gradient["spot", "ACME"] == pytest.approx(float(total) / 100, rel=1e-3)
    assert np.isfinite(gradient.values).all()
    up, down = (float(both(quotes.shifted(("volatility", "ACME"), by))[0][0]) for by in (0.02, -0.02))
    assert gradient["volatility", "ACME"] == pytest.approx((up - down) / 0.04, rel=0.03)


@pytest.mark.thorough
def test_american_puts_match_longstaff_and_schwartz():
    """Two one-year rows of their Table 1, by finite differences. bench/american_puts.py has all twenty."""
    dates = [f"{round(7.3 * k)}D" for k in range(1, 51)]
    for spot, volatility, expected in ((36, 0.2, 4.478), (44, 0.4, 3.948)):
        book = shares(lambda path: path.exercise(dates, 40 - path.price("ACME", dates)), volatility, 0.06, spot, "1Y")
        assert values(jaxva.run(book, paths=256))["P"] == pytest.approx(expected, abs=0.03)


@pytest.mark.parametrize("in_the_money", [0, 2, 1000])
def test_least_squares_stay_stable_on_a_collinear_basis_and_few_paths(in_the_money):
    x = jnp.linspace(0, 1, 1000)
    design, weight = jnp.stack([1 + 0 * x, x, x + 1e-13 * x**2, 2 * x - 1]), 1.0 * (jnp.arange(1000) < in_the_money)

    def fitted(slope):
        return least_squares(design, 1 + slope * x, weight) @ design

    assert np.abs(weight * (fitted(3.0) - 1 - 3 * x)).max() < 1e-4
    assert np.abs(fitted(3.0)).max() < 5
    assert np.isfinite(jax.jacfwd(fitted)(3.0)).all()


def test_a_book_s_fingerprint_follows_the_payoff_s_arithmetic_and_survives_reloading():
    def call(strike):
        return shares(lambda path: path.pay("1Y", path.price("ACME", "1Y") - strike))

    assert fingerprints(call(100.0)) == fingerprints(jaxva.load(call(100.0))) != fingerprints(call(100.001))
    assert call(100.0).trades.end.iloc[0] == pd.Timestamp("2027-06-15")


def test_a_chance_today_has_passed_and_leaves_the_later_ones():
    def put(path):
        path.exercise("2026-06-15", 50)
        path.exercise("1Y", 150 - path.price("ACME", "1Y"))

    assert trace(put, np.datetime64("2026-06-15")).chances == (365,)


@pytest.mark.parametrize(
    ("function", "terms", "message"),
    [
        (lambda path: None, {}, "payoff P: it neither pays"),
        (lambda path: path.pay("soon", 1), {}, '"soon" is not a date'),
        (lambda path: path.pay("1Y", path.price("ACME", "2026-01-02")), {}, "before today"),
        (lambda path: path.pay("1Y", path.price("ACME", "2Y")), {}, "after its last payment"),
        (lambda path: path.pay("1Y", max(path.price("ACME", "1Y"), 0)), {}, "Use jax.numpy"),
        (lambda path: path.pay("2Y", path.price("ACME", QUARTERS)), {}, "shape"),
        (lambda path: path.exercise(["1Y", "12M"], 1), {}, "two rights"),
        (lambda path: path.pay("1Y", path.price("ACNE", "1Y")), {}, 'Did you mean "ACME"'),
        (lambda path: path.pay("1Y", path.rate("USD-SOFT", "1Y")), {}, 'Did you mean "USD-SOFR"'),
        (lambda path: path.pay(["1Y", "2Y"], path.price("ACME", "2Y")), {}, "2027-06-15 depends on a later"),
        (lambda path: path.pay("1Y", jnp.log(path.price("ACME", "1Y") - 100)), {}, "not finite"),
        (asian, {"side": "pay"}, "must be buy or sell"),
        (asian, {"notional": -1}, "must be positive"),
        (asian, {"currency": "EUR"}, "EUR has no model"),
    ],
)
def test_a_payoff_that_cannot_be_valued_is_refused(function, terms, message):
    with pytest.raises(jaxva.BookError, match=message):
        jaxva.run(shares(function, **terms))
