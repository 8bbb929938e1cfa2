import numpy as np
import pandas as pd
import pytest
from books import EURO_MODELS, REFERENCE, make_book, metric, swap

import jaxva
from jaxva import BookError, BookWarning
from jaxva.api.what_if import load_run, what_if
from jaxva.book.payoffs import Payoff

KEY = ["level", "name", "metric"]
PATHS = 512
QUICK = {"break_even": False, "compare": False}
CSA = {"threshold_counterparty": 1e6, "threshold_bank": 2e6, "mta": 2e5, "mpor_days": 10}


def new(trade_id="NEW", **terms):
    return pd.DataFrame([{"trade_id": trade_id} | swap(**({"notional": 4e7, "end": "2030-06-24"} | terms))])


def changed(book, add=None, remove=(), **more):
    kept = book.trades[~book.trades.trade_id.isin(remove)]
    added = [] if add is None else [add.astype({"start": "datetime64[s]", "end": "datetime64[s]"})]
    return jaxva.load(book, trades=pd.concat([kept, *added]), **more)


def assert_is_the_difference(change, before, after, tolerance=1e-4):
    """Every row, to this share of itself, and no row is left out that should not be."""
    found = change.set_index(KEY).value
    wanted = after.xva.set_index(KEY).value.sub(before.xva.set_index(KEY).value, fill_value=0)
    assert set(change.metric) == set(after.xva.metric)
    assert abs(found["book", "book", "fva"]) > 10
    rounding = 1e-6 * before.xva.value.abs().max()
    np.testing.assert_allclose(found.reindex(wanted.index, fill_value=0), wanted, rtol=tolerance, atol=rounding)


@pytest.fixture(scope="module")
def book():
    trades = [swap(), swap(side="receive", notional=3e7), swap(netting_set="BIRCH", side="receive", notional=6e7)]
    return make_book(trades, {"BIRCH": CSA}, {("hazard", "CEDAR", "5Y"): 0.02, ("recovery", "CEDAR", ""): 0.4})


@pytest.fixture(scope="module")
def folder(tmp_path_factory):
    return tmp_path_factory.mktemp("run")


@pytest.fixture(scope="module")
def before(book, folder):
    return jaxva.run(book, paths=PATHS, out=folder)


@pytest.fixture(scope="module")
def quote(before):
    return what_if(before, new(netting_set="BIRCH"))


@pytest.mark.thorough
@pytest.mark.parametrize(("name", "netting_set", "gone"), [("mixed", "BIRCH", "T08"), ("csa", "THRESHOLD", "T03")])
def test_on_the_reference_books_it_is_the_difference_of_two_runs(name, netting_set, gone, tmp_path):
    book, trade = jaxva.load(REFERENCE / name), new(netting_set=netting_set)
    before = jaxva.run(book, paths=PATHS, out=tmp_path)
    added, removed = (jaxva.run(own, paths=PATHS) for own in (changed(book, trade), changed(book, remove=[gone])))
    rows = pd.concat(
        [trade.assign(candidate="add"), pd.DataFrame([{"trade_id": gone, "action": "remove", "candidate": "remove"}])]
    )
    found = dict(list(what_if(tmp_path, rows, **QUICK).incremental.groupby("candidate")))
    assert_is_the_difference(found["add"], before, added)
    assert_is_the_difference(found["remove"], before, removed)


def test_a_new_trade_changes_every_metric_by_the_difference_of_two_runs(book, before, quote):
    assert list(quote.incremental) == list(before.xva)
    after = jaxva.run(changed(book, new(netting_set="BIRCH")), paths=PATHS)
    assert_is_the_difference(quote.incremental, before, after)
    errors = quote.incremental.set_index(KEY).stderr
    assert 0 < errors["book", "book", "fva"] < metric(before, "fva", column="stderr")
    prices = quote.transfer_prices.set_index("scheme")
    accounts = after.accounts.set_index("scheme") - before.accounts.set_index("scheme")
    for column in ("cet1_change", "fair_value_change"):
        np.testing.assert_allclose(prices[column], accounts[column], rtol=1e-4)
    assert prices.npv.to_numpy() == pytest.approx(after.npv.npv.sum() - before.npv.npv.sum())
    # A trade at its transfer price leaves CET1 unchanged; under FCA/FBA it costs the change in fba, eq. 41.
    paid = accounts.cet1_change + prices.transfer_price
    assert paid["fva_fda"] == pytest.approx(0, abs=1e-4 * prices.transfer_price.abs().max())
    assert paid["fca_fba"] == pytest.approx(metric(before, "fba") - metric(after, "fba"), rel=1e-3)
    np.testing.assert_allclose(prices.cet1_after_charge, paid, rtol=1e-3, atol=0.1)


def test_the_break_even_rate_gives_a_zero_charge(before, quote):
    prices = quote.transfer_prices.set_index("scheme")
    trades = [new(netting_set="BIRCH", rate=rate, candidate=name) for name, rate in prices.break_even_rate.items()]
    again = what_if(before, pd.concat(trades), **QUICK).transfer_prices
    assert prices.charge.abs().min() > 1e3
    # With a minimum transfer amount the charge jumps, by about 1, whenever a call on one path is made or missed.
    assert again[again.candidate == again.scheme].charge.to_numpy() == pytest.approx([0, 0, 0], abs=5)
    assert (prices.break_even_stderr > 0).all()
    # The fixed leg's annuity turns an upfront price into basis points a year.
    npv = again.groupby("candidate").npv.first()
    annuity = -(npv["fva_fda"] - prices.npv["fva_fda"]) / (prices.break_even_rate["fva_fda"] - 0.038)
    np.testing.assert_allclose(prices.bp_a_year, 1e4 * prices.transfer_price / annuity, rtol=1e-6)


@pytest.mark.parametrize(
    "integration",
    [pytest.param("grid", marks=pytest.mark.slow), pytest.param("continuous", marks=pytest.mark.thorough)],
)
def test_with_no_csa_the_break_even_rate_and_forward_price_leave_less_than_a_cent(integration):
    simulation = {"paths": PATHS, "grid": "1Y", "integration": integration}
    book = make_book([swap()], model=EURO_MODELS, simulation=simulation)
    forward = {"trade_id": "FX", "netting_set": "ALDER", "type": "fx_forward", "side": "buy", "end": "2029-06-15"}
    forward |= {"currency": "EUR", "notional": 1e7, "currency2": "USD", "notional2": 1.1e7, "candidate": "forward"}
    run, trades = jaxva.run(book), pd.concat([new(rate=0.03, candidate="swap"), pd.DataFrame([forward])])

    def prices(trades, **options):
        found = what_if(run, trades, compare=False, **options).transfer_prices
        return found[found.scheme == "fva_fda"]

    swap_rate, price = prices(trades).break_even_rate
    again = prices(trades.assign(rate=[swap_rate, None], notional2=[None, 1e7 * price]), break_even=False)
    assert again.charge.to_numpy() == pytest.approx([0, 0], abs=0.01)


@pytest.mark.thorough
def test_the_comparison_is_that_of_books_without_thresholds_and_without_netting(book, quote):
    found = quote.comparison.set_index(["case", "metric"]).value
    bare = jaxva.load(book, netting_sets=book.netting_sets[["netting_set", "counterparty"]])
    before, after = (jaxva.run(own, paths=PATHS) for own in (bare, changed(bare, new(netting_set="BIRCH"))))
    # Without its margin calls the book has other paths, so these agree only as far as the errors allow.
    errors = quote.comparison.set_index(["case", "metric"]).stderr
    for name in ("ucva", "fva", "sfva"):
        wanted = metric(after, name) - metric(before, name)
        assert found["no_thresholds", name] == pytest.approx(wanted, abs=5 * errors["no_thresholds", name])
    assert found["no_netting", "sfva"] == pytest.approx(found["no_thresholds", "sfva"], rel=1e-4)
    assert found["no_netting", "fva"] == pytest.approx(found["no_thresholds", "fva"], rel=0.5)
    assert found["no_netting", "ucva"] > 0 > found["no_thresholds", "ucva"]
    assert found["as_is", "transfer_price_fva_fda"] == pytest.approx(quote.transfer_prices.transfer_price.iloc[2])


@pytest.mark.thorough
def test_moving_a_trade_changing_a_csa_and_opening_a_set_at_once(book, before, folder):
    rows = pd.concat(
        [new(netting_set="CEDAR"), pd.DataFrame([{"trade_id": "T1", "action": "move", "netting_set": "BIRCH"}])]
    )
    terms = pd.DataFrame([{"netting_set": "BIRCH", "counterparty": "BIRCH"} | CSA | {"threshold_bank": 0}])
    found = what_if(folder, rows, netting_sets=terms, **QUICK)
    assert any("CEDAR is a new netting set" in note for note in found.info["notes"])
    sets = pd.concat([terms, pd.DataFrame({"netting_set": ["ALDER", "CEDAR"], "counterparty": ["ALDER", "CEDAR"]})])
    moved = jaxva.load(book, trades=book.trades.assign(netting_set=["ALDER", "BIRCH", "BIRCH"]), netting_sets=sets)
    assert_is_the_difference(
        found.incremental, before, jaxva.run(changed(moved, new(netting_set="CEDAR")), paths=PATHS)
    )


@pytest.mark.slow
def test_one_trade_against_every_counterparty_is_each_priced_alone(before, quote, folder):
    found = what_if(load_run(folder), new().drop(columns="netting_set"), against="all", **QUICK).incremental
    assert list(found.candidate.unique()) == ["ALDER", "BIRCH"]
    birch = found[found.candidate == "BIRCH"].drop(columns="candidate").reset_index(drop=True)
    pd.testing.assert_frame_equal(birch, quote.incremental, rtol=1e-4)


@pytest.mark.thorough
def test_a_later_maturity_is_served_while_the_paths_reach_it_and_is_otherwise_rerun(book, before):
    later = new(end="2033-06-24")
    after = jaxva.run(changed(book, later), paths=PATHS)
    assert_is_the_difference(what_if(before, later, **QUICK).incremental, before, after)

    latest = new(end="2036-06-24")
    with pytest.warns(BookWarning, match="cannot serve this change: its paths end on 2034.*simulated again"):
        found = what_if(before, latest, **QUICK)
    same_paths = jaxva.run(changed(book, latest.assign(notional=1e-3)), paths=PATHS)
    assert_is_the_difference(found.incremental, same_paths, jaxva.run(changed(book, latest), paths=PATHS))


@pytest.mark.thorough
def test_random_credit_shared_between_names_and_a_funding_sets_own_spread_in_single_precision():
    names = [f"N{number}" for number in range(12)]
    book = make_book(
        [
            swap(netting_set=name, side=("pay", "receive")[k % 2], notional=1e7 * (k + 1))
            for k, name in enumerate(names)
        ],
        {name: {"funding_set": "AB"[k // 6]} for k, name in enumerate(names)},
        {("hazard", name, "5Y"): 0.05 for name in names}
        | {("recovery", name, ""): 0.4 for name in names}
        | {("funding_spread", "A", "5Y"): 0.004, ("funding_spread", "B", "5Y"): 0.02},
        model={name: {"mean_reversion": 0.1, "volatility": 0.5} for name in ("BANK", *names)},
        correlations={"USD/N9": 0.5, "USD/BANK": -0.3, "N1/N2": 0.4},
        simulation={"paths": PATHS, "precision": "float32"},
    )
    before, trade = jaxva.run(book), new(netting_set="N9")
    found = what_if(before, trade, **QUICK)
    assert_is_the_difference(found.incremental, before, jaxva.run(changed(book, trade)), 1e-3)


@pytest.mark.thorough
def test_a_small_trade_is_not_lost_in_a_huge_set_in_single_precision(tmp_path):
    trades = [swap(notional=1e11, end="2046-06-24"), swap(notional=5e10, side="receive")]

    def change(precision):
        jaxva.run(make_book(trades, simulation={"precision": precision}), paths=PATHS, out=tmp_path / precision)
        return what_if(tmp_path / precision, new(notional=1e6), **QUICK).incremental.value

    np.testing.assert_allclose(change("float32"), change("float64"), rtol=1e-3)


@pytest.mark.thorough
def test_the_change_in_mva_needs_only_the_saved_copy_of_the_history(tmp_path):
    moves = np.random.default_rng(1).normal(0, 5e-4, (300, 1)) * [1.0, 0.8]  # synthetic
    days = pd.bdate_range("2024-01-01", periods=300, name="date")
    pd.DataFrame(0.03 + moves.cumsum(axis=0), days, ["1Y", "10Y"]).to_csv(tmp_path / "history.csv")
    book = make_book(
        [swap()],
        {"ALDER": {"initial_margin": "post"}},
        initial_margin={"history": {"USD": str(tmp_path / "history.csv")}},
        simulation={"paths": PATHS, "grid": "1Y"},
    )
    before, after = jaxva.run(book, out=tmp_path / "run"), jaxva.run(changed(book, new()))
    (tmp_path / "history.csv").unlink()
    found = what_if(tmp_path / "run", new(), **QUICK)
    assert found.incremental.set_index(KEY).value["book", "book", "mva"] > 100
    assert_is_the_difference(found.incremental, before, after)


@pytest.mark.thorough
def test_a_payoff_is_served_from_the_result_and_refused_from_the_folder(tmp_path):
    bond = Payoff("BOND", "ALDER", lambda path: path.pay("2Y", 1.0), notional=1e6, training_paths=4096)
    book = jaxva.load(make_book([swap()], simulation={"paths": PATHS, "grid": "1Y"}), payoffs=[bond])
    before = jaxva.run(book, out=tmp_path)
    found = what_if(before, remove="BOND", **QUICK)
    assert found.transfer_prices.npv[0] == pytest.approx(-before.npv.set_index("trade_id").npv["BOND"])
    for change in ({"trades": new()}, {"remove": "BOND"}):
        with pytest.raises(BookError, match="function cannot be saved"):
            what_if(tmp_path, **change)


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ({}, "nothing to price"),
        ({"remove": "T7"}, r"remove, line 2 \(trade T7\): the book has no such trade"),
        ({"trades": new("T0")}, "the book has this trade_id already"),
        ({"trades": new(netting_set="ALDR")}, 'netting set "ALDR" is not in netting_sets. Did you mean "ALDER"'),
        ({"trades": new(counterparty="BIRCH")}, "ALDER is with ALDER"),
        ({"trades": new(), "against": "ELM"}, 'there is no netting set "ELM"'),
        ({"trades": pd.concat([new("Z"), new("A", rate=3.8)])}, r"line 3 \(trade A\): rate 3.8"),
        ({"trades": pd.concat([new(candidate="one"), new("B")])}, "candidate is blank"),
        ({"trades": new(currency="EUR", index="EUR-ESTR")}, "(?s)EUR has no model.*run the book again"),
    ],
)
def test_a_change_that_cannot_be_priced_is_refused_with_its_remedy(before, arguments, message):
    with pytest.raises(BookError, match=message):
        what_if(before, **arguments)
