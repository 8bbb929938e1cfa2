"""Initial margin and the CRIF of books with inflation and credit trades, with the invented calibration."""

from collections import defaultdict

import jax
import numpy as np
import pandas as pd
import pytest
from books import EURO_MODELS, MARKET, TODAY, make_book, metric, profile, swap
from inflation_books import (
    CREDIT_MODEL,
    FIXINGS,
    INFLATION_MODEL,
    ZERO_COUPON,
    bond,
    cds,
    credit_book,
    days_of,
    indexed,
    inflation_book,
    mixed_book,
)

import jaxva
from jaxva.adjust.margin.methods import lay_out_methods, margined_sets
from jaxva.book.crif import TENORS
from jaxva.core.compiler import compiled
from jaxva.engine.plan import make_plan
from jaxva.engine.prepare import pricing_context
from jaxva.examples.green_kenyon import synthetic_history
from jaxva.examples.simm import write_calibration
from jaxva.report.margin_sample import few_paths, sampled
from jaxva.report.simm_check import simm_findings
from jaxva.resolve.today import build_today

BOTH = {"initial_margin": "both"}
STILL = "ignore:These names' spreads do not move"


@pytest.fixture(scope="module")
def margin(tmp_path_factory):
    """The settings that every method needs."""
    folder = tmp_path_factory.mktemp("margin")
    write_calibration(folder / "invented.xml")
    synthetic_history(130).to_csv(folder / "USD.csv")
    return {"calibration": str(folder / "invented.xml"), "history": {"USD": str(folder / "USD.csv")}}


def apart(trades, terms=None):
    """Each trade in a netting set of its own."""
    placed = [trade | {"netting_set": f"N{number}"} for number, trade in enumerate(trades)]
    return placed, {trade["netting_set"]: {"counterparty": "ALDER"} | (terms or {}) for trade in placed}


def bond_forward(**terms):
    return bond(**{"type": "bond_forward", "expiry": "2027-09-15", "strike": 0.98, "end": "2034-03-12"} | terms)


@pytest.mark.parametrize("method", ["simm", "lsac", "full", "schedule"])
def test_a_bond_is_refused_under_every_method(margin, method):
    book = make_book([bond(name="")], {"ALDER": BOTH | {"margin_method": method}}, initial_margin=margin)
    with pytest.raises(jaxva.BookError, match="a bond is no derivative"):
        make_plan(book)


def measured(today, sizes, layout, points, seed, risk):
    context, block = few_paths(today, sizes, layout, points, seed)
    dated, measure = risk.build(context).bind(block)
    return jax.lax.map(measure, dated)


def margins_on_paths(book):
    """By date, row and path: today, and after one and three years."""
    plan = make_plan(book)
    risk = lay_out_methods(plan.resolved, plan.resolved.timeline.grid[[0, 1, 3]])
    return np.asarray(compiled(measured, "brief")(*sampled(plan, 16384), risk))


@pytest.mark.slow
@pytest.mark.thorough
def test_unmargined_inflation_and_credit_leave_the_other_sets_margin_alone(margin):
    """The paths differ, since the model has more drivers. So later dates are compared by their means."""
    option = swap(type="swaption", side="buy", start="2028-06-26", end="2031-06-26", option="payer")
    option |= {"expiry": "2028-06-22", "settlement": "physical"}
    methods = ("full", "lsac", "simm")
    trades = [trade | {"netting_set": name} for name in methods for trade in (swap(), option)]
    sets = {name: BOTH | {"counterparty": "BIRCH", "margin_method": name} for name in methods}
    market = {("spot", name, ""): 100.0 for name in ("ACME", "OIL")}
    models = {name: {"volatility": 0.25} for name in ("ACME", "OIL")} | EURO_MODELS
    settings = {"model": models, "initial_margin": margin, "simulation": {"grid": "1Y"}}
    mixed = margins_on_paths(mixed_book([*trades, indexed(), cds()], sets, market, **settings))
    plain = margins_on_paths(make_book(trades, sets, market, **settings))
    print(mixed.mean(axis=2) / plain.mean(axis=2) - 1)
    np.testing.assert_allclose(mixed[0], plain[0], rtol=1e-3)
    np.testing.assert_allclose(mixed.mean(axis=2), plain.mean(axis=2), rtol=0.01)
    print(np.abs(mixed[:, 1] - mixed[:, 0]).mean(axis=1) / mixed[:, 0].mean(axis=1))
    assert (np.abs(mixed[:, 1] - mixed[:, 0]).mean(axis=1) < 0.01 * mixed[:, 0].mean(axis=1)).all()


@pytest.mark.slow
@pytest.mark.filterwarnings(STILL, "ignore:These names have no spread")
def test_the_schedule_takes_each_type_at_its_share():
    """A lone trade's net-to-gross ratio is 1. OAK defaults often, and its swap then has no margin."""
    rates, credit = (0.04, 0.02, 0.01), (0.1, 0.05, 0.02)
    end = "2032-09-20"
    cases = [
        (indexed(end=end), rates),
        (indexed(end=end, deflation_floor="yes"), rates),
        (indexed("yoy_swap", end="2032-06-17"), rates),
        (indexed("inflation_leg", end=end, exchange="final"), rates),
        (bond_forward(name="", end=end), (0.04, 0, 0)),
        (bond_forward(end=end), (0.1, 0, 0)),
        (cds(name="OAK", tenor="", end=end), credit),
        (cds(name="PAIR", tenor="", end=end), credit),
    ]
    trades, sets = apart([trade for trade, _ in cases], BOTH | {"margin_method": "schedule"})
    market = {("hazard", "OAK", "5Y"): 0.1, ("hazard", "ASH", "5Y"): 0.0, ("recovery", "OAK", ""): 0.4}
    indices = {"indices": {"PAIR": {"OAK": 0.5, "ASH": 0.4}}}
    result = jaxva.run(mixed_book(trades, sets, market, credit=indices, simulation={"paths": 2048, "grid": "1Y"}))
    years = np.array([0, 2, 5])
    discount = np.exp(-np.interp(years, [1, 5], [0.036, 0.19]) * (years > 0))
    unsettled = np.exp(-0.1 * np.maximum(years - 30 / 365, 0))
    outstanding = [1] * 6 + [unsettled, 0.5 * unsettled + 0.4]
    for number, (_, shares) in enumerate(cases):
        found = profile(result, f"N{number}").eim.to_numpy()[years]
        print(number, found / (1e8 * discount * outstanding[number]))
        np.testing.assert_allclose(found, 1e8 * np.array(shares) * discount * outstanding[number], rtol=0.01)


PAR_RATES = {("ois", "USD-SOFR", tenor.upper()): 0.035 + place / 2000 for place, tenor in enumerate(TENORS)}
PAR_RATES |= {("ois", "EUR-ESTR", tenor.upper()): 0.02 + place / 2000 for place, tenor in enumerate(TENORS)}
NO_ZERO_RATES = {key: None for key in MARKET if key[0] == "zero"}
SPREADS = {
    ("cds", name, tenor): level + place / 500
    for name, level in (("ELM", 0.008), ("OAK", 0.03))
    for place, tenor in enumerate(("1Y", "2Y", "3Y", "5Y", "10Y"))
}
EURO_INFLATION = {("inflation_swap", "EUR-HICPXT", f"{years}Y"): 0.018 + years / 4000 for years in (1, 5, 15)}
YEARLY = {("yoy_swap", "EUR-HICPXT", f"{years}Y"): 0.018 + years / 3000 for years in (2, 5, 15)}
EURO_FIXINGS = pd.concat([FIXINGS, FIXINGS.assign(index="EUR-HICPXT", value=FIXINGS.value / 2.5)])
IN_EUROS = {"currency": "EUR", "inflation_index": "EUR-HICPXT"}
FLOORED = indexed(start="2026-03-17", end="2031-03-17", base_index=335, deflation_floor="yes")
CRIF_TRADES = {
    "zero coupon": indexed(start="2024-09-17", end="2037-09-17", rate=0.02),
    "floored": FLOORED,
    "leg": indexed("inflation_leg", exchange="final", observation_lag="8M", **IN_EUROS),
    "year on year": indexed("yoy_swap", start="2025-11-17", end="2034-11-17", rate=0.021, **IN_EUROS),
    "cds": cds(tenor="7Y", upfront=0.02),
    "index in euros": cds(name="PAIR", side="sell", currency="EUR", rate=0.05),
    "floating bond": bond(rate=None, index="USD-SOFR", spread=0.01, start="2026-06-24", end="2038-06-24"),
    "linked forward": bond_forward(name="OAK", rate=0.01, inflation_index="USD-CPI"),
}


def crif_book(margin, market=None, volatility=0.02):
    """The trades' sets have no margin, and the book has par quotes at SIMM's tenors."""
    trades, sets = apart(CRIF_TRADES.values())
    quotes = NO_ZERO_RATES | PAR_RATES | SPREADS | EURO_INFLATION | YEARLY | {("recovery", "OAK", ""): 0.25}
    models = {name: {"mean_reversion": 0.15, "volatility": volatility} for name in ("USD-CPI", "EUR-HICPXT")}
    return mixed_book(
        trades,
        sets,
        quotes | (market or {}),
        fixings=EURO_FIXINGS,
        model=EURO_MODELS | models | {"OAK": CREDIT_MODEL["ELM"]},
        credit={"indices": {"PAIR": {"ELM": 0.6, "OAK": 0.4}}},
        initial_margin=margin | {"buckets": {"ELM": "credit 3"}},
    )


def npv(values, sizes, layout):
    return pricing_context(build_today(values, layout.market), sizes, layout).holdings.npv


def by_bumping(book):
    """Each trade's CRIF, from moving one input at a time either way, and building the market and the prices anew."""
    plan = make_plan(book)
    inputs, layout = plan.resolved.inputs, plan.layout._replace(adjustments=(), valuer=None)
    found = defaultdict(float)
    for place, row in enumerate(inputs.itertuples()):
        currency, tenor = row.quote[:3], row.tenor.lower()
        key, size = {
            "ois": (("Risk_IRCurve", currency, tenor), 1e-4),
            "cds": (("Risk_CreditQ", row.quote, tenor), 1e-4),
            "inflation_swap": (("Risk_Inflation", currency, ""), 1e-4),
            "yoy_swap": (("Risk_Inflation", currency, ""), 1e-4),
            "fx": (("Risk_FX", currency, ""), 0.01 * row.value),
        }.get(row.kind, (None, 0))
        if (row.kind, row.quote) == ("volatility", "USD-CPI"):
            key, size = ("Risk_InflationVol", "USD", ""), row.value
        if key:
            step = np.eye(len(inputs))[place] * size / 100
            up, down = (compiled(npv, "brief")(plan.values + side * step, plan.sizes, layout) for side in (1, -1))
            found[key] += 50 * np.asarray(up - down)[: len(book.trades)]
    return pd.DataFrame(found, index=book.trades.netting_set).T


def assert_as_bumping(crif, bumped):
    """Within 0.01% of the trade's largest amount of each risk type, or a cent."""
    rows = crif.assign(Label1=crif.Label1.mask(crif.RiskType == "Risk_InflationVol", ""))
    rows = rows[(rows.RiskType != "Risk_FX") | (rows.Qualifier != "USD")]
    ours = rows.pivot_table("AmountUSD", ["RiskType", "Qualifier", "Label1"], "PortfolioID", "sum")
    assert set(ours.index) <= set(bumped.index)
    miss = (ours.reindex_like(bumped).fillna(0) - bumped).abs().groupby(level=0).max()
    error = miss / bumped.abs().groupby(level=0).max().clip(lower=100)
    print(error.to_string(float_format="{:.1e}".format))
    assert error.max(axis=None) < 1e-4


@pytest.mark.slow
def test_the_crif_is_that_of_bumping_the_quotes(margin):
    book = crif_book(margin)
    with pytest.warns(jaxva.BookWarning) as caught:
        crif = jaxva.crif(book).crif
    said = " ".join(str(warning.message) for warning in caught)
    assert "SIMM takes OAK as qualifying credit of the residual bucket" in said
    assert "A bond is no derivative" in said
    assert_as_bumping(crif, by_bumping(book))

    assert crif.groupby("PortfolioID").ProductClass.agg(set).tolist() == [{"RatesFX"}] * 4 + [{"Credit"}] * 4
    index = crif.query("PortfolioID == 'N5' and RiskType == 'Risk_CreditQ'")
    assert set(zip(index.Qualifier, index.Bucket, index.Label2, strict=True)) == {
        ("ELM", "3", "EUR"),
        ("OAK", "Residual", "EUR"),
    }
    table = jaxva.simm(crif, margin["calibration"]).simm
    assert {"CreditQualifying", "InterestRate", "FX"} <= set(table.risk_class[table.margin > 0])


@pytest.mark.slow
@pytest.mark.thorough
@pytest.mark.filterwarnings("ignore::jaxva.BookWarning")
def test_the_crif_holds_year_on_year_quotes_where_they_give_the_levels(margin):
    book = crif_book(margin, dict.fromkeys(EURO_INFLATION))
    assert_as_bumping(jaxva.crif(book).crif, by_bumping(book))


@pytest.mark.slow
@pytest.mark.thorough
@pytest.mark.filterwarnings("ignore:These names have no spread")
def test_a_hazard_curve_has_the_deltas_of_its_par_spreads(margin):
    """At a hazard rate of zero, a swap with no coupon gains its annuity on its own tenor's spread, and no other."""
    market = {("hazard", "ASH", "4Y"): 0.0, ("recovery", "ASH", ""): 0.4}
    settings = {"model": {"ASH": CREDIT_MODEL["ELM"]}, "initial_margin": margin | {"buckets": {"ASH": "credit 1"}}}
    book = make_book([cds(name="ASH", rate=0.0)], {"ALDER": BOTH | {"margin_method": "simm"}}, market, **settings)
    deltas = jaxva.crif(book).crif.query("RiskType == 'Risk_CreditQ'").set_index("Label1").AmountUSD
    ends = pd.date_range("2026-06-01", "2031-06-01", freq="3MS") + pd.Timedelta(days=19)
    times = days_of(ends) / 365
    discount = np.exp(-np.interp(times, [0, 1, 5, 30], [0, 0.036, 0.19, 1.2]))
    annuity = np.diff(times, prepend=0) @ discount * 365 / 360
    assert deltas["5y"] == pytest.approx(1e4 * annuity, rel=0.002)
    assert deltas.drop("5y").abs().sum() < 1e-6 * deltas["5y"]


@pytest.mark.parametrize(
    ("trade", "method", "message"),
    [
        (cds(), "simm", '"simm" is not supported for this cds'),
        (indexed("yoy_swap"), "simm", '"simm" is not supported for this yoy_swap'),
        (bond_forward(), "simm", '"simm" is not supported for this bond_forward'),
        (indexed(), "lsac", '"lsac" is not supported for this inflation_swap'),
        (indexed(**IN_EUROS), "simm", "needs inflation_swap quotes for EUR-HICPXT"),
    ],
)
def test_what_margin_on_paths_cannot_take_is_refused(margin, trade, method, message):
    models = EURO_MODELS | {"EUR-HICPXT": INFLATION_MODEL["USD-CPI"]}
    settings = {"fixings": EURO_FIXINGS, "model": models, "initial_margin": margin}
    with pytest.raises(jaxva.BookError, match=message):
        make_plan(mixed_book([trade], {"ALDER": BOTH | {"margin_method": method}}, YEARLY, **settings))


@pytest.mark.parametrize(
    ("buckets", "message"), [({"ELM": "equity 3"}, "ELM is an issuer"), ({"ALL": "credit 3"}, "ALL is a credit index")]
)
def test_a_bucket_of_the_wrong_kind_is_refused(margin, buckets, message):
    settings = {"credit": {"indices": {"ALL": ["ELM"]}}, "initial_margin": margin | {"buckets": buckets}}
    with pytest.raises(jaxva.BookError, match=message):
        jaxva.crif(credit_book([cds(name="ALL")], **settings))


def posted_today(book, margin):
    table = jaxva.simm(jaxva.crif(book).crif, margin["calibration"]).simm
    return table.query("side == 'post' and product_class == risk_class == margin_type == 'all'").set_index("portfolio")


@pytest.mark.slow
@pytest.mark.thorough
@pytest.mark.parametrize("precision", ["float64", "float32"])
def test_simm_on_paths_starts_at_the_crifs_and_follows_bumping(margin, precision):
    """The last set has only a nominal swap, so its margin is tabulated beside the others'."""
    forward = bond_forward(name="", rate=0.01, inflation_index="USD-CPI")
    trades, sets = apart([CRIF_TRADES["zero coupon"], FLOORED, CRIF_TRADES["leg"], forward, swap()], BOTH)
    trades.append(swap(netting_set="N0", side="receive", notional=5e7))
    book = inflation_book(
        trades,
        sets,
        EURO_INFLATION,
        fixings=EURO_FIXINGS,
        model=EURO_MODELS | {"EUR-HICPXT": INFLATION_MODEL["USD-CPI"], "USD-CPI": {"volatility": 0.015}},
        inflation={name: {"seasonality": [1.0] * 12} for name in ("USD-CPI", "EUR-HICPXT")},
        initial_margin=margin | {"method": "simm"},
        simulation={"paths": 128, "grid": "6M", "precision": precision},
    )
    plan = make_plan(book)
    check = simm_findings(plan, margined_sets(plan.resolved)).tables["simm_check"]
    first = check[(check.date == TODAY) & (check.side == "posted")].groupby("netting_set").margin.first()
    expected = posted_today(book, margin).margin[first.index]
    error = (check.margin - check.bumped).abs() / check.bumped.clip(lower=1e4)
    print(first / expected - 1, error.groupby(check.netting_set).max())
    np.testing.assert_allclose(first, expected, rtol=1e-8 if precision == "float64" else 1e-4)
    assert error.max() < 0.01


def steady_book(margin, date, volatility=1e-5, shift=0.0, trades=None):
    """Flat curves, and an index that has always grown at its quotes, so the same market holds on any date."""
    months = pd.date_range("2025-01-01", pd.Timestamp(date) - pd.DateOffset(months=2), freq="MS")
    fixings = pd.DataFrame({"index": "USD-CPI", "date": months, "value": 300 * 1.025 ** (np.arange(len(months)) / 12)})
    market = {("zero", "USD-SOFR", tenor): 0.038 for tenor in ("1Y", "5Y", "30Y")}
    market |= {("inflation_swap", "USD-CPI", f"{years}Y"): 0.025 + shift for years in ZERO_COUPON}
    trades, sets = apart(trades or [indexed(rate=0.02), indexed("inflation_leg", exchange="final")], BOTH)
    return inflation_book(
        trades,
        sets,
        market,
        fixings,
        valuation_date=date,
        model={name: {"volatility": volatility} for name in ("USD", "USD-CPI")},
        initial_margin=margin | {"method": "simm"},
        simulation={"paths": 64, "grid": "1Y"},
    )


@pytest.mark.slow
@pytest.mark.thorough
def test_simm_on_a_later_date_is_that_of_a_new_books_crif(margin):
    result = jaxva.run(steady_book(margin, TODAY))
    for years in (0, 3, 8):
        later = posted_today(steady_book(margin, f"{2026 + years}-06-15"), margin).margin.drop("all")
        found = [profile(result, name).eim.iloc[years] * np.exp(0.038 * years) for name in later.index]
        print(years, found / later - 1)
        np.testing.assert_allclose(found, later, rtol=0.01 if years else 1e-8)


@pytest.mark.slow
@pytest.mark.thorough
def test_the_sensitivities_of_mva_on_inflation_are_those_of_running_again(margin):
    def book_with(shift=0.0, volatility=0.0):
        return steady_book(margin, TODAY, 0.015 + volatility, shift, [indexed(end="2031-06-17", deflation_floor="yes")])

    greeks = jaxva.sensitivities(book_with(), "mva").query("level == 'book'")
    for name, kind in (("shift", "inflation_swap"), ("volatility", "volatility")):
        up, down = (metric(jaxva.run(book_with(**{name: side * 1e-6})), "mva") for side in (1, -1))
        found = greeks.sensitivity[greeks.kind == kind].sum()
        print(name, found / ((up - down) / 2e-6) - 1)
        assert found == pytest.approx((up - down) / 2e-6, rel=0.002)
