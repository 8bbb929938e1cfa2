"""Default intensities: each name's curve times a lognormal factor that keeps the curve's survival probabilities.

Over the step to grid date k, λ = λ_curve · exp(level_k + z_k), with dz = -a z dt + σ dW (Black and Karasinski, 1991).
"""

from collections.abc import Callable
from typing import Any, NamedTuple

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float, UInt32

from jaxva.core.numerics import decay_ratio
from jaxva.simulate.sobol import Stream

_NEWTON_STEPS = 10


class Noise(eqx.Module):
    """The random part, for the step that follows each date. `own` loads on what a name shares with no other."""

    decay: Float[Array, "date name"]
    scale: Float[Array, "date name"]
    level: Float[Array, "date name"]
    loadings: Float[Array, "name driver"]
    own: Float[Array, " name"] | None


class Intensity(eqx.Module):
    """`hazard` is the curve's integral over the step that follows each date, and 0 after the last."""

    hazard: Float[Array, "date name"]
    noise: Noise | None
    key: UInt32[Array, " name"]
    early: Float[Array, " date"]  # the share of that step that the date stands for


class Survival(NamedTuple):
    """On a grid date. The path axis has length 1 where credit is not random.

    `weight` is the date's share, by the trapezoid rule, of an integral against -dQ. `stress` is the log of the
    intensity over its curve's, and `multiple` that ratio over the step to come.
    """

    alive: Float[Array, "name path"]
    weight: Float[Array, "name path"]
    stress: Float[Array, "name path"]
    multiple: Float[Array, "name path"]


def build_noise(
    hazard: Float[Array, "date name"],
    length: Float[Array, " date"],
    mean_reversion: Float[Array, " name"],
    volatility: Float[Array, " name"],
    nodes: int,
) -> tuple[Array, Array, Array]:
    """`decay`, `scale` and `level` for `Noise`. `length` is that of the step after each date."""
    pull, time = length[:, None] * mean_reversion[None], jnp.cumsum(length)[:, None]
    deviation = jnp.sqrt(time * decay_ratio(2 * time * mean_reversion[None]))
    memory = jnp.exp(-pull) * jnp.pad(deviation[:-1], ((1, 0), (0, 0))) / deviation
    level = _levels(hazard, volatility[None] * deviation, memory, nodes)
    return jnp.exp(-pull), volatility[None] * jnp.sqrt(length[:, None] * decay_ratio(2 * pull)), level


def _hermite_basis(nodes: int) -> tuple[Float[np.ndarray, " node"], Float[np.ndarray, "polynomial node"]]:
    """Gauss-Hermite points, and the orthonormal polynomials on them, times the root of each point's weight."""
    points, basis = np.linalg.eigh(np.diag(np.sqrt(np.arange(1, nodes)), 1), "U")
    return points, basis * np.where(basis[0] < 0, -1, 1)


def _levels(hazard: Array, deviation: Array, memory: Array, nodes: int) -> Float[Array, "date name"]:
    """Forward induction on Gauss-Hermite nodes.

    Survival given z is carried from date to date in Hermite polynomials, in which the step of an
    Ornstein-Uhlenbeck process only scales the n-th coefficient by the n-th power of its autocorrelation.
    """
    order, (points, basis) = np.arange(nodes), _hermite_basis(nodes)
    root = basis[:1]

    def step(alive: Float[Array, "name node"], given: Any) -> tuple[Array, Array]:
        hazard, deviation, memory = (column[:, None] for column in given)
        powers = jnp.where(order[None] == 0, 1, jnp.maximum(memory, 1e-100) ** order[None])
        alive = (alive @ basis.T * powers) @ basis
        density = jnp.maximum(alive, 0) * root
        density /= density.sum(axis=1, keepdims=True)

        def newton(level: Array, _: None) -> tuple[Array, None]:
            multiple = jnp.exp(jnp.minimum(level + deviation * points[None], 50))
            lost = (density * multiple * decay_ratio(hazard * multiple)).sum(axis=1, keepdims=True)
            slope = (density * multiple * jnp.exp(-hazard * multiple)).sum(axis=1, keepdims=True) / lost
            return level - jnp.log(lost / decay_ratio(hazard)) / jax.lax.stop_gradient(jnp.maximum(slope, 1e-9)), None

        # One more step from the root, which is held still, has the root's derivative.
        level = jax.lax.stop_gradient(jax.lax.scan(newton, -(deviation**2) / 2, length=_NEWTON_STEPS)[0])
        level = newton(level, None)[0]
        return alive * jnp.exp(hazard * (1 - jnp.exp(jnp.minimum(level + deviation * points[None], 50)))), level[:, 0]

    start = jnp.broadcast_to(root, (hazard.shape[1], nodes))
    return jax.lax.scan(jax.checkpoint(step), start, (hazard, deviation, memory))[1]  # pyright: ignore


def survival_steps(
    intensity: Intensity, normals: Float[Array, "date driver path"], numbers: Stream
) -> tuple[Any, Any, Any]:
    """The first state, the inputs by date, and the step (state, input) -> (state, Survival), for a scan.

    `normals` drive the step after each date.
    """
    noise, (_, count), paths = intensity.noise, intensity.hazard.shape, normals.shape[2]
    zero = jnp.zeros((count, 1 if noise is None else paths), intensity.hazard.dtype)

    def advance(state: Any, curve: tuple[Array, Array], multiple: Array, stress: Array) -> tuple[Any, Survival]:
        (alive, before), (hazard, early) = state, curve
        after = -alive * jnp.expm1(-hazard[:, None] * multiple)
        return (alive - after, (1 - early) * after), Survival(alive, before + early * after, stress, multiple)

    curve = intensity.hazard, intensity.early
    if noise is None:
        return (zero + 1, zero), curve, lambda state, curve: advance(state, curve, zero + 1, zero)

    pool, shock = name_shocks(noise.loadings, noise.own, intensity.key, normals, numbers)

    def step(state: Any, given: Any) -> tuple[Any, Survival]:
        (z, *survival), (hazard, decay, scale, level, level_now, drivers, pool) = state, given
        moved = decay[:, None] * z + scale[:, None] * shock(drivers, pool)
        survival, now = advance(
            survival, hazard, jnp.exp(jnp.minimum(moved + level[:, None], 50)), z + level_now[:, None]
        )
        return (moved, *survival), now

    level_now = jnp.pad(noise.level[:-1], ((1, 0), (0, 0)))
    return (
        (zero, zero + 1, zero),
        (curve, noise.decay, noise.scale, noise.level, level_now, normals, pool),
        step,
    )


def name_shocks(
    loadings: Float[Array, "name driver"],
    own: Float[Array, " name"] | None,
    key: UInt32[Array, " name"],
    normals: Float[Array, "date driver path"],
    numbers: Stream,
) -> tuple[Float[Array, "date pool"], Callable[[Array, Array], Float[Array, "name path"]]]:
    """A pool of numbers for each date, and what takes one date's `normals` and pool to each name's shock.

    Names with noise of their `own` all read the last driver, each on another path, which makes them independent on any
    one path at the price of a copy.
    """
    paths = normals.shape[2]
    shuffled = normals[:, -1, jnp.argsort(numbers.hashed(jnp.arange(paths) + 2**31))]
    chosen = numbers.hashed(~key)
    shift = (chosen % paths + (chosen >> 31) * (2 * paths)).astype(jnp.int32)

    def shock(drivers: Float[Array, "driver path"], pool: Float[Array, " pool"]) -> Float[Array, "name path"]:
        shared = loadings @ drivers[: loadings.shape[1]]
        if own is None:
            return shared
        return shared + own[:, None] * jax.vmap(lambda start: jax.lax.dynamic_slice(pool, (start,), (paths,)))(shift)

    return jnp.concatenate([shuffled, shuffled, -shuffled, -shuffled], axis=1), shock


def thresholds_of(key: UInt32[Array, " name"], numbers: Stream) -> Float[Array, "name path"]:
    """A name is alive for as long as its survival probability stays above this uniform number."""
    return numbers.uniforms(key | np.uint32(2**31))


def default_thresholds(intensity: Intensity, numbers: Stream) -> Float[Array, "name path"]:
    return thresholds_of(intensity.key, numbers).astype(intensity.hazard.dtype)
