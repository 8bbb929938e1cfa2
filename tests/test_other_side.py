"""A netting set as the counterparty sees it."""

import numpy as np
import pandas as pd
import pytest
from books import cashflow, command, make_book, metric, profile, swap

import jaxva
from jaxva.api.other_side import other_side
from jaxva.core.errors import BookError

CSA = {"threshold_counterparty": 2e6, "threshold_bank": 5e5, "mta": 1e5, "mpor_days": 14, "collateral": 3e5}
CSA |= {"independent_amount_bank": 2e5, "haircut": 0.02, "collateral_spread": 0.001}
OPTION = {"type": "swaption", "side": "sell", "option": "payer", "expiry": "2027-06-22", "settlement": "physical"}
OPTION |= {"premium": 4e5, "premium_date": "2026-12-01"}
TRADES = [
    swap(fee=2e5, fee_date="2027-01-04"),
    swap(start="2027-06-24", notional=3e7, **OPTION),
    cashflow(),
    swap(netting_set="BIRCH"),
]
FEW = {"paths": 1024}


@pytest.fixture(scope="module")
def sides():
    market = {("recovery", "ALDER", ""): 0.25, ("funding_spread", "BANK", "5Y"): 0.02}
    book = make_book(TRADES, {"ALDER": CSA}, market, simulation=FEW)
    return jaxva.run(book), jaxva.run(other_side(book, "ALDER", funding_spread=0.02))


@pytest.mark.slow
def test_the_banks_dva_is_the_counterpartys_ftdcva(sides):
    ours, theirs = sides
    for mine, yours in (("dva", "ftdcva"), ("ftdcva", "dva"), ("udva", "ucva"), ("ucva", "udva"), ("fca", "fba")):
        assert metric(theirs, yours) == pytest.approx(metric(ours, mine, "ALDER"), rel=1e-9)
        assert metric(theirs, yours) > 1000


@pytest.mark.slow
def test_values_and_exposures_are_turned_round(sides):
    ours, theirs = sides
    np.testing.assert_allclose(theirs.npv.npv, -ours.npv.npv[:3])
    np.testing.assert_allclose(profile(theirs)[["epe", "ene"]], profile(ours)[["ene", "epe"]], atol=1e-6)
    assert metric(theirs, "colva") == pytest.approx(-metric(ours, "colva", "ALDER"))


def test_the_other_side_of_the_other_side_is_the_book_again():
    terms = CSA | {
        "rating": "BBB",
        "trigger_counterparty": "BB:0",
        "trigger_bank": "BBB:100000",
        "closeout": "isda2009",
    }
    random = {name: {"mean_reversion": 0.1, "volatility": 0.5} for name in ("ALDER", "BIRCH", "BANK")}
    book = make_book(TRADES, {"ALDER": terms}, bank={"rating": "A"}, model=random, correlations={"ALDER/BIRCH": 0.3})
    theirs = other_side(book, "ALDER")
    row = theirs.netting_sets.iloc[0]
    assert (theirs.settings.bank, theirs.settings.bank_rating, row.counterparty, row.rating) == (
        "ALDER",
        "BBB",
        "BANK",
        "A",
    )
    assert (row.trigger_bank, row.independent_amount_counterparty, row.collateral) == ("BB:0", 2e5, -3e5)
    assert set(theirs.settings.models) == {"USD", "ALDER", "BANK"}
    again = other_side(theirs, "BANK")
    for table, rows in (("trades", 3), ("netting_sets", 1)):
        pd.testing.assert_frame_equal(*(getattr(own, table)[:rows].drop(columns="line") for own in (again, book)))


def test_a_counterparty_with_a_proxy_curve_keeps_it():
    proxy = {("hazard", "energy/BB", "5Y"): 0.04, ("recovery", "energy/BB", ""): 0.3, ("recovery", "CEDAR", ""): 0.2}
    book = make_book([swap(netting_set="CEDAR")], {"CEDAR": {"sector": "energy", "rating": "BB"}}, proxy)
    market = other_side(book, "CEDAR").market
    assert market[market.name == "CEDAR"].set_index("kind").value.to_dict() == {"hazard": 0.04, "recovery": 0.2}


def test_what_cannot_be_turned_round_is_refused():
    book = make_book(TRADES)
    with pytest.raises(BookError, match=r'no netting set or counterparty "ALDR"\. Did you mean "ALDER"'):
        other_side(book, "ALDR")
    with pytest.raises(BookError, match="funding_spread is 80, but must be a decimal"):
        other_side(book, "ALDER", funding_spread=80)
    with pytest.raises(BookError, match="has an fx_jump"):
        other_side(make_book(TRADES, model={"ALDER": {"fx_jump": {"EUR": -0.2}}}), "ALDER")


@pytest.mark.thorough
def test_the_command_runs_the_other_side_of_the_example(tmp_path):
    book = jaxva.example("views", tmp_path / "book")
    done = command("other-side", book, "INSURER", "--paths", 256, "--funding-spread", 0.008, "--out", tmp_path / "out")
    assert done.returncode == 0, done.stderr
    assert "As INSURER sees it" in done.stdout
    assert set(pd.read_csv(tmp_path / "out" / "views.csv").name) == {"book", "MAIN", "BANK", "INSURER"}
