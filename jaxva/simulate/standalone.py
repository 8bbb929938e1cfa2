"""The engine's simulation, for arrays and no book."""

from collections.abc import Sequence
from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, ArrayLike, Float, Int, PRNGKeyArray

from jaxva.core.numerics import years
from jaxva.core.tenors import DAYS_A_YEAR
from jaxva.simulate.model import Model, covariance
from jaxva.simulate.paths import build_dynamics, simulate
from jaxva.simulate.sobol import Stream, bridged_normals, build_bridge, sobol_points, stream


class MarketPaths(NamedTuple):
    """`discount` is the stochastic discount factor. `prices` are relative to their values today."""

    discount: Float[Array, "date path"]
    short_rate: Float[Array, "date path"]
    prices: Float[Array, "price date path"]


def _checked_days(days: Sequence[int] | np.ndarray, paths: int) -> Int[np.ndarray, " date"]:
    days = np.asarray(days)
    if days.ndim != 1 or len(days) < 2 or days[0] != 0 or (np.diff(days) <= 0).any() or days.dtype.kind not in "iu":
        raise ValueError("days must be whole numbers that start at 0 and rise, such as np.arange(0, 1826, 7).")
    if paths < 1 or paths & (paths - 1):
        raise ValueError(f"paths is {paths}, but must be a power of two, as Sobol points come.")
    return days


def _stream(key: PRNGKeyArray, paths: int) -> Stream:
    return stream(jnp.asarray(sobol_points(paths)), jax.random.bits(key, dtype=jnp.uint32), 0)


def brownian_motions(
    key: PRNGKeyArray, days: Sequence[int] | np.ndarray, drivers: int, paths: int
) -> Float[Array, "date driver path"]:
    """Independent Brownian motions, with time in years, from scrambled Sobol points and a Brownian bridge.

    Args:
        key: A JAX key, which chooses the scramble.
        days: Whole days from today, starting at 0.
        drivers: How many motions.
        paths: A power of two.

    Returns:
        The motions by date, driver and path. They start at 0.

    Examples:
        >>> days = np.arange(0, 1821, 14)
        >>> motions = jaxva.simulate.brownian_motions(jax.random.key(0), days, drivers=1, paths=1024)
    """
    days = _checked_days(days, paths)
    normals = bridged_normals(_stream(key, paths), build_bridge(days, len(days) - 1), len(days) - 1, drivers)
    steps = jnp.sqrt(np.diff(days) / DAYS_A_YEAR)[:, None, None] * normals
    return jnp.pad(jnp.cumsum(steps, axis=0), ((1, 0), (0, 0), (0, 0)))


def hull_white(
    key: PRNGKeyArray,
    days: Sequence[int] | np.ndarray,
    paths: int,
    *,
    zero_rate: Float[ArrayLike, " #date"],
    mean_reversion: Float[ArrayLike, " #factor"],
    volatility: Float[ArrayLike, " #factor"],
    price_volatility: Float[ArrayLike, " price"] | None = None,
    correlation: Float[ArrayLike, "driver driver"] | None = None,
) -> MarketPaths:
    """One currency's Hull-White rates, and lognormal prices that pay no dividend, stepped exactly. Needs 64-bit mode.

    Args:
        key: A JAX key, which chooses the scramble.
        days: Whole days from today, starting at 0. Steps of up to three months lose nothing.
        paths: A power of two.
        zero_rate: Today's continuously compounded rate to each day, or one for all.
        mean_reversion: One for each factor.
        volatility: The normal volatility of each factor.
        price_volatility: The volatility of each price.
        correlation: Of the factors and then the prices. None by default.

    Returns:
        The `discount` factor, the `short_rate` and the `prices`, by date and path.

    Examples:
        >>> model = {"zero_rate": 0.03, "mean_reversion": 0.03, "volatility": 0.01}
        >>> market = jaxva.simulate.hull_white(jax.random.key(0), np.arange(0, 1821, 14), 1024, **model)
    """
    days = _checked_days(days, paths)
    reversion = jnp.atleast_1d(jnp.asarray(mean_reversion, float))
    prices = jnp.zeros(0) if price_volatility is None else jnp.atleast_1d(jnp.asarray(price_volatility, float))
    volatilities = jnp.concatenate([jnp.broadcast_to(volatility, reversion.shape), prices])
    model = Model(
        member=jnp.zeros((1 + len(prices), len(reversion))).at[0].set(1),
        loadings=jnp.eye(1 + len(prices), len(prices), -1),
        mean_reversion=reversion,
        breaks=jnp.zeros(0, int),
        volatility=volatilities[None],
        correlation=jnp.eye(len(volatilities)) if correlation is None else jnp.asarray(correlation),
    )
    logs = -jnp.broadcast_to(zero_rate, days.shape) * years(days)
    dynamics = build_dynamics(model, covariance(model, jnp.asarray(days)), jnp.zeros(days[-1] + 1).at[days].set(logs))
    found = simulate(dynamics, build_bridge(days, len(days) - 1), _stream(key, paths))
    forward = -jnp.diff(logs) / years(np.diff(days))
    return MarketPaths(
        discount=jnp.exp(-found.account[:, 0]),
        short_rate=jnp.append(forward, forward[-1])[:, None] + found.short_rate[:, 0],
        prices=jnp.exp(found.spot[:, 1:]).swapaxes(0, 1),
    )
