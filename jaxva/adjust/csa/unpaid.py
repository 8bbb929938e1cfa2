"""Trade flows that fall due in the margin period and are not paid: Andersen, Pykhtin and Sokol (2017).

They stay in the claim, so the exposure is U(t) = V(t) - C(t - period) + what was due since t - period and is unpaid.
Under `mpor_flows = "none"` nobody pays. Under `"bank"` the bank does, so each day's net flow counts only if it is
due to the bank.
"""

from dataclasses import fields, replace
from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Bool, Float, Int

from jaxva.adjust.sums import before, positive
from jaxva.book.netting import leaves_flows_unpaid
from jaxva.resolve.resolved import Resolved
from jaxva.simulate.paths import Paths
from jaxva.value.valuer import PathBlock, Valuer


class UnpaidFlows(NamedTuple):
    """The agreements with such a term. `due` marks the days on which each has a payment. Every day must be a date."""

    agreement: Int[np.ndarray, " csa"]
    period: Int[np.ndarray, " csa"]
    bank_pays: Bool[np.ndarray, " csa"]
    due: Bool[np.ndarray, "date csa"]

    def on(self, valuer: Valuer, block: PathBlock) -> Float[Array, "date csa path"]:
        """What is unpaid on each day.

        A day's flow is what the value loses overnight if the market stands still, which serves for every product.
        """
        paths = block.paths
        series = [own.name for own in fields(paths) if own.name != "member"]
        still = replace(paths, **{name: jnp.roll(getattr(paths, name), 1, axis=0) for name in series})

        def values(paths: Paths) -> Float[Array, "date csa path"]:
            dated, value_of = valuer.bind(block._replace(paths=paths))
            return jax.lax.map(lambda date: value_of(date)[self.agreement], dated)

        flows = jnp.where(self.due[..., None], before(values(paths)) - values(still), 0)
        so_far = jnp.cumsum(jnp.where(self.bank_pays[None, :, None], positive(flows), flows).astype(float), axis=0)
        since = jnp.maximum(jnp.arange(len(flows))[:, None] - self.period[None], 0)
        return (so_far - jnp.take_along_axis(so_far, since[..., None], axis=0)).astype(flows.dtype)


def lay_out_unpaid(resolved: Resolved) -> UnpaidFlows | None:
    table, portfolio, grid = resolved.agreements.table, resolved.portfolio, resolved.timeline.grid
    rows = table[leaves_flows_unpaid(table)]
    if rows.empty or (np.diff(grid) > 1).any():
        return None
    flows, gates = portfolio.flows, portfolio.gates
    delivered = np.append(gates.physical, True)[flows.gate]
    due = np.zeros((len(grid), len(table)), bool)
    due[flows.leaves[delivered], resolved.agreement[flows.trade[delivered]]] = True
    due[gates.day[~gates.physical], resolved.agreement[gates.trade[~gates.physical]]] = True
    for payoff in portfolio.payoffs:
        due[payoff.units.pay, resolved.agreement[gates.trade[payoff.gate]]] = True
    due[0] = False
    chosen = rows.index.to_numpy()
    return UnpaidFlows(chosen, rows.mpor_days.to_numpy(int), (rows.mpor_flows == "bank").to_numpy(), due[:, chosen])
