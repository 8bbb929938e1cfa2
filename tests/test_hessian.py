"""Second derivatives through `pricer`, in every order of forward and reverse mode."""

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
import pytest
from books import make_book, swap
from scipy.stats import norm

import jaxva
from jaxva.greeks.hessian import with_differenced_hessian

NORMALS = norm.ppf((np.arange(100_000) + 0.5) / 100_000)


def calls(normals, x):
    """Bachelier calls with forward x[0] and deviation x[1], at two strikes."""
    return jnp.stack([jnp.maximum(x[0] + x[1] * normals - strike, 0).mean() for strike in (0, 0.5)])


@pytest.mark.parametrize("outer", [jax.jacfwd, jax.jacrev])
@pytest.mark.parametrize("inner", [jax.jacfwd, jax.jacrev])
def test_the_hessian_of_a_call_is_its_density_at_the_strike(outer, inner):
    function = with_differenced_hessian(eqx.Partial(calls, jnp.asarray(NORMALS)), jnp.array([0.02, 0.02]))
    points = jnp.array([[0.2, 1.0], [-0.1, 0.7]])
    hessians = jax.jit(outer(inner(lambda shift: jax.vmap(function)(points + shift[None]))))(jnp.zeros(2))
    for (forward, deviation), own in zip(np.asarray(points), hessians, strict=True):
        for strike, hessian in zip((0, 0.5), own, strict=True):
            d = (forward - strike) / deviation
            np.testing.assert_allclose(hessian, norm.pdf(d) / deviation * np.outer([1, -d], [1, -d]), rtol=0.02)
    np.testing.assert_allclose(inner(function)(points[0]), inner(calls, 1)(NORMALS, points[0]), rtol=1e-12)


@pytest.mark.thorough
def test_the_hessian_of_ucva_sees_the_kink_of_the_exposure():
    price, quotes = jaxva.pricer(make_book([swap(rate=0.034)]))

    def ucva(shift):
        return price(quotes.shifted(("zero", "USD-SOFR"), shift[0]).shifted(("hazard", "ALDER"), shift[1])).ucva

    steps = 0.0015 * np.eye(2)
    expected = [
        [(ucva(a + b) - ucva(a - b) - ucva(b - a) + ucva(-a - b)) / 0.0015**2 for a in steps / 2] for b in steps / 2
    ]
    np.testing.assert_allclose(jax.jit(jax.hessian(ucva))(jnp.zeros(2)), expected, rtol=0.01)
