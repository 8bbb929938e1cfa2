"""The basis of Longstaff-Schwartz Augmented Compression, and the losses that a fit on it gives.

Green and Kenyon (2014), section 5, take a constant, m swaps and m annuities. With two coupons to each step in length
these span the same functions as 2m + 1 bonds, and are held as those, in each currency. Options add splines in the log
ratio of two bonds, which is a forward rate or a forward price.
"""

from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float, Int

from jaxva.adjust.margin.shocked import ShockedBonds
from jaxva.adjust.margin.shocks import Shocks
from jaxva.core.arrays import NONE, take
from jaxva.products.flows import BLACK
from jaxva.products.portfolio import Portfolio
from jaxva.regress.basis import REACH, splines
from jaxva.regress.compression import KNOTS, fit

_QUARTER = 91  # days
_SPARE = 5  # variables for one group's options, beyond one for each pair of assets


class BasisLayout(NamedTuple):
    """The bonds, in the terms of `Claims`, and the assets and maturities of the two ends of each variable."""

    asset: Int[np.ndarray, " bond"]
    maturity: Int[np.ndarray, "date bond"]
    then: Int[np.ndarray, "date bond"]
    pair_asset: Int[np.ndarray, "date group variable 2"]
    pair_maturity: Int[np.ndarray, "date group variable 2"]

    @property
    def size(self) -> int:
        """The number of basis functions."""
        return len(self.asset) + KNOTS * self.pair_asset.shape[2]


class Variables(NamedTuple):
    """The spline variables of one group of trades: log ratios of `pairs` of bonds, over `centre` ± `width`."""

    pairs: ShockedBonds
    centre: Float[Array, " variable"]
    width: Float[Array, " variable"]

    def features(self, logs: Float[Array, "2 ... point"]) -> Float[Array, "... knot point"]:
        """One variable's basis functions, given the logs of its two bonds: the second bond times each spline."""
        standard = (logs[0] - logs[1] - self.centre) * (REACH / self.width)
        return jnp.exp(logs[1])[..., None, :] * splines(standard, KNOTS)


def regress(
    bonds: Float[Array, "bond 2*point"],
    pairs: ShockedBonds,
    state: Array,
    shocks: Shocks,
    values: Float[Array, "line 2*point"],
) -> tuple[Variables, Float[Array, "line feature"]]:
    """Fit what shocks do to the values on what they do to the basis. Returns the variables and the coefficients.

    The first half of the points are states without a shock, and the second half the same states with one.
    """
    logs = pairs.logs(state, shocks)
    ratio = jax.lax.stop_gradient(logs[:, 0] - logs[:, 1])
    low, high = ratio.min(axis=1), ratio.max(axis=1)
    variables = Variables(pairs, (low + high) / 2, (high - low) / 2 + 1e-6)

    def change(series: Array) -> Array:
        before, after = jnp.split(series, 2, axis=-1)
        return after - before

    return variables, fit(change(bonds), change(jax.vmap(Variables.features)(variables, logs)), change(values))


def losses(
    bonds: ShockedBonds,
    variables: Variables,
    weights: Float[Array, "feature #path"],
    state: Float[Array, "state path"],
    shocks: Shocks,
) -> Float[Array, "shock path"]:
    """The fitted value less that under each shock, eq. 5. One bond or variable at a time stays in the cache."""
    count = len(bonds.asset)

    def less_bond(loss: Array, given: tuple[Array, ...]) -> tuple[Array, None]:
        held, lever, rates, prices = given
        move = rates[:, None] * lever[None] + prices[:, None]
        # The weights are large and cancel, so single precision needs expm1, though it is the slower.
        return loss - held[None] * (jnp.expm1(move) if move.dtype == jnp.float32 else jnp.exp(move) - 1), None

    def less_variable(loss: Array, given: tuple[Variables, Array]) -> tuple[Array, None]:
        own, weights = given
        level, (rates, prices) = own.pairs.level @ state, own.pairs.moves(shocks)
        moved = level[:, None] + rates[..., None] * (own.pairs.lever @ state)[:, None] + prices[..., None]
        return loss + (weights[None] * (own.features(level)[None] - own.features(moved))).sum(axis=1), None

    given = (weights[:count] * jnp.exp(bonds.level @ state), bonds.lever @ state, *bonds.moves(shocks))
    loss = jnp.zeros((shocks.prices.shape[1], state.shape[1]), state.dtype)
    loss, _ = jax.lax.scan(jax.checkpoint(less_bond), loss, given)  # pyright: ignore[reportPrivateImportUsage]
    if not len(variables.centre):
        return loss
    given = (variables, weights[count:].reshape(-1, KNOTS, weights.shape[1]))
    return jax.lax.scan(jax.checkpoint(less_variable), loss, given)[0]  # pyright: ignore[reportPrivateImportUsage]


def lay_out_basis(
    portfolio: Portfolio,
    group: np.ndarray,
    groups: int,
    days: np.ndarray,
    tenor: np.ndarray,
    count: int,
    currencies: int,
) -> BasisLayout:
    """Choose the basis on each date, for trades sorted into `groups` by `group`.

    `count` bonds in each currency that the trades hold, and one in each other asset.

    What has accrued or fixed depends on the state, yet no shock to rates moves it. Where FX or discounting does, the
    basis also has a unit rolled for the last quarter, and a coupon that fixed then and is paid in the next.
    """
    flows = take(portfolio.flows, group[portfolio.flows.trade] != NONE)
    assets, maturities, thens = [], [], []
    for asset in np.union1d(flows.asset, flows.account) if len(flows.asset) else [0]:
        last = flows.pay[(flows.asset == asset) | (flows.account == asset)].max(initial=0)
        span, size = np.maximum(last - days, 1), count if asset < currencies else 1
        maturity = then = days[:, None] + _lengths(span, np.round(tenor * 365), size)
        if ((flows.account == asset) & ((flows.fixing != NONE) | ((asset > 0) & (flows.maturity < flows.pay)))).any():
            began = np.maximum(days - _QUARTER, 0)
            maturity = np.column_stack([maturity, began, began])
            then = np.column_stack([then, began, days + np.minimum(span, _QUARTER)])
        assets.append(np.full(maturity.shape[1], asset))
        maturities.append(maturity)
        thens.append(then)
    pairs = _pairs(portfolio, group, groups, days)
    return BasisLayout(np.concatenate(assets), np.hstack(maturities), np.hstack(thens), pairs[..., :2], pairs[..., 2:])


def _lengths(span: np.ndarray, kinks: np.ndarray, count: int) -> Int[np.ndarray, "date bond"]:
    """The basis bonds' times to maturity, in days.

    They cover what is left of the book, lie closer at the short end, and fall on the history's tenors, where shocks
    bend.
    """
    lengths = span[:, None] * np.linspace(0, 1, count) ** 2
    if count > 2:
        date, kink = np.nonzero((kinks > 0) & (kinks < span[:, None]))
        nearest = np.round(np.sqrt(kinks[kink] / span[date]) * (count - 1)).astype(int)
        lengths[date, np.clip(nearest, 1, count - 2)] = kinks[kink]
    return np.round(lengths).astype(np.int32)


def _pairs(portfolio: Portfolio, group: np.ndarray, groups: int, days: np.ndarray) -> np.ndarray:
    """The two assets and two maturities of each variable: the ends of what some live options exchange.

    A group with more options than variables takes one on each pair of assets, and a spread of the others, the large
    ones more likely.
    """
    gates = portfolio.gates
    flows = take(portfolio.flows, (portfolio.flows.gate != NONE) & (group[portfolio.flows.trade] != NONE))
    flows = take(flows, np.lexsort((flows.asset, flows.maturity, flows.gate)))
    gate, first, count = np.unique(flows.gate, return_index=True, return_counts=True)
    final = np.searchsorted(gates.first[gate], gates.first[gate], side="right") - 1
    last = (first + count - 1)[np.where(gates.style[gate] == BLACK, np.arange(len(gate)), final)]
    ends = np.stack([flows.asset[first], flows.asset[last], flows.maturity[first], flows.maturity[last]], axis=1)
    length = np.where(ends[:, 0] == ends[:, 1], ends[:, 3] - ends[:, 2] + 1, 3650)
    size = np.abs(flows.amount[last]) * length / np.bincount(gates.first, minlength=1)[gates.first[gate]]
    keys = np.column_stack([group[gates.trade[gate]], ends, gates.day[gate]])
    keys, which = np.unique(keys, axis=0, return_inverse=True)
    weight, edges = np.sqrt(np.bincount(which, size, len(keys))) + 1e-9, np.searchsorted(keys[:, 0], range(groups + 1))

    kinds, kind = np.unique(keys[:, :3], axis=0, return_inverse=True)
    wanted = np.minimum(np.diff(edges), np.bincount(kinds[:, 0], minlength=groups) + _SPARE).max()
    pairs = np.zeros((len(days), groups, wanted, 4), np.int32)
    for own in np.flatnonzero(np.diff(edges)):
        rows = slice(edges[own], edges[own + 1])
        alive = keys[rows, 5] > days[:, None]
        shares = _shares(alive * weight[rows], kind[rows] - kind[rows][0], wanted)
        running = np.cumsum(np.where(alive.sum(axis=1, keepdims=True) > wanted, shares, alive), axis=1)
        marks = running[:, -1:] * (np.arange(wanted) + 0.5) / wanted
        pairs[:, own] = keys[rows][(running[:, None] < marks[..., None]).sum(axis=2), 1:5]
    return pairs


def _shares(
    weight: Float[np.ndarray, "date option"], kind: Int[np.ndarray, " option"], wanted: int
) -> Float[np.ndarray, "date option"]:
    """Each option's share of the `wanted` variables.

    The options of one `kind` lie together, and have one variable and their part of the rest.
    """
    by_kind = np.add.reduceat(weight, np.unique(kind, return_index=True)[1], axis=1)
    rest = wanted - (by_kind > 0).sum(axis=1, keepdims=True)
    return weight / (by_kind[:, kind] + 1e-300) + rest * weight / (weight.sum(axis=1, keepdims=True) + 1e-300)
