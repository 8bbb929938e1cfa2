"""The default: every adjustment is an integral over all days, whatever the grid."""

import inspect
import warnings

import numpy as np
import pandas as pd
import pytest
import swap_quadrature
from books import CASES, REFERENCE, metric

import jaxva
from jaxva.api.example import writers

KEY = ["level", "name", "metric"]
FORWARDS = REFERENCE / "short_forwards"


def beside_expected(result, name):
    return pd.read_csv(REFERENCE / name / "expected" / "xva.csv").merge(result.xva, on=KEY, suffixes=("_wanted", ""))


def assert_is_the_reference(result, name, tolerance):
    table = beside_expected(result, name)
    peers = table.groupby(["level", "name"]).value_wanted.transform("max")
    allowed = np.where(
        table.metric == "ucva", tolerance * table.value_wanted, 0.015 * table.value_wanted + 2e-3 * peers
    )
    assert table[abs(table.value - table.value_wanted) > allowed + 3 * table.stderr + 0.1].empty
    assert (table.stderr < 0.015 * table.value_wanted)[table.metric == "ucva"].all()


@pytest.fixture(scope="module")
def forwards(tmp_path_factory):
    folder = tmp_path_factory.mktemp("forwards")
    return jaxva.run(FORWARDS, out=folder), folder


def test_short_forwards_have_blacks_formula_integrated_over_time(forwards):
    assert_is_the_reference(forwards[0], "short_forwards", 0.005)
    assert forwards[0].info["integration"] == "continuous"


def test_profiles_keep_the_grids_dates_and_sums_on_the_grid_warn(forwards):
    with pytest.warns(jaxva.BookWarning, match="Sums on the grid may be far.*end within 6 steps"):
        summed = jaxva.run(FORWARDS, integration="grid")
    assert summed.info["integration"] == "grid" and metric(summed, "ucva", "atm_25d") < 1e-9
    columns = ["level", "name", "date", "epe", "ene", "ee", "pfe"]
    pd.testing.assert_frame_equal(summed.exposure[columns], forwards[0].exposure[columns], rtol=1e-9)


@pytest.mark.slow
def test_a_what_if_of_a_forward_that_ends_before_the_first_grid_date(forwards):
    before, folder = forwards
    book = jaxva.load(FORWARDS)
    new = book.trades[book.trades.netting_set == "atm_25d"].assign(trade_id="NEW", notional=1e9, notional2=1.1e9)
    for end, wanted in (("2026-07-10", 10 * metric(before, "ucva", "atm_25d")), ("2026-07-03", None)):
        trade = new.assign(end=np.datetime64(end, "s"))
        found = jaxva.what_if(folder, trade, break_even=False, compare=False).incremental.set_index(KEY).value
        after = jaxva.run(jaxva.load(book, trades=pd.concat([book.trades, trade])))
        difference = after.xva.set_index(KEY).value - before.xva.set_index(KEY).value
        np.testing.assert_allclose(found, difference[found.index], rtol=1e-4, atol=0.05)
        assert wanted is None or found["book", "book", "ucva"] == pytest.approx(wanted, rel=1e-6)
        assert found["book", "book", "ucva"] > 3000


@pytest.mark.slow
def test_a_set_does_not_depend_on_what_the_others_hold(forwards):
    book = jaxva.load(FORWARDS)
    alone = jaxva.run(jaxva.load(book, trades=book.trades[book.trades.netting_set == "atm_3m_spot"]))
    both = [
        (metric(own, "ucva", "atm_3m_spot"), metric(own, "ucva", "atm_3m_spot", column="stderr"))
        for own in (alone, forwards[0])
    ]
    assert abs(both[0][0] - both[1][0]) <= 3 * np.hypot(both[0][1], both[1][1])


@pytest.mark.slow
def test_swaps_that_pay_between_grid_dates():
    assert_is_the_reference(jaxva.run(REFERENCE / "off_grid_swaps"), "off_grid_swaps", 0.008)


@pytest.mark.slow
def test_the_spikes_of_the_margin_period_count_and_are_the_peak():
    result = jaxva.run(REFERENCE / "margin_period")
    assert_is_the_reference(result, "margin_period", 0.008)
    peak = result.views.set_index(KEY).loc["netting_set", "fx_3y_spot", "peak_pfe"]
    assert abs(peak.value - 29e6) < 3 * peak.stderr < 4e6
    own = result.exposure.query("name == 'fx_3y_spot'")
    assert own.peak_pfe.max() == pytest.approx(peak.value, abs=peak.stderr) and own.pfe.max() < 5e6


def rolled(days):
    """A collateralised swap whose payments come just before grid dates, once the valuation date is 14 days on."""
    book = jaxva.load(REFERENCE / "margin_period")
    trades = book.trades.query("netting_set == 'spot10y_q_float'").assign(
        start=np.datetime64("2026-07-24", "s"), end=np.datetime64("2029-07-24", "s")
    )
    sets = book.netting_sets.query("netting_set == 'spot10y_q_float'")
    today = str(np.datetime64("2026-06-15") + days)
    return jaxva.load(book, trades=trades, netting_sets=sets, settings={"valuation_date": today})


@pytest.mark.parametrize(
    "days",
    [pytest.param([8, 14], marks=pytest.mark.slow), pytest.param(range(31), marks=pytest.mark.thorough)],
    ids=["across", "month"],
)
def test_the_valuation_date_rolls_smoothly(days):
    def steps(days, integration):
        return np.diff(np.log([metric(jaxva.run(rolled(day), integration=integration), "ucva") for day in days]))

    assert abs(steps(days, "continuous")).max() < 0.015
    assert abs(steps([8, 14], "grid")).max() > 0.1


@pytest.mark.slow
def test_initial_margin_leaves_the_spikes_and_what_is_posted_lowers_dva():
    """The figures to match came from a weekly grid, with the margin of the date itself."""
    result = jaxva.run(CASES / "two_way_margin", paths=512)
    for name, wanted in {"pay_both": 810, "pay_both_qfloat": 3170, "pay_both_rollbefore": 810}.items():
        assert metric(result, "ucva", name) == pytest.approx(wanted, rel=0.1)
    assert metric(result, "dva", "pay_both") == pytest.approx(860, rel=0.1)
    assert metric(result, "dva", "pay_both") == pytest.approx(metric(result, "ftdcva", "rec_both"), rel=1e-4)


@pytest.mark.slow
def test_with_no_call_frequency_calls_are_daily():
    with pytest.warns(jaxva.BookWarning):
        result = jaxva.run(CASES / "blank_call_frequency")
    for name in ("mta250k_blank", "mta250k_1D"):
        assert abs(metric(result, "fca", name) - 1778) < 0.01 * 1778 + 3 * metric(result, "fca", name, column="stderr")


@pytest.mark.parametrize(
    "name",
    [
        pytest.param("short_forwards", marks=pytest.mark.slow),
        pytest.param("off_grid_swaps", marks=pytest.mark.thorough),
        pytest.param("margin_period", marks=pytest.mark.thorough),
    ],
)
def test_over_twenty_seeds_the_spread_about_the_reference_is_the_standard_error(name):
    table = pd.concat(beside_expected(jaxva.run(REFERENCE / name, seed=seed), name) for seed in range(1, 21))
    if name == "off_grid_swaps":  # its stored ucva is good to 0.3%, which is several standard errors
        trades = pd.read_csv(REFERENCE / name / "trades.csv", keep_default_na=False)
        exact = {trade.netting_set: swap_quadrature.ucva(trade) for trade in trades.itertuples()}
        table["value_wanted"] = np.where(table.metric == "ucva", table.name.map(exact), table.value_wanted)
    table = table[
        table.metric.isin(["ucva", "fva"]) & (table.stderr > 5e-4 * table.value_wanted) & (table.value_wanted > 0)
    ]
    squares = table.assign(miss=(table.value - table.value_wanted) ** 2, error=table.stderr**2).groupby(KEY)
    ratio = np.sqrt(squares.miss.mean() / squares.error.mean())
    print(ratio.round(2).to_string())
    assert ratio.between(0.5, 1.7).all() and 0.75 < ratio.mean() < 1.3


@pytest.mark.parametrize(
    "name", [pytest.param(n, marks=pytest.mark.slow if n == "dealer" else pytest.mark.thorough) for n in writers()]
)
def test_every_metric_is_the_same_on_a_yearly_the_default_and_a_monthly_grid(name, tmp_path):
    taken = inspect.signature(writers()[name]).parameters
    size = {key: count for key, count in {"trades": 24, "counterparties": 4}.items() if key in taken}
    grids = ["1Y", "1M to 2Y, 3M to 10Y, 1Y", "1M"]
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", jaxva.BookWarning)
        book = jaxva.load(jaxva.example(name, tmp_path, **size))
        first, *others = (
            jaxva.run(jaxva.load(book, settings={"simulation": {"grid": grid}}), paths=2048).xva for grid in grids
        )
    for other in others:
        allowed = 0.01 * abs(first.value) + 4 * np.hypot(first.stderr, other.stderr) + 1
        assert first.assign(other=other.value)[abs(first.value - other.value) > allowed].empty
