"""Unequal minimum transfer amounts and ISDA's rule for the independent amount, against their definitions."""

import jax.numpy as jnp
import numpy as np
import pandas as pd
import pytest
from books import CASES, make_book, metric, profile, swap

import jaxva
from jaxva.adjust.csa.terms import Call, CsaTerms, Threshold, called_for, settle
from jaxva.book.mirror import mirrored_agreements
from jaxva.core.errors import BookError

FULL = {"threshold_counterparty": 0, "threshold_bank": 0}
METRICS = ["ucva", "dva", "fca", "fba"]


def column(value):
    return jnp.array([[value]])


def terms(**own):
    thresholds = [Threshold(column(amount), None, None) for amount in (5.0, 4.0)]
    plain = CsaTerms(*thresholds, column(0.0), column(False), column(9), None, None, None, None)
    return plain._replace(**{name: column(value) for name, value in own.items()})


def test_under_isdas_rule_the_independent_amount_counts_towards_the_threshold():
    value = np.linspace(-12, 12, 25)
    calm = (column(0.0), column(0.0))
    isda, on_top = (terms(independent=3.0, isda_rule=rule) for rule in (True, False))
    found = [called_for(own, jnp.array(value[None]), jnp.array(0), calm).balance[0] for own in (isda, on_top)]
    np.testing.assert_allclose(found[0], np.maximum(value + 3 - 5, 0) - np.maximum(-value - 3 - 4, 0), atol=1e-12)
    np.testing.assert_allclose(found[1], np.maximum(value - 5, 0) - np.maximum(-value - 4, 0) + 3, atol=1e-12)


def test_each_party_has_its_own_minimum_whether_it_delivers_or_returns():
    held = jnp.array([[10.0, 10, 10, 10, -10, -10]])
    wanted = held + jnp.array([[0.5, 1.5, -1.5, -2.5, 1.5, -1.5]])
    made = settle(terms(mta=1.0, mta_bank=2.0), Call(wanted, 0 * wanted), held, jnp.array(0), jnp.array(True))
    np.testing.assert_allclose(made.balance[0], [10, 11.5, 10, 7.5, -8.5, -10])


def test_the_other_side_has_the_two_minimums_the_other_way_round():
    book = make_book([swap()], {"ALDER": FULL | {"mta_bank": 2e5}, "BIRCH": FULL | {"mta": 1e5}})
    mirrored = mirrored_agreements(book.netting_sets, book.settings).fillna(-1)
    assert mirrored[["mta", "mta_bank"]].to_numpy().tolist() == [[2e5, 0], [1e5, -1]]


def test_isdas_rule_with_no_threshold_is_refused():
    with pytest.raises(BookError, match="posted only beyond a threshold"):
        make_book([swap()], {"ALDER": {"independent_amount_bank": 1e6, "independent_amount_rule": "isda"}})


@pytest.mark.slow
def test_ores_defaults_and_its_independent_amount():
    """The case `ore_defaults/netting.xml`, beside sets whose minimum transfer amounts are unequal."""
    found = jaxva.import_ore(CASES / "ore_defaults" / "portfolio.xml", CASES / "ore_defaults" / "netting.xml")
    own = {
        "NONE": {},
        "EQUAL": FULL | {"mta": 5e5},
        "BOTH_STATED": FULL | {"mta": 5e5, "mta_bank": 5e5},
        "BANK_NEVER_PAYS": FULL | {"mta_bank": 1e12, "collateral": 0},
    }
    sets = pd.DataFrame([{"netting_set": name, "counterparty": "ALDER", "mpor_days": 0} | own[name] for name in own])
    sets.loc[0, "mpor_days"] = np.nan
    trades = [found.trades, *(found.trades[:1].assign(trade_id=name, netting_set=name) for name in own)]
    sets = pd.concat([found.netting_sets, sets])
    book = jaxva.load(
        make_book([swap()]), trades=pd.concat(trades), netting_sets=sets.assign(funding_set=sets.netting_set)
    )
    with pytest.warns(jaxva.BookWarning, match="Sums on the grid"):
        result = jaxva.run(book, paths=1024)

    def figures(name):
        return [metric(result, each, name) for each in METRICS]

    assert figures("NO_FLAG") == pytest.approx(figures("STATED")) == figures("NO_MPOR")
    assert 0 < metric(result, "ucva", "STATED") < 0.3 * metric(result, "ucva", "NONE")
    assert figures("IA_3M_THRESHOLD_5M") == pytest.approx(figures("IA_AS_ORE_HAS_IT"), rel=1e-9)
    assert figures("BOTH_STATED") == pytest.approx(figures("EQUAL"), rel=1e-9)
    # The counterparty meets every call and gets nothing back, so the bank holds the highest value so far.
    assert profile(result, "BANK_NEVER_PAYS").epe.max() < 1e-6
    assert metric(result, "dva", "BANK_NEVER_PAYS") > 1.5 * metric(result, "dva", "NONE")


@pytest.mark.slow
@pytest.mark.thorough
@pytest.mark.filterwarnings("ignore:Sums on the grid", "ignore:The minimum transfer amounts")
@pytest.mark.parametrize("integration", ["grid", "continuous"])
def test_derivatives_under_these_terms_are_those_of_bumps(integration):
    own = {
        "LOW_BANK": FULL | {"mta": 1e6, "mta_bank": 2e5},
        "HIGH_BANK": FULL | {"mta": 3e5, "mta_bank": 1e6},
        "ISDA": {
            "threshold_counterparty": 2e6,
            "independent_amount_counterparty": 1e6,
            "independent_amount_rule": "isda",
        },
    }
    sets = {name: terms | {"counterparty": "ALDER", "mpor_days": 14} for name, terms in own.items()}
    book = make_book([swap(netting_set=name) for name in own], sets, simulation={"grid": "1M"})
    moves = {"volatility": 5e-4, "mta": 5e4, "mta_bank": 5e4, "independent_amount_counterparty": 5e4}
    rows = [(quote + way, quote, sign * size) for quote, size in moves.items() for way, sign in (("+", 1), ("-", -1))]
    scenarios = pd.DataFrame(rows, columns=["scenario", "quote", "shift"])
    table = jaxva.stress(book, scenarios, paths=32768, integration=integration).stress
    table = table.query("level == 'netting_set' and metric == 'ucva'").set_index(["scenario", "name"])
    for quote in moves:
        up, down = (table.loc[quote + way] for way in "+-")
        bumped = (up.change - down.change) / 2
        error = np.hypot(np.hypot(up.change_stderr, down.change_stderr) / 2, up.estimate_stderr)
        assert (bumped.abs() > 5 * error).any()  # so that the comparison says something
        assert (abs(up.estimate - bumped) <= 0.05 * abs(bumped) + 2 * error + 1e-6).all(), (quote, up.estimate, bumped)
