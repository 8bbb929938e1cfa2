"""Exposure at default under the standardised approach, SA-CCR. Paragraphs are those of the Basel Framework."""

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, ArrayLike, Bool, Float

from jaxva.adjust.capital.positions import Cells, Constants, Hedging
from jaxva.adjust.sums import positive
from jaxva.book.rules import CLASSES
from jaxva.core.numerics import normal_cdf

_INSTANT = 1e-6  # years


def option_delta(
    call: Float[Array | np.ndarray, " option"],
    price: Float[Array | np.ndarray, " option"],
    strike: Float[Array | np.ndarray, " option"],
    expiry: Float[Array | np.ndarray, " option"],
    volatility: Float[Array | np.ndarray, " option"],
    on_rates: Bool[Array | np.ndarray, " option"],
    constants: Constants,
) -> Float[Array, " option"]:
    """The buyer's supervisory delta, ω Φ(ω (ln((P + λ) / (K + λ)) + σ² T / 2) / (σ √T)), with ω = `call` = ±1.

    CRE52.40. For a rate, λ is the least shift that lifts both P and K to `lowest_rate`.
    """
    shift = jnp.where(on_rates, positive(constants.lowest_rate - jnp.minimum(price, strike)), 0)
    deviation = jnp.maximum(volatility * jnp.sqrt(expiry), _INSTANT)
    return normal_cdf((jnp.log((price + shift) / (strike + shift)) / deviation + deviation / 2) * call) * call


def life_share(
    start: Float[Array | np.ndarray, " position"],
    end: Float[Array | np.ndarray, " position"],
    since: Float[Array | np.ndarray, " position"],
    until: Float[Array | np.ndarray, " position"],
    time: Float[ArrayLike, ""],
) -> Float[Array, " position"]:
    """The share of a trade's remaining life that lies from `since` to `until`: it averages notionals, CRE52.36."""
    now = jnp.minimum(time, end - _INSTANT)
    life = end - jnp.maximum(start, now)
    return jnp.where(life > 0, positive(until - jnp.maximum(since, now)) / jnp.where(life > 0, life, 1), 1)


def cell_add_ons(
    hedging: Hedging, delta: Float[Array, " position"], time: Float[ArrayLike, ""]
) -> Float[Array, "cell 2"]:
    """Σ supervisory factor · delta · adjusted notional · maturity factor, as margined and as if unmargined.

    Rate and credit notionals are multiplied by the duration (exp(-r S) - exp(-r E)) / r, CRE52.34. Without margin
    the maturity factor is √min(M, 1 year), CRE52.48.
    """
    own, rules = hedging.positions, hedging.constants
    start, end, left = positive(own.start - time), own.end - time, own.maturity - time
    span = jnp.maximum(end - start, rules.shortest)
    duration = -jnp.exp(-rules.duration_rate * start) * jnp.expm1(-rules.duration_rate * span) / rules.duration_rate
    share = life_share(own.start, own.end, own.since, own.until, time)
    amount = delta * own.amount * share * jnp.where(own.has_duration, duration, 1) * (left > _INSTANT)
    plain = jnp.sqrt(jnp.clip(left, rules.shortest, 1))
    factors = jnp.stack([jnp.where(own.margined > 0, own.margined, plain), plain], axis=1)
    bucket = (end > rules.bucket_ends[0] - _INSTANT).astype(int) + (end > rules.bucket_ends[1] + _INSTANT)
    cell = own.cell + own.has_buckets * bucket
    return jax.ops.segment_sum(amount[:, None] * factors, cell, len(hedging.cells.asset))


def hedging_add_ons(add_ons: Float[Array, "cell ..."], cells: Cells, count: int) -> Float[Array, "hedging ..."]:
    """The add-on of each of `count` hedging sets, given its cells' add-ons a and correlations ρ.

    √((Σ ρ a)² + Σ (1 - ρ²) a²) over each hedging set's cells: CRE52.57, 52.59, 52.61, 52.66 and 52.70.
    """
    correlation = cells.correlation.reshape(-1, *(1,) * (add_ons.ndim - 1))
    common = jax.ops.segment_sum(correlation * add_ons, cells.hedging_set, count)
    variance = common**2 + jax.ops.segment_sum((1 - correlation**2) * add_ons**2, cells.hedging_set, count)
    return jnp.where(variance > 0, jnp.sqrt(jnp.where(variance > 0, variance, 1)), 0)


def multiplier(uncovered: Array, add_on: Array, constants: Constants) -> Array:
    """The share of the add-on that counts, which falls as `uncovered`, V - C, goes below zero.

    min(1, floor + (1 - floor) exp((V - C) / (2 (1 - floor) add-on))), CRE52.23.
    """
    rest = 1 - constants.multiplier_floor
    scale = 2 * max(rest, _INSTANT) * jnp.where(add_on > _INSTANT, add_on, 1)
    return constants.multiplier_floor + rest * jnp.exp(jnp.minimum(uncovered, 0) / scale)


def exposure_at_default(uncovered: Array, floor: Float[ArrayLike, "..."], add_on: Array, constants: Constants) -> Array:
    """SA-CCR's exposure at default, given `uncovered`, which is V - C.

    alpha (RC + multiplier · add-on), with RC = max(V - C, `floor`): CRE52.1, 52.10 and 52.18.

    The floor is (threshold + minimum transfer amount - net independent collateral)⁺ under margin, and 0 without.
    """
    return constants.alpha * (jnp.maximum(uncovered, floor) + multiplier(uncovered, add_on, constants) * add_on)


def parts_today(
    hedging: Hedging,
    delta: Float[Array, " position"],
    spot: Float[Array, " asset"],
    uncovered: Float[Array, " set"],
    floor: Float[Array, " set"],
) -> dict[str, Float[Array, " set"]]:
    """The exposure and its parts. A margined set has those of an unmargined one where that is less, CRE52.2."""
    count, constants = len(uncovered), hedging.constants
    cells = cell_add_ons(hedging, delta, 0.0) * spot[hedging.cells.asset][:, None]
    by_class = jnp.zeros((count, len(CLASSES), 2))
    by_class = by_class.at[hedging.owner, hedging.asset_class].add(
        hedging_add_ons(cells, hedging.cells, len(hedging.owner))
    )
    floors = jnp.stack([floor, jnp.zeros(count)], axis=1)
    both = exposure_at_default(uncovered[:, None], floors, by_class.sum(axis=1), constants)
    sets, least = jnp.arange(count), jnp.argmin(both, axis=1)
    add_ons = by_class[sets, :, least]
    return {
        "ead": both[sets, least],
        "replacement_cost": jnp.maximum(uncovered, floors[sets, least]),
        "multiplier": multiplier(uncovered, add_ons.sum(axis=1), constants),
        "add_on": add_ons.sum(axis=1),
    } | {f"add_on_{name}": add_ons[:, place] for place, name in enumerate(CLASSES)}
