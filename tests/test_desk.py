"""A desk's words and units, a run to a tolerance, and `doctor`."""

import numpy as np
import pandas as pd
import pytest
from books import EURO_MODELS, cashflow, command, make_book, metric, swap

import jaxva
from jaxva.api import doctor
from jaxva.api.tolerance import relative_errors
from jaxva.report.summary import headlines, largest_counterparties, risk_summaries
from jaxva.report.words import rounded

FACTORS = {("zero", "EUR-ESTR", "1Y"): None, ("zero", "EUR-ESTR", "30Y"): None}
FACTORS |= {("discount", "EUR-ESTR", "2Y"): 0.96, ("discount", "EUR-ESTR", "10Y"): 0.78}
CDS = {("hazard", "ALDER", "5Y"): None, ("cds", "ALDER", "1Y"): 0.01, ("cds", "ALDER", "5Y"): 0.02}


@pytest.fixture(scope="module")
def book():
    trades = [swap(), cashflow(netting_set="BIRCH", currency="EUR", end="2031-06-15")]
    return make_book(trades, market=FACTORS | CDS, model=EURO_MODELS)


@pytest.fixture(scope="module")
def risk(book):
    return jaxva.risk(book, ["cva", "CVA", "ucva"])


def moved(book, name, kinds, tenor, size):
    market = book.market
    rows = (market.name == name) & market.kind.isin(kinds) & ((market.tenor == tenor) | (tenor is None))
    years = (market.date - pd.Timestamp(book.settings.today)).dt.days / 365
    ways = [market.kind == "discount", market.kind == "fx"]
    value = np.select(ways, [market.value * np.exp(-size * years), market.value * (1 + size)], market.value + size)
    return metric(jaxva.run(jaxva.load(book, market=market.assign(value=market.value.mask(rows, value)))), "ucva")


@pytest.mark.slow
@pytest.mark.parametrize(
    ("measure", "name", "kinds", "tenor", "size"),
    [
        ("cs01", "ALDER", ["cds"], None, 1e-4),
        ("cs01", "BIRCH", ["hazard"], None, 1e-4),
        ("dv01", "USD-SOFR", ["zero"], None, 1e-4),
        ("dv01", "USD-SOFR", ["zero"], "5Y", 1e-4),
        ("dv01", "EUR-ESTR", ["discount"], "10Y", 1e-4),
        ("fx_delta", "EURUSD", ["fx"], None, 1e-2),
    ],
)
def test_a_desks_risk_is_what_moving_the_quotes_and_running_again_gives(book, risk, measure, name, kinds, tenor, size):
    table = risk.desk_risk if tenor is None else risk.ladders[risk.ladders.tenor == tenor]
    change = table.change[(table.measure == measure) & (table.quote == name)].item()
    assert change == pytest.approx(moved(book, name, kinds, tenor, size) - metric(jaxva.run(book), "ucva"), rel=0.01)


@pytest.mark.slow
def test_cva_is_ucva_and_the_result_says_so(risk):
    assert set(risk.greeks.metric) == {"ucva"}
    assert any(note.startswith("CVA is the metric ucva") for note in risk.info["notes"])
    with pytest.raises(jaxva.BookError, match="jaxva uses that name"):
        jaxva.run(jaxva.load(make_book([swap()]), metrics=[jaxva.Metric("cva", lambda state: state.exposure)]))


@pytest.mark.slow
def test_a_default_today_costs_the_unrecovered_value_less_the_cva(book, risk):
    result = jaxva.run(book)
    jumps = risk.jump_to_default.set_index("counterparty").jump_to_default
    for trade in result.npv.itertuples():
        expected = 0.6 * max(trade.npv, 0) - metric(result, "ucva", trade.netting_set)
        assert jumps[trade.netting_set] == pytest.approx(expected, rel=1e-5)


@pytest.mark.slow
def test_the_summaries_lead_with_a_desks_names(book, risk):
    result = jaxva.run(book)
    first = headlines(result.xva)
    assert first.adjustment.tolist() == ["CVA", "DVA", "FVA", "MVA", "KVA"] and first.amount[4] == "none"
    assert float(first.amount[0].replace(",", "")) == pytest.approx(metric(result, "ucva"), rel=1e-3)
    assert list(largest_counterparties(result.xva)) == ["counterparty", "CVA", "DVA"]
    shown = {title.split(",")[0].split(":")[0]: table for title, table in risk_summaries(risk.tables)}
    assert list(shown) == ["CS01", "DV01", "FX delta", "Vega", "Jump to default"]
    assert shown["DV01"].query("curve == 'EUR-ESTR'").tenor.tolist() == ["2Y", "10Y", "all"]


@pytest.mark.parametrize(
    ("value", "error", "expected"),
    [
        (1_234_567.8, 1234.5, ("1,234,600", "1,200")),
        (-1_234_567.8, 0.3, ("-1,234,570", "10")),
        (456.7, 0.04, ("457", "1")),
        (-120.0, 45_678.0, ("0", "46,000")),
        (12.3456, 0.01234, ("12.3", "0.1")),
        (0.0, 0.0, ("0", "0")),
    ],
)
def test_an_amount_is_rounded_to_its_error(value, error, expected):
    assert rounded(value, error) == expected


@pytest.mark.slow
def test_a_run_stops_at_its_tolerance_and_is_then_a_run_like_any_other(tmp_path):
    book = make_book([swap()], simulation={"paths": 2**18})
    pilot = jaxva.run(book, tolerance="5%")
    wanted = relative_errors(pilot.xva).max() / 1.5
    result, whole = jaxva.run(book, tolerance=wanted, out=tmp_path), jaxva.run(book)
    assert pilot.info["paths"] == 8192 < result.info["paths"] < 2**18
    assert relative_errors(result.xva).max() <= wanted and any("is met" in note for note in result.info["notes"])
    for name in ("ucva", "dva", "fva"):
        assert abs(metric(result, name) - metric(whole, name)) < 3 * metric(result, name, column="stderr")
    pd.testing.assert_frame_equal(jaxva.run(book, tolerance=wanted).xva, result.xva)
    change = jaxva.what_if(tmp_path, remove="T0", compare=False).incremental.query("level == 'book'")
    assert change.set_index("metric").value["fva"] == pytest.approx(-metric(result, "fva"), rel=1e-5)


def test_a_tolerance_out_of_reach_is_warned_of_and_a_doubtful_one_refused():
    with pytest.warns(jaxva.BookWarning, match=r"tolerance of 0.0001% is not met: on 16,384 paths"):
        jaxva.run(make_book([swap()]), paths=16384, tolerance="0.0001%")
    for given in (0.25, "0.25", "0%", "much", float("nan"), True):
        with pytest.raises(jaxva.BookError, match=r'must be like "0\.25%"'):
            jaxva.run(make_book([swap()]), tolerance=given)


@pytest.mark.thorough
def test_the_doctor_passes_this_machine_and_would_fail_a_wrong_figure():
    done = command("doctor")
    assert done.returncode == 0 and done.stdout.count(" ok") == 8 and "jaxlib" in done.stdout, done.stdout + done.stderr
    assert not any(doctor.Check("", "", "", found, 1.0).passed for found in (1.003, float("nan")))
