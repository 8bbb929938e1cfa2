"""SA-CCR on plain descriptions. The worked examples are the Basel Committee's: BCBS 279, Annexes 4a and 4b."""

import numpy as np
import pandas as pd
import pytest
from scipy.stats import norm

from jaxva import BookError
from jaxva.api.sa_ccr import sa_ccr


def described(asset_class, risk_factor, side, notional, end, value=0, **more):
    named = {"asset_class": asset_class, "risk_factor": risk_factor, "side": side, "notional": notional}
    return {"netting_set": "SET", **named, "end": end, "value": value} | more


def exposure(*trades, rules=None, **terms):
    sets = pd.DataFrame([{"netting_set": "SET"} | terms])
    return sa_ccr(pd.DataFrame(trades), sets, rules=rules).iloc[0]


RATES = [
    described("interest_rate", "USD", "long", 10000, 10, 30),
    described("interest_rate", "USD", "short", 10000, 4, -20),
    described("interest_rate", "EUR", "long", 5000, 11, 50, start=1, option="put", expiry=1, price=0.06, strike=0.05),
]
CREDIT = [
    described("credit", "Firm A", "long", 10000, 3, 20, subclass="AA"),
    described("credit", "Firm B", "short", 10000, 6, -40, subclass="BBB"),
    described("credit", "CDX.IG", "long", 10000, 5, 0, subclass="investment_index"),
]
COMMODITIES = [
    described("commodity", "crude oil", "long", 10000, 0.75, -50, subclass="energy"),
    described("commodity", "crude oil", "short", 20000, 2, -30, subclass="energy"),
    described("commodity", "silver", "long", 10000, 5, 100, subclass="metals"),
]
WEEKLY = {"threshold": 0, "mta": 5, "nica": 150, "collateral": 200, "call_period": 5}


@pytest.mark.parametrize(
    ("trades", "terms", "cost", "add_on", "multiplier", "ead"),
    [
        (RATES, {}, 60, 347, 1, 569),
        (CREDIT, {}, 0, 282, 0.965, 381),
        (COMMODITIES, {}, 20, 3841, 1, 5406),
        (RATES + CREDIT, {}, 40, 629, 1, 936),
        (RATES + COMMODITIES, WEEKLY, 0, 1401, 0.958, 1879),
    ],
)
def test_the_basel_committees_five_examples(trades, terms, cost, add_on, multiplier, ead):
    found = exposure(*trades, **terms)
    assert [found.replacement_cost, found.add_on, found.ead] == pytest.approx([cost, add_on, ead], abs=0.5)
    assert found.multiplier == pytest.approx(multiplier, abs=5e-4)


@pytest.mark.parametrize(
    ("value", "collateral", "mta", "nica", "cost"),
    [(80, 90, 1, 10, 0), (80, 79.5, 1, 0, 1), (-50, -50, 0, 0, 0), (-50, -60, 0, -10, 10), (50, 80, 0, 20, 0)],
)
def test_the_basel_committees_five_replacement_costs(value, collateral, mta, nica, cost):
    trade = described("interest_rate", "EUR", "long", 1000, 10, value)
    assert exposure(trade, threshold=0, mta=mta, nica=nica, collateral=collateral).replacement_cost == cost


def test_a_margined_set_is_never_worse_than_an_unmargined_one():
    assert exposure(*RATES, threshold=1e6).ead == pytest.approx(exposure(*RATES).ead)


def test_a_pair_nets_with_its_inverse_and_not_with_another():
    long = described("fx", "EURUSD", "long", 1000, 0.25)
    assert exposure(long, described("fx", "USDEUR", "long", 400, 4)).add_on_fx == pytest.approx(0.04 * 100)
    assert exposure(long, described("fx", "USDJPY", "long", 400, 4)).add_on_fx == pytest.approx(0.04 * 900)


def test_equities_offset_through_their_common_factor():
    index = described("equity", "SPX", "short", 1000, 2, subclass="index")
    expected = np.sqrt((0.5 * 320 - 0.8 * 200) ** 2 + 0.75 * 320**2 + 0.36 * 200**2)
    assert exposure(described("equity", "ACME", "long", 1000, 2), index).add_on_equity == pytest.approx(expected)


def test_three_maturity_buckets_have_the_rules_correlations():
    ends, signs = np.array([0.5, 3, 8]), np.array([1, -1, 1])
    a, b, c = signs * 1000 * (1 - np.exp(-0.05 * ends)) / 0.05 * np.sqrt(np.minimum(ends, 1))
    trades = [
        described("interest_rate", "USD", s, 1000, e) for s, e in zip(("long", "short", "long"), ends, strict=True)
    ]
    expected = 0.005 * np.sqrt(a**2 + b**2 + c**2 + 1.4 * a * b + 1.4 * b * c + 0.6 * a * c)
    assert exposure(*trades).add_on == pytest.approx(expected)


def test_basis_volatility_and_tranche_trades_are_scaled_and_kept_apart():
    plain = exposure(RATES[0]).add_on
    assert exposure(RATES[0], RATES[0] | {"side": "short", "basis": "3M/6M"}).add_on == pytest.approx(1.5 * plain)
    assert exposure(RATES[0], RATES[0] | {"side": "short", "volatility": "yes"}).add_on == pytest.approx(6 * plain)
    tranche = exposure(CREDIT[2] | {"attachment": 0.03, "detachment": 0.07}).add_on
    assert tranche == pytest.approx(exposure(CREDIT[2]).add_on * 15 / (1.42 * 1.98))


@pytest.mark.parametrize(("stated", "shift"), [({}, 0.005), ({"shift": 0.02}, 0.02)])
def test_negative_rates_are_shifted(stated, shift):
    option = RATES[0] | {"option": "call", "expiry": 2, "price": -0.004, "strike": -0.003} | stated
    delta = norm.cdf((np.log((shift - 0.004) / (shift - 0.003)) + 0.25) / (0.5 * np.sqrt(2)))
    assert exposure(option).add_on == pytest.approx(delta * exposure(RATES[0]).add_on)


def test_a_parameter_can_be_replaced():
    rules = {"alpha": 1.0, "interest_rate": {"all": {"factor": 0.01}}}
    assert exposure(RATES[0], rules=rules).ead == pytest.approx(30 + 2 * exposure(RATES[0]).add_on)
    with pytest.raises(BookError, match='Did you mean "alpha"'):
        exposure(RATES[0], rules={"alpah": 1.0})
    with pytest.raises(BookError, match="within 0 to 1"):
        exposure(RATES[0], rules={"equity": {"index": {"correlation": 80}}})


@pytest.mark.parametrize(
    ("change", "message"),
    [
        ({"asset_class": "credit", "subclass": "ZZ"}, 'line 2: subclass "zz" is not one of credit'),
        ({"option": "call"}, "an option needs expiry"),
        ({"end": -1}, "0 <= start < end"),
        ({"asset_class": "fx"}, "must be a pair"),
        ({"netting_set": "SETT"}, 'Did you mean "SET"'),
    ],
)
def test_a_bad_description_is_refused_with_its_place(change, message):
    with pytest.raises(BookError, match=message):
        exposure(RATES[0] | change)
