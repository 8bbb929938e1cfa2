"""Hedges of the dealer example, judged by full reruns and by the conditions of an optimum."""

from dataclasses import replace

import numpy as np
import pandas as pd
import pytest
import QuantLib as ql
from books import command, metric

import jaxva
from jaxva.api.hedge import hedge
from jaxva.book.covariance import read_covariance
from jaxva.engine.plan import make_plan
from jaxva.greeks.hedge import HedgeTerms, least_variance
from jaxva.greeks.moves import Moves, moves_of

NAMES = ["AIRLINE", "PENSION", "UTILITY"]
SWAP = {"type": "swap", "side": "pay", "notional": 1e7, "start": "2026-06-17"}
FORWARD = {"type": "fx_forward", "side": "buy", "currency": "EUR", "notional": 1e6, "end": "2027-06-17"}
DOLLARS = SWAP | {"currency": "USD", "index": "USD-SOFR", "rate": 0.037}
EUROS = SWAP | {"currency": "EUR", "index": "EUR-EURIBOR-6M", "rate": 0.027}
CDS = {"type": "cds", "side": "buy", "notional": 1e6, "tenor": "5Y", "rate": 0.01}
HEDGES = pd.DataFrame(
    [
        *({"trade_id": f"USD{years}", **DOLLARS, "end": f"{2026 + years}-06-17"} for years in (2, 5, 10)),
        {"trade_id": "EUR5", **SWAP, "end": "2031-06-17", "currency": "EUR", "index": "EUR-ESTR", "rate": 0.023},
        {"trade_id": "FX", **FORWARD, "currency2": "USD", "notional2": 1.18e6},
        *({"trade_id": name, **CDS, "name": name} for name in NAMES),
        {"trade_id": "USD7", **DOLLARS, "end": "2033-06-17"},
        *({"trade_id": f"EURIBOR{years}", **EUROS, "end": f"{2026 + years}-06-17"} for years in (7, 10)),
    ]
)


@pytest.fixture(scope="module")
def book(tmp_path_factory):
    return jaxva.load(
        jaxva.example("dealer", tmp_path_factory.mktemp("dealer")),
        settings={"simulation": {"paths": 4096, "integration": "grid"}},
    )


@pytest.fixture(scope="module")
def found(book):
    return hedge(book, HEDGES)


def protection_value(market, name):
    """Of a unit of five-year protection at 100bp, by QuantLib, on a flat discount curve at the five-year rate."""
    today, days = ql.Date(15, 6, 2026), ql.Actual365Fixed()
    ql.Settings.instance().evaluationDate = today
    rate = market.query("name == 'USD-SOFR' and tenor == '5Y'").value.item()
    discount = ql.YieldTermStructureHandle(ql.FlatForward(today, rate, days))
    terms = (1, ql.WeekendsOnly(), ql.Quarterly, ql.Following, ql.DateGeneration.CDS2015, ql.Actual360(), 0.4, discount)
    quotes = market[(market.kind == "cds") & (market.name == name)]
    helpers = [ql.SpreadCdsHelper(row.value, ql.Period(row.tenor), *terms) for row in quotes.itertuples()]
    curve = ql.DefaultProbabilityTermStructureHandle(ql.PiecewiseFlatHazardRate(today, helpers, days))
    contract = ql.MakeCreditDefaultSwap(
        ql.Period("5Y"), 0.01, nominal=1.0, dateGenerationRule=ql.DateGeneration.CDS2015
    )
    contract.setPricingEngine(ql.MidPointCdsEngine(curve, 0.4, discount))
    return contract.NPV()


@pytest.mark.thorough
def test_full_reruns_under_sampled_moves_lose_nine_tenths_of_their_variance(book, found):
    notional = found.hedge_notionals.set_index("trade_id").notional
    linear = HEDGES[HEDGES.type != "cds"].drop(columns=["name", "tenor"]).assign(netting_set="CLEARED")
    size = notional[linear.trade_id] / linear.notional.to_numpy()
    hedged = jaxva.load(
        book,
        trades=pd.concat([book.trades.astype(str), linear]),
        netting_sets=pd.DataFrame({"netting_set": [*NAMES, "CLEARED"], "counterparty": [*NAMES, "PENSION"]}),
    )
    moves = moves_of(read_covariance(found.hedge_covariance, book.settings), make_plan(book).resolved.inputs)
    losses, gains = [], []
    for draw in np.random.default_rng(3).multivariate_normal(0 * moves.deviation, moves.correlation, 24):
        market = book.market.copy()
        market.loc[moves.places, "value"] += draw * moves.deviation
        result = jaxva.run(replace(hedged, market=market), paths=1024)
        losses.append(sum(metric(result, "ucva", name) for name in NAMES))
        protection = sum(notional[name] * protection_value(market, name) for name in NAMES)
        gains.append(size @ result.npv.set_index("trade_id").npv[size.index] + protection)
    removed = 1 - np.var(np.subtract(gains, losses)) / np.var(losses)
    print(f"Full reruns lose {removed:.1%} of their variance, against {found.hedge_risk.variance_removed[0]:.1%}.")
    assert removed > 0.9
    assert np.std(losses, ddof=1) == pytest.approx(found.hedge_risk.before[0], rel=0.45)  # three standard errors


@pytest.mark.slow
def test_the_hedge_buys_protection_on_every_name_and_removes_most_risk(found):
    assert (found.hedge_notionals.set_index("trade_id").notional[NAMES] > 0).all()
    assert found.hedge_risk.variance_removed[0] > 0.9


@pytest.mark.slow
def test_a_covariance_matrix_and_the_order_of_rows_change_nothing(book, found):
    moves = moves_of(read_covariance(found.hedge_covariance, book.settings), make_plan(book).resolved.inputs)
    names = [f"{row.kind} {row.quote} {row.tenor}" for row in found.hedge_greeks.itertuples()]
    matrix = pd.DataFrame(moves.correlation * np.outer(moves.deviation, moves.deviation), names, names)
    for covariance in (matrix, found.hedge_covariance[::-1]):
        again = hedge(book, HEDGES[::-1], covariance=covariance)
        np.testing.assert_allclose(again.hedge_notionals.notional, found.hedge_notionals.notional, rtol=1e-7)


@pytest.mark.slow
def test_limits_hold_and_a_dear_hedge_is_left_out(book, found):
    terms = HEDGES.assign(
        cost=np.where(HEDGES.trade_id == "PENSION", 0.5, 0),
        max_notional=np.where(HEDGES.trade_id == "AIRLINE", 1e5, np.nan),
    )
    result = hedge(book, terms)
    table = result.hedge_notionals.set_index("trade_id")
    assert table.notional["AIRLINE"] == pytest.approx(1e5) and table.notional["PENSION"] == 0
    assert found.hedge_risk.after[0] < result.hedge_risk.after[0] < result.hedge_risk.before[0]


@pytest.mark.slow
def test_a_benefit_is_hedged_the_other_way(book):
    """ucva is ftdcva + cva_cl. The bank loses by the first two and gains by the last."""
    sizes = [hedge(book, HEDGES, metrics).hedge_notionals.notional for metrics in (["ucva", "cva_cl"], "ftdcva")]
    np.testing.assert_allclose(*sizes, rtol=1e-7)


def test_the_hedge_with_costs_and_limits_meets_the_conditions_of_an_optimum():
    random = np.random.default_rng(1)
    position, deltas = random.normal(size=(1, 12)), random.normal(size=(9, 12))
    deltas[1] = deltas[0]
    moves = Moves(np.arange(12), np.ones(12), 0.1 * np.eye(12) + 0.9)
    terms = HedgeTerms(np.linspace(0, 0.1, 9), np.full(9, -0.3), np.full(9, 0.2))
    size, *_, converged = least_variance(np.tile(position, (2, 1)), [1, 1], deltas, moves, terms, 2.0)
    risk = np.sqrt(moves.covariance(position, position).item())
    slope = 2.0 * 2 * moves.covariance(position + size @ deltas, deltas)[0] / risk
    up, down = slope + np.where(size < 0, -1, 1) * terms.cost, -slope + np.where(size > 0, -1, 1) * terms.cost
    top, bottom = np.isclose(size, terms.highest), np.isclose(size, terms.lowest)
    assert converged and (top | bottom).any() and not (top | bottom).all()
    assert (up[~top] > -1e-8).all() and (down[~bottom] > -1e-8).all()


def changed(trade, **cells):
    table = HEDGES.set_index("trade_id", drop=False).astype(object)
    for column, value in cells.items():
        table.loc[trade, column] = value
    return {"hedges": table.reset_index(drop=True)}


def stated(*rows):
    return {"covariance": pd.DataFrame(rows, columns=["quote", "quote2", "deviation", "correlation"])}


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        (changed("PENSION", name="PENSON"), r'line 8 \(trade PENSION\): name "PENSON" has no credit.*"PENSION"'),
        (changed("PENSION", name="BANK"), "protection on itself"),
        (changed("PENSION", tenor=""), "must be such as 5Y"),
        (changed("FX", notional2=""), r"hedges, line 6 \(trade FX\): a fx_forward needs notional2"),
        (changed("FX", end="2026-01-05"), r"line 6 \(trade FX\): this hedge has matured"),
        (changed("EUR5", currency="GBP", index="GBP-SONIA"), r"line 5 \(trade EUR5\): GBP"),
        (changed("FX", min_notional=2, max_notional=1), "min_notional is above"),
        ({"hedges": HEDGES[:0]}, "no rows"),
        ({"metrics": "cvaa"}, 'no metric "cvaa"'),
        ({"aversion": 0}, "positive number"),
        (stated(("fx EURUSX", "", 0.01, None)), 'line 2: There is no quote "fx EURUSX". Did you mean "fx EURUSD"'),
        (stated(("rates", "", 0.001, None), ("rates", "rates", None, -0.5)), "cannot all hold"),
        (stated(("rates", "credit", 0.001, None)), "give either"),
        (stated(("recovery BANK", "", 0.01, None)), "nothing to hedge"),
    ],
)
def test_what_cannot_be_hedged_is_refused_with_its_place(book, arguments, message):
    with pytest.raises(jaxva.BookError, match=message):
        hedge(book, **({"hedges": HEDGES} | arguments))


@pytest.mark.thorough
def test_the_command_hedges_with_a_name_that_is_no_counterparty(tmp_path):
    folder = jaxva.example("dealer", tmp_path / "book")
    with (folder / "market.csv").open("a") as market:
        market.write("cds,INDEX,5Y,,0.008\nrecovery,INDEX,,,0.4\n")
    (tmp_path / "hedges.csv").write_text("trade_id,type,side,notional,name,tenor\nH1,cds,buy,1000000,INDEX,20Y\n")
    done = command("hedge", folder, tmp_path / "hedges.csv", "--paths", 4096, "--out", tmp_path / "out")
    assert done.returncode == 0 and "ten-day moves are assumed" in done.stdout, done.stderr
    assert pd.read_csv(tmp_path / "out" / "hedge_notionals.csv").notional.item() > 0
    risk = pd.read_csv(tmp_path / "out" / "hedge_risk.csv").iloc[0]
    assert 0 < risk.after < risk.before
