"""The simulation against what must hold of the model."""

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
import pytest
from books import EURO_MODELS, REFERENCE, make_book, metric, swap
from hypothesis import given
from hypothesis import strategies as st
from scipy.stats import qmc

import jaxva
from jaxva.engine.plan import make_plan
from jaxva.engine.prepare import pricing_context
from jaxva.simulate import sobol
from jaxva.simulate.paths import simulate
from jaxva.simulate.sobol import build_bridge, sobol_points, stream


@pytest.fixture(scope="module")
def simulated():
    """Three factors, an exchange rate written either way round and a foreign equity, on a coarse grid."""
    euro = {"mean_reversion": [0.0, 0.6], "volatility": [{"2Y": 0.012, "10Y": 0.007}, 0.01]}
    book = make_book(
        [swap(end="2036-06-24")],
        market={("spot", "ACME", ""): 50},
        model={"EUR": euro, "USDEUR": {"volatility": 0.12}, "ACME": {"volatility": 0.2, "currency": "EUR"}},
        correlations={"USD/EUR": 0.5, "EUR/EUR.2": -0.5, "EUR/EURUSD": 0.4, "ACME/USDEUR": 0.3, "USD/ACME": 0.2},
        simulation={"grid": "2Y"},
    )
    plan = make_plan(book)

    @eqx.filter_jit
    def run(today, layout):
        dynamics = pricing_context(today, jnp.ones(1), layout).dynamics
        return dynamics, simulate(dynamics, layout.bridge, stream(jnp.asarray(sobol_points(2**14)), 1, 0))

    return run(plan.resolved.today, plan.layout)


def test_discounted_bonds_and_prices_are_martingales(simulated):
    dynamics, paths = simulated
    for asset in range(3):
        for left in (0.0, 10.0):
            loadings = dynamics.model.bond(asset, jnp.full(len(dynamics.days), left), dynamics.variance)
            deflated = np.exp(np.einsum("ts,tsp->tp", loadings, paths.state) - paths.account[:, 0])
            np.testing.assert_allclose(deflated.mean(axis=1), 1, atol=3e-3)


def test_the_factors_have_their_closed_form_covariance(simulated):
    dynamics, paths = simulated
    time, reversion = int(dynamics.days[-1]) / 365, 0.6
    assert dynamics.variance[-1, 2, 2] == pytest.approx(0.01**2 * -np.expm1(-2 * reversion * time) / (2 * reversion))
    assert dynamics.variance[-1, 1, 1] == pytest.approx(0.012**2 * 731 / 365 + 0.007**2 * (time - 731 / 365))
    np.testing.assert_allclose(
        np.cov(paths.factors[-1]), dynamics.variance[-1], atol=0.01 * dynamics.variance[-1, 2, 2] + 2e-6
    )


@given(st.lists(st.integers(1, 92), min_size=1, max_size=150), st.floats(0.1, 1))
def test_the_bridge_keeps_the_steps_independent(gaps, share):
    steps = max(int(share * len(gaps)), 1)
    bridge = build_bridge(np.cumsum([0, *gaps]), steps)
    matrix = np.concatenate([weight @ np.eye(bridge.count)[rank] for rank, weight in zip(*bridge[:2], strict=True)])[
        :steps
    ]
    np.testing.assert_allclose(matrix @ matrix.T, np.eye(steps), atol=1e-12)


@pytest.fixture(scope="module")
def value_and_gradient():
    trades = [swap(), swap(currency="EUR", index="EUR-ESTR", rate=0.025)]
    price, quotes = jaxva.pricer(make_book(trades, model=EURO_MODELS, correlations={"USD/EUR": 0.0}), paths=512)
    function = jax.value_and_grad(lambda quotes: price(quotes).ucva + price(quotes).fva)
    return lambda key, level: function(quotes.shifted(key, level - quotes[key]))


@pytest.mark.thorough
def test_values_and_gradients_are_continuous_through_zero_mean_reversion(value_and_gradient):
    key = ("mean_reversion", "USD")
    (value, gradient), *near = (value_and_gradient(key, level) for level in (0.0, 1e-12, -1e-12))
    for other, others in near:
        np.testing.assert_allclose(other, value, rtol=1e-10)
        np.testing.assert_allclose(others.values, gradient.values, rtol=1e-8, atol=1e-3)
    lower, its_gradient = value_and_gradient(key, -0.01)
    np.testing.assert_allclose((value - lower) / 0.01, (gradient[key] + its_gradient[key]) / 2, rtol=2e-3)


@pytest.mark.thorough
@pytest.mark.parametrize("key, level", [(("volatility", "USD"), 0.0), (("correlation", "USD/EUR"), 1.0)])
def test_gradients_stay_finite_where_the_model_degenerates(value_and_gradient, key, level):
    value, gradient = value_and_gradient(key, level)
    assert value > 0 and np.isfinite(gradient.values).all()


def test_the_sobol_points_are_scipys():
    expected = qmc.Sobol(sobol.DIMENSIONS, scramble=False, bits=32).random(2048).T * 2**32
    np.testing.assert_array_equal(sobol._reverse_bits(sobol.sobol_points(2048)), expected)


@pytest.mark.thorough
def test_the_spread_over_seeds_matches_the_standard_error():
    book = jaxva.load(REFERENCE / "one_swap")
    runs = [jaxva.run(book, paths=8192, seed=seed) for seed in range(20)]
    for name in ("ucva", "dva", "fva"):
        values, errors = ([metric(run, name, column=column) for run in runs] for column in ("value", "stderr"))
        # With 19 degrees of freedom, the ratio falls in this range 99 times in 100.
        assert 0.6 < np.std(values, ddof=1) / np.sqrt(np.mean(np.square(errors))) < 1.43
    assert max(metric(run, "ucva", column="stderr") / metric(run, "ucva") for run in runs) <= 0.003
