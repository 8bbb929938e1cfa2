"""The compressed method against the direct one and against closed forms."""

import numpy as np
import pandas as pd
import pytest
from books import EURO_MODELS, REFERENCE, TODAY, make_book, metric, profile, swap
from scipy import integrate, stats

import jaxva
from jaxva.resolve.resolved import resolve

EURIBOR = {"currency": "EUR", "index": "EUR-EURIBOR-6M", "rate": 0.028}


def assert_methods_agree(book, paths):
    fast, plain = (jaxva.run(book, paths=paths, method=method) for method in ("compressed", "direct"))
    rows = fast.xva.metric.isin(["ucva", "dva", "fva"])
    np.testing.assert_allclose(fast.xva.value[rows], plain.xva.value[rows], rtol=1e-3)


@pytest.mark.thorough
def test_the_methods_agree_on_seasoned_trades_in_three_currencies():
    assert_methods_agree(jaxva.load(REFERENCE / "mixed", settings={"simulation": {"grid": "2M"}}), 1024)


@pytest.mark.thorough
@pytest.mark.parametrize(
    "rates",
    [
        pytest.param({"mean_reversion": 0.0, "volatility": 0.02}, id="volatile"),
        pytest.param({"mean_reversion": [0.02, 0.5], "volatility": [0.015, 0.012]}, id="two factors"),
    ],
)
def test_the_methods_agree_on_thirty_year_trades(rates):
    trades = [swap(end="2056-06-24"), swap(netting_set="BIRCH", side="receive", end="2056-03-10", **EURIBOR)]
    assert_methods_agree(
        make_book(trades, model=EURO_MODELS | {"USD": rates, "EUR": rates}, simulation={"grid": "7M"}), 1024
    )


@pytest.mark.thorough
def test_the_methods_agree_on_a_slice_of_the_case_study(tmp_path):
    book = jaxva.load(jaxva.example("case-study", tmp_path, trades=1000, counterparties=10))
    trades = book.trades[book.trades.currency.isin(["USD", "EUR"])]
    on_grid = jaxva.load(book, trades=trades, settings={"simulation": {"integration": "grid"}})
    fast, plain = (jaxva.run(on_grid, paths=256, method=method) for method in ("compressed", "direct"))
    for name in ("ucva", "dva", "fva"):
        assert metric(fast, name) == pytest.approx(metric(plain, name), rel=1e-3)


@pytest.mark.thorough
def test_the_grid_does_not_bias_exposure_when_resets_fall_between_its_dates():
    dates = {"start": "2026-07-29", "end": "2028-07-29"}
    trades = [swap(**dates), swap(netting_set="BIRCH", **dates | EURIBOR | {"rate": 0.022})]
    fine, coarse = (
        jaxva.run(make_book(trades, model=EURO_MODELS, simulation={"grid": grid}), paths=32768)
        for grid in ("1W", "13W")
    )
    for name in ("ALDER", "BIRCH"):
        gap = (profile(fine, name).epe - profile(coarse, name).epe).dropna()
        assert len(gap) > 8 and gap.abs().max() < 0.005 * profile(fine, name).epe.max()


def test_exposure_on_a_reset_date_is_the_swaption_price():
    """The swaption by quadrature over the short rate, under the measure of the bond that matures on that date."""
    book = make_book([swap(start=TODAY, end="2029-06-15", pay_lag=0, pay_lag2=0)], simulation={"grid": "1Y"})
    exposure, curve = profile(jaxva.run(book, paths=16384)).epe, np.exp(resolve(book).today.curves.by_asset[0])
    resets = (pd.to_datetime([TODAY, "2027-06-15", "2028-06-15", "2029-06-15"]) - pd.Timestamp(TODAY)).days.to_numpy()
    for number in (1, 2):
        day, later = resets[number], resets[number + 1 :]
        coupons = 0.038 * np.diff(resets[number:]) / 360 + (later == later[-1])
        deviation = 0.01 * np.sqrt(-np.expm1(-0.06 * day / 365) / 0.06) * -np.expm1(-0.03 * (later - day) / 365) / 0.03

        def payoff(z, day=day, later=later, coupons=coupons, deviation=deviation):
            bonds = curve[later] * np.exp(-deviation * z - deviation**2 / 2)
            return max(curve[day] - coupons @ bonds, 0) * stats.norm.pdf(z)

        assert exposure.iloc[number] == pytest.approx(1e8 * integrate.quad(payoff, -8, 8)[0], rel=2e-3)


@pytest.mark.thorough
def test_row_order_changes_nothing():
    book = jaxva.load(REFERENCE / "mixed", settings={"simulation": {"grid": "2M"}})
    backward = {name: getattr(book, name).iloc[::-1] for name in ("market", "trades", "netting_sets", "fixings")}
    pd.testing.assert_frame_equal(
        jaxva.run(book, paths=1024).xva, jaxva.run(jaxva.load(book, **backward), paths=1024).xva, check_exact=True
    )
