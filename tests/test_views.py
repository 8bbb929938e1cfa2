"""The views of Alavian, Elices and Abbate, and the funding set's profiles."""

import jax
import numpy as np
import pandas as pd
import pytest
from books import MARKET, TODAY, cashflow, make_book, metric, profile, swap
from scipy.integrate import quad

import jaxva
from jaxva.core.errors import BookError

NO_RATES = {key: None for key in MARKET if key[1] == "USD-SOFR"}
STILL = {"USD": {"volatility": 0.0}}
FEW = {"paths": 1024}
TRADES = [swap(), swap(side="receive", notional=6e7, rate=0.04), swap(netting_set="BIRCH", side="receive", rate=0.045)]
SETS = {"BIRCH": {"threshold_counterparty": 2e6, "threshold_bank": 1e6, "mpor_days": 14, "collateral_spread": 0.002}}
SPREADS = {("funding_spread", "BANK", "5Y"): 0.02, ("liquidity_spread", "BANK", "5Y"): 0.004}
EVERYTHING = {"invariance_spreads": [-0.02, 0, 0.004, 0.05], "without_netting": True, "recursive_fva": True}
BONDS = pd.DataFrame(
    [
        ("A", 1e9, "2022-01-10", "2028-06-15", 0.045, 0.03, 0.012),
        ("B", 2e9, "2025-01-10", "2033-01-10", 0.055, 0.04, 0.009),
        ("C", 5e8, "2027-06-15", "2031-06-15", 0.05, 0.038, 0.01),
        ("OLD", 9e9, "2020-01-10", "2025-01-10", 0.02, 0.01, 0.005),
    ],
    columns=["bond_id", "notional", "start", "end", "rate", "ois", "cds"],
)


def day(days):
    return str(np.datetime64(TODAY) + days)


def time_to(dates):
    return ((pd.to_datetime(dates) - pd.Timestamp(TODAY)) / pd.Timedelta(days=365)).to_numpy()


def view(result, name, of="book", column="value"):
    level = "book" if of == "book" else "netting_set"
    return result.views.set_index(["level", "name", "metric"])[column].to_dict()[level, of, name]


def swaps(market=None, **settings):
    return make_book(TRADES, SETS, SPREADS | (market or {}), **({"simulation": FEW} | settings))


def certain(trades, market, grid="7D", **settings):
    """A flat 4% curve that never moves."""
    market = NO_RATES | {("zero", "USD-SOFR", "1Y"): 0.04} | market
    return jaxva.run(make_book(trades, market=market, model=STILL, simulation={"paths": 64, "grid": grid}, **settings))


@pytest.fixture(scope="module")
def plain():
    return jaxva.run(swaps())


@pytest.fixture(scope="module")
def full():
    return jaxva.run(swaps(views=EVERYTHING))


@pytest.fixture
def bonds(tmp_path):
    BONDS.to_csv(tmp_path / "bonds.csv", index=False)
    return str(tmp_path / "bonds.csv")


def test_alavians_four_examples():
    """Tables 2 and 3. His quarter is 91.25 days, so here it is 73 days with every rate a quarter higher."""
    paid = {"T2A": 146, "T2B": 73, "T3A": 0, "T3B": None}
    trades = [cashflow(netting_set=name, notional=2e6, end=day(219)) for name in paid]
    trades += [cashflow(netting_set=n, notional=2e6, side="pay", end=day(d)) for n, d in paid.items() if d is not None]
    trades += [cashflow(netting_set="FEE", notional=2e6, end=day(219), fee=-2e6, fee_date=TODAY)]
    trades += [cashflow(netting_set="LONGER", end=day(365))]  # the others' accounts close before the grid ends
    rates = {("zero", "USD-SOFR", "1Y"): 0.005, ("hazard", "BANK", "5Y"): 0.005, ("hazard", "ALDER", "5Y"): 0.015}
    market = {key: 1.25 * rate for key, rate in rates.items()} | {("recovery", "BANK", ""): 0.0}
    result = certain(trades, market, "73D", sets={name: {"counterparty": "ALDER"} for name in [*paid, "FEE", "LONGER"]})
    assert [round(metric(result, "cash_account_cost", name)) for name in paid] == [2464, 4941, 14888, 7430]
    assert round(metric(result, "cash_account_cost", "FEE")) == 14888
    grown = profile(result, "T3A").cash_account.to_numpy()[:3] * np.exp(0.005 * np.array([0.25, 0.5, 0.75]))
    assert grown == pytest.approx([-3_997_508, -4_002_508, -4_007_514], abs=1)
    assert [view(result, "cash_account_benefit", name) for name in paid] == pytest.approx(
        [2464, 4941, 14888, 7430], abs=1
    )


@pytest.mark.slow
def test_the_views_from_profiles_are_those_taken_path_by_path(plain, full):
    both = plain.views.merge(full.views, on=["level", "name", "metric"])
    assert len(both) == len(plain.views)
    np.testing.assert_allclose(both[["value_x", "stderr_x"]], both[["value_y", "stderr_y"]], rtol=1e-8, atol=1e-6)
    assert abs(view(plain, "accounting_colva")) > 1000


@pytest.mark.thorough
def test_with_no_liquidity_spread_elices_has_the_plain_credit_adjustments_even_under_wrong_way_risk():
    random = {name: {"mean_reversion": 0.1, "volatility": 0.6} for name in ("ALDER", "BANK")}
    settings = {"model": random, "correlations": {"USD/ALDER": 0.6, "USD/BANK": -0.4}, "simulation": FEW}
    result = jaxva.run(make_book([swap()], views={"recursive_fva": True}, **settings))
    same = {"bilateral_cva": "ftdcva", "bilateral_dva": "dva", "accounting_cva": "ucva", "accounting_dva": "udva"}
    for ours, theirs in (same | {"recursive_fva": "sfva"}).items():
        assert metric(result, ours) == pytest.approx(metric(result, theirs), rel=1e-9)


@pytest.mark.thorough
def test_elices_perspectives_of_one_payment_have_closed_forms():
    """The funding spread is not quoted, so management pays the CDS and liquidity spreads."""
    days, loss = 1824 + 7, {"ALDER": 0.6 * 0.03, "BIRCH": 0.6 * 0.05}
    trades = [cashflow(end=day(days)), cashflow(netting_set="BIRCH", side="pay", end=day(days))]
    result, years = certain(trades, {("liquidity_spread", "BANK", "5Y"): 0.004}), days / 365

    def integral(rate, decay):
        return 1e6 * np.exp(-0.04 * years) * rate * -np.expm1(-decay * years) / decay

    expected = {
        ("bilateral_cva", "ALDER"): integral(loss["ALDER"], 0.004 + 0.03 + 0.015),
        ("bilateral_dva", "BIRCH"): integral(0.009, 0.004 + 0.05 + 0.015),
        ("accounting_total", "ALDER"): integral(loss["ALDER"], 0.034) + integral(0.004, 0.049),
        ("accounting_total", "BIRCH"): -integral(0.009, 0.019) - integral(0.004, 0.069),
        ("default_free_total", "ALDER"): integral(loss["ALDER"] + 0.004, 0.034),
        ("management_total", "ALDER"): integral(loss["ALDER"] + 0.013, 0.043),
        ("management_total", "BIRCH"): -integral(0.013, 0.063),
    }
    assert {key: view(result, *key) for key in expected} == pytest.approx(expected, rel=5e-4)


def test_the_running_spread_added_to_the_coupon_is_worth_the_adjustment(plain):
    spread = view(plain, "accounting_total", "BIRCH", "running_bp") / 1e4
    dearer = [*TRADES[:2], TRADES[2] | {"rate": TRADES[2]["rate"] + spread}]
    gain = jaxva.run(make_book(dearer, SETS, SPREADS, simulation=FEW)).npv.npv[2] - plain.npv.npv[2]
    assert gain == pytest.approx(view(plain, "accounting_total", "BIRCH"), rel=1e-9)
    assert np.isnan(view(plain, "eepe", column="running_bp"))


@pytest.mark.slow
def test_elices_total_does_not_depend_on_the_invariance_rate(full):
    terms = full.invariance.pivot(index=["level", "name", "invariance_spread"], columns="metric", values="value")
    for name in ("ALDER", "BIRCH"):
        own = terms.loc["netting_set", name]
        assert own.total.to_numpy() == pytest.approx(own.total.iloc[0], rel=1e-11)
        assert own.total.iloc[0] == pytest.approx(view(full, "bilateral_total", name), rel=5e-4)
        assert np.ptp(own.fva) > own.total.abs().max()
        assert (own.fva[0.004], own.rediscounting[0.0]) == pytest.approx((0, 0), abs=1e-6)


@pytest.mark.thorough
def test_the_financial_area_breaks_even_at_the_internal_rates_and_the_desks_pay_them(bonds):
    """Each bond is priced by eq. 1 and its internal twin by eq. 3, with quadrature."""
    hazard = {("hazard", "BANK", "5Y"): None, ("hazard", "BANK", day(1095)): 0.01, ("hazard", "BANK", "10Y"): 0.025}
    safe = {("hazard", "ALDER", "5Y"): 0.0}
    result = certain([cashflow(end=day(2923))], hazard | safe, views={"issued_bonds": bonds})
    rates = result.internal_rates
    ends = time_to(rates.end)

    def internal(column, t):
        return rates[column].iloc[np.searchsorted(ends, t)]

    def balance(coupon, defaults):
        def flow(t, rate):
            intensity, lost = defaults * np.array([0.01 if t < 3 else 0.025, 0.01 * t + 0.015 * max(t - 3, 0)])
            return np.exp(-0.04 * t - lost) * ((coupon(t) + intensity) - (rate + 0.4 * intensity))

        lives = zip(BONDS.notional, time_to(BONDS.start).clip(0), time_to(BONDS.end).clip(0), BONDS.rate, strict=True)
        return sum(
            notional * quad(flow, start, end, (rate,), points=ends[(ends > start) & (ends < end)], epsabs=1e-13)[0]
            for notional, start, end, rate in lives
        )

    assert balance(lambda t: internal("accounting_rate", t), True) == pytest.approx(0, abs=1e-3)
    assert balance(lambda t: internal("management_rate", t), False) == pytest.approx(0, abs=1e-3)
    assert balance(lambda t: internal("accounting_rate", t) + 1e-4, True) > 1e6
    assert rates.liquidity_spread[0] == pytest.approx((0.003 + 2 * 0.006) / 3)

    years, lengths = 2923 / 365, np.diff(ends, prepend=0)
    after = {"accounting_rate": 0.04, "management_rate": 0.04 + 0.6 * 0.025}  # once the last bond has matured
    for column, name in (("accounting_rate", "default_free_fva"), ("management_rate", "management_fva")):
        at_internal_rate = np.exp(-rates[column] @ lengths - after[column] * (years - ends[-1]))
        assert metric(result, name) == pytest.approx(1e6 * (np.exp(-0.04 * years) - at_internal_rate), rel=2e-4)


@pytest.mark.slow
def test_recursive_fva_with_equal_spreads_is_discounting_at_the_funding_rate(full):
    flows = {369: -3e6, 1824 + 7: 2e6}  # the position changes sign
    trades = [
        cashflow(notional=abs(size), side="pay" if size < 0 else "receive", end=day(d)) for d, size in flows.items()
    ]
    result = certain(trades, {("funding_spread", "BANK", "5Y"): 0.02}, "2D", views={"recursive_fva": True})
    flows = {d / 365: size for d, size in flows.items()}
    cost = sum(size * (np.exp(-0.04 * t) - np.exp(-0.06 * t)) for t, size in flows.items())
    assert metric(result, "recursive_fva") == pytest.approx(cost, rel=1e-6)
    for name in ("ALDER", "BIRCH"):
        assert metric(full, "recursive_fva", name) == pytest.approx(metric(full, "sfva", name), rel=1e-9)


@pytest.mark.thorough
def test_recursive_fva_with_unequal_spreads_solves_the_nonlinear_equation_of_a_forward():
    """The oracle is a binomial tree, which needs no regression. The spreads are wide, so that recursion matters."""
    borrowing, lending, steps, years = 0.15, 0.02, 1000, 1831 / 365
    market = NO_RATES | {("zero", "USD-SOFR", "1Y"): 0.0, ("spot", "ACME", ""): 100.0}
    market |= {("funding_spread", "BANK", "5Y"): borrowing, ("lending_spread", "BANK", "5Y"): lending}
    forward = {"netting_set": "ALDER", "type": "forward", "side": "buy", "underlying": "ACME", "currency": "USD"}
    settings = {
        "model": STILL | {"ACME": {"volatility": 0.3}},
        "simulation": {"paths": 8192, "grid": "14D to 1820D, 22D"},
    }
    trade = forward | {"notional": 1, "strike": 100, "expiry": day(1831)}
    result = jaxva.run(make_book([trade], market=market, views={"recursive_fva": True}, **settings))

    move = 0.3 * np.sqrt(years / steps)
    value = 100 * np.exp(move * np.arange(-steps, steps + 1, 2)) / np.cosh(move) ** steps - 100
    for _ in range(steps):
        value = (value[1:] + value[:-1]) / 2
        value *= np.exp(-np.where(value > 0, borrowing, lending) * years / steps)
    assert metric(result, "recursive_fva") == pytest.approx(-value[0], rel=0.01)
    assert metric(result, "sfva") != pytest.approx(-value[0], rel=0.05)


@pytest.mark.thorough
def test_exposure_without_netting_is_that_of_each_trade_in_a_set_of_its_own(full):
    trades = [trade | {"netting_set": f"S{number}"} for number, trade in enumerate(TRADES)]
    sets = {f"S{number}": {"counterparty": trade["netting_set"]} for number, trade in enumerate(TRADES)}
    sets["IDLE"] = SETS["BIRCH"] | {"counterparty": "BIRCH"}  # its margin calls keep the simulated days the same
    apart = jaxva.run(make_book(trades, sets, simulation=FEW))
    for name in ("ALDER", "BIRCH"):
        ours, theirs = profile(full, name), profile(apart, name, "counterparty")
        np.testing.assert_allclose(ours[["ee_without_netting", "pfe_without_netting"]], theirs[["ee", "pfe"]], 1e-6)
        assert metric(full, "ucva_without_netting", name) == pytest.approx(metric(apart, "ucva", name, "counterparty"))
    np.testing.assert_allclose(profile(full).ee_with_netting, profile(full).ee)
    assert metric(full, "ucva_without_netting", "ALDER") > 2 * metric(full, "ucva_with_netting", "ALDER")
    assert profile(full, "book", "book").pfe_without_netting.isna().all()


def test_abbates_measures_follow_from_the_profiles_and_the_metrics(plain):
    for name in ("ALDER", "BIRCH"):
        own = profile(plain, name)
        np.testing.assert_allclose(own.effective_ee, own.ee.cummax())
        eepe = own.ee.cummax().iloc[1:5] @ np.diff(time_to(own.index))[:4]
        assert view(plain, "eepe", name) == pytest.approx(eepe)
        assert view(plain, "peak_pfe", name) == pytest.approx(own.pfe.max())
        assert view(plain, "eepe", name, "stderr") < 0.02 * eepe
    assert view(plain, "eepe", "ALDER", "stderr") > 0
    assert view(plain, "peak_pfe") == pytest.approx(profile(plain, "book", "book").pfe.max())
    assert view(plain, "bcva") == view(plain, "tva_hedged") == pytest.approx(view(plain, "ftdcva") - view(plain, "dva"))
    assert view(plain, "tva_unhedged") == pytest.approx(view(plain, "bcva") + view(plain, "fca"))


def test_forward_fva_integrates_to_fva_and_starts_at_the_spread_on_todays_need(plain):
    own = plain.funding_positions.query("level == 'funding_set'")
    time = time_to(own.date)
    assert np.trapezoid(own.forward_fva, time) == pytest.approx(metric(plain, "fva"))
    need = plain.npv.npv[:2].sum() + min(plain.npv.npv[2], 2e6)
    assert own.expected.iloc[0] == pytest.approx(need)
    np.testing.assert_allclose(own.forward_fva, 0.02 * np.exp(-0.015 * time) * own.positive)
    np.testing.assert_allclose(own.forward_sfva, 0.02 * np.exp(-0.02 * time) * own.expected, rtol=3e-3)
    np.testing.assert_allclose(own.expected, own.positive - own.negative, atol=1e-6)


@pytest.mark.thorough
def test_single_precision_gives_the_same_views(full):
    single = jaxva.run(swaps(views=EVERYTHING, simulation=FEW | {"precision": "float32"}))
    np.testing.assert_allclose(single.views.value, full.views.value, rtol=1e-4, atol=1)


@pytest.mark.thorough
def test_the_views_have_the_derivatives_that_finite_differences_give(bonds):
    market = {("lending_spread", "BANK", "5Y"): 0.005}
    price, quotes = jaxva.pricer(swaps(market, views=EVERYTHING | {"issued_bonds": bonds}))
    names = ("cash_account_cost", "accounting_total", "management_total", "recursive_fva", "ucva_without_netting")
    keys = [("zero", "USD-SOFR"), ("hazard", "BANK"), ("hazard", "ALDER"), ("funding_spread",), ("lending_spread",)]

    @jax.jit
    def derivatives(moved, direction):
        def metrics(values):
            prices = price(type(quotes)(values, quotes.sizes, quotes.labels, quotes.trades))
            return jax.numpy.stack([getattr(prices, name) for name in names])

        values, back = jax.vjp(metrics, moved)
        return values, jax.vmap(back)(np.eye(len(names)))[0] @ direction

    for key in keys:
        direction = quotes.shifted(key, 1.0).values - quotes.values
        exact = derivatives(quotes.values, direction)[1]
        tiny, wide = (
            np.subtract(*(derivatives(quotes.values + way * step * direction, direction)[0] for way in (1, -1)))
            / (2 * step)
            for step in (1e-9, 1e-3)
        )
        np.testing.assert_allclose(exact, tiny, rtol=1e-5, atol=5)
        # Where a path turns from borrowing to lending, recursive_fva jumps. A wide bump sees that these cancel.
        assert exact[3] == pytest.approx(wide[3], rel=0.01, abs=5)


@pytest.mark.parametrize(
    ("views", "message"),
    [
        ({"recursive": True}, 'Did you mean "recursive_fva"'),
        ({"without_netting": "yes"}, "must be true or false"),
        ({"invariance_spreads": [5]}, r"invariance_spreads is \[5\], but must be a list of decimals"),
        ({"issued_bonds": "absent.csv"}, "there is no file absent.csv"),
    ],
)
def test_bad_settings_are_refused(views, message):
    with pytest.raises(BookError, match=message):
        swaps(views=views)


@pytest.mark.parametrize(
    ("change", "message"),
    [
        ({"rate": 4.5}, "bonds.csv, line 2: rate 4.5 is not a decimal"),
        ({"notional": -1}, "must be positive"),
        ({"bond_id": "A"}, 'line 3: "A" is used twice'),
        ({"end": "2021-01-01"}, "must be after the start"),
        ({"start": "", "end": "2021-01-01"}, "no bond ends after 2026-06-15"),
    ],
)
def test_bad_bonds_are_refused(bonds, change, message):
    BONDS.assign(**change).to_csv(bonds, index=False)
    with pytest.raises(BookError, match=message):
        jaxva.run(swaps(views={"issued_bonds": bonds}))


@pytest.mark.thorough
def test_a_cash_account_nets_over_the_funding_sets_of_its_netting_set():
    rows = pd.DataFrame({"netting_set": "ALDER", "counterparty": "ALDER", "csa": ["X", "Y"], "funding_set": ["X", "Y"]})
    book = make_book([swap(), swap(side="receive")])
    result = jaxva.run(jaxva.load(book, trades=book.trades.assign(csa=["X", "Y"]), netting_sets=rows), paths=256)
    assert metric(result, "fca") > 1e4 and metric(result, "cash_account_cost") == pytest.approx(0, abs=1e-6)
