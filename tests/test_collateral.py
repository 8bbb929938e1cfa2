"""CSA terms against invariants and closed forms. Each book holds the same trade under many sets of terms."""

import jax
import numpy as np
import pandas as pd
import pytest
from books import EURO_MODELS, REFERENCE, cashflow, make_book, metric, profile, swap

import jaxva

FULL = {"threshold_counterparty": 0, "threshold_bank": 0}
METRICS = ["ucva", "dva", "fca", "fba"]


def under(terms, trade, **settings):
    sets = {name: {"counterparty": "ALDER", "funding_set": name} | own for name, own in terms.items()}
    return make_book([trade | {"netting_set": name} for name in terms], sets, **settings)


@pytest.fixture(scope="module")
def swaps():
    terms = {
        "NONE": {},
        "HUGE": {"threshold_counterparty": 1e12, "threshold_bank": 1e12, "mpor_days": 14},
        "FULL": FULL,
        "BANNED": FULL | {"rehypothecation": "no"},
        "CAPPED": {"threshold_counterparty": 1e6, "threshold_bank": 2e6},
        "LAGGED": FULL | {"mpor_days": 14},
        "DAILY": FULL | {"mpor_days": 14, "call_frequency": "1D"},
        "YEARLY": FULL | {"call_frequency": "1Y"},
        "STUCK": FULL | {"mta": 1e12, "collateral": 0},
        "REPLACED": {"closeout": "isda2009"},
    }
    return jaxva.run(under(terms, swap()))


def figures(result, name):
    return [metric(result, each, name) for each in METRICS]


@pytest.mark.parametrize("name, same", [("HUGE", "NONE"), ("STUCK", "NONE"), ("DAILY", "LAGGED")])
def test_terms_that_never_bite_change_nothing(swaps, name, same):
    assert figures(swaps, name) == pytest.approx(figures(swaps, same), rel=1e-9)


def test_full_collateral_leaves_no_exposure_and_no_funding(swaps):
    assert [*figures(swaps, "FULL"), metric(swaps, "fva", "FULL", "funding_set")] == [0] * 5
    assert not profile(swaps, "FULL")[["epe", "ene", "ee", "pfe"]].to_numpy().any()


def test_collateral_that_cannot_be_used_again_funds_nothing(swaps):
    assert figures(swaps, "BANNED") == pytest.approx([0, 0, metric(swaps, "fca", "NONE"), 0])


def test_a_threshold_caps_the_exposure(swaps):
    assert profile(swaps, "CAPPED").pfe.max() == pytest.approx(1e6)


def test_yearly_calls_clear_the_exposure_once_a_year(swaps):
    epe = profile(swaps, "YEARLY").epe[:"2031-06-15"]
    assert ((epe == 0) == (epe.index.month == 6)).all()


def test_replacement_close_out_keeps_the_dva_that_the_counterpartys_default_would_end(swaps):
    assert metric(swaps, "dva", "REPLACED") == pytest.approx(metric(swaps, "udva", "NONE"))


@pytest.mark.thorough
def test_gap_risk_is_the_same_on_any_grid():
    book = jaxva.load(REFERENCE / "csa")
    fine, coarse = (
        profile(jaxva.run(jaxva.load(book, settings={"simulation": {"grid": grid}}), paths=65536), "ZERO").epe
        for grid in ("2W", "26W")
    )
    shared = coarse.index.intersection(fine.index)
    assert len(shared) > 10
    np.testing.assert_allclose(coarse[shared], fine[shared], rtol=0.02)


@pytest.mark.thorough
def test_posting_one_way_gains_nothing_from_re_hypothecation_and_a_ban_never_lowers_fva():
    """The first is footnote 21 of Albanese and Andersen (2014)."""
    sides = {"ALDER": "pay", "BIRCH": "receive"}
    kinds = {"POOLED": {"threshold_bank": 0}, "APART": {"threshold_bank": 0}, "FREE": {"threshold_counterparty": 1e6}}
    kinds["BANNED"] = kinds["FREE"] | {"rehypothecation": "no"}
    sets = {
        kind + name: terms | {"counterparty": name, "funding_set": kind + name * (kind == "APART")}
        for kind, terms in kinds.items()
        for name in sides
    }
    result = jaxva.run(
        make_book([swap(netting_set=key, side=sides[own["counterparty"]]) for key, own in sets.items()], sets)
    )
    fva = result.xva.query("metric == 'fva' and level == 'funding_set'").set_index("name").value
    assert fva["POOLED"] == pytest.approx(fva["APARTALDER"] + fva["APARTBIRCH"])
    assert fva["BANNED"] > fva["FREE"]


@pytest.fixture(scope="module")
def flows():
    """A million due in a year, at zero rates that stay so."""
    terms = {
        "SHORT": FULL | {"mpor_days": 14, "collateral": 600_000},
        "SMALL": FULL | {"mpor_days": 14, "collateral": 600_000, "mta": 500_000},
        "MONTHLY": FULL | {"mpor_days": 14, "call_frequency": "5M"},
        "EXTRA": FULL | {"independent_amount_counterparty": 50_000, "independent_amount_bank": 20_000},
        "HAIRCUT": FULL | {"haircut": 0.2},
        "SPREAD": FULL | {"collateral_spread": 0.001},
        "EUROS": FULL | {"mpor_days": 14, "collateral_currency": "EUR", "collateral_index": "EUR-EURIBOR-6M"},
    }
    rates = {"USD-SOFR": 0, "EUR-ESTR": 0, "EUR-EURIBOR-6M": 0.002}
    market = {("zero", name, tenor): rate for name, rate in rates.items() for tenor in ("1Y", "5Y", "30Y")}
    model = {"USD": {"volatility": 0}, "EUR": {"mean_reversion": 0, "volatility": 0}, "EURUSD": {"volatility": 0.1}}
    return jaxva.run(under(terms, cashflow(), market=market, model=model, simulation={"grid": "1W"}))


def test_calls_start_from_todays_balance(flows):
    assert list(profile(flows, "SHORT").epe[:3]) == pytest.approx([400_000, 400_000, 0], rel=1e-6, abs=1e-9)
    np.testing.assert_allclose(profile(flows, "SMALL").epe[:"2027-06-14"], 400_000)


@pytest.mark.parametrize("name", ["SMALL", "MONTHLY"])
def test_the_balance_goes_back_whole_once_the_last_flow_is_paid(flows, name):
    assert profile(flows, name).ene.iloc[-2] > 0 == profile(flows, name).ene.iloc[-1]


def test_independent_amounts_and_haircuts_are_held_on_top(flows):
    assert profile(flows, "EXTRA").ene.iloc[10] == pytest.approx(30_000)
    assert profile(flows, "HAIRCUT").ene.iloc[10] == pytest.approx(250_000)


def test_colva_is_the_spread_paid_on_the_balance(flows):
    assert [metric(flows, "colva", name) for name in ("SPREAD", "EUROS")] == pytest.approx([1000, 2000], rel=0.01)


def test_foreign_collateral_leaves_the_exchange_rates_move_over_the_margin_period(flows):
    expected = 1e6 * 0.1 * np.sqrt(14 / 365 / (2 * np.pi))
    assert profile(flows, "EUROS").epe[5:45].mean() == pytest.approx(expected, rel=0.01)


def test_the_csas_of_one_set_net_their_credit_and_fund_apart():
    base = make_book([swap(), swap(side="receive"), swap(netting_set="BIRCH")], model=EURO_MODELS)
    sets = pd.DataFrame(
        {
            "netting_set": ["ALDER", "ALDER", "BIRCH"],
            "csa": ["OLD", "NEW", ""],
            "counterparty": "ALDER",
            "funding_set": ["ONE", "TWO", "THREE"],
            "threshold_counterparty": [None, 0, None],
            "threshold_bank": [None, 0, None],
            "mpor_days": [None, 0, None],
        }
    )
    result = jaxva.run(jaxva.load(base, netting_sets=sets, trades=base.trades.assign(csa=["OLD", "NEW", ""])))
    assert figures(result, "ALDER") == pytest.approx(figures(result, "BIRCH"))
    pooled = [metric(result, "fva", name, "funding_set") for name in ("ONE", "TWO", "THREE")]
    assert pooled == pytest.approx([pooled[2], 0, pooled[2]])


@pytest.mark.thorough
def test_sensitivities_match_large_bumps_with_a_minimum_transfer_amount_and_with_a_trigger():
    sets = {
        "ALDER": {"threshold_counterparty": 5e6, "trigger_counterparty": "BB:500000", "rating": "BBB", "mpor_days": 14},
        "BIRCH": {"threshold_counterparty": 2e5, "threshold_bank": 2e5, "mta": 5e5, "mpor_days": 14},
    }
    credit = {"ALDER": {"mean_reversion": 0.1, "volatility": 0.6}}
    trades = [swap(rate=0.036), swap(netting_set="BIRCH", rate=0.036)]  # today's exposure is a bump away from any kink
    book = make_book(trades, sets, model=credit, correlations={"USD/ALDER": 0.4})
    price, quotes = jaxva.pricer(book, paths=65536)
    bumps = {
        ("zero", "USD-SOFR"): 5e-4,
        ("volatility", "USD"): 1e-3,
        ("volatility", "ALDER"): 0.05,
        ("threshold_counterparty",): 1e5,
        ("trigger_counterparty",): 1e5,
        ("mta",): 1e5,
    }

    def metrics(quotes):
        by_set = price(quotes).by["netting_set"]
        return jax.numpy.stack([by_set["ucva"], by_set["fca"]])

    level = metrics(quotes)
    for key, bump in bumps.items():
        direction = jax.tree.map(jax.numpy.zeros_like, quotes).shifted(key, bump)
        slope = jax.jvp(metrics, (quotes,), (direction,))[1]
        difference = (metrics(quotes.shifted(key, bump)) - metrics(quotes.shifted(key, -bump))) / 2
        assert (abs(slope - difference) <= 0.05 * abs(difference) + 1e-3 * level).all(), (key, slope, difference)


@pytest.mark.parametrize(
    "terms, message",
    [
        ({"threshold_bank": -1}, "threshold_bank is -1, but cannot be negative"),
        ({"trigger_counterparty": "BB:0"}, "trigger_counterparty needs a rating"),
        ({"trigger_counterparty": "BB:0", "rating": "A"}, r"Add \[model.ALDER\]"),
        ({"mta": 5}, "neither side posts"),
        ({"counterparty": "CEDAR"}, 'no proxy curve "other/unrated"'),
    ],
)
def test_contradictory_terms_are_refused(terms, message):
    with pytest.raises(jaxva.BookError, match=message):
        jaxva.run(make_book([swap()], {"ALDER": terms}))
