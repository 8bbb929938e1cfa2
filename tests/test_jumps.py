"""Exchange rates that jump on a default."""

import jax
import numpy as np
import pandas as pd
import pytest
from books import CASES, EURO_MODELS, cashflow, make_book, metric, profile

import jaxva

JUMPS = EURO_MODELS | {"ALDER": {"fx_jump": {"EUR": -0.3}}}
FX = {"side": "buy", "currency": "EUR", "notional": 1e8, "currency2": "USD", "notional2": 1.15e8}


@pytest.mark.slow
def test_a_funding_set_sees_one_exchange_rate():
    """The figures are Black's formula, integrated over both names' times of default."""
    book = jaxva.load(CASES / "fx_jump", settings={"simulation": {"grid": "1M", "integration": "grid"}})
    result = jaxva.run(book, paths=131072)
    for name, expected in (("JUMP", 81_056), ("NOJUMP", 230_551)):
        value, error = (metric(result, "fva", name, "funding_set", column) for column in ("value", "stderr"))
        assert value == pytest.approx(expected, abs=3 * error + 0.005 * expected) and error < 0.02 * expected


@pytest.mark.slow
def test_options_and_ndfs_take_the_jump_as_a_forward_does():
    trades = [
        cashflow(netting_set="FORWARD", type="fx_forward", end="2028-06-20", **FX),
        cashflow(netting_set="NDF", type="ndf", expiry="2028-06-20", end="2028-06-20", **FX),
        cashflow(netting_set="FIXES", type="ndf", expiry="2026-06-16", end="2028-06-20", **FX | {"notional2": 1e8}),
        *(
            cashflow(netting_set="PARITY", type="fx_option", expiry="2028-06-20", end=None, **FX | own)
            for own in ({"option": "call"}, {"option": "put", "side": "sell"})
        ),
    ]
    csa = {"counterparty": "ALDER", "threshold_counterparty": 2e6, "mpor_days": 14}
    sets = {"FORWARD": csa, "NDF": csa, "PARITY": csa, "FIXES": {"counterparty": "ALDER"}}
    result = jaxva.run(make_book(trades, sets, model=JUMPS), paths=1024)
    for name in ("NDF", "PARITY"):
        np.testing.assert_allclose(profile(result, name).epe, profile(result, "FORWARD").epe, rtol=1e-4, atol=1)
    fixed = profile(result, "FIXES").epe.iloc[1:8]
    np.testing.assert_allclose(fixed, result.npv.npv[2], rtol=0.003)


@pytest.mark.slow
def test_the_pools_derivatives_and_what_ifs_follow_the_one_rate():
    forward = cashflow(type="fx_forward", end="2031-06-16", **FX)
    trades = [forward | {"side": "buy"}, forward | {"netting_set": "BIRCH", "side": "sell"}]
    book = make_book(trades, market={("hazard", "ALDER", "5Y"): 0.08}, model=JUMPS, simulation={"paths": 65536})
    price, quotes = jaxva.pricer(book)
    slopes = jax.grad(lambda quotes: price(quotes).fva)(quotes)
    for name, bump in (("hazard ALDER", 0.01), ("hazard BIRCH", 0.01), ("fx_jump", 0.01), ("fx", 0.01)):
        difference = (price(quotes.shifted(name, bump)).fva - price(quotes.shifted(name, -bump)).fva) / (2 * bump)
        assert float(slopes[name]) == pytest.approx(float(difference), rel=0.02), name
    new = pd.DataFrame([trades[1] | {"trade_id": "NEW"}])
    before, after = (
        jaxva.run(own, paths=1024) for own in (book, jaxva.load(book, trades=pd.concat([book.trades, new])))
    )
    change = jaxva.what_if(before, new, break_even=False, compare=False).incremental
    assert change.query("level == 'book' and metric == 'fva'").value.item() == pytest.approx(
        metric(after, "fva") - metric(before, "fva"), rel=1e-4
    )


@pytest.mark.slow
def test_a_hedge_has_no_counterparty_and_so_no_jump():
    result = jaxva.hedge(
        CASES / "hedge_candidate", CASES / "hedge_candidate" / "hedges.csv", paths=512, integration="grid"
    )
    risk = result.hedge_risk.set_index("quotes")
    assert result.hedge_notionals.notional[0] > 0 and risk.after["all"] < 0.7 * risk.before["all"]
