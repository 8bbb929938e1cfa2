"""Inflation and credit trades whose defaults would give a wrong number: each is right, warned of or refused."""

import pytest
from books import EURO_MODELS, make_book
from inflation_books import FIXINGS, bond, cds, credit_book, credit_quotes, indexed, inflation_book, values

import jaxva
from jaxva.adjust.capital.netting_sets import describe_contracts
from jaxva.engine.plan import make_plan
from jaxva.resolve.notes import notes_on, warnings_on
from jaxva.resolve.resolved import resolve

CAPITAL = {"sa_cva": False, "ratings": {"PAIR": "A"}}
PAIR = {"indices": {"PAIR": {"ELM": 0.5, "OAK": 0.4}}}
FORWARD = bond(type="bond_forward", name=None, expiry="2027-06-15", strike=1.0)


def warned_of(book, words):
    """The names at the end of the warnings that hold these words."""
    return [text.rpartition(": ")[2] for text in warnings_on(resolve(book)) if words in text]


def index_book(**settings):
    models = {"OAK": {"mean_reversion": 0.2, "volatility": 0.5}}
    return credit_book([cds(name="PAIR")], market=credit_quotes("OAK"), model=models, **settings)


def with_csa_curve(trades):
    curve = {"CSA": {"currency": "USD", "over": "USD-SOFR"}}
    return make_book(trades, {"ALDER": {"discount_curve": "CSA"}}, {("spread", "CSA", "5Y"): 0.0025}, curve=curve)


def test_a_netting_sets_curve_reprices_no_bond():
    assert values(with_csa_curve([bond(name=None)])) == pytest.approx(values(make_book([bond(name=None)])))
    with pytest.raises(jaxva.BookError, match=r"would reprice the bond.*discount_curve USD-SOFR"):
        resolve(with_csa_curve([FORWARD]))
    own = with_csa_curve([FORWARD | {"discount_curve": curve} for curve in ("USD-SOFR", "CSA")])
    assert warned_of(own, "not at the repo rate") == ["T1."]


def test_an_index_of_independent_names_is_warned_of():
    assert warned_of(index_book(credit=PAIR), "far too little") == ["PAIR."]
    common = {"credit": PAIR | {"factors": ["CREDIT"]}, "correlations": {"CREDIT/ELM": 0.7, "CREDIT/OAK": 0.7}}
    assert not warned_of(index_book(**common), "far too little")


def test_bought_protection_has_a_note_and_a_foreign_swap_on_cds_quotes_a_warning():
    book = credit_book([cds(), cds(side="sell", currency="EUR")], model=EURO_MODELS)
    assert [note[-5:] for note in notes_on(resolve(book)) if "never defaults together" in note] == [": T0."]
    assert warned_of(book, "swaps in another currency") == ["ELM."]


def test_a_trade_out_of_season_or_past_the_quotes_is_warned_of():
    def bare(trade):
        quotes = {("inflation_swap", "USD-CPI", "10Y"): 0.025}
        model = {"USD-CPI": {"mean_reversion": 0.1, "volatility": 0.01}}
        return make_book([trade], None, quotes, FIXINGS, model=model)

    seasoned = indexed(start="2026-04-17", end="2031-04-17")
    assert warned_of(bare(seasoned), "no seasonality") == ["USD-CPI."]
    assert not warned_of(bare(indexed()), "no seasonality")
    book = inflation_book([seasoned, indexed(end="2056-06-17")])
    assert (warned_of(book, "no seasonality"), warned_of(book, "extrapolated")) == ([], ["T1."])


def test_a_linker_has_the_terms_of_bonds_and_not_those_of_its_indexs_swaps():
    linker = bond(name=None, currency="GBP", inflation_index="GBP-RPI")
    trades = make_book([linker, linker | {"observation_lag": "8M", "interpolated": "no"}]).trades
    assert trades[["observation_lag", "interpolated"]].to_numpy().tolist() == [["3M", "yes"], ["8M", "no"]]
    with pytest.raises(jaxva.BookError, match="have a lag of 8M"):
        make_book([linker | {"start": "2002-07-11"}])


def test_sa_ccr_takes_the_notional_that_is_outstanding():
    leg = indexed("inflation_leg", start="2010-06-17", base_index=200)
    notionals = [
        describe_contracts(make_plan(book).resolved).notional.abs().item()
        for book in (inflation_book([leg], capital={"sa_cva": False}), index_book(credit=PAIR, capital=CAPITAL))
    ]
    assert notionals == pytest.approx([1e8 * FIXINGS.value.iloc[-1] / 200, 9e7])


def test_sa_ccr_refuses_a_foreign_indexed_notional():
    leg = indexed("inflation_leg", exchange="final")
    book = inflation_book([leg], base_currency="EUR", model=EURO_MODELS, capital={"sa_cva": False})
    with pytest.raises(jaxva.BookError, match="repaid in a foreign currency"):
        make_plan(book)
