"""Terms whose risk is easy to get wrong, each against an independent figure."""

import re
import warnings

import jax
import jax.numpy as jnp
import numpy as np
import pandas as pd
import pytest
from books import CASES, EURO_MODELS, cashflow, make_book, metric, profile, swap

import jaxva
from jaxva.adjust.csa.near_misses import paths_followed
from jaxva.core.numerics import derivative_only
from jaxva.engine.plan import make_plan
from jaxva.examples.green_kenyon import synthetic_history
from jaxva.report.minimum_transfer import Slopes, minimum_transfer_doubts
from jaxva.resolve.notes import notes_on


@pytest.mark.slow
def test_a_stress_of_credit_trips_the_triggers_and_a_scenario_can_set_a_rating():
    book = jaxva.load(
        CASES / "trigger_under_stress", settings={"simulation": {"paths": 4096, "grid": "6M", "integration": "grid"}}
    )
    scenarios = pd.concat(
        [
            pd.read_csv(CASES / "trigger_under_stress" / "scenarios.csv"),
            pd.DataFrame({"scenario": ["rated"], "quote": "BANK", "rating": "BB"}),
        ]
    )
    found = jaxva.stress(book, scenarios).stress.query("name == 'BAN' and metric == 'fva'").set_index("scenario").value
    stressed = book.market.assign(value=book.market.value.mask(book.market.kind == "hazard", 0.04))
    for name, market in (("to_BB", stressed), ("rated", book.market)):
        rerun = jaxva.run(jaxva.load(book, market=market, settings={"bank": {"rating": "BB"}}))
        assert found[name] == pytest.approx(metric(rerun, "fva", "BAN", "funding_set"), rel=1e-6)
    assert found["to_BB"] == pytest.approx(385_000, rel=0.03)


@pytest.mark.slow
def test_a_payoff_under_a_csa_is_near_the_built_in_option_or_is_warned_of():
    def call(strike):
        return lambda path: path.pay("2028-06-20", jnp.maximum(path.price("EURUSD", "2028-06-20") - strike, 0))

    payoffs = [jaxva.Payoff(f"P{strike}", f"payoff_{strike}", call(strike), notional=1e8) for strike in (1.3, 1.5)]
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", jaxva.BookWarning)
        result = jaxva.run(jaxva.load(CASES / "payoff_under_csa", payoffs=payoffs))
    for strike in (1.3, 1.5):
        ratio = metric(result, "ucva", f"payoff_{strike}") / metric(result, "ucva", f"builtin_{strike}")
        assert abs(ratio - 1) < 0.03 or any(f"payoff P{strike}" in text for text in result.info["warnings"])


@pytest.mark.slow
@pytest.mark.parametrize("verb", ["sensitivities", "hedge", "stress"])
def test_derivatives_under_a_large_minimum_transfer_amount_with_daily_calls_are_warned_of(verb):
    given = {
        "sensitivities": "ucva",
        "hedge": pd.DataFrame([swap(trade_id="H")]).drop(columns="netting_set"),
        "stress": pd.DataFrame({"scenario": ["up"], "quote": "rates", "shift": 0.001}),
    }
    with pytest.warns(jaxva.BookWarning, match="minimum transfer amounts of mta1m(, | are)") as caught:
        found = getattr(jaxva, verb)(CASES / "minimum_transfer_greeks", given[verb], paths=8192)
    assert not any("mta250k" in str(own.message) for own in caught)
    if verb == "sensitivities":
        assert (found.query("kind == 'mta'").sensitivity > 0).all()
    if verb == "stress":
        assert set(found.stress.scenario) == {"up"}


def test_a_pooled_metric_is_doubted_only_where_the_minimum_transfer_amounts_weigh_in_the_whole_book():
    plan = make_plan(jaxva.load(CASES / "minimum_transfer_greeks"))
    inputs = plan.resolved.inputs
    to_inputs = np.where((inputs.kind == "mta") & (inputs.quote == "mta1m"), 1e-3, 0)  # a share of 1,000

    def doubts(other_set, pooled):
        return minimum_transfer_doubts(plan, [Slopes(to_inputs, np.array([100.0, other_set, 0]), pooled)])

    assert "mta1m are" in doubts(2_000, pooled=True)[0]
    assert not doubts(20_000, pooled=True)
    assert doubts(20_000, pooled=False)


FORGOTTEN = pytest.mark.xfail(
    strict=True, raises=AssertionError, reason="with daily calls the rate delta under a million is 28% low"
)


@pytest.mark.filterwarnings("ignore:The minimum transfer amounts")
@pytest.mark.parametrize(
    "integration",
    [pytest.param("grid", marks=pytest.mark.slow), pytest.param("continuous", marks=[pytest.mark.thorough, FORGOTTEN])],
)
def test_derivatives_under_a_minimum_transfer_amount_are_those_of_bumps_and_no_noisier(integration):
    """Over 50bp the set with thresholds is far from linear, so the rate delta is held to a bump of 10bp."""
    folder = CASES / "minimum_transfer_greeks"
    narrow = pd.DataFrame({"scenario": ["n+", "n-"], "quote": "rates", "shift": [0.001, -0.001]})
    table = jaxva.stress(
        folder, pd.concat([pd.read_csv(folder / "scenarios.csv"), narrow]), paths=65536, integration=integration
    ).stress
    table = table.query("level == 'netting_set' and metric == 'ucva'").set_index(["scenario", "name"])
    for move in "rnvm":
        up, down = (table.loc[move + way].drop(["mta1m_thr2m"] * (move == "r")) for way in "+-")
        bumped, noise = (up.change - down.change) / 2, np.hypot(up.change_stderr, down.change_stderr) / 2
        error = np.hypot(noise, up.estimate_stderr)
        assert (abs(up.estimate - bumped) <= 0.05 * abs(bumped) + 2 * error).all(), (move, up.estimate, bumped)
        assert move == "r" or (up.estimate_stderr <= 3 * noise).all(), (move, up.estimate_stderr, noise)
        assert up.estimate_stderr["mta1m"] <= 3 * noise["mta1m"]


@pytest.mark.slow
def test_many_csas_on_a_share_of_the_paths_have_the_derivative_to_the_minimum_transfer_that_one_has_on_all():
    """All of this derivative comes from the near misses."""
    book = jaxva.load(CASES / "minimum_transfer_greeks")

    def derivative(copies, paths):
        names = [f"S{number}" for number in range(copies)]
        sets = pd.read_csv(CASES / "minimum_transfer_greeks/netting_sets.csv").loc[[0] * copies]
        trades = pd.read_csv(CASES / "minimum_transfer_greeks/trades.csv").loc[[0] * copies]
        tables = {
            "netting_sets": sets.assign(netting_set=names).reset_index(drop=True),
            "trades": trades.assign(trade_id=names, netting_set=names).reset_index(drop=True),
        }
        table = jaxva.sensitivities(jaxva.load(book, **tables), "ucva", paths=paths, integration="grid")
        return table.query("kind == 'mta'")[["sensitivity", "stderr"]].mean()

    assert paths_followed(256, 512) == 128
    one, many = derivative(1, 65536), derivative(256, 32768)
    error = np.hypot(one.stderr, many.stderr)
    assert abs(many.sensitivity - one.sensitivity) < 3 * error < 0.25 * one.sensitivity


@pytest.mark.slow
def test_a_term_with_no_value_keeps_its_derivatives_when_dates_are_read_at_once():
    def term(x):
        return jax.checkpoint(jax.vmap(derivative_only))(x**3).sum()

    x = jnp.full((3, 2), 2.0)
    assert term(x) == 0
    np.testing.assert_allclose(jax.grad(term)(x), 3 * x**2)
    np.testing.assert_allclose(jax.hessian(term)(x).sum(axis=(2, 3)), 6 * x)


def test_a_resetting_notional_fixes_two_business_days_before_its_period():
    assert profile(jaxva.run(CASES / "reset_fixing", paths=65536, integration="grid"), "NS").epe[
        "2026-09-17"
    ] == pytest.approx(324_841, rel=0.005)


def test_an_option_that_is_exercised_for_cash_today_has_a_note_with_its_amount():
    plan = make_plan(jaxva.load(CASES / "exercise_today"))
    (note,) = (note for note in notes_on(plan.resolved) if "exercised for cash today" in note)
    amounts = [float(text.replace(",", "")) for text in re.findall(r"_cash_today \(([\d,]+)", note)]
    assert amounts == pytest.approx([16.6e6, 16.6e6], rel=0.02) and "phys" not in note


def test_a_fixed_ndf_has_the_exposure_at_default_of_its_known_payment():
    ndf = {"type": "ndf", "side": "buy", "currency": "EUR", "notional": 1e8, "currency2": "USD", "notional2": 1.1e8}
    trades = [
        cashflow(expiry="2026-06-12", end="2026-06-30", **ndf),
        cashflow(netting_set="BIRCH", notional=2e6, end="2026-06-30"),
    ]
    fixings = pd.DataFrame({"index": ["EURUSD"], "date": "2026-06-12", "value": 1.12})
    book = make_book(trades, fixings=fixings, model=EURO_MODELS, capital={"sa_cva": False}, simulation={"paths": 64})
    table = (
        jaxva.run(book).capital.query("level == 'netting_set'").pivot(index="measure", columns="name", values="value")
    )
    np.testing.assert_allclose(table.ALDER, table.BIRCH)


@pytest.mark.slow
def test_every_metrics_hedge_lowers_the_variance_of_full_reruns(tmp_path):
    """The bank gains by the metrics in `benefits`, which are listed here from their definitions."""
    benefits = {
        "npv",
        "dva",
        "udva",
        "cva_cl",
        "fba",
        "fda",
        "equity_gain",
        "lva_liability",
        "bilateral_dva",
        "accounting_dva",
    }
    synthetic_history(rows=310).to_csv(tmp_path / "history.csv")
    csa = {"threshold_counterparty": 1e6, "threshold_bank": 2e6, "collateral_spread": 0.002, "initial_margin": "post"}
    settings = {
        "simulation": {"paths": 256, "grid": "1Y"},
        "views": {"without_netting": True, "recursive_fva": True},
        "capital": {"market_risk": {}},
        "initial_margin": {"basis_functions": 11, "history": {"USD": str(tmp_path / "history.csv")}},
    }
    trades = [swap(), swap(netting_set="BIRCH", notional=5e7)]
    book = make_book(trades, {"BIRCH": csa}, {("liquidity_spread", "BANK", "5Y"): 0.002}, **settings)
    hedges = [swap(end=end) for end in ("2027-06-24", "2031-06-24")]
    covariance = pd.DataFrame({"quote": ["rates USD-SOFR"] * 2, "quote2": ["", "rates USD-SOFR"]})
    covariance = covariance.assign(deviation=[5e-4, None], correlation=[None, 0.9])
    moves = 5e-4 * np.random.default_rng(1).multivariate_normal(np.zeros(3), 0.9 + 0.1 * np.eye(3), 24)
    price, quotes = jaxva.pricer(book)
    reruns = [price(quotes.shifted("rates USD-SOFR", move)) for move in moves]
    value, own = jaxva.pricer(make_book(hedges, simulation=settings["simulation"]))
    worth = np.array([jax.grad(lambda at: value(at).npv)(own.shifted("rates USD-SOFR", move)).sizes for move in moves])
    candidates = pd.DataFrame(hedges).assign(trade_id=["H0", "H1"])
    assert benefits < set(reruns[0].by["book"])
    for name in reruns[0].by["book"]:
        gain = np.array([getattr(rerun, name) for rerun in reruns]) * (1 if name in benefits else -1)
        size = jaxva.hedge(book, candidates, name, covariance=covariance).hedge_notionals.notional / 1e8
        assert (gain + worth @ size).var() < 0.5 * gain.var(), name
