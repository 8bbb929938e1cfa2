"""Bonds on a path whose curves and prices have taken a historical shock.

A shock s(τ) takes a zero rate z to z (1 + s) or to z + s, so it adds s · log P or -s τ to the log of a bond.
"""

from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float, Int, Shaped

from jaxva.adjust.margin.shocks import Shocks
from jaxva.core.arrays import NONE
from jaxva.core.numerics import years
from jaxva.products.flows import Cashflows
from jaxva.simulate.model import Model


class Claims(NamedTuple):
    """What the value of a flow depends on, in the terms of `Cashflows`.

    It is a bond of `asset` to `maturity` up to the day `known`. After that it is one of `account` to `then`, which is
    the payment of a term coupon, and is in the past for a flow that rolls: what has accrued or fixed does not move.
    """

    asset: Int[np.ndarray, " claim"]
    account: Int[np.ndarray, " claim"]
    maturity: Shaped[Array | np.ndarray, " claim"]
    known: Shaped[Array | np.ndarray, " claim"]
    then: Shaped[Array | np.ndarray, " claim"]


def claims_of(flows: Cashflows) -> Claims:
    """The claim that each flow is a multiple of."""
    fixes = flows.fixing != NONE
    known, then = np.where(fixes, flows.fixing, flows.maturity), np.where(fixes, flows.pay, flows.maturity)
    return Claims(flows.asset, flows.account, flows.maturity, known, then)


def plain(asset: Int[Array | np.ndarray, "..."], maturity: Shaped[Array | np.ndarray, "..."]) -> Claims:
    """Zero-coupon bonds as claims. A maturity is in days, and need not be whole."""
    asset = jnp.broadcast_to(asset, maturity.shape)
    return Claims(asset, asset, maturity, maturity, maturity)  # pyright: ignore[reportArgumentType]


class ShockedBonds(NamedTuple):
    """Some claims on one date. `level` gives the log of each one's value, per unit of its value today.

    `lever` gives what a shock to the zero rates of `asset` is multiplied by. The maturity is `share` of the way on from
    the history's tenor number `left`.
    """

    level: Float[Array, "*bond state"]
    lever: Float[Array, "*bond state"]
    asset: Int[Array, "*bond"]
    left: Int[Array, "*bond"]
    share: Float[Array, "*bond"]

    def moves(self, shocks: Shocks) -> tuple[Float[Array, "*bond shock"], Float[Array, "*bond shock"]]:
        """Each shock to each bond's zero rate, and to the log price of its asset."""
        rates, share = jnp.asarray(shocks.rates), self.share[..., None]
        moved = (1 - share) * rates[self.asset, self.left] + share * rates[self.asset, self.left + 1]
        return moved, jnp.asarray(shocks.prices)[self.asset]

    def shift(self, state: Float[Array, "state #point"], shocks: Shocks) -> Float[Array, "*bond point"]:
        """What each point's own shock adds to the logs."""
        rates, prices = self.moves(shocks)
        return rates * (self.lever @ state) + prices

    def logs(self, state: Float[Array, "state #point"], shocks: Shocks) -> Float[Array, "*bond point"]:
        """The log of each claim's value, per unit of its value today, in each point's state under its shock."""
        return self.level @ state + self.shift(state, shocks)


class ShockedMarket(NamedTuple):
    """The model and the shocks on one date.

    `discount` holds today's log discount factors, and `variance` the covariance of the factors.
    """

    model: Model
    discount: Float[Array, "asset day"]
    shocks: Shocks
    day: Int[Array, ""]
    variance: Float[Array, "factor factor"]

    def bonds(self, claims: Claims) -> ShockedBonds:
        """The claims on this date, as loadings on the state and on the shocks.

        What has accrued since a day s is taken at its mean given the short rate x now, x (t² - s²) / 2t.
        """
        model, day, assets = self.model, self.day, len(self.model.member)
        ahead = years(claims.maturity - day)
        accrued = jnp.maximum(-ahead, 0) * (claims.maturity + day) / jnp.maximum(2 * day, 1)
        level = model.bond(claims.asset, ahead, self.variance)
        level = level.at[..., assets:-1].add(accrued[..., None] * model.member[claims.account])

        asset = jnp.where(day <= claims.known, claims.asset, claims.account)
        end = jnp.maximum(jnp.where(day <= claims.known, claims.maturity, claims.then), day)
        time, whole = years(end - day), jnp.floor(end).astype(int)
        low, high = self.discount[asset, whole], self.discount[asset, whole + 1]
        forward = low + (end - whole) * (high - low) - self.discount[asset, day]
        log_bond = model.bond(asset, time, self.variance).at[..., :assets].set(0).at[..., -1].add(forward)
        absolute = jnp.zeros_like(log_bond).at[..., -1].set(-time)
        lever = jnp.where(jnp.asarray(self.shocks.relative)[asset][..., None], log_bond, absolute)

        tenor = jnp.asarray(self.shocks.tenor)
        left = jnp.clip(jnp.searchsorted(tenor, time, side="right", method="compare_all") - 1, 0, len(tenor) - 2)
        return ShockedBonds(level, lever, asset, left, jnp.minimum((time - tenor[left]) / jnp.diff(tenor)[left], 1))


def with_calm(shocks: Shocks) -> Shocks:
    """Twice as many shocks: first a zero shock for each of these, and then these."""
    rates, prices = jax.tree.map(
        lambda moves: jnp.concatenate([jnp.zeros_like(moves), moves], axis=-1), (shocks.rates, shocks.prices)
    )
    return shocks._replace(rates=rates, prices=prices)
