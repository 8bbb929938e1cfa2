"""Credit curves, random intensities, ratings and jumps."""

import jax
import numpy as np
import pytest
from books import EURO_MODELS, REFERENCE, cashflow, make_book, metric, profile, swap

import jaxva

MOVING = {"mean_reversion": 0.1, "volatility": 0.6}


def test_a_sets_credit_adjustments_depend_neither_on_other_sets_nor_on_names():
    def run(**hazards):
        trades = [
            swap(netting_set=name, end="2036-06-24" if hazard > 0.02 else "2031-06-24")
            for name, hazard in hazards.items()
        ]
        return jaxva.run(make_book(trades, market={("hazard", name, "5Y"): hazard for name, hazard in hazards.items()}))

    together, renamed, alone = run(ALDER=0.01, BIRCH=0.05), run(ALDER=0.05, BIRCH=0.01), run(ALDER=0.01)
    for name in ("ucva", "ftdcva", "dva", "udva"):
        assert metric(renamed, name, "BIRCH") == pytest.approx(metric(together, name, "ALDER"), rel=1e-9)
        error = np.hypot(*(metric(result, name, "ALDER", column="stderr") for result in (alone, together)))
        assert metric(alone, name) == pytest.approx(metric(together, name, "ALDER"), abs=4 * error)


@pytest.mark.thorough
def test_correlation_makes_wrong_way_and_right_way_risk_and_none_leaves_ucva_alone():
    def ucva(correlation):
        settings = {"model": {"ALDER": MOVING}, "correlations": {"USD/ALDER": correlation}}
        return metric(jaxva.run(jaxva.load(REFERENCE / "one_swap", settings=settings), paths=32768), "ucva")

    plain = metric(jaxva.run(REFERENCE / "one_swap", paths=32768), "ucva")
    assert ucva(0.0) == pytest.approx(plain, rel=0.01)
    assert ucva(-0.6) < 0.9 * plain and ucva(0.6) > 1.1 * plain


def still_flows(names, **settings):
    """A million due from each name in ten years, at rates that stay at zero: ucva is the loss times P(default)."""
    market = {("zero", "USD-SOFR", tenor): 0 for tenor in ("1Y", "5Y", "30Y")}
    market |= {
        key: value for name in names for key, value in ((("hazard", name, "5Y"), 0.03), (("recovery", name, ""), 0.4))
    }
    trades = [cashflow(netting_set=name, end="2036-06-14") for name in names]
    settings["model"] |= {"USD": {"volatility": 0}}
    return make_book(trades, market=market, simulation={"grid": "2Y"}, **settings)


@pytest.mark.thorough
def test_very_volatile_intensities_reprice_their_curves_on_a_coarse_grid():
    """So many names share one driver for their own noise. The first is not random at all."""
    names = [f"N{number:02d}" for number in range(11)]
    models = {name: {"mean_reversion": 0.1, "volatility": 0.2 * number} for number, name in enumerate(names) if number}
    book = still_flows(names, model=models, credit={"factors": ["CREDIT"]}, correlations={"CREDIT/N10": 0.7})
    result = jaxva.run(book, paths=65536)
    for name in names[1:]:
        error = metric(result, "ucva", name, column="stderr")
        assert error < 0.005 * metric(result, "ucva", name)
        assert metric(result, "ucva", name) == pytest.approx(metric(result, "ucva", "N00"), abs=4 * error)


@pytest.mark.thorough
def test_a_random_bank_keeps_fva_equal_to_fda_and_defaults_together_with_a_correlated_name():
    def run(correlation):
        models = {"BANK": MOVING, "ALDER": MOVING}
        return jaxva.run(still_flows(["ALDER"], model=models, correlations={"BANK/ALDER": correlation}), paths=16384)

    apart, together = run(0.0), run(0.8)
    assert metric(together, "fva") == pytest.approx(metric(together, "fda"), rel=1e-12)
    assert metric(together, "ucva") == pytest.approx(metric(apart, "ucva"), rel=0.01)
    assert metric(together, "cva_cl") > 1.1 * metric(apart, "cva_cl")


@pytest.mark.thorough
def test_triggers_take_hold_as_credit_worsens():
    loose = {"counterparty": "ALDER", "rating": "BBB", "threshold_counterparty": 5e6, "threshold_bank": 5e6}
    sets = {
        "LOOSE": loose,
        "TIGHT": loose | {"threshold_counterparty": 0},
        "THEIRS": loose | {"trigger_counterparty": "BB:1000000 B:0"},
        "ALREADY": loose | {"trigger_counterparty": "AAA:0"},
        "OURS": loose | {"trigger_bank": "BBB:0"},
        "BAN": loose | {"threshold_counterparty": 0, "rehypothecation_trigger": "BBB"},
    }
    trades = [swap(netting_set=name) for name in sets]
    result = jaxva.run(make_book(trades, sets, model={"ALDER": MOVING, "BANK": MOVING}, bank={"rating": "A"}))
    assert metric(result, "ucva", "TIGHT") == metric(result, "ucva", "ALREADY") == 0
    assert 0 < metric(result, "ucva", "THEIRS") < 0.7 * metric(result, "ucva", "LOOSE")
    assert 0 < metric(result, "dva", "OURS") < 0.7 * metric(result, "dva", "LOOSE")
    assert metric(result, "fca", "BAN") > metric(result, "fca", "TIGHT") == 0


@pytest.mark.slow
def test_a_currency_jumps_at_default_and_drifts_back_until_then():
    trades = [cashflow(netting_set=name, currency="EUR", end="2031-06-16") for name in ("ALDER", "BIRCH")]
    result = jaxva.run(make_book(trades, model=EURO_MODELS | {"ALDER": {"fx_jump": {"EUR": -0.3}}}))
    ratio = (profile(result, "ALDER").epe / profile(result, "BIRCH").epe).dropna()
    years = (ratio.index - ratio.index[0]).days / 365
    np.testing.assert_allclose(ratio, 0.7 * np.exp(0.3 * 0.03 * years))


@pytest.mark.thorough
def test_a_name_without_quotes_takes_its_proxy_and_its_risk_is_against_the_proxys_quotes():
    sets = {"CEDAR": {"sector": "financials", "rating": "BBB+"}}
    proxy = {("hazard", "financials/BBB", "5Y"): 0.03, ("recovery", "financials/BBB", ""): 0.4}
    book = make_book([swap(), swap(netting_set="CEDAR")], sets, market=proxy)
    result = jaxva.run(book)
    assert metric(result, "ucva", "CEDAR") == pytest.approx(metric(result, "ucva", "ALDER"))
    assert any("CEDAR (financials/BBB)" in note for note in result.info["notes"])
    price, quotes = jaxva.pricer(book, paths=256)
    risk = jax.grad(lambda quotes: price(quotes).ucva)(quotes)
    assert (
        risk["hazard", "financials/BBB"] == pytest.approx(risk["hazard", "ALDER"].item())
        and risk["hazard", "ALDER"] > 0
    )


@pytest.mark.slow
def test_a_jump_leaves_alone_the_metrics_that_the_default_does_not_enter():
    terms = {"threshold_counterparty": 2e5, "mpor_days": 14, "collateral_spread": 0.002, "closeout": "isda2009"}
    trades = [
        cashflow(netting_set=name, end="2031-06-16", **leg)
        for name in ("JUMPS", "CALM")
        for leg in ({"currency": "EUR"}, {"side": "pay", "notional": 1.2e6})
    ]
    sets = {"JUMPS": terms | {"counterparty": "ALDER"}, "CALM": terms | {"counterparty": "BIRCH"}}
    model = EURO_MODELS | {"ALDER": {"fx_jump": {"EUR": -0.3}}}
    result = jaxva.run(make_book(trades, sets, {("hazard", "BIRCH", "5Y"): 0.03}, model=model), paths=512)
    for name in ("udva", "dva", "fca", "fba", "sfva", "colva"):
        assert metric(result, name, "JUMPS") == pytest.approx(metric(result, name, "CALM"))
    assert metric(result, "ucva", "JUMPS") < 0.2 * metric(result, "ucva", "CALM")


@pytest.mark.thorough
def test_a_random_funding_spread_keeps_its_curve():
    trades = [cashflow(end="2046-06-15"), cashflow(netting_set="BIRCH", side="pay", end="2046-06-15")]
    market = {("funding_spread", "BANK", "5Y"): 0.005, ("lending_spread", "BANK", "5Y"): 0.002}
    still = {"USD": {"volatility": 0}}
    fixed, random = (
        jaxva.run(make_book(trades, market=market, model=model), paths=16384)
        for model in (still, still | {"BANK": MOVING})
    )
    for name in ("fca", "fba"):
        assert metric(random, name) == pytest.approx(metric(fixed, name), rel=0.005)


def test_a_trigger_names_a_whole_grade_and_is_noted_when_in_force_today():
    def book(trigger):
        sets = {"ALDER": {"threshold_counterparty": 0, "rehypothecation_trigger": trigger}}
        return make_book([swap()], sets, bank={"rating": "BBB+"}, model={"BANK": MOVING})

    with pytest.raises(jaxva.BookError, match='"BBB-" is not a whole grade'):
        book("BBB-")
    assert "in force today" in jaxva.check(book("BBB")).info["notes"][0]
    assert "in force today" not in " ".join(jaxva.check(book("BB")).info["notes"])
