"""A user's own metrics and products, the cube, keys, and the parts that work alone."""

from functools import partial
from pathlib import Path

import jax
import jax.numpy as jnp
import numpy as np
import pandas as pd
import pytest
from books import EURO_MODELS, cashflow, command, make_book, metric, profile, swap
from scipy.stats import norm
from test_docs import ROOT, code_of

import jaxva
from jaxva import adjust, greeks, regress, simulate

SETS = {"BIRCH": {"threshold_counterparty": 5e5, "threshold_bank": 1e6, "mta": 1e5, "mpor_days": 14}}
QUICK = {"paths": 256, "grid": "6M"}


def cva_again(state):
    return state.loss_given_default * state.default_density * state.discount * state.at_risk


@pytest.fixture(scope="module")
def book():
    plain = make_book([swap(), swap(netting_set="BIRCH", side="receive")], SETS, model=EURO_MODELS, simulation=QUICK)
    return jaxva.load(plain, metrics=[jaxva.Metric("again", cva_again)])


@pytest.fixture(scope="module")
def result(book):
    return jaxva.run(book)


def test_a_metric_that_restates_cva_is_cva_at_every_level_with_its_error(result):
    ours, theirs = (result.xva[result.xva.metric == name][["value", "stderr"]] for name in ("again", "ucva"))
    np.testing.assert_allclose(ours, theirs, rtol=1e-9)


def test_the_cube_is_on_the_paths_of_the_run(book, result):
    data = jaxva.cube(book, trades=True)
    epe = (data.discount * data.exposure.clip(min=0)).mean("path")
    for name, trade in (("ALDER", "T0"), ("BIRCH", "T1")):
        np.testing.assert_allclose(epe.sel(netting_set=name), profile(result, name).epe, rtol=1e-9, atol=1e-6)
        np.testing.assert_allclose(data.trade_value.sel(trade=trade), data.value.sel(netting_set=name), atol=1e-3)
    assert not data.collateral.sel(netting_set="ALDER").any() and data.collateral.sel(netting_set="BIRCH").any()
    euro = (data.discount * data.fx.sel(currency="EUR")).mean("path")
    assert euro[0] == pytest.approx(1.15) and euro[2] == pytest.approx(1.15 * np.exp(-0.02), rel=2e-3)
    assert data.short_rate.sel(currency="USD")[0, 0] == pytest.approx(0.036)
    with pytest.raises(jaxva.BookError, match=r"needs \d+\.\d\d GB.*Name fewer netting_sets"):
        jaxva.cube(book, paths=2**24)


@pytest.mark.slow
def test_two_keys_give_two_figures_within_their_errors_from_one_compilation(book, result):
    price, quotes = jaxva.pricer(book)
    jitted = jax.jit(price)
    first, second = (jitted(quotes, key=jax.random.key(seed)) for seed in (0, 1))
    assert 0 < abs(first.ucva - second.ucva) < 5 * np.hypot(first.stderr["ucva"], second.stderr["ucva"])
    assert jitted._cache_size() == 1 and float(price(quotes).ucva) == pytest.approx(metric(result, "ucva"))


@pytest.mark.slow
def test_the_manuals_metric_and_product_run_through_run_greeks_and_what_if(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    page = {}
    for block in code_of(ROOT / "docs" / "extending.md"):
        exec(block, page)
    before, after = (metric(page[name], "excess_cva") for name in ("result", "loan_result"))
    assert 0 < before < after and before < metric(page["result"], "ucva")
    twice = jaxva.load(
        page["with_loan"], trades=pd.concat([page["with_loan"].trades, page["new"].assign(trade_id="L2")])
    )
    change = page["loan_change"].query("level == 'book' and metric == 'excess_cva'").value.item()
    assert change == pytest.approx(metric(jaxva.run(twice), "excess_cva") - after, rel=1e-3)
    slope = page["loan_greeks"].query("kind == 'recovery' and quote == 'AIRLINE'").sensitivity.item()
    price, quotes = jaxva.pricer(page["with_loan"])
    up, down = (float(price(quotes.shifted("recovery AIRLINE", bump)).excess_cva) for bump in (1e-4, -1e-4))
    assert slope == pytest.approx((up - down) / 2e-4, rel=1e-4)


def test_a_product_made_of_legs_is_the_built_in_swap():
    def two_legs(trades, context):
        sign = context.direction(trades)
        return [context.legs(trades, sign, index="", convention=trades["index"]), context.legs(trades, -sign)]

    product = jaxva.Product("two_legs", two_legs, needs="currency notional start end rate index")
    book = make_book([swap(), swap()], simulation=QUICK)
    trades = book.trades.assign(type=["swap", "two_legs"], side=["pay", "receive"])
    result = jaxva.run(jaxva.load(book, trades=trades, products=[product]))
    assert result.npv.npv[0] == pytest.approx(-result.npv.npv[1]) and profile(result).epe.max() < 1e-3


@pytest.mark.parametrize(
    ("plug_in", "message"),
    [
        (jaxva.Metric("ucva", cva_again), 'metric "ucva": jaxva uses that name'),
        (jaxva.Metric("flat", lambda state: state.value[0]), 'metric "flat": its function returns'),
        (jaxva.Metric("root", lambda state: jnp.sqrt(state.value)), "not finite on some paths: root"),
        (jaxva.Metric("branch", lambda state: max(state.value, 0)), 'metric "branch": its function fails'),
        (jaxva.Product("swap", print), 'product "swap": that name is in use'),
        (
            jaxva.Product("own", lambda trades, context: trades, needs="currency notional end"),
            'product "own": it must return',
        ),
        (
            jaxva.Product(
                "own", lambda t, c: c.payments(t.index, t.currency, t.rate, t.end), needs="currency notional end"
            ),
            'product "own" gives an amount that is not finite',
        ),
    ],
)
def test_a_faulty_plug_in_is_named(plug_in, message):
    book = make_book([cashflow(side="pay")], simulation={"paths": 64, "grid": "1Y"})
    own = (
        {"metrics": [plug_in]}
        if isinstance(plug_in, jaxva.Metric)
        else {"products": [plug_in], "trades": book.trades.assign(type=plug_in.name)}
    )
    with pytest.raises(jaxva.BookError, match=message):
        jaxva.run(jaxva.load(book, **own))


def test_the_parts_give_the_cva_of_a_forward_and_its_derivative_in_closed_form():
    days = np.arange(0, 729, 14)
    time = days / 365
    motion = simulate.brownian_motions(jax.random.key(0), days, 1, 4096)

    def cva(volatility, period=0, threshold=jnp.inf):
        terms = {"threshold_counterparty": threshold, "threshold_bank": threshold, "mpor_days": period}
        exposure = adjust.apply_csa(volatility[:, None, None] * motion, days, **terms).exposure
        return adjust.adjustments(exposure, jnp.ones((len(days), 1)), days, hazard=0.02)["ucva"][0]

    def exact(variance):
        return 0.6 * np.trapezoid(np.sqrt(variance) * norm.pdf(0), -np.exp(-0.02 * time))

    ones = jnp.ones(len(days))
    assert float(cva(ones)) == pytest.approx(exact(time), rel=0.002)
    assert float(cva(ones, 14, 0)) == pytest.approx(exact(np.minimum(time, 14 / 365)), rel=0.005)
    assert float(greeks.gateaux(cva, ones, ones[None])[0]) == pytest.approx(exact(time), rel=0.002)


@pytest.mark.thorough
def test_the_parts_price_longstaff_and_schwartzs_first_put():
    """Their Table 1 has 4.478 by finite differences."""
    days = np.round(np.linspace(0, 365, 51)).astype(int)
    model = {"zero_rate": 0.06, "mean_reversion": 0.1, "volatility": 0.0, "price_volatility": 0.2}
    paths = simulate.hull_white(jax.random.key(0), days, 16384, **model)
    price = 36 * paths.prices[0, 1:]
    design = jnp.stack([(price / 40 - 1) ** power for power in range(5)], axis=1)
    found = regress.longstaff_schwartz(design, paths.discount[1:] * jnp.maximum(40 - price, 0))
    assert float(found.value) == pytest.approx(4.478, abs=0.02)


def test_lsac_finds_the_holdings_of_a_portfolio_of_its_basis():
    basis, holdings = np.random.default_rng(0).normal(size=(2, 3, 50)), np.array([[1.0, -2.0, 0.5]])
    np.testing.assert_allclose(regress.lsac(jnp.asarray(basis), jnp.asarray(holdings @ basis)), holdings, rtol=1e-6)


@pytest.mark.thorough
@pytest.mark.parametrize("verb", ["risk", "stress", "what_if"])
def test_every_command_resumes_to_the_same_numbers(verb, book, result, tmp_path):
    def stop(done, total):
        if done == 2:
            raise KeyboardInterrupt

    scenarios = pd.DataFrame({"scenario": ["up"], "quote": "rates", "shift": 0.01})
    call = {
        "risk": partial(jaxva.risk, book, "ucva"),
        "stress": partial(jaxva.stress, book, scenarios),
        "what_if": partial(jaxva.what_if, result, remove="T0", compare=False),
    }[verb]
    with pytest.raises(KeyboardInterrupt):
        call(out=tmp_path, progress=stop)
    assert len(list(tmp_path.glob(".unfinished*/*.npz"))) == 2
    resumed = call(out=tmp_path, resume=True)
    for name, table in call().tables.items():
        pd.testing.assert_frame_equal(resumed.tables[name], table, rtol=1e-9)
    assert not list(tmp_path.glob(".unfinished*"))


@pytest.mark.thorough
def test_two_processes_give_the_sensitivities_of_one(tmp_path):
    folder = Path(__file__).parent / "released" / "book"
    done = command("greeks", folder, "--metric", "ucva", "--processes", 2, "--out", tmp_path, timeout=600)
    assert done.returncode == 0 and done.stdout.count("largest risks") == 1, done.stderr
    found = pd.read_csv(tmp_path / "greeks.csv").sensitivity
    np.testing.assert_allclose(found, jaxva.sensitivities(folder, "ucva").sensitivity, rtol=1e-9)
