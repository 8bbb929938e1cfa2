"""Options under two factors, at the awkward points, and their derivatives."""

import jax
import numpy as np
import pytest
import QuantLib as ql
from books import EURO_MODELS, TODAY, make_book, profile
from option_trades import ANNUAL, EURIBOR, EURO_RATE, FLAT, curve, euribor_swaption, one_set_each, swaption, values

import jaxva

pytestmark = pytest.mark.thorough
TWO_FACTORS = {
    "european": swaption(**EURIBOR),
    "bermudan": swaption(**EURIBOR, expiry=ANNUAL),
    "receiver": swaption(**EURIBOR | {"rate": 0.02}, expiry=ANNUAL, option="receiver"),
    "twice": swaption(**EURIBOR, expiry="2028-06-21 2028-06-22"),
}


@pytest.fixture(scope="module")
def two_factors():
    model = EURO_MODELS | {"EUR": {"mean_reversion": [0.03, 0.5], "volatility": [0.009, 0.012]}}
    settings = {"correlations": {"EUR/EUR.2": -0.7, "EUR/EURUSD": 0.3}, "simulation": {"paths": 8192}}
    return jaxva.run(make_book(*one_set_each(TWO_FACTORS), FLAT, model=model, **settings))


@pytest.mark.parametrize(("name", "tolerance"), [("european", 1e-3), ("bermudan", 5e-3), ("receiver", 5e-3)])
def test_two_factor_swaptions_agree_with_quantlib(two_factors, name, tolerance):
    engine = ql.FdG2SwaptionEngine(ql.G2(curve(EURO_RATE), 0.03, 0.009, 0.5, 0.012, -0.7), 100, 120, 80)
    assert values(two_factors)[name] == pytest.approx(euribor_swaption(TWO_FACTORS[name], engine), rel=tolerance)


def test_the_two_factor_regression_gives_the_european_s_exposure(two_factors):
    ours, exact = (profile(two_factors, name) for name in ("twice", "european"))
    for column in ("epe", "ene", "pfe"):
        assert ours[column].to_numpy() == pytest.approx(exact[column].to_numpy(), abs=0.01 * exact[column].max())


def test_options_with_no_volatility_have_their_forward_value_and_finite_gradients():
    call = {"type": "option", "side": "buy", "underlying": "ACME", "currency": "USD", "notional": 1, "strike": 100}
    trades = {
        "a call": call | {"option": "call", "expiry": "2027-06-15"},
        "bermudan": swaption(rate=0.03, expiry=f"{TODAY} {ANNUAL}"),
        "european": swaption(rate=0.03, expiry="2028-06-15"),
    }
    market = FLAT | {("spot", "ACME", ""): 100, ("forward", "ACME", "1Y"): 110}
    model = {"USD": {"mean_reversion": 0, "volatility": 0}, "ACME": {"volatility": 0}}
    price, quotes = jaxva.pricer(
        make_book(*one_set_each(trades), market, model=model, simulation={"grid": "1Y"}), paths=256
    )

    def outputs(quotes):
        prices = price(quotes)
        return prices.by["netting_set"]["npv"][0], prices.ucva + prices.fva, prices.by["netting_set"]["npv"]

    (call, _, npv), back = jax.vjp(outputs, quotes)
    assert call * np.exp(0.04) == pytest.approx(10)
    assert npv[1] == pytest.approx(float(npv[2]), rel=1e-5)
    assert back((1.0, 0.0, np.zeros(3)))[0]["forward", "ACME"] * np.exp(0.04) == pytest.approx(1)
    assert np.isfinite(back((1.0, 1.0, np.ones(3)))[0].values).all()


@pytest.fixture(scope="module")
def risk():
    trades = {
        "bermudan": swaption(expiry=ANNUAL),
        "cash": swaption(expiry=ANNUAL, settlement="cash"),
        "european": swaption(),
    }
    price, quotes = jaxva.pricer(make_book(*one_set_each(trades), simulation={"grid": "6M"}), paths=16384)
    return jax.jit(lambda quotes: [price(quotes).by["netting_set"][name] for name in ("npv", "ucva", "dva")]), quotes


@pytest.mark.parametrize(("key", "bump"), [(("zero", "USD-SOFR"), 1e-3), (("volatility", "USD"), 5e-4)])
def test_deltas_and_vegas_through_exercise_agree_with_large_bumps(risk, key, bump):
    price, quotes = risk
    _, slopes = jax.jvp(lambda by: price(quotes.shifted(key, by)), (0.0,), (1.0,))
    bumped = (np.array(price(quotes.shifted(key, bump))) - np.array(price(quotes.shifted(key, -bump)))) / (2 * bump)
    assert np.array(slopes[:2]) == pytest.approx(bumped[:2], rel=0.01)
    # The jump at exercise is the same for both parties, and so is its noise. In dva it cancels the rest of the delta.
    assert np.array(slopes[2]) == pytest.approx(bumped[2], abs=0.005 * bumped[1].max())
