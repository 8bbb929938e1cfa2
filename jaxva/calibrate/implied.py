"""The volatilities that the model implies for the options it is calibrated to."""

import jax
import jax.numpy as jnp
from jaxtyping import Array, Float, Int

from jaxva.calibrate.layout import Basket, LognormalLayout
from jaxva.core.numerics import years
from jaxva.market.curves import Curves
from jaxva.simulate.model import Model, covariance
from jaxva.value.european.swaptions import SwaptionLayout, build_swaptions, swaption_value


def at_the_money(basket: Basket, curves: Curves) -> Float[Array, " flow"]:
    """Each flow's value today in a receiver swap at its forward rate, per unit of that swap's annuity."""
    worth, owner = curves.present_value(basket.flows), basket.flows.trade
    annuity, floating = (
        jax.ops.segment_sum(jnp.where(leg, worth, 0), owner, len(basket.expiry))[owner]
        for leg in (basket.fixed, ~basket.fixed)
    )
    return worth / annuity * jnp.where(basket.fixed, floating / annuity, -1)


def normal_volatility(
    basket: Basket, worth: Float[Array, " flow"], model: Model, days: Int[Array, " time"]
) -> Float[Array, " option"]:
    """The normal volatility that the model implies for each swaption in the basket.

    At the money, Bachelier's price is annuity · volatility · √(T / 2π). `worth` is from `at_the_money`.
    """
    layout = SwaptionLayout(
        gate=jnp.arange(len(basket.expiry)),  # pyright: ignore[reportArgumentType]
        expiry=basket.expiry,
        asset=basket.asset,
        maturity=basket.maturity,
        flow=jnp.arange(len(worth)),  # pyright: ignore[reportArgumentType]
        owner=basket.flows.trade,
        spread=jax.nn.one_hot(basket.node, basket.maturity.shape[1]),  # pyright: ignore[reportArgumentType]
    )
    options = build_swaptions(layout, worth, model, covariance(model, days))
    state = jnp.zeros((len(model.member) + model.factors + 1, 1)).at[-1].set(1)
    price = swaption_value(options, model, jnp.array(0), jnp.zeros((model.factors, model.factors)), state)
    return price[:, 0] * jnp.sqrt(2 * jnp.pi / years(basket.expiry))


def lognormal_variance(layout: LognormalLayout, model: Model, days: Int[Array, " time"]) -> Float[Array, " option"]:
    """Black's variance up to expiry: that of the log price, to which both assets' interest rates add."""
    loadings = model.exponent(jnp.asarray(layout.assets), jnp.zeros(layout.assets.shape))
    ratio, matrix = loadings[:, 0] - loadings[:, 1], covariance(model, days).on(model, jnp.asarray(layout.expiry))
    return jnp.einsum("og,ogh,oh->o", ratio, matrix, ratio)
