"""Credit default swaps and bonds: against QuantLib today, against a lattice on paths, and their bad input."""

from functools import partial

import jax
import jax.numpy as jnp
import numpy as np
import pandas as pd
import pytest
import QuantLib as ql
from books import TODAY, make_book, metric, swap
from inflation_books import SPREADS, bond, cds, credit_book, credit_quotes, days_of, indexed, mixed_book, values

import jaxva
from jaxva.book.load import book_digest
from jaxva.engine.plan import make_plan
from jaxva.value.credit.survival import build_survival

FLAT = {("zero", "USD-SOFR", tenor): 0.038 for tenor in ("1Y", "5Y", "30Y")}
FLAT_CREDIT = {("cds", "ELM", tenor): None for tenor in SPREADS} | {("hazard", "ELM", "5Y"): 0.03} | FLAT
FULL_CSA = {"threshold_counterparty": 0, "threshold_bank": 0, "mpor_days": 14}
NO_SPREAD_RISK = "ignore:These names' spreads do not move"


def date(text):
    return ql.Date(text, "%Y-%m-%d")


@pytest.fixture
def curves():
    ql.Settings.instance().evaluationDate = date(TODAY)
    rates = ql.YieldTermStructureHandle(ql.FlatForward(date(TODAY), 0.038, ql.Actual365Fixed()))
    hazard = ql.FlatHazardRate(date(TODAY), ql.QuoteHandle(ql.SimpleQuote(0.03)), ql.Actual365Fixed())
    return rates, ql.DefaultProbabilityTermStructureHandle(hazard)


def test_values_today_are_quantlibs(curves):
    rates, survival = curves
    trades, expected = [], []
    for traded, tenor, upfront in ((TODAY, "5Y", 0.03), ("2026-06-12", "1Y", -0.01), ("2024-02-07", "10Y", 0.02)):
        end = ql.cdsMaturity(date(traded), ql.Period(tenor), ql.DateGeneration.CDS2015)
        calendar = ql.WeekendsOnly()
        schedule = ql.Schedule(
            date(traded), end, ql.Period("3M"), calendar, ql.Following, ql.Unadjusted, ql.DateGeneration.CDS2015, False
        )
        contract = ql.CreditDefaultSwap(
            ql.Protection.Buyer, 1e8, upfront, 0.01, schedule, ql.Following, ql.Actual360(), True, True, date(traded),
            calendar.advance(date(traded), 3, ql.Days), ql.FaceValueClaim(), ql.Actual360(True), True, date(traded),
        )  # fmt: skip
        contract.setPricingEngine(ql.MidPointCdsEngine(survival, 0.35, rates))
        trades.append(cds(start=traded, tenor=tenor, upfront=upfront))
        expected.append(contract.NPV())

    calendar, months = ql.UnitedStates(ql.UnitedStates.FederalReserve), ql.Thirty360(ql.Thirty360.BondBasis)
    schedule = ql.MakeSchedule(
        date("2025-03-12"), date("2031-03-12"), ql.Period("6M"), calendar=calendar, convention=ql.Unadjusted
    )
    fixed = ql.FixedRateBond(0, 1e8, schedule, [0.05], months, ql.Following)
    index = ql.IborIndex(
        "Term", ql.Period("3M"), 2, ql.USDCurrency(), calendar, ql.ModifiedFollowing, False, ql.Actual360(), rates
    )
    schedule = ql.MakeSchedule(
        date("2026-06-22"), date("2031-06-22"), ql.Period("3M"), calendar=calendar, convention=ql.ModifiedFollowing
    )
    floating = ql.FloatingRateBond(0, 1e8, schedule, index, ql.Actual360(), spreads=[0.01])
    terms = {"start": "2026-06-22", "end": "2031-06-22", "frequency": "3M", "day_count": "Act/360"}
    terms |= {"rate": None, "index": "USD-TERM", "spread": 0.01}
    for theirs, ours in ((fixed, bond()), (floating, bond(**terms))):
        for name, engine in (("ELM", ql.RiskyBondEngine(survival, 0.35, rates)), ("", ql.DiscountingBondEngine(rates))):
            theirs.setPricingEngine(engine)
            trades.append(ours | {"name": name})
            expected.append(theirs.NPV())
    forward = ql.BondForward(
        date(TODAY),
        date("2027-06-15"),
        ql.Position.Long,
        1.04e8,
        0,
        ql.Actual360(),
        calendar,
        ql.Following,
        fixed,
        rates,
        rates,
    )
    later = sum(
        flow.amount() * rates.discount(flow.date()) for flow in fixed.cashflows() if flow.date() > date("2027-06-15")
    )
    assert forward.spotIncome(rates) == pytest.approx(expected[4] - later)
    trades.append(bond(type="bond_forward", name="", expiry="2027-06-15", strike=1.04))
    expected.append(later - 1.04e8 * rates.discount(date("2027-06-15")))

    market = FLAT_CREDIT | {("zero", "USD-TERM", "5Y"): 0.038}
    book = credit_book(trades, market=market, index={"USD-TERM": {"tenor": "3M", "calendar": "New York"}})
    found = values(book)[np.argsort(book.trades.trade_id.str[1:].astype(int))]
    assert found == pytest.approx(expected, abs=100)  # 0.01bp


def test_a_quoted_swap_is_worth_nothing_and_an_index_is_its_names():
    trades = [cds(tenor=tenor, rate=spread) for tenor, spread in SPREADS.items()]
    trades += [
        cds(name="PAIR", upfront=0.02),
        cds(notional=6e7, upfront=0.02),
        cds(name="BIRCH", notional=3e7, upfront=0.02),
    ]
    *quoted, index, first, second = values(
        credit_book(trades, credit={"indices": {"PAIR": {"ELM": 0.6, "BIRCH": 0.3}}})
    )
    assert quoted == pytest.approx([0] * 4, abs=1e-3)
    assert index == pytest.approx(first + second)


@pytest.mark.slow
def test_a_linked_bond_with_no_default_is_an_indexed_leg_and_a_forward_is_the_bond_less_its_income():
    linked = {"inflation_index": "USD-CPI", "rate": 0.01}
    terms = {key: bond()[key] for key in ("start", "end", "frequency", "day_count")}
    trades = [
        bond(**linked, name=""),
        indexed("inflation_leg", **terms, side="receive", rate=0.01, exchange="final"),
        bond(**linked, name="SAFE"),
        bond(rate=0),
        bond(rate=0, type="bond_forward", expiry="2026-06-16", strike=0.7),
    ]
    market = FLAT | {("hazard", "SAFE", "5Y"): 0.0}
    market["recovery", "SAFE", ""] = 0.4
    riskless, leg, safe, zero, forward = values(mixed_book(trades, market=market))
    assert [riskless, safe] == pytest.approx([leg, leg])
    assert forward == pytest.approx(zero - 7e7 * np.exp(-0.038 / 365), abs=100)


def lattice(hazard, reversion, volatility, days):
    """Black-Karasinski on a grid of w, day by day: the points, each day's survival, and the step of a day."""
    points = np.linspace(-5.5, 5.5, 601) * np.sqrt(-np.expm1(-2 * reversion * days / 365) / (2 * reversion))
    step = np.exp(-((points[None] - points[:, None] * np.exp(-reversion / 365)) ** 2) * 365 / 2)
    step /= step.sum(axis=1, keepdims=True)
    density, survival, densities = 1.0 * (np.abs(points) < 1e-9), [], []
    for day in range(days):
        densities.append(density)
        density = density @ step
        multiple = np.exp(volatility * points)
        survival.append(np.exp(-hazard[day] * multiple * density.sum() / (density @ multiple)))
        density = density * survival[-1]
    return points, survival, step, densities


@pytest.mark.slow
@pytest.mark.parametrize(("scale", "reversion", "volatility"), [(1, 0.2, 0.7), (8, 0.05, 0.8)])
def test_survival_given_the_spread_is_that_of_a_lattice(scale, reversion, volatility):
    hazard = scale * np.where(np.arange(1830) < 700, 0.01, 0.03) / 365
    points, survival, step, _ = lattice(hazard, reversion, volatility, 1830)
    ends = np.array([500, 1800])
    table = jax.jit(build_survival)(
        jnp.append(0, hazard.cumsum())[None], ends[None], jnp.array([reversion]), jnp.array([volatility])
    )
    for point, end in enumerate(ends):
        later = np.ones_like(points)
        for day in range(end - 1, -1, -1):
            later = step @ (survival[day] * later)
            if day in (10, 475, 1234):
                near = np.abs(points) < 2.5 * np.sqrt(-np.expm1(-2 * reversion * day / 365) / (2 * reversion))
                found = table.given(jnp.array(day), jnp.asarray(points[near])[None])[0, point]
                assert 1 - found == pytest.approx(1 - later[near], rel=0.003)


@pytest.mark.slow
@pytest.mark.parametrize(("volatility", "bound"), [(0.9, 0.003), (1.6, 0.015)])
def test_late_in_a_long_life_a_volatile_names_survival_is_a_daily_lattices_and_stays_put_on_more_nodes(
    volatility, bound
):
    """The mean error over the survivors, as a share of their chance of default."""
    hazard = np.full(3660, 0.01 / 365)
    points, survival, step, densities = lattice(hazard, 0.03, volatility, 3660)
    given = jnp.append(0, hazard.cumsum())[None], np.array([[3650]]), jnp.array([0.03]), jnp.array([volatility])
    tables = [jax.jit(partial(build_survival, **more))(*given) for more in ({}, {"spacing": 0.3})]
    later = np.ones_like(points)
    for day in range(3649, -1, -1):
        later = step @ (survival[day] * later)
        if day in (30, 1700, 3000, 3400):
            found, finer = (np.asarray(own.given(jnp.array(day), jnp.asarray(points)[None]))[0, 0] for own in tables)
            share = densities[day] / (densities[day] @ (1 - later))
            assert share @ abs(found - later) < bound and share @ abs(found - finer) < 5e-4


@pytest.mark.slow
def test_discounted_risky_payments_are_martingales():
    """With defaults on the paths. Neither trade pays before its end, as there is no coupon and no recovery."""
    market = {("recovery", "ELM", ""): 0.0}
    trades = [
        bond(rate=0),
        bond(rate=0, inflation_index="USD-CPI"),
        bond(rate=0, type="bond_forward", expiry="2031-01-06", strike=0.1),
    ]
    book = mixed_book(trades, market=credit_quotes(scale=3) | market, simulation={"paths": 131072, "grid": "6M"})
    cube = jaxva.cube(book, trades=True)
    means = (cube.discount * cube.trade_value).mean("path").transpose("trade", "date")[:, :10].to_numpy()
    assert means / means[:, :1] == pytest.approx(1, abs=0.003)  # a quarter of the paths default: three errors


@pytest.mark.slow
def test_a_swaps_exposure_has_the_spread_risk_of_a_lattice_and_the_jump():
    """With no interest rate, the swap's value is a function of w alone, and a default leaves 1 - R for 30 days."""
    market = FLAT_CREDIT | dict.fromkeys(FLAT, 0.0)
    book = credit_book(
        [cds(rate=0.02, start="2026-01-05", tenor="2029-12-20")],
        market=market,
        model={"USD": {"volatility": 0.0}},
        simulation={"paths": 2**19},
    )
    paths = jaxva.cube(book).value[0, 1:14]
    settling = paths > 0.64e8
    end = days_of(["2029-12-20"])[0]
    points, survival, step, densities = lattice(np.full(end, 0.03 / 365), 0.2, 0.7, end)
    rolls = days_of(pd.date_range("2026-03-01", "2030-01-01", freq="3MS") + pd.Timedelta(days=19))
    rolls = rolls + np.array([0, 0, 0, 0, 0, 2, 1])[rolls % 7]  # today is a Monday
    value, wanted = np.zeros_like(points), {}
    for day in range(end - 1, -1, -1):
        accrued = 0.02 * (day + 1 - rolls[rolls <= day].max()) / 360
        accrued += 0.02 / 360 * (day + 1 == end)  # the last period counts its final day too
        value = step @ (survival[day] * (value - accrued * (day + 1 in rolls)) + (1 - survival[day]) * (0.65 - accrued))
        wanted[day] = 1e8 * densities[day] @ np.maximum(value, 0)
    days = days_of(paths.date.to_numpy())
    spread_risk, expected = paths.where(~settling, 0).clip(min=0).mean("path").to_numpy(), [wanted[day] for day in days]
    assert spread_risk == pytest.approx(expected, rel=0.01)
    # About 16,000 defaults are seen, so three errors are 2.4%.
    assert settling.mean() == pytest.approx((np.exp(-0.03 * days / 365) * np.expm1(0.03 * 30 / 365)).mean(), rel=0.024)


@pytest.mark.slow
@pytest.mark.filterwarnings(NO_SPREAD_RISK)
def test_under_a_csa_the_jump_is_at_risk_for_the_margin_period_and_has_its_derivative():
    """With a still spread, the buyer's whole exposure is that jump, less the collateral that it holds.

    That is N (1 - R) Q(T) / Q(t), so ucva = 0.6 ∫ λc Qc(t) · N (1 - R) λ Q(T) · 14 days dt.
    """
    market = FLAT_CREDIT | dict.fromkeys(FLAT, 0.0)
    settings = {"model": {"USD": {"mean_reversion": 0.03, "volatility": 0.0}}}
    settings["simulation"] = {"paths": 16384, "integration": "continuous"}
    market[("recovery", "ELM", "")] = 0.35
    book = make_book([cds(rate=0, tenor="2029-06-20")], {"ALDER": FULL_CSA}, market, **settings)

    def closed_form(hazard):
        years = 1101 / 365
        return 0.6 * -np.expm1(-0.03 * years) * 0.65e8 * hazard * np.exp(-hazard * years) * 14 / 365

    assert metric(jaxva.run(book), "ucva") == pytest.approx(closed_form(0.03), rel=0.01)
    row = jaxva.sensitivities(book, "ucva").query("kind == 'hazard' and quote == 'ELM'").iloc[0]
    slope = (closed_form(0.0301) - closed_form(0.0299)) / 2e-4
    assert row.sensitivity == pytest.approx(slope, rel=0.01)


@pytest.mark.slow
def test_a_name_that_moves_with_the_counterparty_is_wrong_way_risk():
    def ucva(correlation):
        model = {"ALDER": {"mean_reversion": 0.2, "volatility": 0.7}}
        return metric(
            jaxva.run(credit_book([cds(rate=0.016)], model=model, correlations={"ALDER/ELM": correlation})), "ucva"
        )

    assert ucva(0.8) > 1.5 * ucva(0.0) > 2.25 * ucva(-0.8)


@pytest.mark.thorough
def test_sensitivities_are_those_of_editing_the_quote():
    """A default that an edit moves is a step in the estimate, so the edits are wide, and have noise of their own."""
    trades = [
        cds(rate=0.012),
        cds(side="sell", tenor="3Y", netting_set="BIRCH", rate=0.02),
        bond(notional=1e6, netting_set="BOND"),
    ]
    quotes = credit_quotes()

    def book(market=quotes, **model):
        sets = {"BOND": {"counterparty": "ALDER"}}
        return credit_book(trades, sets, market, model={"ELM": model}, simulation={"paths": 2**16, "grid": "6M"})

    def slope(moved, step):
        up, down = (metric(jaxva.run(moved(way * step)), "ucva") for way in (1, -1))
        return (up - down) / (2 * step)

    greeks = jaxva.sensitivities(book(), "ucva").set_index(["kind", "quote", "tenor"])
    edits = {("cds", "ELM", "3Y"): 0.001, ("cds", "ELM", "5Y"): 0.001}
    wanted = {key: slope(lambda by, k=key: book(quotes | {k: quotes[k] + by}), step) for key, step in edits.items()}
    wanted["volatility", "ELM", ""] = slope(lambda by: book(volatility=0.7 + by), 0.1)
    wanted["mean_reversion", "ELM", ""] = slope(lambda by: book(mean_reversion=0.2 + by), 0.05)
    for key, edited in wanted.items():
        assert abs(greeks.sensitivity[key] - edited) < 0.01 * abs(edited) + 4 * greeks.stderr[key], key

    by_hazard = quotes | FLAT_CREDIT  # the recovery then moves no default
    recovery = jaxva.sensitivities(book(by_hazard), "ucva").query("kind == 'recovery' and quote == 'ELM'")
    edited = slope(lambda by: book(by_hazard | {("recovery", "ELM", ""): 0.35 + by}), 1e-4)
    assert recovery.sensitivity.item() == pytest.approx(edited, rel=0.001)


@pytest.mark.parametrize(
    ("trade", "more", "message"),
    [
        (cds(name="OAK"), {}, '"OAK" has no hazard or cds quotes'),
        (cds(name="ALDER"), {}, "ALDER is also this trade's counterparty"),
        (bond(name="BANK"), {}, "cannot trade its own credit"),
        (cds(end="2031-06-20"), {}, "either its end or its tenor"),
        (cds(start="2027-01-04"), {}, "starts later is not supported"),
        (cds(), {"model": {"ELM": {"mean_reversion": 0.0, "volatility": 3.0}}}, "varies too much"),
        (cds(), {"model": {"ELM": {"mean_reversion": -0.1, "volatility": 0.3}}}, "negative mean_reversion"),
        (cds(upfront=2.5), {}, "share of the notional"),
        (bond(day_count=None), {}, "needs frequency and day_count"),
        (bond(type="bond_forward", expiry="2027-06-15", strike=101.5), {}, "Write 101.5 as 1.015"),
        (cds(), {"credit": {"indices": {"X": {"ELM": 0.7, "ALDER": 0.7}}}}, "add up to 1.4"),
        (cds(), {"capital": {"sa_cva": False}}, "SA-CCR needs the rating of ELM"),
        (bond(), {"capital": {"sa_cva": False}}, "a bond has no notional for SA-CCR"),
        (
            cds(),
            {"sets": {"ALDER": FULL_CSA | {"mpor_flows": "none"}}, "simulation": {"grid": "1D"}},
            "mpor_flows is not",
        ),
    ],
)
def test_bad_input_is_named(trade, more, message):
    with pytest.raises(jaxva.BookError, match=message):
        make_plan(credit_book([trade], **more))


def test_what_the_model_leaves_out_is_warned_of():
    book = credit_book([cds(), cds(name="BIRCH")], correlations={"USD/ELM": 0.3})
    first, second = (warning for warning in make_plan(book).warnings if "grid" not in warning)
    assert first.startswith("These names' spreads do not move") and first.endswith("BIRCH.")
    assert second.endswith("no convexity or quanto term: USD/ELM.")


def test_an_issuer_with_no_spread_is_warned_of():
    def warnings(hazard):
        book = credit_book([cds()], market=FLAT_CREDIT | {("hazard", "ELM", "5Y"): hazard})
        return [warning for warning in make_plan(book).warnings if "leave out the jump" in warning]

    assert [warning[-4:] for warning in warnings(0.0)] == ["ELM."] and not warnings(1e-4)


def test_an_older_books_columns_and_products_keep_their_meaning():
    def bullet(trades, context):
        return context.payments(trades.index, trades.currency, trades.notional, trades.end)

    own = jaxva.Product("bond", bullet, needs="currency notional end", allows="name", columns={"name": "text"})
    book = make_book([swap(name="Hedge of the 2031 notes", upfront=250_000, base_index="SOFR")], market=FLAT)
    assert "upfront" in book.notes[0]
    assert book_digest(book) == book_digest(make_book([swap()], market=FLAT))
    new = {"trade_id": "B", "netting_set": "ALDER", "type": "bond", "side": "receive", "currency": "USD"}
    trades = pd.DataFrame([new | {"notional": 100, "end": "2027-06-15", "name": "Mine"}])
    assert values(jaxva.load(book, trades=trades, products=[own])) == pytest.approx([100 * np.exp(-0.038)])
