"""Schedules, fixings and linear trades against QuantLib and closed forms, and the fast path against the direct."""

import itertools
from dataclasses import replace
from pathlib import Path

import jax
import numpy as np
import pandas as pd
import pytest
import QuantLib as ql
from books import EURO_MODELS, TODAY, cashflow, make_book, profile, swap
from scipy.stats import norm

import jaxva
from jaxva.core.errors import BookError
from jaxva.core.tenors import parse_tenor
from jaxva.products.calendars import year_fraction
from jaxva.products.portfolio import resolve_trades
from jaxva.products.schedule import periods
from jaxva.products.universe import survey

day = ql.DateParser.parseISO
ACT360, ACT365, BOND = ql.Actual360(), ql.Actual365Fixed(), ql.Thirty360(ql.Thirty360.BondBasis)
TARGET, US = ql.TARGET(), ql.UnitedStates(ql.UnitedStates.SOFR)
ZEROS = {
    "USD-SOFR": (0.036, 0.038, 0.04),
    "EUR-ESTR": (-0.004, 0.01, 0.027),
    "EUR-EURIBOR-3M": (-0.002, 0.012, 0.028),
    "EUR-EURIBOR-6M": (0.001, 0.014, 0.029),
}
YEARS, SPOT = (1, 5, 30), 1.15
MARKET = {("zero", name, f"{n}Y"): rate for name, rates in ZEROS.items() for n, rate in zip(YEARS, rates, strict=True)}
MARKET |= {("spot", "ACME", ""): 50.0}


# The fixings swing widely, so that a rate taken from the wrong day shows.
pytestmark = pytest.mark.filterwarnings("ignore:fixings, line:jaxva.BookWarning")


def curve(name):
    dates = [day(TODAY) + ql.Period(n, ql.Years) for n in (0, *YEARS)]
    factors = [np.exp(-z * ACT365.yearFraction(dates[0], d)) for z, d in zip((0, *ZEROS[name]), dates, strict=True)]
    return ql.YieldTermStructureHandle(ql.DiscountCurve(dates, factors, ACT365))


USD, EUR = curve("USD-SOFR"), curve("EUR-ESTR")
SOFR, ESTR = ql.Sofr(USD), ql.Estr(EUR)
E3, E6 = ql.Euribor3M(curve("EUR-EURIBOR-3M")), ql.Euribor6M(curve("EUR-EURIBOR-6M"))
INDICES = {"USD-SOFR": SOFR, "EUR-ESTR": ESTR, "EUR-EURIBOR-3M": E3, "EUR-EURIBOR-6M": E6}
FX_FIXINGS = [("EURUSD", "2026-06-11", 1.12), ("USDEUR", "2026-04-13", 0.8)]
FIXINGS = pd.DataFrame(
    [
        (name, date.ISO(), 0.03 + 0.01 * np.sin(date.serialNumber()))
        for name, index in INDICES.items()
        for date in index.fixingCalendar().businessDayList(day("2025-01-01"), day(TODAY) - 1)
    ]
    + FX_FIXINGS,
    columns=["index", "date", "value"],
)


@pytest.fixture(scope="module", autouse=True)
def _quantlib_market():
    before, ql.Settings.instance().evaluationDate = ql.Settings.instance().evaluationDate, day(TODAY)
    for name, date, value in FIXINGS.to_numpy()[: -len(FX_FIXINGS)]:
        INDICES[name].addFixing(day(date), value, True)
    yield
    ql.IndexManager.instance().clearHistories()
    ql.Settings.instance().evaluationDate = before


def schedule(start, end, tenor, calendar, forward=False, month_ends=False, rule=ql.ModifiedFollowing, **stubs):
    way = ql.DateGeneration.Forward if forward else ql.DateGeneration.Backward
    first, last = (day(stubs[key]) if key in stubs else ql.Date() for key in ("first", "last"))
    return ql.Schedule(day(start), day(end), ql.Period(tenor), calendar, rule, rule, way, month_ends, first, last)


def worth(leg, discount):
    return ql.CashFlows.npv(leg, discount, False) * (SPOT if discount is EUR else 1)


def fixed(dates, notionals, rates, count=ACT360, lag=0, discount=USD):
    calendar = dates.calendar()
    return worth(ql.FixedRateLeg(dates, count, notionals, rates, paymentCalendar=calendar, paymentLag=lag), discount)


def sofr_leg(dates, notionals=(1e8,), **terms):
    return ql.OvernightLeg(list(notionals), dates, SOFR, ACT360, paymentCalendar=US, paymentLag=2, **terms)


def sofr_swap(start="2026-06-24", end="2031-06-24", notionals=(1e8,), rates=(0.038,), dates=None, **terms):
    dates = dates or schedule(start, end, "1Y", US)
    return worth(sofr_leg(dates, notionals, **terms), USD) - fixed(dates, list(notionals), list(rates), lag=2)


def euribor(dates, index, notionals=(1e8,), **terms):
    return worth(ql.IborLeg(list(notionals), dates, index, ACT360, **terms), EUR)


def fra(*dates):
    """Given no end, QuantLib takes the index's own period and any fixing."""
    return SPOT * ql.ForwardRateAgreement(E6, *map(day, dates), ql.Position.Long, 0.02, 1e8, EUR).NPV()


def zero_coupon(start, end):
    dates = schedule(start, end, "6M", TARGET)
    grown = np.prod([1 + coupon.amount() for coupon in ql.IborLeg([1.0], dates, E6)])
    return SPOT * 1e8 * (grown - 1.02 ** BOND.yearFraction(day(start), day(end))) * EUR.discount(day(end))


def euro_leg(dates, notionals):
    """Fixed at 2%, with the notional lent and repaid."""
    lent = np.diff([0, *notionals, 0])
    exchanged = sum(-n * EUR.discount(d) for n, d in zip(lent, dates, strict=True) if d > day(TODAY))
    return fixed(dates, notionals, [0.02], lag=1, discount=EUR) + SPOT * exchanged


def dollar_leg(dates, notionals):
    lent = np.diff([0, *notionals, 0])
    exchanged = sum(-n * USD.discount(d) for n, d in zip(lent, dates, strict=True) if d > day(TODAY))
    return worth(sofr_leg(dates, notionals, spreads=[0.001]), USD) + exchanged


def forward_rate(date):
    return SPOT * EUR.discount(date) / USD.discount(date)


def resetting_swap(start, end, *known):
    dollars = schedule(start, end, "1Y", US)
    notionals = [*known, *(1e8 * forward_rate(date) for date in list(dollars)[len(known) : -1])]
    return euro_leg(schedule(start, end, "1Y", TARGET), [1e8] * len(notionals)) - dollar_leg(dollars, notionals)


SEASONED, NEW = {"start": "2025-03-17", "end": "2030-03-17"}, {"start": "2026-09-16", "end": "2029-09-16"}
LAST_DAYS = {"start": "2025-06-16", "end": "2026-06-16"}
EURO = {"currency": "EUR", "index": "EUR-EURIBOR-6M", "rate": 0.02}
FX = {"netting_set": "ALDER", "side": "buy", "currency": "EUR", "notional": 1e8, "currency2": "USD", "notional2": 1.1e8}
XCCY = FX | {"type": "xccy_swap", "side": "receive", "rate": 0.02, "index2": "USD-SOFR", "spread2": 0.001}
STUBBED = {"start": "2026-08-10", "end": "2029-11-20"}
CASES = {
    "overnight": (swap(), sofr_swap),
    "seasoned": (
        swap(**SEASONED, spread=0.002, gearing=1.5),
        lambda: sofr_swap(**SEASONED, spreads=[0.002], gearings=[1.5]),
    ),
    "term": (
        swap(**SEASONED, **EURO),
        lambda: (
            euribor(schedule(*SEASONED.values(), "6M", TARGET), E6)
            - fixed(schedule(*SEASONED.values(), "1Y", TARGET), [1e8], [0.02], BOND, discount=EUR)
        ),
    ),
    "steps": (
        swap(
            notional_steps="2028-06-24:70m 2029-06-24:0 2030-06-24:20m",
            rate_steps="2027-06-24:4.5%",
            spread_steps="2028-06-24:10bp",
        ),
        lambda: sofr_swap(notionals=[1e8, 1e8, 7e7, 0, 2e7], rates=[0.038, 0.045], spreads=[0, 0, 0.001]),
    ),
    "long front": (
        swap(**STUBBED, stub="long_front"),
        lambda: sofr_swap(dates=schedule(*STUBBED.values(), "1Y", US, first="2027-11-20")),
    ),
    "long back": (
        swap(**STUBBED, stub="long_back"),
        lambda: sofr_swap(dates=schedule(*STUBBED.values(), "1Y", US, forward=True, last="2028-08-10")),
    ),
    "month ends": (
        swap(start="2026-08-31", end="2029-02-28", frequency="3M", frequency2="3M", end_of_month="yes"),
        lambda: sofr_swap(dates=schedule("2026-08-31", "2029-02-28", "3M", US, month_ends=True)),
    ),
    "shift": (
        swap(**SEASONED, lookback=2, observation_shift="yes"),
        lambda: sofr_swap(**SEASONED, lookbackDays=2, applyObservationShift=True),
    ),
    "lookback": (swap(**SEASONED, lookback=5), lambda: sofr_swap(**SEASONED, lookbackDays=5)),
    "short lookback": (swap(**SEASONED, lookback=2), lambda: sofr_swap(**SEASONED, lookbackDays=2)),
    "lockout": (swap(**SEASONED, lockout=3), lambda: sofr_swap(**SEASONED, lockoutDays=3)),
    "locked": (swap(**LAST_DAYS, lockout=3, lookback=2), lambda: sofr_swap(**LAST_DAYS, lockoutDays=3, lookbackDays=2)),
    "basis": (
        swap(
            **SEASONED,
            type="basis_swap",
            currency="EUR",
            rate=None,
            index="EUR-EURIBOR-3M",
            spread=8e-4,
            index2="EUR-EURIBOR-6M",
        ),
        lambda: (
            euribor(schedule(*SEASONED.values(), "6M", TARGET), E6)
            - euribor(schedule(*SEASONED.values(), "3M", TARGET), E3, spreads=[8e-4])
        ),
    ),
    "leg": (swap(type="leg", side="receive", rate=None), lambda: sofr_swap(rates=[0.0])),
    "fra": (
        swap(type="fra", side="buy", start="2028-03-15", end="2028-09-15", **EURO),
        lambda: fra("2028-03-15", "2028-09-15"),
    ),
    "fixed fra": (
        swap(type="fra", side="buy", start="2026-06-16", end="2026-12-16", **EURO),
        lambda: fra("2026-06-16"),
    ),
    "zero coupon": (
        swap(type="zero_coupon_swap", start="2025-03-19", end="2030-03-19", **EURO),
        lambda: zero_coupon("2025-03-19", "2030-03-19"),
    ),
    "overnight zero coupon": (
        swap(type="zero_coupon_swap", start="2025-03-19", end="2030-03-19"),
        lambda: (
            worth(sofr_leg(schedule("2025-03-19", "2030-03-19", "5Y", US)), USD)
            - 1e8 * (1.038 ** (1826 / 360) - 1) * USD.discount(day("2030-03-21"))
        ),
    ),
    "xccy": (
        XCCY | NEW | {"notional_steps": "2028-09-16:50m", "notional_steps2": "2028-09-16:55m"},
        lambda: (
            euro_leg(schedule(*NEW.values(), "1Y", TARGET), [1e8, 1e8, 5e7])
            - dollar_leg(schedule(*NEW.values(), "1Y", US), [1.1e8, 1.1e8, 5.5e7])
        ),
    ),
    "resetting": (XCCY | NEW | {"reset_currency": "USD"}, lambda: resetting_swap(*NEW.values(), 1.1e8)),
    "has reset": (
        XCCY | {"start": "2025-04-15", "end": "2029-04-15", "reset_currency": "USD"},
        lambda: resetting_swap("2025-04-15", "2029-04-15", 1.1e8, 1.25e8),
    ),
    "fx forward": (
        FX | {"type": "fx_forward", "end": "2028-06-20"},
        lambda: (1e8 * forward_rate(day("2028-06-20")) - 1.1e8) * USD.discount(day("2028-06-20")),
    ),
    "ndf": (
        FX | {"type": "ndf", "expiry": "2027-05-03", "end": "2027-10-01"},
        lambda: (1e8 * forward_rate(day("2027-05-03")) - 1.1e8) * USD.discount(day("2027-10-01")),
    ),
    "fixed ndf": (
        FX | {"type": "ndf", "expiry": "2026-06-11", "end": "2026-06-16"},
        lambda: 2e6 * USD.discount(day("2026-06-16")),
    ),
    "forward": (
        cashflow(type="forward", side="sell", underlying="ACME", strike=55, end=None, expiry="2028-06-20"),
        lambda: 1e6 * (55 * USD.discount(day("2028-06-20")) - 50),
    ),
    "fee": (
        cashflow(fee=-2e5, fee_currency="EUR", fee_date="2027-01-15"),
        lambda: 1e6 * USD.discount(day("2027-06-15")) - 2e5 * SPOT * EUR.discount(day("2027-01-15")),
    ),
    "break": (swap(break_date="2028-08-01"), sofr_swap),
    "past its break": (swap(start="2020-01-15", break_date="2026-06-15"), lambda: 0),
    "matured": (swap(start="2020-01-15", end="2025-01-15"), lambda: 0),
}
# In dollars, on 100 million. The rest are exact; docs/book-format.md says what these three leave out.
APPROXIMATE = {"lookback": 1000, "short lookback": 1000, "lockout": 100}


@pytest.fixture(scope="module")
def book():
    trades = [terms | {"trade_id": name, "netting_set": name} for name, (terms, _) in CASES.items()]
    return make_book(
        trades,
        {name: {"counterparty": "ALDER"} for name in CASES},
        MARKET,
        FIXINGS,
        model=EURO_MODELS | {"ACME": {"volatility": 0.2}},
        simulation={"paths": 2048, "grid": "2M"},
    )


@pytest.fixture(scope="module")
def result(book):
    return jaxva.run(book)


@pytest.fixture(scope="module")
def direct(book):
    return jaxva.run(book, method="direct")


@pytest.mark.parametrize("name", CASES)
def test_value_today_is_quantlibs(result, name):
    npv = result.npv.set_index("trade_id").npv[name]
    assert npv == pytest.approx(CASES[name][1](), abs=APPROXIMATE.get(name, 1e-3))


@pytest.mark.parametrize("name", CASES)
def test_compressed_exposure_is_the_direct_one(result, direct, name):
    fast, slow = (profile(own, name)[["epe", "ene"]].to_numpy() for own in (result, direct))
    assert np.abs(fast - slow).max() <= 1e-3 * np.abs(slow).max()


def test_a_break_ends_the_exposure_and_changes_nothing_before(result):
    broken, whole = profile(result, "break").epe, profile(result, "overnight").epe
    before = pd.to_datetime(broken.index) < "2028-08-01"
    assert broken[before].to_numpy() == pytest.approx(whole[broken.index[before]].to_numpy(), rel=1e-9)
    assert not broken[~before].any() and whole.max() > 1e6


def test_a_reset_takes_out_most_of_the_exchange_rate_risk(result):
    assert profile(result, "resetting").epe["2029-02-15"] < 0.6 * profile(result, "fx forward").epe["2028-06-15"]


def test_an_ndf_that_has_fixed_is_worth_the_option_on_its_fixing(result):
    """Black's formula at the FX volatility; the rates' own add under 1% to it over so short a time."""
    fixing, paid = day("2027-05-03"), day("2027-10-01")
    forward, deviation = 1e8 * forward_rate(fixing), 0.1 * ACT365.yearFraction(day(TODAY), fixing) ** 0.5
    d = np.log(forward / 1.1e8) / deviation + deviation / 2
    call = USD.discount(paid) * (forward * norm.cdf(d) - 1.1e8 * norm.cdf(d - deviation))
    assert profile(result, "ndf").epe[["2027-06-15", "2027-08-15"]].to_numpy() == pytest.approx(call, rel=0.01)


def test_matured_trades_are_named_in_a_note(result):
    assert "These trades have matured and are worth 0: matured, past its break." in result.info["notes"]


def flows_of(*trades, **more):
    own = make_book(trades, market=MARKET, model=EURO_MODELS, **more)
    return resolve_trades(own, survey(own))


def test_a_premium_is_paid_by_the_buyer_whether_or_not_it_exercises():
    option = swap(
        type="swaption", side="buy", option="payer", settlement="cash", premium=3e5, premium_date="2026-06-17"
    )
    portfolio = flows_of(
        option | {"expiry": "2026-06-22"}, option | {"expiry": "2026-06-22", "premium_date": "2026-01-05"}
    )
    certain = portfolio.flows.gate < 0
    assert (list(portfolio.flows.amount[certain]), list(portfolio.flows.pay[certain])) == ([-3e5], [2])


@pytest.mark.parametrize(
    ("trade", "index", "date"),
    [
        (swap(**SEASONED), "USD-SOFR", "2026-04-09"),
        (swap(**SEASONED, lookback=5), "USD-SOFR", "2026-03-10"),
        (swap(**SEASONED, **EURO), "EUR-EURIBOR-6M", "2026-03-13"),
        (CASES["fixed ndf"][0], "EURUSD", "2026-06-11"),
    ],
)
def test_a_missing_fixing_is_named_and_never_forecast(trade, index, date):
    with pytest.raises(BookError, match=f"{index} has no fixing for {date}, which trade T1 needs"):
        flows_of(swap(), trade, fixings=FIXINGS[(FIXINGS["index"] != index) | (FIXINGS.date != date)])


@pytest.mark.parametrize(("stub", "tenor"), list(itertools.product(("short_front", "short_back"), ("1M", "6M", "2W"))))
@pytest.mark.parametrize(
    ("rule", "theirs"),
    [("modified_following", ql.ModifiedFollowing), ("following", ql.Following), ("unadjusted", ql.Unadjusted)],
)
def test_schedules_are_quantlibs(stub, tenor, rule, theirs):
    rng = np.random.default_rng(1)
    start = np.datetime64("2026-01-01") + rng.integers(0, 1500, 60)
    end = start + rng.integers(10, 1500, 60)
    found = periods(start, end, parse_tenor(tenor), "TARGET", np.zeros(60, bool), stub, rule)
    for leg in range(60):
        wanted = schedule(str(start[leg]), str(end[leg]), tenor, TARGET, stub == "short_back", rule=theirs)
        assert [str(found.start[found.leg == leg][0]), *map(str, found.end[found.leg == leg])] == [
            d.ISO() for d in wanted
        ]


@pytest.mark.parametrize(
    ("name", "theirs"),
    [
        ("Act/360", ACT360),
        ("30/360", BOND),
        ("30E/360", ql.Thirty360(ql.Thirty360.European)),
        ("Act/Act", ql.ActualActual(ql.ActualActual.ISDA)),
    ],
)
def test_day_counts_are_quantlibs(name, theirs):
    start = np.datetime64("2027-12-25") + np.arange(100)
    end = start + 31 + 3 * np.arange(100)
    wanted = [theirs.yearFraction(day(str(a)), day(str(b))) for a, b in zip(start, end, strict=True)]
    assert year_fraction(start, end, name) == pytest.approx(wanted, abs=1e-13)


def test_a_stub_whose_ends_adjust_to_one_day_joins_its_neighbour():
    saturday, sunday = (flows_of(swap(start=start, end="2028-07-12")).flows for start in ("2026-07-11", "2026-07-12"))
    assert np.isfinite(saturday.amount).all() and len(saturday.pay) == 6
    assert all(np.array_equal(first, second) for first, second in zip(saturday, sunday, strict=True))


@pytest.mark.parametrize(
    ("trade", "message"),
    [
        (swap(type="cap", side="buy", lockout=2), "a cap takes no lockout"),
        (swap(type="floor", side="buy", break_date="2028-01-01"), "a floor takes no break_date"),
        (swap(**EURO, lookback=2), "lookback is for an overnight index"),
        (swap(notional_steps="2031-06-24:5m"), "on or after the end"),
        (swap(notional_steps="2028-06-24:5m 2028-06-24:6m"), "a list of different dates"),
        (swap(rate_steps="2028-06-24:3.5"), "must be decimals or have a unit"),
        (swap(fee=100), "fee needs fee_date"),
        (swap(type="fra", side="buy"), "a fra needs a term index"),
        (XCCY | NEW | {"reset_currency": "EUR"}, "must float"),
    ],
)
def test_terms_that_cannot_be_honoured_are_refused(trade, message):
    with pytest.raises(BookError, match=message):
        make_book([trade])


def test_the_variety_example_has_every_new_type_of_trade():
    own = jaxva.load(Path(jaxva.__file__).parent / "examples" / "variety")
    assert {"basis_swap", "fra", "zero_coupon_swap", "ndf", "leg"} < set(own.trades.type)
    assert resolve_trades(own, survey(own)).last.all()


@pytest.mark.thorough
def test_the_new_flows_have_the_derivative_of_finite_differences():
    trades = [CASES[name][0] for name in ("resetting", "ndf", "fra", "lockout", "break", "zero coupon")]
    own = make_book(trades, None, MARKET, FIXINGS, model=EURO_MODELS, simulation={"paths": 64, "grid": "6M"})
    price, quotes = jaxva.pricer(own)
    way = quotes.values * np.random.default_rng(1).normal(size=len(quotes.values))
    along = jax.jit(
        lambda h: jax.jvp(lambda h: price(replace(quotes, values=quotes.values + h * way)).ucva, (h,), (1.0,))
    )
    assert float(along(0.0)[1]) == pytest.approx(float(along(1e-7)[0] - along(-1e-7)[0]) / 2e-7, rel=1e-5)
