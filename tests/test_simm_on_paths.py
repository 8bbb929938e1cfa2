"""A book's CRIF, and SIMM and the schedule on paths, with the invented calibration."""

from types import SimpleNamespace

import jax
import numpy as np
import pandas as pd
import pytest
from books import EURO_MODELS, MARKET, TODAY, make_book, metric, profile, swap

import jaxva
from jaxva.adjust.margin.between_knots import BetweenKnots, Blend
from jaxva.adjust.margin.methods import margined_sets
from jaxva.adjust.margin.schedule import schedule_margin
from jaxva.adjust.margin.simm.on_paths import lay_out_simm_on_paths
from jaxva.book.crif import TENORS
from jaxva.core.compiler import compiled
from jaxva.engine.plan import make_plan
from jaxva.engine.prepare import pricing_context
from jaxva.examples.simm import write_calibration
from jaxva.report.margin_sample import few_paths, sampled
from jaxva.report.simm_check import simm_findings
from jaxva.resolve.today import build_today

BOTH = {"initial_margin": "both"}
NO_ZERO_RATES = {key: None for key in MARKET if key[0] == "zero"}
PAR_QUOTES = NO_ZERO_RATES | {
    ("ois" if "IBOR" not in name else "swap" if "y" in tenor else "deposit", name, tenor.upper()): level + place / 2000
    for name, level in (("USD-SOFR", 0.035), ("EUR-ESTR", 0.02), ("EUR-EURIBOR-6M", 0.022))
    for place, tenor in enumerate(TENORS)
}
EURO_SWAP = swap(currency="EUR", index="EUR-EURIBOR-6M", side="receive", rate=0.03, end="2043-06-24")
FORWARD = {"netting_set": "ALDER", "type": "fx_forward", "side": "buy", "currency": "EUR", "notional": 2e7}
FORWARD |= {"end": "2028-09-20", "currency2": "USD", "notional2": 2.4e7}
SWAPTION = swap(type="swaption", side="buy", start="2029-06-26", end="2034-06-26", option="payer")
SWAPTION |= {"expiry": "2029-06-22", "settlement": "physical"}
BERMUDAN = SWAPTION | {"expiry": "2029-06-22 2030-06-24 2031-06-24 2032-06-24"}
CAP = swap(type="cap", side="sell", start="2026-09-16", end="2030-09-16")
FX_OPTION = FORWARD | {"type": "fx_option", "option": "call", "expiry": "2028-09-20", "end": None}
PUT = {"netting_set": "ALDER", "type": "option", "side": "buy", "currency": "USD", "notional": 1e5, "option": "put"}
PUT |= {"expiry": "2028-12-15", "underlying": "ACME", "strike": 95}


@pytest.fixture(scope="module")
def by_simm(tmp_path_factory):
    path = tmp_path_factory.mktemp("simm") / "invented.xml"
    write_calibration(path)
    return {"method": "simm", "calibration": str(path)}


def apart(trades):
    """Each trade in a netting set of its own."""
    placed = [trade | {"netting_set": f"N{number}"} for number, trade in enumerate(trades)]
    return placed, {trade["netting_set"]: {"counterparty": "ALDER"} | BOTH for trade in placed}


def npv(values, sizes, layout):
    return pricing_context(build_today(values, layout.market), sizes, layout).holdings.npv


def bumped(book):
    """By trade, the change in value for a basis point on each rate, and for one per cent on a price or a volatility."""
    plan = make_plan(book)
    inputs, found = plan.resolved.inputs, {}
    layout = plan.layout._replace(adjustments=(), valuer=None)
    for place, row in enumerate(inputs.itertuples()):
        step = np.eye(len(inputs))[place] * (1e-4 if row.kind in ("ois", "swap", "deposit") else 0.01 * row.value) / 10
        up, down = (compiled(npv, "brief")(plan.values + side * step, plan.sizes, layout) for side in (1, -1))
        found[row.kind, row.quote, row.tenor] = 5 * np.asarray(up - down)[: len(book.trades)]
    return found


def rate_deltas(crif, changes, trade):
    """One trade's par deltas from its CRIF, and from bumping."""
    labels = {"USD-SOFR": ("USD", "OIS"), "EUR-ESTR": ("EUR", "OIS"), "EUR-EURIBOR-6M": ("EUR", "Libor6m")}
    own = crif[(crif.PortfolioID == f"N{trade}") & (crif.RiskType == "Risk_IRCurve")]
    own = own.set_index(["Qualifier", "Label2", "Label1"]).AmountUSD.to_dict()
    keys = [key for key, value in PAR_QUOTES.items() if value is not None]
    return np.array([(own.get((*labels[key[1]], key[2].lower()), 0), changes[key][trade]) for key in keys]).T


def total(crif, trade, risk_type, qualifier):
    chosen = (crif.PortfolioID == f"N{trade}") & (crif.RiskType == risk_type) & (crif.Qualifier == qualifier)
    return crif.AmountUSD[chosen].sum()


@pytest.mark.slow
def test_the_crif_of_linear_trades_is_that_of_bumping_and_repricing(by_simm):
    trades, sets = apart([swap(end="2048-06-24"), EURO_SWAP, FORWARD])
    book = make_book(trades, sets, PAR_QUOTES, model=EURO_MODELS, initial_margin=by_simm)
    crif, changes = jaxva.crif(book).crif, bumped(book)
    for trade in range(len(trades)):
        ours, theirs = rate_deltas(crif, changes, trade)
        np.testing.assert_allclose(ours, theirs, rtol=1e-4, atol=1e-6 * np.abs(theirs).max())
        assert total(crif, trade, "Risk_FX", "EUR") == pytest.approx(changes["fx", "EURUSD", ""][trade], abs=1e-3)


@pytest.mark.slow
@pytest.mark.thorough
def test_the_crif_of_options_is_that_of_bumping_and_repricing(by_simm):
    trades, sets = apart([SWAPTION, CAP, BERMUDAN, FX_OPTION, PUT])
    models = EURO_MODELS | {"ACME": {"volatility": 0.25}}
    market = PAR_QUOTES | {("spot", "ACME", ""): 100.0}
    book = make_book(trades, sets, market, model=models, initial_margin=by_simm | {"buckets": {"ACME": "equity 5"}})
    crif, changes = jaxva.crif(book).crif, bumped(book)
    volatility = {name: own for (kind, name, _), own in changes.items() if kind == "volatility"}
    for trade in range(len(trades)):
        ours, theirs = rate_deltas(crif, changes, trade)
        print(trades[trade]["type"], np.abs(ours - theirs).max() / np.abs(theirs).max())
        np.testing.assert_allclose(ours, theirs, rtol=0, atol=0.005 * np.abs(theirs).max())
    vegas = np.array([total(crif, trade, "Risk_IRVol", "USD") for trade in range(3)])
    print(vegas / (100 * volatility["USD"][:3]))
    np.testing.assert_allclose(vegas, 100 * volatility["USD"][:3], rtol=0.005)
    assert total(crif, 3, "Risk_FX", "EUR") == pytest.approx(changes["fx", "EURUSD", ""][3], rel=1e-4)
    assert total(crif, 4, "Risk_Equity", "ACME") == pytest.approx(changes["spot", "ACME", ""][4], rel=1e-4)
    # A price's implied variance is that of all its drivers, which are independent here. Only the total is stretched.
    rate = 0.01**2 * (914 / 365) ** 2 / 3
    stretched = 100 * (volatility["ACME"][4] + volatility["USD"][4]) / np.sqrt(0.25**2 + rate) / 100
    assert total(crif, 4, "Risk_EquityVol", "ACME") == pytest.approx(stretched, rel=0.001)


@pytest.fixture(scope="module")
def quoted(by_simm):
    """The CRIF and the bumps of a swaption and an FX option, whose quotes are far from the model's volatilities."""
    quotes = {("swaption_vol", "USD-SOFR", "3Y", "5Y"): 0.014, ("fx_vol", "EURUSD", "3Y"): 0.15}
    trades, sets = apart([SWAPTION, FX_OPTION])
    book = make_book(trades, sets, PAR_QUOTES | quotes, model=EURO_MODELS, initial_margin=by_simm)
    with pytest.warns(jaxva.BookWarning, match="a few per cent"):
        return jaxva.crif(book).crif, bumped(book)


@pytest.mark.slow
@pytest.mark.thorough
def test_a_quoted_option_has_the_vega_of_its_quote(quoted):
    crif, changes = quoted
    by_kind = {kind: own for (kind, _, _), own in changes.items()}
    ours = [total(crif, 0, "Risk_IRVol", "USD"), total(crif, 1, "Risk_FXVol", "EURUSD")]
    theirs = [100 * by_kind["swaption_vol"][0], by_kind["fx_vol"][1] / 0.15]
    print(np.divide(ours, theirs))
    np.testing.assert_allclose(ours, theirs, rtol=0.005)


SHORT_RATE = pytest.mark.xfail(
    strict=True, reason="the short rate's volatility is held, not the swap rate's: 3.7% apart"
)


@pytest.mark.slow
@pytest.mark.thorough
@pytest.mark.parametrize("trade", [pytest.param(0, marks=SHORT_RATE), 1])
def test_a_quoted_option_has_the_deltas_of_its_quote(quoted, trade):
    ours, theirs = rate_deltas(*quoted, trade)
    np.testing.assert_allclose(ours, theirs, rtol=0, atol=0.005 * np.abs(theirs).max())


@pytest.mark.slow
def test_a_run_starts_at_the_simm_of_the_crif_and_follows_bumping(by_simm):
    """One set is far above the concentration threshold, and one has the schedule."""
    trades = [swap(), swap(netting_set="BIRCH", notional=1e12), swap(netting_set="CEDAR", end="2032-06-24")]
    sets = {"ALDER": BOTH, "BIRCH": BOTH, "CEDAR": BOTH | {"counterparty": "BIRCH", "margin_method": "schedule"}}
    book = make_book(trades, sets, initial_margin=by_simm, simulation={"paths": 128})
    result = jaxva.run(book)
    today = jaxva.simm(jaxva.crif(book).crif, by_simm["calibration"]).simm
    today = today.query("side == 'post' and product_class == risk_class == margin_type == 'all'")
    for name in ("ALDER", "BIRCH"):
        assert profile(result, name).eim.iloc[0] == pytest.approx(today.set_index("portfolio").margin[name], rel=1e-8)
    assert profile(result, "BIRCH").eim.iloc[0] > 2e4 * profile(result, "ALDER").eim.iloc[0]
    np.testing.assert_allclose(result.simm_check.margin, result.simm_check.bumped, rtol=0.01)
    scheduled = profile(result, "CEDAR").eim
    years = np.array([0, 2, 5])
    np.testing.assert_allclose(scheduled.iloc[4 * years], [4e6, 2e6, 1e6] * np.exp(-0.038 * years), rtol=0.01)
    assert metric(result, "mva", "ALDER") > 0


@pytest.mark.slow
@pytest.mark.thorough
@pytest.mark.parametrize("precision", ["float64", "float32"])
def test_margin_on_paths_is_that_of_bumping_with_two_factors(by_simm, precision):
    trades, sets = apart([swap(end="2056-06-24"), EURO_SWAP, FORWARD, swap(break_date="2029-06-25"), SWAPTION, CAP])
    models = EURO_MODELS | {"USD": {"mean_reversion": [0.02, 0.4], "volatility": [0.01, 0.008]}}
    plan = make_plan(make_book(trades, sets, model=models, initial_margin=by_simm, simulation={"precision": precision}))
    check = simm_findings(plan, margined_sets(plan.resolved)).tables["simm_check"]
    error = (check.margin - check.bumped).abs() / check.bumped.clip(lower=1e4)
    print(error.groupby(check.netting_set).max())
    assert error.max() < 0.01


def on_paths(today, sizes, layout, points, seed, simm):
    context, block = few_paths(today, sizes, layout, points, seed)
    dated, measure = simm.build(context).bind(block)
    return jax.lax.map(measure, dated)[0], block.paths.factors[simm.sensitivities.step[0], 0]


@pytest.mark.slow
@pytest.mark.thorough
def test_a_paths_margin_is_that_of_a_new_book_on_the_paths_curve(by_simm):
    """Two years on, a path's curve is Hull and White's formula, and the model is as it is today."""
    trades, sets = apart([swap(start="2029-06-26"), SWAPTION, BERMUDAN])
    flat = NO_ZERO_RATES | {("zero", "USD-SOFR", "30Y"): 0.038}
    plan = make_plan(make_book(trades, sets, flat, initial_margin=by_simm))
    day, chosen = plan.resolved.timeline.grid[8], margined_sets(plan.resolved)
    simm = lay_out_simm_on_paths(plan.resolved, chosen.group, 3, chosen.both, np.array([day]))
    margins, factors = compiled(on_paths)(*sampled(plan, 4), simm)

    date = np.datetime64(TODAY) + day
    ahead = 61 * np.arange(1, 200)
    duration = -np.expm1(-0.03 * ahead / 365) / 0.03
    variance = 0.01**2 * -np.expm1(-0.06 * day / 365) / 0.06
    for path, factor in enumerate(np.asarray(factors)):
        bonds = np.exp(-0.038 * ahead / 365 - duration * factor - duration**2 * variance / 2)
        curve = {("discount", "USD-SOFR", str(date + days)): bond for days, bond in zip(ahead, bonds, strict=True)}
        later = make_book(trades, sets, NO_ZERO_RATES | curve, initial_margin=by_simm, valuation_date=str(date))
        table = jaxva.simm(jaxva.crif(later).crif, by_simm["calibration"]).simm
        table = table.query("portfolio != 'all' and product_class == risk_class == margin_type == 'all'")
        wanted = table.sort_values(["side", "portfolio"], ascending=[False, True]).margin.to_numpy()
        error = np.abs(margins[:, path] / wanted - 1)
        print(factor, error)
        assert (error < np.tile([0.01, 0.05, 0.05], 2)).all()


@pytest.mark.slow
@pytest.mark.thorough
def test_the_schedule_nets_each_sides_own_replacement_cost():
    trades = [swap(rate=0.037), swap(rate=0.045), FORWARD]
    sets = {"ALDER": BOTH | {"margin_method": "schedule"}}
    result = jaxva.run(make_book(trades, sets, model=EURO_MODELS, simulation={"paths": 128}))
    values = result.npv.npv.to_numpy()
    owed, owing = values.clip(min=0).sum(), -values.clip(max=0).sum()
    gross = 2 * 0.04 * 1e8 + 0.06 * 2e7 * 1.15
    assert owing > owed > 0
    assert profile(result).eim.iloc[0] == pytest.approx((0.4 + 0.6 * (owing - owed) / owing) * gross)


@pytest.mark.slow
@pytest.mark.thorough
def test_sensitivities_stress_and_what_if_are_those_of_running_again(by_simm):
    """The set with the schedule nets partly, and its ratio stays far from the jump."""
    trades = [swap(), SWAPTION | {"netting_set": "BIRCH", "settlement": "cash"}]
    trades += [swap(netting_set="ELM", rate=-0.1), swap(netting_set="ELM", side="receive", rate=-0.1, notional=5e7)]
    sets = {"ALDER": BOTH, "BIRCH": BOTH, "ELM": BOTH | {"counterparty": "BIRCH", "margin_method": "schedule"}}
    settings = {"initial_margin": by_simm, "simulation": {"paths": 128, "grid": "6M"}}

    def book_with(rate=0.0, volatility=0.0):
        market = {("zero", "USD-SOFR", "5Y"): 0.038 + rate}
        return make_book(trades, sets, market, model={"USD": {"volatility": 0.01 + volatility}}, **settings)

    def mva(table, column="value"):
        return table.query("level == 'netting_set' and metric == 'mva'").set_index("name")[column]

    def rerun(**changes):
        return mva(jaxva.run(book_with(**changes)).xva)

    greeks = jaxva.sensitivities(book_with(), "mva", by="netting_set")
    for name, chosen in (("rate", "kind == 'zero' and tenor == '5Y'"), ("volatility", "kind == 'volatility'")):
        slope = (rerun(**{name: 1e-6}) - rerun(**{name: -1e-6})) / 2e-6
        print(mva(greeks.query(chosen), "sensitivity") / slope)
        np.testing.assert_allclose(mva(greeks.query(chosen), "sensitivity")[slope.index], slope, rtol=0.002)

    shock = pd.DataFrame([{"scenario": "up", "quote": "zero USD-SOFR 5Y", "shift": 0.01}])
    np.testing.assert_allclose(mva(jaxva.stress(book_with(), shock).stress), rerun(rate=0.01), rtol=1e-6)
    new, before = swap(trade_id="NEW", side="receive", notional=3e7), jaxva.run(book_with())
    change = jaxva.what_if(before, pd.DataFrame([new]), compare=False).incremental
    assert mva(change)["ALDER"] == pytest.approx(-0.3 * mva(before.xva)["ALDER"], rel=1e-4)


@pytest.mark.parametrize(
    ("terms", "margin", "message"),
    [
        ({"margin_method": "simm"}, {"method": "schedule"}, "line 2: simm needs a calibration"),
        ({"margin_method": "lsac"}, {"method": "schedule"}, "line 2: its initial margin needs a history"),
        ({"margin_method": "schedule", "initial_margin": ""}, {"method": "schedule"}, "initial_margin is blank"),
        ({}, {"method": "simm"}, "calibration is missing"),
        ({}, {"method": "schedule", "buckets": {"ACME": 5}}, 'such as "equity 5"'),
    ],
)
def test_a_method_that_lacks_its_inputs_is_refused(terms, margin, message):
    with pytest.raises(jaxva.BookError, match=message):
        make_book([swap()], {"ALDER": BOTH | terms}, initial_margin=margin)


@pytest.mark.slow
@pytest.mark.thorough
def test_over_all_days_margin_received_covers_the_margin_period(by_simm):
    """With no flow paid in the margin period. Initial margin is not meant to cover the spike that a payment makes."""
    terms = {"threshold_counterparty": 0, "threshold_bank": 0, "mpor_days": 14, "mpor_flows": "none"}
    sets = {"ALDER": terms | BOTH, "BARE": terms | {"counterparty": "ALDER"}}
    trades = [swap(end="2028-06-24", netting_set=name) for name in sets]
    simulation = {"paths": 256, "grid": "1W", "integration": "continuous"}
    result = jaxva.run(make_book(trades, sets, initial_margin=by_simm, simulation=simulation))
    assert 0 <= metric(result, "ucva", "ALDER") < 0.01 * metric(result, "ucva", "BARE")
    eim = profile(result).eim
    years = (eim.index - eim.index[0]).days.to_numpy() / 365
    funded = np.trapezoid(eim.to_numpy(), -np.exp(-0.015 * 0.6 * years))
    assert metric(result, "mva") == pytest.approx(funded, rel=0.01)


def test_margin_between_knots_is_the_same_with_and_without_a_derivative():
    knots = jax.numpy.array([[[1.0, 2.0]], [[3.0, 6.0]]])
    risk = SimpleNamespace(bind=lambda block: (knots, lambda values: values))
    blend = Blend(np.zeros(1, int), np.zeros((2, 1), int), np.array([[[1.0], [0.25]], [[0.0], [0.75]]]))
    for differentiable in (True, False):
        dated, read = BetweenKnots(risk, blend).bind(SimpleNamespace(differentiable=differentiable))
        np.testing.assert_allclose(jax.lax.map(read, dated)[:, 0], [[1, 2], [2.5, 5]])


def test_the_schedules_derivative_sees_the_jump_in_its_ratio():
    """One trade is worth x, uniform on (m - 1, m + 1), and another -5. So E[IM] = 1 - 0.6 (1 + m) / 2."""
    draws = np.linspace(-1, 1, 100_001)

    def mean(middle):
        value = middle + draws
        return schedule_margin(np.ones(1), value.clip(min=0), 5 - value.clip(max=0)).mean()

    np.testing.assert_allclose(jax.jit(jax.value_and_grad(mean))(0.2), (0.64, -0.3), rtol=0.002)


@pytest.mark.parametrize("gap", [-2.0, 1.0, 10.0])
def test_the_schedules_derivative_holds_for_offsetting_swaps_that_turn_at_nearly_the_same_rate(gap):
    """Two swaps of 50,000 and 25,000 a basis point, on a gross margin of 5.4 million, break even `gap` apart."""
    rates = np.linspace(-40, 40, 400_001)

    def mean(gap):
        values = jax.numpy.stack([5e4 * (rates - gap), -2.5e4 * rates])
        return schedule_margin(np.full(1, 5.4e6), values.clip(min=0).sum(0), -values.clip(max=0).sum(0)).mean()

    np.testing.assert_allclose(jax.grad(mean)(gap), (mean(gap + 0.05) - mean(gap - 0.05)) / 0.1, rtol=0.01)
