"""A book's exposures at default, BA-CVA, and the capital projected for `kva`."""

import jax
import numpy as np
import pandas as pd
import pytest
from books import EURO_MODELS, REFERENCE, TODAY, cashflow, make_book, metric, profile, swap
from scipy.stats import norm

import jaxva
from jaxva.adjust.capital.netting_sets import describe_contracts
from jaxva.api.sa_ccr import sa_ccr
from jaxva.api.what_if import what_if
from jaxva.engine.plan import make_plan
from jaxva.examples.green_kenyon import TENORS, synthetic_history
from jaxva.resolve.resolved import resolve

QUICK = {"sa_cva": False}
SETS = {"ALDER": {"sector": "Consumer", "rating": "BBB-"}, "BIRCH": {"sector": "energy", "rating": "BB"}}
TRADES = [
    swap(),
    swap(side="receive", notional=4e7, end="2029-06-25"),
    swap(netting_set="BIRCH", side="receive", rate=0.045),
]


def measure(result, name, of="book", column="value"):
    level = "book" if of == "book" else "netting_set"
    return result.capital.set_index(["level", "name", "measure"])[column].to_dict()[level, of, name]


def years(date):
    return (np.datetime64(date, "D") - np.datetime64(TODAY)).astype(int) / 365


def duration(start, end):
    return (np.exp(-0.05 * start) - np.exp(-0.05 * end)) / 0.05


def run(trades=TRADES, sets=SETS, market=None, **capital):
    return jaxva.run(make_book(trades, sets, market, capital=QUICK | capital), paths=2048)


@pytest.fixture(scope="module")
def pair():
    return run()


def own_cva(result, name, weight, maturity):
    return weight * duration(0, maturity) * measure(result, "sa_ccr_ead", name) / 1.4


def scva(result):
    """The swaps pay two business days after their ends."""
    alder = (1e8 * years("2031-06-26") + 4e7 * years("2029-06-27")) / 1.4e8
    return np.array([own_cva(result, "ALDER", 0.03, alder), own_cva(result, "BIRCH", 0.07, years("2031-06-26"))])


def test_exposures_at_default_are_those_worked_from_the_rules(pair):
    start, value = years("2026-06-24"), pair.npv.npv[2]
    add_on = 0.005 * 1e8 * duration(start, years("2031-06-24"))
    assert value > 0
    assert measure(pair, "sa_ccr_ead", "BIRCH") == pytest.approx(1.4 * (value + add_on))
    assert measure(pair, "cem_ead", "BIRCH") == pytest.approx(value + 0.015 * 1e8)
    values = pair.npv.npv[:2]
    net = max(values.sum(), 0)
    ratio = net / values.clip(0).sum()
    assert measure(pair, "cem_ead", "ALDER") == pytest.approx(net + (0.4 + 0.6 * ratio) * (1.5e6 + 0.005 * 4e7))
    first = profile(pair, "BIRCH").ee.cummax()[:5]
    steps = np.diff([years(date) for date in first.index])
    assert measure(pair, "imm_ead", "BIRCH") == pytest.approx(1.4 * first.to_numpy()[1:] @ steps)
    assert 0 < measure(pair, "imm_ead", column="stderr") < 0.01 * measure(pair, "imm_ead")


def test_reduced_ba_cva(pair):
    alone = scva(pair)
    assert measure(pair, "ba_cva", "ALDER") == pytest.approx(0.65 * alone[0])
    assert measure(pair, "ba_cva") == pytest.approx(0.65 * np.sqrt((0.5 * alone.sum()) ** 2 + 0.75 * alone @ alone))


def test_ba_cva_with_each_kind_of_hedge(pair):
    hedges = {
        "A": {"counterparty": "ALDER", "notional": 1e6, "maturity": 5},
        "B": {"counterparty": "BIRCH", "notional": 2e6, "maturity": 3, "relation": "related", "rating": "A"},
        "C": {"counterparty": "BIRCH", "notional": 5e5, "maturity": 4, "relation": "sector"},
        "D": {
            "relation": "index",
            "notional": 1e6,
            "maturity": 5,
            "sector": "financials",
            "rating": "A",
            "spread": 0.01,
        },
    }
    a, b, c, d = 0.03e6 * duration(0, 5), 0.06e6 * duration(0, 3), 0.035e6 * duration(0, 4), 0.035e6 * duration(0, 5)
    net = scva(pair) - [a, 0.8 * b + 0.5 * c]
    hedged = np.sqrt((0.5 * net.sum() - d) ** 2 + 0.75 * net @ net + 0.36 * b**2 + 0.75 * c**2)
    result = run(hedges=hedges)
    assert measure(result, "ba_cva_reduced") == pytest.approx(measure(pair, "ba_cva"))
    assert measure(result, "ba_cva") == pytest.approx(0.25 * measure(pair, "ba_cva") + 0.75 * 0.65 * hedged)


def test_projected_capital_starts_at_todays(pair):
    for name, weight in (("ALDER", 0.75), ("BIRCH", 1.0)):
        today = 0.08 * weight * measure(pair, "sa_ccr_ead", name) + measure(pair, "ba_cva", name)
        assert profile(pair, name).capital.iloc[0] == pytest.approx(today) == measure(pair, "capital", name)
        assert profile(pair, name).capital.iloc[-1] == 0
    share = measure(pair, "ba_cva") / (0.65 * scva(pair).sum())
    assert any(f"{share:.4f}" in note for note in pair.info["notes"])
    whole = profile(run(cva_share=share), "book", "book").capital.iloc[0]
    assert whole == pytest.approx(measure(pair, "default_risk") + measure(pair, "ba_cva"))


def test_kva_of_constant_capital_is_its_closed_form():
    """With no interest, a receivable's exposure is 1.4 times its amount until it is paid."""
    market = {("zero", "USD-SOFR", tenor): 0.0 for tenor in ("1Y", "5Y", "30Y")}
    capital, model = QUICK | {"cva_share": 0, "cost": 0.12}, {"USD": {"volatility": 0.0}}
    # Paid halfway between two dates, where the trapezoid rule puts a jump.
    book = make_book([cashflow(end="2031-07-31")], market=market, capital=capital, model=model)
    result, hazard = jaxva.run(book, paths=256), 0.03 + 0.015
    assert profile(result).capital[:21].to_numpy() == pytest.approx(0.08 * 1.4e6)
    expected = 0.12 * 0.08 * 1.4e6 * (1 - np.exp(-hazard * years("2031-07-31"))) / hazard
    assert metric(result, "kva") == pytest.approx(expected, rel=1e-4)
    notes = " ".join(result.info["notes"])
    assert 'count as "other": ALDER' in notes
    assert "count as unrated: ALDER" in notes


@pytest.mark.thorough
def test_a_sets_capital_depends_on_neither_other_sets_nor_names_nor_order(pair):
    """Case 1."""
    hazards = {("hazard", "ALDER", "5Y"): 0.05, ("hazard", "BIRCH", "5Y"): 0.03}
    other = {"ALDER": "BIRCH", "BIRCH": "ALDER"}
    renamed = [trade | {"netting_set": other[trade["netting_set"]]} for trade in reversed(TRADES)]
    reverse = run(renamed, {other[name]: terms for name, terms in SETS.items()}, hazards)
    alone = run(TRADES[2:], {"BIRCH": SETS["BIRCH"]})
    for result, name in ((reverse, "ALDER"), (alone, "BIRCH")):
        assert metric(result, "kva", name) == pytest.approx(metric(pair, "kva", "BIRCH"), rel=1e-6)
        for each in ("sa_ccr_ead", "cem_ead", "imm_ead", "ba_cva", "capital"):
            assert measure(result, each, name) == pytest.approx(measure(pair, each, "BIRCH"), rel=1e-6)
    assert 0 < metric(pair, "kva", column="stderr") < 0.01 * metric(pair, "kva")


def foreign_book():
    """With no interest, only the prices move."""
    models = {
        "USD": {"volatility": 0.0},
        "EUR": {"mean_reversion": 0.02, "volatility": 0.0},
        "EURUSD": {"volatility": 0.1},
        "ACME": {"volatility": 0.25},
        "BOLT": {"volatility": 0.3},
    }
    market = {("zero", name, t): 0.0 for name in ("USD-SOFR", "EUR-ESTR") for t in ("1Y", "5Y", "30Y")}
    market |= {("fx", "EURUSD", ""): 1.15, ("spot", "ACME", ""): 50.0, ("spot", "BOLT", ""): 20.0}
    shares = {"netting_set": "BIRCH", "type": "forward", "currency": "USD", "expiry": "2028-06-15"}
    trades = [
        {"netting_set": "ALDER", "type": "fx_forward", "side": "sell", "currency": "USD", "notional": 1.1e7}
        | {"currency2": "EUR", "notional2": 1e7, "end": "2028-06-15"},
        shares | {"side": "buy", "underlying": "ACME", "notional": 1e5, "strike": 50},
        shares | {"side": "sell", "underlying": "BOLT", "notional": 2e5, "strike": 20},
    ]
    return make_book(trades, SETS, market, model=models, capital=QUICK)


def test_exposure_is_projected_on_each_path():
    """Against the rule itself, integrated over the lognormal prices by quadrature."""
    result, date = jaxva.run(foreign_book(), paths=8192), "2027-12-15"
    time, left = years(date), years("2028-06-15") - years(date)
    z = norm.ppf((np.arange(1000) + 0.5) / 1000)

    def price(spot, volatility):
        return spot * np.exp(volatility * np.sqrt(time) * z - volatility**2 * time / 2)

    def mean_exposure(value, add_on):
        multiplier = np.minimum(1, 0.05 + 0.95 * np.exp(value / (1.9 * add_on)))
        return np.mean(1.4 * (np.maximum(value, 0) + multiplier * add_on))

    euros, long, short = price(1.15e7, 0.1), price(5e6, 0.25)[:, None], price(4e6, 0.3)[None]
    equity = 0.32 * np.sqrt(left * (0.25 * (long - short) ** 2 + 0.75 * (long**2 + short**2)))
    assert profile(result).ead[date] == pytest.approx(mean_exposure(euros - 1.1e7, 0.04 * euros * left**0.5), rel=3e-3)
    assert profile(result, "BIRCH").ead[date] == pytest.approx(mean_exposure(long - short - 1e6, equity), rel=3e-3)


@pytest.mark.thorough
def test_options_have_the_supervisory_deltas_of_their_forwards():
    """On flat curves the forward rates are known, and the same trades can be described plainly."""
    market = {("zero", "USD-SOFR", t): 0.04 for t in ("1Y", "5Y", "30Y")}
    market |= {("zero", "EUR-ESTR", t): -0.005 for t in ("1Y", "30Y")}
    dates = {"start": "2027-06-15", "end": "2029-06-15", "pay_lag": 0, "pay_lag2": 0}
    option = {"type": "swaption", "side": "buy", "option": "receiver", "expiry": "2027-06-15", "settlement": "cash"}
    trades = [
        swap(netting_set="SWAPTION", rate=0.03, **dates, **option),
        swap(netting_set="FLOOR", type="floor", side="sell", currency="EUR", index="EUR-ESTR", rate=-0.004, **dates),
        {"netting_set": "FX", "type": "fx_option", "side": "buy", "option": "call", "expiry": "2027-06-15"}
        | {"currency": "USD", "notional": 1.2e7, "currency2": "EUR", "notional2": 1e7},
        cashflow(netting_set="FX", currency="EUR", notional=1e6),
    ]
    sets = {trade["netting_set"]: {"counterparty": "ALDER"} for trade in trades}
    result = jaxva.run(make_book(trades, sets, market, model=EURO_MODELS, capital=QUICK), paths=256)

    one, two, three = (years(f"{year}-06-15") for year in (2027, 2028, 2029))
    annuity = (np.exp(-0.04 * two) * (two - one) + np.exp(-0.04 * three) * (three - two)) * 365 / 360
    floating = np.exp(-0.04 * one) - np.exp(-0.04 * three)
    rates = {"asset_class": "interest_rate", "risk_factor": "any", "option": "put"}
    fx = {"netting_set": "FX", "asset_class": "fx", "risk_factor": "EURUSD", "side": "long", "end": one}
    plain = [
        rates | {"netting_set": "SWAPTION", "side": "long", "notional": 1e8, "start": one, "end": three}
        | {"maturity": one, "expiry": one, "strike": 0.03, "price": floating / annuity},
        *(
            rates | {"netting_set": "FLOOR", "side": "short", "notional": 1.15e8, "start": start, "end": end}
            | {"expiry": end, "strike": -0.004, "price": np.expm1(-0.005 * (end - start)) / (end - start) * 360 / 365}
            for start, end in ((one, two), (two, three))
        ),
        fx | {"notional": 1.15e7, "option": "put", "expiry": one, "strike": 1.2, "price": 1.15 * np.exp(0.045)},
        fx | {"notional": 1.15e6},
    ]  # fmt: skip
    for row in sa_ccr(pd.DataFrame(plain).assign(value=0)).itertuples():
        assert measure(result, "sa_ccr_add_on", row.netting_set) == pytest.approx(row.add_on, rel=1e-6)


@pytest.mark.thorough
def test_collateral_terms_reach_sa_ccr_as_they_do_for_plain_descriptions():
    two_way = {"counterparty": "ALDER", "threshold_counterparty": 0, "threshold_bank": 0, "mpor_days": 14}
    sets = {
        "SHORT": two_way | {"collateral": 6e5},
        "CUSHION": two_way | {"threshold_counterparty": 3e5, "mta": 1e5, "independent_amount_counterparty": 5e4},
        "ONE_WAY": two_way | {"threshold_counterparty": None},
    }
    result = run([swap(netting_set=name, rate=0.033) for name in sets], sets)
    value = result.npv.npv[0]
    trade = {"asset_class": "interest_rate", "risk_factor": "USD", "side": "long", "notional": 1e8, "value": value}
    trades = pd.DataFrame({"netting_set": list(sets), "start": years("2026-06-24"), "end": years("2031-06-24")} | trade)
    terms = {
        "collateral": [6e5, value - 2.5e5, 0],
        "threshold": [0, 3e5, None],
        "mta": [0, 1e5, 0],
        "nica": [0, 5e4, 0],
    }
    for row in sa_ccr(trades, pd.DataFrame({"netting_set": list(sets)} | terms)).itertuples():
        assert measure(result, "sa_ccr_ead", row.netting_set) == pytest.approx(row.ead)
        assert profile(result, row.netting_set).ead.iloc[0] == pytest.approx(row.ead)


def test_each_type_of_trade_has_its_class_and_direction():
    term = {"currency": "EUR", "index": "EUR-EURIBOR-6M"}
    euros = {"netting_set": "ALDER", "currency": "EUR", "notional": 1e8, "currency2": "USD", "notional2": 1.2e8}
    trades = [
        swap(type="zero_coupon_swap"),
        swap(type="fra", side="sell", start="2026-12-15", end="2027-06-15", **term),
        swap(type="basis_swap", rate=None, index2="EUR-ESTR", **term),
        swap(type="leg", side="receive", index=None),
        euros | {"type": "ndf", "side": "sell", "expiry": "2027-06-11", "end": "2027-06-15"},
        swap(break_date="2028-06-15"),
        cashflow(currency="EUR", fee=100, fee_date="2030-06-15"),
    ]
    found = describe_contracts(resolve(make_book(trades, model=EURO_MODELS, capital={})))
    assert list(found.risk_factor) == ["USD", "EUR", "EUR", "USD", "EURUSD", "USD", "EURUSD"]
    assert list(found.notional / 1e8) == [1, -1, 1, -1, -1, 1, 0.01]
    assert list(found.basis != "") == [False, False, True, False, False, False, False]
    assert list(found.maturity[5:]) == [years("2028-06-15"), 1]


@pytest.mark.thorough
def test_an_amortising_notional_is_averaged_over_the_life_that_is_left():
    result = run([swap(notional_steps="2028-06-24:4e7"), *TRADES[1:]])
    start, step, end, short = map(years, ("2026-06-24", "2028-06-24", "2031-06-24", "2029-06-25"))
    long = (1e8 * (step - start) + 4e7 * (end - step)) / (end - start) * duration(start, end)
    short = -4e7 * duration(start, short)
    expected = 0.005 * np.sqrt(long**2 + short**2 + 1.4 * long * short)
    assert measure(result, "sa_ccr_add_on", "ALDER") == pytest.approx(expected)


@pytest.mark.thorough
def test_market_risk_capital_of_a_bond_is_a_fixed_share_of_its_value(tmp_path):
    """Two counterparties' payments offset, and what is left loses 1 - exp(-shock · time) on every path."""
    rates = synthetic_history(210)
    rates.to_csv(tmp_path / "USD.csv")
    trades = [cashflow(end="2030-06-15"), cashflow(netting_set="BIRCH", side="pay", notional=4e5, end="2030-06-15")]
    settings = {"initial_margin": {"history": {"USD": str(tmp_path / "USD.csv")}}, "simulation": {"grid": "1Y"}}
    result = jaxva.run(make_book(trades, capital=QUICK | {"market_risk": {}}, **settings), paths=1024)
    time = np.array([years(date) for date in result.market_risk.date])
    left = np.maximum(years("2030-06-15") - time, 0)
    shocks = np.array([np.interp(left, list(TENORS.values()), row) for row in rates.diff(10).dropna().to_numpy()])
    expected = 1.5 * np.sort(-np.expm1(-shocks * left), axis=0)[-5:].mean(axis=0) * result.npv.npv.sum()
    assert result.market_risk.capital.to_numpy() == pytest.approx(expected, rel=2e-3, abs=1e-6)
    assert measure(result, "market_risk") == pytest.approx(expected[0], rel=1e-3)
    cost = 0.1 * np.trapezoid(expected * np.exp(-0.015 * time), time)
    assert metric(result, "kva_market") == pytest.approx(cost, rel=2e-3)


@pytest.mark.parametrize(
    ("terms", "capital", "message"),
    [
        ({"sector": "finanshals"}, {}, 'line 2: sector "finanshals" is not a regulatory sector. Did you mean'),
        ({"rating": "ZZ"}, {}, 'rating "ZZ" is not a known rating'),
        ({}, {"risk_weights": {"ALDR": 0.2}}, r'\[capital.risk_weights\] "ALDR" is not in this book'),
        ({}, {"hedges": {"H": {"relation": "index", "notional": 1, "maturity": 5}}}, "spread is missing"),
        ({}, {"rules": {"ba_cva": {"risk_weights": {"other": 0.05}}}}, r"must have the form of \[0.05, 0.12\]"),
        ({}, {"market_risk": {}}, "needs histories"),
        ({}, {"cost": 10}, "cost is 10, but must be a number from 0 to 1"),
    ],
)
def test_bad_input_is_refused_before_any_simulation(terms, capital, message):
    with pytest.raises(jaxva.BookError, match=message):
        make_plan(make_book([swap()], {"ALDER": terms}, capital=capital))


@pytest.mark.thorough
def test_kva_has_the_derivatives_of_finite_differences():
    option = swap(type="swaption", side="sell", option="payer", expiry="2027-06-22", start="2027-06-24")
    trades = [swap(), option | {"settlement": "cash"}, swap(netting_set="BIRCH")]
    sets = SETS | {"BIRCH": {"threshold_counterparty": 5e5, "threshold_bank": 5e5}}
    price, quotes = jaxva.pricer(make_book(trades, sets, capital=QUICK), paths=512)
    gradient = jax.grad(lambda own: price(own).kva)(quotes)
    assert np.isfinite(gradient.values).all()
    keys = [("zero", "USD-SOFR", "5Y"), ("hazard", "ALDER", "5Y"), ("volatility", "USD"), ("threshold_counterparty",)]
    for key in keys:
        step = 1e-6 * quotes[key]
        moved = price(quotes.shifted(key, step)).kva - price(quotes.shifted(key, -step)).kva
        np.testing.assert_allclose(gradient[key], moved / (2 * step), rtol=1e-3)


@pytest.mark.thorough
@pytest.mark.parametrize("name", ["one_swap", "csa"])
def test_reference_books_run_with_an_empty_section(name):
    result = jaxva.run(jaxva.load(REFERENCE / name, settings={"capital": {}}), paths=1024)
    assert all(measure(result, each) > 0 for each in ("sa_ccr_ead", "cem_ead", "imm_ead", "ba_cva", "sa_cva"))
    assert metric(result, "kva") > 0
    assert profile(result, "book", "book").capital.iloc[0] == pytest.approx(measure(result, "capital"))


@pytest.mark.thorough
def test_single_precision_gives_the_same_kva(pair):
    book = make_book(TRADES, SETS, capital=QUICK, simulation={"precision": "float32"})
    assert metric(jaxva.run(book, paths=2048), "kva") == pytest.approx(metric(pair, "kva"), rel=1e-4)


@pytest.mark.slow
def test_the_what_if_is_the_difference_of_two_runs(pair, tmp_path):
    jaxva.run(make_book([TRADES[0], TRADES[2]], SETS, capital=QUICK), paths=2048, out=tmp_path)
    before = pd.read_csv(tmp_path / "xva.csv").query("level == 'book' and metric == 'kva'").value.item()
    change = what_if(tmp_path, pd.DataFrame([TRADES[1] | {"trade_id": "NEW"}])).incremental
    found = change.query("level == 'book' and metric == 'kva'").value.item()
    assert found == pytest.approx(metric(pair, "kva") - before, rel=1e-5)


@pytest.mark.thorough
def test_a_lone_payment_counts_at_its_maturity_and_has_no_add_on():
    result = jaxva.run(make_book([cashflow(end="2036-06-16")], {"ALDER": SETS["ALDER"]}, capital=QUICK), paths=256)
    value, duration = result.npv.npv.item(), (1 - np.exp(-0.05 * years("2036-06-16"))) / 0.05
    assert measure(result, "ba_cva") == pytest.approx(0.65 * 0.03 * duration * value)
    assert measure(result, "cem_ead") == pytest.approx(value)


@pytest.mark.thorough
def test_a_trigger_in_force_today_is_the_threshold_of_the_replacement_cost():
    terms = {"counterparty": "BIRCH", "rating": "BB", "mpor_days": 14}
    sets = {
        "PLAIN": terms | {"threshold_counterparty": 1e5},
        "STEPPED": terms | {"threshold_counterparty": 5e7, "trigger_counterparty": "BBB:100000 B:0"},
        "SPRUNG": terms | {"trigger_counterparty": "BBB:100000"},
    }
    model = {"BIRCH": {"mean_reversion": 0.1, "volatility": 0.3}}
    book = make_book([swap(netting_set=name) for name in sets], sets, model=model, capital=QUICK)
    result = jaxva.run(book, paths=256)
    for name in ("STEPPED", "SPRUNG"):
        assert measure(result, "sa_ccr_ead", name) == pytest.approx(measure(result, "sa_ccr_ead", "PLAIN"))
