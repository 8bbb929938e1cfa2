"""The regulators' schedule of initial margin: a share of notional, lowered by the net-to-gross ratio.

Basel Committee and IOSCO, Margin requirements for non-centrally cleared derivatives, paragraph 3.6 and appendix A.
"""

from dataclasses import replace
from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
import pandas as pd
from jaxtyping import Array, Float, Int, PyTree

from jaxva.adjust.capital.contracts import contracts_of
from jaxva.adjust.protocol import MemoryUse, PricingContext
from jaxva.adjust.sums import positive
from jaxva.book.capital import read_capital
from jaxva.book.credit import BOND_FORWARD, CDS
from jaxva.book.io.section import Section
from jaxva.book.plug_ins import built_in
from jaxva.core.arrays import NONE
from jaxva.core.errors import Faults
from jaxva.core.tenors import DAYS_A_YEAR
from jaxva.products.catalogue import products_of
from jaxva.products.flows import CLAIM_DAYS
from jaxva.products.universe import references
from jaxva.resolve.resolved import Resolved
from jaxva.value.portfolio import Rows, build_valuer, lay_out_valuer, valuer_cells
from jaxva.value.priced import lay_out_portfolio
from jaxva.value.valuer import BoundValuer, PathBlock, open_gates

_YEARS = (2.0, 5.0)  # of remaining life, at which the share of a rate or credit trade steps up
_SHARES = {"interest_rate": (0.01, 0.02, 0.04), "credit": (0.02, 0.05, 0.1), "fx": (0.06,) * 3}
_SHARES |= dict.fromkeys(("equity", "commodity"), (0.15,) * 3)
_UNNETTED = 0.4  # the part of the gross margin that netting does not lower
# Of the gross margin: the replacement cost over which derivatives see the ratio's jump. It also flattens the ratio
# where both sides are owed less than this, as offsetting swaps near the money often are. A narrower ramp is noisier.
_SMOOTHING = 0.005


def schedule_margin(
    gross: Float[Array, "set path"], owed: Float[Array, "set path"], owing: Float[Array, "set path"]
) -> Float[Array, "set path"]:
    """IM = (0.4 + 0.6 NGR) · gross, for a party that is `owed` so much on some trades and is `owing` on the others.

    NGR = (owed - owing)⁺ / owed, and jumps to 1 where nothing is owed. The derivative alone takes that jump as a ramp.
    """

    def netted(least: Array | float) -> Float[Array, "set path"]:
        return jnp.minimum(owed, owing) / jnp.maximum(owed, least)

    smooth = netted(jnp.maximum(_SMOOTHING * jax.lax.stop_gradient(gross), 1e-6))
    return gross * (1 - (1 - _UNNETTED) * (smooth + jax.lax.stop_gradient(netted(1e-6) - smooth)))


class Notionals(NamedTuple):
    """A trade's notional is `amount` units of an asset on the days from `since` to before `until`.

    Its share is the one of `shares` that the time left to `maturity` gives.
    """

    trade: Int[np.ndarray, " row"]
    amount: Float[np.ndarray, " row"]
    since: Int[np.ndarray, " row"]
    until: Int[np.ndarray, " row"]
    maturity: Int[np.ndarray, " row"]
    shares: Float[np.ndarray, "row 3"]
    line: Int[np.ndarray, " row"]


class NotionalLines(NamedTuple):
    """A set's notionals in one asset. A swaption has its own line, in force by `base` + `sign` · exercised.

    Credit default swaps have a line for each `issuer`, which ends when its default is settled. Others' is NONE.
    """

    owner: Int[np.ndarray, " line"]
    asset: Int[np.ndarray, " line"]
    issuer: Int[np.ndarray, " line"]
    base: Float[np.ndarray, "date line"]
    sign: Float[np.ndarray, "date line"]
    gate: Int[np.ndarray, "date line"]


class Schedule(NamedTuple):
    """A layout, and then a `Valuer` of what the bank posts on each set and receives on the `mirrored`.

    Building turns `trades` into the valuer of each trade, and `notionals` into each line's gross margin by date.
    """

    trades: PyTree
    notionals: PyTree
    lines: NotionalLines
    owner: Int[np.ndarray, " trade"]
    step: Int[np.ndarray, " date"]
    sets: int
    mirrored: Int[np.ndarray, " both"]

    @property
    def memory(self) -> MemoryUse:
        weights, features = valuer_cells(self.trades)
        return MemoryUse(16.0 * weights, 8.0 * (features + 4 * len(self.owner) + 2 * len(self.lines.owner)))

    def build(self, context: PricingContext) -> "Schedule":
        own, curves, asset = self.notionals, context.today.curves, self.lines.asset
        amount = own.amount * jnp.abs(context.sizes[own.trade])

        def gross(day: Int[Array, ""]) -> Float[Array, " line"]:
            band = sum(own.maturity - day > years * DAYS_A_YEAR for years in _YEARS)
            share = jnp.asarray(own.shares)[jnp.arange(len(amount)), band] * ((own.since <= day) & (day < own.until))
            forward = curves.spot[asset] * jnp.exp(curves.by_asset[asset, day])
            return forward * jax.ops.segment_sum(share * amount, own.line, len(asset))

        return self._replace(
            trades=build_valuer(self.trades, context.holdings, context.dynamics, context.covariance, jnp.float64),
            notionals=jax.lax.map(gross, context.dynamics.days[self.step]),
        )

    def bind(self, block: PathBlock) -> BoundValuer:
        dated, value = self.trades.bind(block._replace(devaluation=None))
        lines = self.lines

        def measure(given: PyTree) -> Float[Array, "row path"]:
            own, amounts, base, sign, gate, spot, day = given
            in_force = base[:, None] + sign[:, None] * block.exercised[gate]
            if block.defaults is not None:
                settled = day >= block.defaults.day[lines.issuer] + CLAIM_DAYS
                in_force = jnp.where((lines.issuer != NONE)[:, None] & settled, 0, in_force)
            gross = jax.ops.segment_sum(
                amounts[:, None] * jnp.exp(spot)[lines.asset] * in_force, lines.owner, self.sets
            )
            values = value(own)
            owed, owing = (jax.ops.segment_sum(positive(side * values), self.owner, self.sets) for side in (1, -1))
            return jnp.concatenate(
                [schedule_margin(gross, owing, owed), schedule_margin(gross, owed, owing)[self.mirrored]]
            )

        market = (block.paths.spot[self.step], block.dynamics.days[self.step])
        return BoundValuer((dated, self.notionals, lines.base, lines.sign, lines.gate, *market), measure)


def lay_out_schedule(
    resolved: Resolved, owner: Int[np.ndarray, " trade"], sets: int, mirrored: np.ndarray, days: np.ndarray
) -> Schedule | None:
    """`owner` numbers each trade's netting set, or is NONE. None if no trade has a notional."""
    portfolio, steps, model = resolved.portfolio, resolved.timeline.steps, resolved.today.model
    chosen = (owner != NONE) & (portfolio.last > 0)
    table = _contracts(resolved, chosen)
    if table.empty:
        return None
    table = _by_issuer(resolved, _with_spans(table))
    gates = portfolio.gates
    last_gate = np.full(len(owner), NONE)
    last_gate[gates.trade] = np.arange(len(gates.trade))
    gate = np.where(table.type == "swaption", last_gate[table.trade], NONE)
    columns = np.stack([owner[table.trade], table.asset, table.issuer, gate], axis=1)
    keys, line = np.unique(columns, axis=0, return_inverse=True)

    gate, option = keys[:, 3], keys[:, 3] != NONE
    opened = np.full((len(days), len(keys)), NONE)
    opened[:, option] = open_gates(gates, gate[option], days)
    expired = option & (days[:, None] >= np.append(gates.day, 0)[gate])
    physical = np.append(gates.physical, True)[gate]
    sign = np.where(expired, physical, -1.0 * ~physical)
    lines = NotionalLines(keys[:, 0], keys[:, 1], keys[:, 2], 1.0 * ~expired, sign, opened)

    def day(column: pd.Series) -> Int[np.ndarray, " row"]:
        return np.rint(column.to_numpy(float) * DAYS_A_YEAR).astype(int)

    notionals = Notionals(
        trade=table.trade.to_numpy(int),
        amount=table["size"].to_numpy(float),
        since=day(table.since),
        until=day(table.until),
        maturity=day(table.maturity),
        shares=np.array([_SHARES[name] for name in table.asset_class]),
        line=line.ravel(),
    )
    direct = resolved.book.settings.simulation.method == "direct"
    rows = Rows(len(owner), portfolio.flows.trade, gates.trade).only(np.flatnonzero(chosen))
    trades = lay_out_valuer(
        portfolio, lay_out_portfolio(portfolio, steps, model, direct), rows, days, steps, model, direct
    )
    return Schedule(trades, notionals, lines, owner[chosen], np.searchsorted(steps, days), sets, mirrored)


def _with_spans(table: pd.DataFrame) -> pd.DataFrame:
    """The first notional holds until the trade starts, and the last until it is paid."""
    return table.assign(
        since=table.since.where(table.trade.duplicated(), 0),
        until=np.minimum(table.until, table.maturity).where(table.trade.duplicated(keep="last"), table.maturity),
    )


def _by_issuer(resolved: Resolved, table: pd.DataFrame) -> pd.DataFrame:
    """With the schedule's classes and maturities, and a credit default swap's notional shared among its names.

    A cross-currency swap is a rate trade. A bond forward has the class and the maturity of its bond.
    """
    book = resolved.book
    named = references(book)
    swaps = named[named.type == CDS]
    weight = (swaps.notional / swaps.notional.groupby(level=0).transform("sum")).fillna(0).to_numpy()
    names = pd.DataFrame({"trade": swaps.index, "issuer": resolved.universe.issuer(swaps.name), "weight": weight})
    table = table.merge(names, on="trade", how="left")
    forward = table.trade.isin(built_in(book.trades, (BOND_FORWARD,), book.products).index)
    classes = table.asset_class.mask(table.type == "xccy_swap", "interest_rate")
    return table.assign(
        asset_class=classes.mask(table.trade.isin(named.index), "credit"),
        maturity=table.maturity.mask(forward, table.end),
        issuer=table.issuer.fillna(NONE).astype(int),
        size=table["size"] * table.weight.fillna(1),
    )


def _contracts(resolved: Resolved, chosen: np.ndarray) -> pd.DataFrame:
    """The chosen trades' notionals, as the capital rules take them. A lone payment is no derivative, and has none."""
    book, faults = resolved.book, Faults()
    classes = book.trades.type.map({name: product.asset_class for name, product in products_of(book).items()})
    lacking = chosen & ((classes.fillna("") == "") | book.trades.notional.isna())
    faults.rows(book.trades, lacking, lambda r: f"a {r.type} has no notional for the schedule. Book it in another set.")
    faults.raise_any()
    settings = replace(book.settings, capital=book.settings.capital or read_capital(Section({}, "capital", faults)))
    portfolio = resolved.portfolio._replace(last=resolved.portfolio.last * chosen)
    if not chosen.any():
        return pd.DataFrame()
    table = contracts_of(
        replace(book, settings=settings), resolved.universe, portfolio, np.asarray(resolved.today.curves.spot)
    )
    return table[table.type != "cashflow"]
