"""SA-CVA: its aggregation against the rule's own matrices, and its inputs against the rule's own bumps."""

import numpy as np
import pandas as pd
import pytest
from books import EURO_MODELS, MARKET, make_book, metric, swap

import jaxva
from jaxva.adjust.capital.sa_cva import FACTOR
from jaxva.adjust.capital.sa_cva_charge import sa_cva_charges
from jaxva.book.rules import published

RATE_TENORS, SPREAD_TENORS = ("1Y", "2Y", "5Y", "10Y", "30Y"), ("6M", "1Y", "3Y", "5Y", "10Y")


def charge(*rows):
    """Each row is a factor's labels, its sensitivity and its hedges'."""
    table = pd.DataFrame(rows, columns=[*FACTOR, "cva", "hedge"])
    return sum(sa_cva_charges(table, table.cva.to_numpy()[None], published()["sa_cva"]).values())[0]


def simple(kind, measure, bucket, weight, cva, hedge=0.0, tenor=""):
    return kind, measure, bucket, "", tenor, weight, "", 0, cva, hedge


@pytest.mark.parametrize("hedge", [0.0, 400.0])
def test_rates_and_fx(hedge):
    two, five = 0.0093 * 1000, 0.0074 * (-3000 - hedge)
    dollars = np.sqrt(two**2 + five**2 + 2 * 0.87 * two * five + 0.01 * (0.0074 * hedge) ** 2)
    francs = 0.0158 * 2000
    rates = np.sqrt(dollars**2 + francs**2 + 2 * 0.5 * max(two + five, -dollars) * francs)
    euros, yen = 0.11 * (500 - hedge), 0.11 * -200
    fx = np.sqrt(euros**2 + 0.01 * (0.11 * hedge) ** 2 + yen**2 + 2 * 0.6 * euros * yen)
    found = charge(
        simple("interest_rate", "delta", "USD", 0.0093, 1000, tenor="2Y"),
        simple("interest_rate", "delta", "USD", 0.0074, -3000, hedge, "5Y"),
        simple("interest_rate", "delta", "CHF", 0.0158, 2000, tenor="parallel"),
        simple("interest_rate", "vega", "USD", 1.0, 7),
        simple("fx", "delta", "EUR", 0.11, 500, hedge),
        simple("fx", "delta", "JPY", 0.11, -200),
    )
    assert found == pytest.approx(rates + 7 + fx)


def test_equity_buckets():
    rows = [
        simple("equity", "delta", bucket, 1.0, size) for bucket, size in (("5", 1), ("11", 2), ("12", 3), ("13", 4))
    ]
    assert charge(*rows) == pytest.approx(np.sqrt(30 + 2 * (0.45 * (3 + 4) + 0.75 * 12)))


@pytest.mark.parametrize("hedged", [0, 1])
def test_credit_spreads(hedged):
    names = [("2", "A", "A", 0, 0.05), ("2", "B", "A", 1, 0.12), ("2", "C", "C", 0, 0.05), ("4", "D", "D", 1, 0.085)]
    names += [("8", "I", "I", 0, 0.015), ("8", "J", "J", 1, 0.05)]
    random = np.random.default_rng(1)
    rows = [
        (
            "credit_spread",
            "delta",
            bucket,
            name,
            tenor,
            weight,
            group,
            quality,
            random.normal(1),
            hedged * random.normal(),
        )
        for bucket, name, group, quality, weight in names
        for tenor in SPREAD_TENORS
    ]

    def rho(a, b):
        name = 1 if a[3] == b[3] else 0.9 if a[6] == b[6] else 0.8 if a[2] == "8" else 0.5
        return name * (1 if a[4] == b[4] else 0.9) * (1 if a[7] == b[7] else 0.8)

    sizes, sums = [], []
    for bucket in "248":
        own = [row for row in rows if row[2] == bucket]
        net, hedge = np.array([(row[5] * (row[8] - row[9]), row[5] * row[9]) for row in own]).T
        sizes.append(np.sqrt(net @ np.array([[rho(a, b) for a in own] for b in own]) @ net + 0.01 * hedge @ hedge))
        sums.append(np.clip(net.sum(), -sizes[-1], sizes[-1]))
    cross = 0.15 * sums[0] * sums[1] + 0.45 * sums[2] * (sums[0] + sums[1])
    assert charge(*rows) == pytest.approx(np.sqrt(np.sum(np.square(sizes)) + 2 * cross))


# Quoted at the regulatory tenors, so that the regulation's bumps are bumps of quotes.
QUOTES = dict.fromkeys(key for key in MARKET if key[0] == "zero" or key[:2] == ("hazard", "ALDER"))
QUOTES |= {("zero", "USD-SOFR", tenor): 0.036 + 0.001 * place for place, tenor in enumerate(RATE_TENORS)}
QUOTES |= {("zero", "EUR-ESTR", tenor): 0.02 + 0.002 * place for place, tenor in enumerate(RATE_TENORS)}
QUOTES |= {("cds", "ALDER", tenor): 0.01 + 0.002 * place for place, tenor in enumerate(SPREAD_TENORS)}
TRADES = [
    swap(end="2038-06-24"),
    swap(type="xccy_swap", currency="EUR", notional=3e7, index=None, rate=0.02, end="2033-06-24")
    | {"currency2": "USD", "notional2": 3.4e7, "index2": "USD-SOFR"},
    swap(netting_set="BIRCH", notional=2e6),
]
SETS = {"ALDER": {"sector": "technology", "rating": "A"}}
SMALL = {"model": EURO_MODELS, "simulation": {"paths": 2048, "grid": "6M"}}


@pytest.fixture(scope="module")
def hedged():
    hedges = {"CDS": {"counterparty": "ALDER", "notional": 1e6, "maturity": 1831 / 365}}
    return jaxva.run(make_book(TRADES, SETS, QUOTES, capital={"hedges": hedges, "hedge_trades": ["T2"]}, **SMALL))


def column(result, name, risk_class, measure, key):
    table = result.sa_cva
    rows = (table.risk_class == risk_class) & (table.measure == measure) & ((table.bucket == key) | (table.name == key))
    return table[name][rows].to_numpy()


@pytest.mark.slow
def test_sensitivities_are_the_regulations_own_bumps(hedged):
    """Each bump is made both ways: one way alone carries half its size times the gamma too."""
    price, quotes = jaxva.pricer(make_book(TRADES, SETS, QUOTES, **SMALL))
    assert price(quotes).ucva == pytest.approx(metric(hedged, "ucva"))

    def bump(key, size):
        return float(price(quotes.shifted(key, size)).ucva - price(quotes.shifted(key, -size)).ucva) / 2

    def absolute(*key):
        return bump(key, 1e-4) / 1e-4

    def relative(*key):
        return bump(key, 0.01 * quotes[key]) / 0.01

    bumps = {
        ("interest_rate", "delta", "USD"): [absolute("zero", "USD-SOFR", tenor) for tenor in RATE_TENORS],
        ("interest_rate", "delta", "EUR"): [absolute("zero", "EUR-ESTR", tenor) for tenor in RATE_TENORS],
        ("credit_spread", "delta", "ALDER"): [absolute("cds", "ALDER", tenor) for tenor in SPREAD_TENORS],
        ("interest_rate", "vega", "USD"): [relative("volatility", "USD")],
        ("interest_rate", "vega", "EUR"): [relative("volatility", "EUR")],
        ("fx", "delta", "EUR"): [relative("fx", "EURUSD")],
        ("fx", "vega", "EUR"): [relative("volatility", "EURUSD")],
    }
    for key, bumped in bumps.items():
        print(key, column(hedged, "sensitivity", *key) / np.where(np.array(bumped) == 0, 1, bumped), bumped)
    for key, bumped in bumps.items():
        assert column(hedged, "sensitivity", *key) == pytest.approx(np.array(bumped), rel=0.01, abs=1e-3), key


@pytest.mark.slow
def test_hedges_have_their_own_sensitivities(hedged):
    """A five-year CDS moves with the five-year spread alone, by its annuity, which is a little under its life."""
    protection = column(hedged, "hedge", "credit_spread", "delta", "ALDER")
    assert np.delete(protection, 3) == pytest.approx(0, abs=1e-3)
    time = np.linspace(0, 1831 / 365, 500)
    assert protection[3] == pytest.approx(
        1e6 * np.trapezoid(np.exp(-(0.038 + 0.025) * time), time) * 365 / 360, rel=0.01
    )
    higher = QUOTES | {("zero", "USD-SOFR", tenor): QUOTES["zero", "USD-SOFR", tenor] + 1e-4 for tenor in RATE_TENORS}
    moved = (
        jaxva.run(make_book(TRADES, SETS, higher, capital={"sa_cva": False}, **SMALL)).npv.npv[2] - hedged.npv.npv[2]
    )
    assert column(hedged, "hedge", "interest_rate", "delta", "USD").sum() == pytest.approx(moved / 1e-4, rel=1e-3)


@pytest.mark.slow
def test_the_capital_is_that_of_the_table(hedged):
    table = hedged.sa_cva.assign(group=hedged.sa_cva.name, quality=0, cva=hedged.sa_cva.sensitivity)
    found = hedged.capital.set_index("measure").loc["sa_cva"]
    assert found.value == pytest.approx(charge(*table[[*FACTOR, "cva", "hedge"]].itertuples(index=False)))
    assert 0 < found.stderr < 0.02 * found.value
    assert column(hedged, "risk_weight", "credit_spread", "delta", "ALDER") == pytest.approx(0.02)
    assert list(column(hedged, "bucket", "credit_spread", "delta", "BIRCH")) == ["7"] * 5
