"""Sensitivities, gammas and allocations, against closed forms and against editing the book and running it again."""

from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from books import REFERENCE, cashflow, command, make_book, metric, swap

import jaxva
from jaxva.api.sensitivities import risk, sensitivities
from jaxva.engine.plan import make_plan
from jaxva.engine.runner import Runner
from jaxva.greeks import gradient
from jaxva.greeks.gradient import Backward

SHARED = Path(__file__).parents[2] / "shared" / "books"
KEY = ["level", "name", "metric", "kind", "quote", "tenor"]
TRADES = [
    swap(rate=0.034),
    swap(netting_set="BIRCH", side="receive", notional=6e7, rate=0.034),
    cashflow(netting_set="LOAN", end="2031-06-15"),
]


def small_book(**changes):
    return make_book(TRADES, sets={"LOAN": {"counterparty": "ALDER"}}, **changes)


def moved(book, *moves):
    """The book with each (kind, name, tenor or None, amount) added to its market, or to its model."""
    market, models = book.market.copy(), {}
    for kind, name, tenor, by in moves:
        if kind == "volatility":
            models[name] = {kind: book.settings.document["model"][name][kind] + by}
        else:
            rows = (market.kind == kind) & (market.name == name) & ((market.tenor == tenor) | (not tenor))
            market.loc[rows, "value"] += by
    return jaxva.load(book, market=market, settings={"model": models})


def totals(book, *moves):
    table = jaxva.run(moved(book, *moves)).xva
    return table[table.level == "book"].set_index("metric").value


def entry(table, *key, level="book", name="book", column="sensitivity"):
    return table.set_index(KEY)[column].to_dict().get((level, name, *key), 0.0)


@pytest.fixture(scope="module")
def book():
    return small_book()


@pytest.fixture(scope="module")
def found(book):
    levels = ["funding_set", "counterparty", "netting_set"]
    return risk(book, ["ucva", "dva", "fva", "npv"], by=levels)


@pytest.mark.thorough
def test_the_table_has_every_input_for_every_metric(book):
    table = sensitivities(book, ["ucva", "fva"])
    assert list(table) == [*KEY, "term", "sensitivity", "stderr"]
    assert len(table) == 2 * (len(book.market) + 2) and set(table.level) == {"book"}
    assert {"volatility", "mean_reversion"} <= set(table.kind)
    assert np.isfinite(table[["sensitivity", "stderr"]]).all(axis=None)


def test_a_flow_on_a_pillar_has_a_delta_to_that_pillar_alone(found):
    table = found.greeks.query("level == 'netting_set' and name == 'LOAN' and metric == 'npv'")
    time = 1826 / 365
    risks = table[table.sensitivity.abs() > 1e-6]
    assert list(risks.tenor) == ["5Y"] and (risks.stderr == 0).all()
    assert risks.sensitivity.item() == pytest.approx(-time * 1e6 * np.exp(-0.038 * time), rel=1e-12)


@pytest.mark.thorough
def test_gradients_are_continuous_through_zero_mean_reversion():
    tables = [
        sensitivities(small_book(model={"USD": {"mean_reversion": level}})).sensitivity.to_numpy()
        for level in (0, 1e-12, -1e-12, -0.01)
    ]
    np.testing.assert_allclose(tables[1], tables[0], rtol=1e-6, atol=1e-3)
    np.testing.assert_allclose(tables[2], tables[0], rtol=1e-6, atol=1e-3)
    assert 0 < np.linalg.norm(tables[3] - tables[0]) < 0.05 * np.linalg.norm(tables[0])


def test_each_level_adds_up_to_the_book(found):
    sums = found.greeks.groupby(["metric", "kind", "quote", "tenor", "level"]).sensitivity.sum().unstack(fill_value=0)
    for level in ("funding_set", "counterparty", "netting_set"):
        rows = sums if level == "funding_set" else sums.drop("fva")
        np.testing.assert_allclose(rows[level], rows.book, rtol=1e-9, atol=1e-4)
    assert "no rows below it: fva" in found.info["notes"][-1]


def test_allocations_add_up_to_each_metric(book, found):
    run = jaxva.run(book)
    sums = found.allocation.groupby(["level", "name", "metric"]).allocation.sum()
    values = run.xva.set_index(["level", "name", "metric"]).value
    shared = sums.index.intersection(values.index)
    assert len(shared) == 16
    np.testing.assert_allclose(sums[shared], values[shared], rtol=1e-9, atol=1e-6)
    np.testing.assert_allclose(found.allocation.query("level == 'book' and metric == 'npv'").allocation, run.npv.npv)


@pytest.mark.thorough
def test_fva_moves_with_a_counterpartys_spread_as_a_large_bump_says():
    book = small_book(simulation={"paths": 32768})
    table = sensitivities(book, "fva")
    for name in ("ALDER", "BIRCH"):
        up, down = (jaxva.run(moved(book, ("hazard", name, None, by))) for by in (0.025, -0.025))
        difference = (metric(up, "fva") - metric(down, "fva")) / 0.05
        error = np.hypot(*(metric(run, "fva", column="stderr") for run in (up, down))) / 0.05
        assert abs(difference) > 5 * error
        assert entry(table, "fva", "hazard", name, "5Y") == pytest.approx(difference, abs=3 * error)


@pytest.mark.thorough
def test_gammas_are_second_differences_of_the_value(book):
    result = risk(book, "ucva", gammas=["rates USD-SOFR", "hazard ALDER 5Y"])
    gammas = result.gammas.set_index(["shift", "shift2"]).gamma
    step = 0.0015

    def ucva(rates, credit):
        return totals(book, ("zero", "USD-SOFR", None, rates * step), ("hazard", "ALDER", None, credit * step)).ucva

    expected = {
        ("rates USD-SOFR",) * 2: ucva(1, 0) - 2 * ucva(0, 0) + ucva(-1, 0),
        ("hazard ALDER 5Y",) * 2: ucva(0, 1) - 2 * ucva(0, 0) + ucva(0, -1),
        ("rates USD-SOFR", "hazard ALDER 5Y"): (ucva(1, 1) - ucva(1, -1) - ucva(-1, 1) + ucva(-1, -1)) / 4,
    }
    for pair, difference in expected.items():
        assert gammas[pair] == pytest.approx(difference / step**2, rel=0.01)
        assert gammas[pair[::-1]] == pytest.approx(difference / step**2, rel=0.01)
    each = result.cross_gammas.query("shift == 'rates USD-SOFR' and kind == 'zero' and quote == 'USD-SOFR'")
    assert each.gamma.sum() == pytest.approx(gammas["rates USD-SOFR", "rates USD-SOFR"])


@pytest.mark.thorough
def test_standard_errors_are_the_spread_between_seeds(book):
    tables = [sensitivities(book, "ucva", seed=seed).query("sensitivity != 0") for seed in range(12)]
    spread = np.std([table.sensitivity for table in tables], axis=0, ddof=1)
    ratio = spread / np.sqrt(np.mean([table.stderr**2 for table in tables], axis=0))
    assert ratio.min() > 0.4 and ratio.max() < 1.8


def test_the_summary_is_in_a_desks_units(found):
    summary = found.largest_risks.query("metric == 'ucva'").set_index("input")
    assert tuple(summary.per[["zero USD-SOFR 5Y", "volatility USD", "recovery ALDER"]]) == ("1bp", "1bp", "1%")
    assert summary.change["hazard ALDER 5Y"] == pytest.approx(
        1e-4 * entry(found.greeks, "ucva", "hazard", "ALDER", "5Y")
    )


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ({"metrics": "ucvaa"}, 'no metric "ucvaa". Did you mean "ucva"'),
        ({"metrics": []}, "no metric to differentiate"),
        ({"by": "netting"}, 'no level "netting". Did you mean "netting_set"'),
        ({"by": "counterparty", "names": "ALDR"}, 'no counterparty "ALDR". Did you mean "ALDER"'),
        ({"names": "ALDER"}, "needs its level"),
        ({"gammas": "zero USD-SOFT"}, 'no quote "zero USD-SOFT". Did you mean "zero USD-SOFR"'),
    ],
)
def test_what_is_not_known_is_refused_with_the_remedy(book, arguments, message):
    with pytest.raises(jaxva.BookError, match=message):
        risk(book, **arguments)


def test_a_gradient_that_is_not_finite_names_its_input(book):
    plan = make_plan(book)
    values = np.where(
        (plan.resolved.inputs.quote == "ALDER") & (plan.resolved.inputs.kind == "recovery"), np.inf, plan.values
    )
    with pytest.raises(jaxva.BookError, match=r"ucva is not finite to .*hazard ALDER 5Y"):
        list(Backward(plan, values).gradients([{"ucva": 1.0}], Runner()))


@pytest.mark.thorough
def test_a_large_books_pass_in_single_precision_gives_the_same_gradient(book, found, monkeypatch):
    monkeypatch.setattr(gradient, "LARGE_BOOK", 1)
    single = sensitivities(small_book(simulation={"precision": "float32"}), "fva").sensitivity
    double = found.greeks.query("level == 'book' and metric == 'fva'").sensitivity
    np.testing.assert_allclose(single, double, rtol=1e-3, atol=1e-5 * double.abs().max())


@pytest.mark.thorough
@pytest.mark.parametrize(
    ("folder", "moves"),
    [
        (REFERENCE / "mixed", "zero EUR-EURIBOR-6M 10Y, fx EURUSD, fx USDJPY, hazard ALDER 5Y, volatility EURUSD"),
        (SHARED / "sofr_2022", "ois USD-SOFR 5Y, ois USD-SOFR 10Y, cds BANK 5Y, cds ALDER 5Y, volatility USD"),
    ],
    ids=["mixed", "sofr_2022"],
)
def test_sensitivities_are_within_one_per_cent_of_editing_and_rerunning(folder, moves):
    if not folder.is_dir():
        pytest.skip("the real quotes are not in the repository")
    book = jaxva.load(folder, settings={"simulation": {"paths": 2048}})
    table = sensitivities(book)
    for move in moves.split(", "):
        kind, name, tenor = [*move.split(), ""][:3]
        step = 1e-3 if kind == "fx" else 1e-5
        difference = (totals(book, (kind, name, tenor, step)) - totals(book, (kind, name, tenor, -step))) / (2 * step)
        jumps = kind in ("hazard", "cds") and name != "BANK"  # no default comes or goes in so small a bump
        for name_of in ("ucva", "dva") if jumps else ("ucva", "dva", "fva"):
            assert entry(table, name_of, kind, name, tenor) == pytest.approx(difference[name_of], rel=0.01, abs=1e-3)


@pytest.mark.slow
def test_the_command_writes_the_reference_sensitivities(tmp_path):
    done = command("greeks", REFERENCE / "mixed", "--paths", 2048, "--gamma", "fx EURUSD", "--out", tmp_path)
    assert done.returncode == 0 and "largest risks" in done.stdout and "fx EURUSD" in done.stdout
    got, expected = (
        pd.read_csv(folder / "greeks.csv", keep_default_na=False).set_index(KEY)
        for folder in (tmp_path, REFERENCE / "mixed" / "expected")
    )
    got = got.loc[expected.index]
    assert ((got.sensitivity - expected.sensitivity).abs() <= 0.03 * expected.sensitivity.abs() + 3 * got.stderr).all()
    assert {"allocation.csv", "gammas.csv", "cross_gammas.csv"} <= {path.name for path in tmp_path.iterdir()}
