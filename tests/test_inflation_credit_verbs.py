"""Inflation and credit trades in the commands besides `run`, and beside the other features."""

import numpy as np
import pandas as pd
import pytest
from books import EURO_MODELS, make_book, metric, swap
from inflation_books import bond, cds, credit_book, credit_quotes, indexed, inflation_book, mixed_book, values

import jaxva
from jaxva.adjust.capital.netting_sets import describe_contracts
from jaxva.engine.plan import make_plan
from jaxva.resolve.missing import missing_inputs
from jaxva.scenarios.stepping import steps_between

SMALL = {"paths": 512, "grid": "6M"}
TRADES = [indexed(end="2031-06-17"), indexed("yoy_swap", end="2030-06-17", side="receive"), cds(start="2026-01-05")]


@pytest.mark.thorough
def test_a_what_if_and_a_stress_test_are_the_difference_of_two_runs():
    book = mixed_book(TRADES, simulation=SMALL)
    result = jaxva.run(book)
    new = [cds(side="sell", tenor="3Y"), bond(notional=1e6, inflation_index="USD-CPI")]
    joined = jaxva.run(mixed_book([*TRADES, *new], simulation=SMALL))
    change = jaxva.what_if(result, pd.DataFrame(new).assign(trade_id=["A", "B"], candidate="both"), compare=False)
    found = change.incremental.query("level == 'book'").set_index("metric").value
    for name in ("ucva", "fva"):
        assert found[name] == pytest.approx(metric(joined, name) - metric(result, name), rel=1e-4)

    scenarios = pd.DataFrame({"scenario": "up", "quote": ["inflation USD-CPI", "credit ELM"], "shift": 0.005})
    moved = book.market.value + 0.005 * book.market.kind.isin(("inflation_swap", "cds"))
    again = jaxva.run(jaxva.load(book, market=book.market.assign(value=moved)))
    stressed = jaxva.stress(book, scenarios).stress.query("level == 'book' and scenario == 'up'").set_index("metric")
    assert stressed.value["ucva"] == pytest.approx(metric(again, "ucva"), rel=1e-6)


@pytest.mark.slow
def test_sa_ccr_is_the_basel_formula():
    """CRE52: add-on = factor · notional · (1 - exp(-0.05 T)) / 0.05, in a hedging set each."""
    trades = [swap(start="2026-06-15", side="receive"), indexed(start="2026-06-15", end="2031-06-24"), cds()]
    book = mixed_book(trades, capital={"sa_cva": False, "ratings": {"ELM": "BB"}}, simulation=SMALL)
    row = jaxva.run(book).capital.query("level == 'netting_set'").set_index("measure").value

    def add_on(factor, days):
        return factor * 1e8 * -np.expm1(-0.05 * days / 365) / 0.05

    assert row.sa_ccr_add_on_interest_rate == pytest.approx(2 * add_on(0.005, 1835))
    assert row.sa_ccr_add_on_credit == pytest.approx(add_on(0.0106, 1831))


def test_one_names_swaps_offset_across_currencies_in_sa_ccr():
    trades = [cds(notional=1.15e8), cds(side="sell", currency="EUR")]
    book = credit_book(trades, model=EURO_MODELS, capital={"sa_cva": False, "ratings": {"ELM": "A"}})
    contracts = describe_contracts(make_plan(book).resolved)
    assert contracts.asset.tolist() == [0, 0]
    assert contracts.notional.sum() == pytest.approx(0, abs=1e-3)


@pytest.mark.slow
@pytest.mark.filterwarnings("ignore:These names' spreads do not move")
def test_a_swap_that_hedge_proposes_is_booked_as_it_stands():
    book = make_book([swap(netting_set="BIRCH")], {"ALDER": {}}, simulation=SMALL)
    candidate = {"trade_id": "H", "netting_set": "ALDER", "type": "cds", "side": "sell", "notional": 1e6}
    proposed = jaxva.hedge(book, pd.DataFrame([candidate | {"name": "BIRCH", "tenor": "5Y"}]), "ucva").hedge_cds
    assert proposed.side.item() == "buy"
    booked = jaxva.load(book, trades=proposed)
    assert values(booked) == pytest.approx([0], abs=1e-3)


@pytest.mark.slow
@pytest.mark.filterwarnings("ignore:These credit indices have names whose spreads are independent")
def test_many_random_names_in_single_precision_are_those_in_double():
    """Beyond eight, names share one driver for what is their own."""
    names = [f"N{number}" for number in range(10)]
    market = {key: value for name in names for key, value in credit_quotes(name).items()}
    model = {name: {"mean_reversion": 0.2, "volatility": 0.7} for name in names}
    trades = [cds(name="TEN", rate=0.016), cds(name="N0", rate=0.016, netting_set="BIRCH"), TRADES[1]]
    book = inflation_book(trades, market=market, model=model, credit={"indices": {"TEN": names}}, simulation=SMALL)
    double, single = (
        jaxva.run(jaxva.load(book, settings={"simulation": {"precision": own}})) for own in ("float64", "float32")
    )
    for name in ("ALDER", "BIRCH"):
        assert metric(single, "ucva", name) == pytest.approx(metric(double, "ucva", name), rel=1e-4)


def test_all_that_they_lack_is_listed():
    missing = missing_inputs(make_book([indexed(start="2025-02-10"), cds(netting_set="OAK")]))
    assert {*map(tuple, missing.quotes[["kind", "name", "tenor"]].to_numpy())} >= {
        ("inflation_swap", "USD-CPI", "10Y"),
        ("cds", "ELM", "5Y"),
        ("cds", "OAK", "5Y"),
        ("recovery", "ELM", ""),
    }
    assert missing.fixings.date.tolist() == ["2024-11-01", "2024-12-01", "2026-03-01", "2026-04-01"]
    assert "[model.USD-CPI]" in missing.models


def test_explain_moves_inflation_with_the_rates_and_keeps_a_swaps_trade_date():
    old = mixed_book([indexed(), cds()])
    new = mixed_book(
        [indexed(), cds()], market={("inflation_swap", "USD-CPI", "10Y"): 0.03}, valuation_date="2026-06-25"
    )
    steps = dict(steps_between(old, new))
    assert steps["time"].trades.start[1] == pd.Timestamp("2026-06-15")
    assert [steps[own].market.query("kind == 'inflation_swap'").value.max() for own in ("time", "rates")] == [
        0.028,
        0.03,
    ]
