"""Initial margin and its cost, against closed forms, full revaluation and a lattice."""

import jax
import jax.numpy as jnp
import numpy as np
import pandas as pd
import pytest
from books import EURO_MODELS, cashflow, make_book, metric, profile, swap
from lattice import bermudan_eim

import jaxva
from jaxva.engine.plan import make_plan
from jaxva.examples.green_kenyon import TENORS, synthetic_history
from jaxva.regress.tail import tail, tail_weights
from jaxva.report.margin import margin_findings
from jaxva.resolve.resolved import resolve

RATES, EURO_RATES = synthetic_history(260), synthetic_history(260, seed=1)
EURO = pd.Series(1.1 * np.exp(np.random.default_rng(2).normal(0, 0.006, 260).cumsum()), RATES.index, name="EURUSD")
POST, BOTH = {"initial_margin": "post"}, {"initial_margin": "both"}


@pytest.fixture(scope="module")
def history(tmp_path_factory):
    folder = tmp_path_factory.mktemp("history")
    for name, table in (("USD", RATES), ("EUR", EURO_RATES), ("EURUSD", EURO)):
        table.to_csv(folder / f"{name}.csv")
    return {path.stem: str(path) for path in folder.iterdir()}


def shocks(years, relative=False, rates=RATES):
    changes = (rates.pct_change(10) if relative else rates.diff(10)).dropna().to_numpy()
    return np.array([np.interp(years, list(TENORS.values()), row) for row in changes])


def swaption(**terms):
    usual = {"type": "swaption", "side": "buy", "option": "payer", "settlement": "physical", "expiry": "2028-08-22"}
    return swap(**usual | {"start": "2028-08-24", "end": "2034-08-24"} | terms)


def with_margin(book, **changes):
    return jaxva.load(book, settings={"initial_margin": changes})


@pytest.mark.parametrize("confidence", [0.9, 0.975, 0.99])
def test_the_measures_are_those_of_a_sort_even_with_ties(confidence):
    losses = np.random.default_rng(0).standard_t(3, (200, 8)).round(1) * (np.arange(8) > 0)
    var, es = (tail(jnp.array(losses), jnp.array(tail_weights(name, confidence, 200))) for name in ("var", "es"))
    np.testing.assert_allclose(var, np.quantile(losses, confidence, axis=0), atol=1e-9)
    np.testing.assert_allclose(es, np.sort(losses, axis=0)[-round(200 * (1 - confidence)) :].mean(axis=0), atol=1e-9)


@pytest.fixture(scope="module")
def payments(history):
    """ALDER and BIRCH both owe one payment in euros. Only BIRCH exchanges margin."""
    owed = {"currency": "EUR", "end": "2030-06-15"}
    return make_book(
        [cashflow(**owed), cashflow(netting_set="BIRCH", **owed)],
        sets={"BIRCH": BOTH},
        market={("margin_spread", "BANK", "30Y"): 0.004},
        model=EURO_MODELS,
        simulation={"paths": 1024, "grid": "1Y"},
        initial_margin={"history": history, "multiplier": 1.5, "threshold": 1000},
    )


@pytest.fixture(scope="module")
def paid(payments):
    return jaxva.run(payments)


def shortfalls(days):
    """The share of its value that a euro bond loses in each shock, with `days` to go."""
    fx = (EURO / EURO.shift(10)).dropna().to_numpy()[:, None]
    return 1 - fx * np.exp(-shocks(days / 365, rates=EURO_RATES) * days / 365)


@pytest.mark.parametrize("precision", ["float64", pytest.param("float32", marks=pytest.mark.slow)])
def test_margin_on_a_foreign_bond_is_a_fixed_share_of_its_value(payments, paid, precision):
    if precision == "float32":
        paid = jaxva.run(jaxva.load(payments, settings={"simulation": {"precision": precision}}))
    days, eim = np.array([1461, 1096, 730, 365]), profile(paid, "BIRCH").eim.to_numpy()
    share, discount = np.quantile(shortfalls(days), 0.99, axis=0), np.exp(-0.037 * (1461 - days) / 365)
    np.testing.assert_allclose(eim[:4], 1.5 * share * paid.npv.npv[1] - 1000 * discount, rtol=1e-3)
    assert not eim[4:].any() and not profile(paid).eim.any()


def test_mva_is_the_integral_of_eim_at_the_margin_spread(paid):
    own = profile(paid, "BIRCH")
    survival = np.exp(-0.004 * (own.index - own.index[0]).days / 365)
    assert metric(paid, "mva", "BIRCH") == pytest.approx(np.trapezoid(own.eim, -survival), rel=1e-9)
    assert metric(paid, "mva") == metric(paid, "mva", "BIRCH", "counterparty") == metric(paid, "mva", "BIRCH")
    assert 0 < metric(paid, "mva", column="stderr") < 0.01 * metric(paid, "mva")


def test_margin_received_lowers_exposure_and_funds_nothing(paid):
    received = 1.5 * np.quantile(-shortfalls(np.array([1461])), 0.99) * paid.npv.npv[1] - 1000
    assert profile(paid).epe.iloc[0] - profile(paid, "BIRCH").epe.iloc[0] == pytest.approx(received, rel=1e-3)
    assert metric(paid, "fca", "BIRCH") == pytest.approx(metric(paid, "fca", "ALDER"), rel=1e-12)


def test_a_margin_spread_for_an_unknown_name_is_refused():
    with pytest.raises(jaxva.BookError, match='margin_spread cannot be for "BNAK"'):
        resolve(make_book([swap()], market={("margin_spread", "BNAK", "5Y"): 0.002}))


def test_each_run_reports_its_check(paid):
    check = paid.margin_check
    assert set(check.side) == {"posted", "received"} and check.full.min() > 0
    np.testing.assert_allclose(check.regression, check.full, rtol=1e-3)
    assert any("shocked-state" in note for note in paid.info["notes"])


@pytest.mark.slow
def test_swap_books_are_within_one_per_cent_of_full_revaluation(history):
    """Long, short, hedged, and in two currencies with a term rate and a break."""
    euro = {"currency": "EUR", "index": "EUR-EURIBOR-6M", "rate": 0.025, "netting_set": "MIXED"}
    trades = [swap(end="2046-02-09"), swap(netting_set="SHORT", end="2028-09-01", side="receive")]
    trades += [
        swap(netting_set="BIRCH", end=end, side=side)
        for end, side in (("2035-01-05", "pay"), ("2035-11-05", "receive"))
    ]
    trades += [swap(**euro, end="2038-03-01"), swap(netting_set="MIXED", end="2041-08-01", break_date="2033-08-01")]
    book = make_book(
        trades,
        sets={name: POST | {"counterparty": "ALDER"} for name in ("ALDER", "SHORT", "BIRCH", "MIXED")},
        model=EURO_MODELS,
        simulation={"paths": 128, "grid": "1Y"},
        initial_margin={"history": history, "shocks": "relative", "measure": "es", "confidence": 0.975},
    )
    fast, full = jaxva.run(book), jaxva.run(with_margin(book, method="full"))
    print(f"eim {(fast.exposure.eim / full.exposure.eim[full.exposure.eim > 1] - 1).abs().max():.3%}")
    np.testing.assert_allclose(fast.exposure.eim, full.exposure.eim, rtol=0.01, atol=1)
    np.testing.assert_allclose(*(run.xva.query("metric == 'mva'").value for run in (fast, full)), rtol=0.01)


@pytest.mark.thorough
def test_options_need_the_augmentation(history):
    cap = swap(type="cap", side="sell", end="2029-08-24", netting_set="BIRCH")
    call = {"type": "fx_option", "side": "buy", "option": "call", "currency": "EUR", "notional": 5e7}
    call |= {"currency2": "USD", "notional2": 6e7, "expiry": "2029-03-01", "netting_set": "ALDER"}
    book = make_book(
        [swaption(), swaption(side="sell", option="receiver", end="2031-08-24", settlement="cash"), call, cap],
        sets={"ALDER": POST, "BIRCH": POST},
        model=EURO_MODELS,
        simulation={"paths": 128, "grid": "6M to 3Y, 2Y"},
        initial_margin={"history": history},
    )
    found = [margin_findings(make_plan(with_margin(book, augmentation=own)), None, None) for own in ("auto", "none")]
    sums = [own.tables["margin_check"].groupby(["date", "netting_set"])[["regression", "full"]].sum() for own in found]
    augmented, bare = (
        (own.regression / own.full[own.full > 1] - 1).dropna().abs().groupby("date").max() for own in sums
    )
    print(f"augmented {augmented.round(4).to_numpy()}, not augmented {bare.round(4).to_numpy()}")
    assert augmented.max() < 0.05 and not found[0].warnings
    assert (bare > 10 * augmented).all()
    assert "from full revaluation" in found[1].warnings[0]


@pytest.mark.thorough
def test_options_on_many_underlyings_all_keep_their_gamma(history, tmp_path):
    names, random = [f"SHARE{letter}" for letter in "ABCDEFGHIJ"], np.random.default_rng(3)
    for name in names:
        prices = 100 * np.exp(random.normal(0, 0.02, len(RATES)).cumsum())
        pd.Series(prices, RATES.index, name=name).to_csv(tmp_path / f"{name}.csv")
    sold = {"netting_set": "ALDER", "type": "option", "side": "sell", "currency": "USD", "notional": 1e5}
    sold |= {"strike": 107, "expiry": "2027-06-21"}
    book = make_book(
        [sold | {"underlying": name, "option": option} for name in names for option in ("call", "put")],
        sets={"ALDER": POST},
        market={("spot", name, ""): 100 for name in names},
        model={name: {"volatility": 0.25, "currency": "USD"} for name in names},
        simulation={"paths": 64, "grid": "3M"},
        initial_margin={"history": {"USD": history["USD"]} | {name: str(tmp_path / f"{name}.csv") for name in names}},
    )
    check = margin_findings(make_plan(book), None, None).tables["margin_check"]
    assert check.regression.sum() == pytest.approx(check.full.sum(), rel=0.05)


@pytest.mark.thorough
def test_swaptions_are_within_five_per_cent_of_a_lattice(history):
    bermudan = {"expiry": " ".join(f"{year}-08-20" for year in range(2027, 2034)), "start": "2027-08-24"}
    far = {
        "expiry": " ".join(f"{year}-08-20" for year in range(2036, 2040)),
        "start": "2036-08-24",
        "end": "2041-08-24",
    }
    terms = {"PAYER": bermudan, "RECEIVER": bermudan | {"option": "receiver"}, "EUROPEAN": {}, "FAR": far}
    settings = {"simulation": {"paths": 1024, "grid": "1Y"}}
    book = make_book(
        [swaption(netting_set=name, **own) for name, own in terms.items()],
        sets={name: POST | {"counterparty": "ALDER"} for name in terms},
        initial_margin={"history": history, "shocks": "relative"},
        **settings,
    )
    result = jaxva.run(book)
    assert any("early-start" in note for note in result.info["notes"])
    for name, own in terms.items():
        alone, eim = resolve(make_book([swaption(**own)], **settings)), profile(result, name).eim
        eim = eim[: len(alone.timeline.shown)]
        exact = bermudan_eim(alone, 0.03, 0.01, lambda years: shocks(years, relative=True), True, 0.99)
        mva = np.trapezoid(exact, -np.exp(-0.6 * 0.015 * alone.timeline.shown / 365))
        worst = (eim / exact - 1)[np.asarray(exact) > 1].abs().max()
        print(f"{name}: eim {worst:.2%}, mva {metric(result, 'mva', name) / mva - 1:.2%}")
        np.testing.assert_allclose(eim, exact, rtol=0.05, atol=1)
        assert metric(result, "mva", name) == pytest.approx(mva, rel=0.05)


@pytest.mark.thorough
def test_the_sensitivities_of_mva_are_its_finite_differences(history):
    book = make_book(
        [swap(side="receive"), swaption()],
        sets={"ALDER": POST},
        market={("margin_spread", "BANK", "30Y"): 0.004},
        simulation={"paths": 256, "grid": "1Y"},
        initial_margin={"history": history, "shocks": "relative"},
    )
    price, quotes = jaxva.pricer(book)
    gradient = jax.grad(lambda quotes: price(quotes).mva)(quotes)
    keys = [("zero", "USD-SOFR", tenor) for tenor in ("1Y", "5Y", "30Y")]
    for key in [*keys, ("margin_spread",), ("volatility", "USD"), ("mean_reversion", "USD")]:
        up, down = (price(quotes.shifted(key, by)).mva for by in (1e-7, -1e-7))  # no path leaves the exercise boundary
        np.testing.assert_allclose(gradient[key], (up - down) / 2e-7, rtol=0.02)


@pytest.mark.thorough
def test_the_pattern_of_table_1(tmp_path):
    books = [jaxva.example(f"green_kenyon_{share}", tmp_path / str(share)) for share in (90, 50, 10)]
    runs, notional = (
        [jaxva.run(book, paths=256, integration="grid") for book in books],
        jaxva.load(books[0]).trades.notional.sum(),
    )
    sfva, mva = (np.array([metric(run, name) for run in runs]) / notional for name in ("sfva", "mva"))
    print(f"sfva {1e4 * sfva} and mva {1e4 * mva}, in basis points of notional", runs[1].info["notes"][-1])
    assert sfva[0] > 0 > sfva[2]
    assert 0 < mva[1] < 0.15 * min(mva[0], mva[2])
