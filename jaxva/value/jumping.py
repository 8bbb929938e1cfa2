"""Values under exchange rates that jump: rows of the portfolio scaled by their currency's multiplier."""

from typing import NamedTuple

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float, Int, PyTree

from jaxva.core.arrays import take
from jaxva.simulate.model import Covariance, Model
from jaxva.value.european.black import Black, black_value, variance_left
from jaxva.value.portfolio import PortfolioValuer
from jaxva.value.priced import PricedPortfolio
from jaxva.value.valuer import BoundValuer, PathBlock, Valuer

UNCONVERTED = 2**30  # the fixing day of a row that is never converted


class JumpRows(NamedTuple):
    """The rows after the agreements' own. Each holds the series `before` up to day `fixing`, and then `after`."""

    agreement: Int[np.ndarray, " row"]
    before: Int[np.ndarray, " row"]
    after: Int[np.ndarray, " row"]
    fixing: Int[np.ndarray, " row"]


class JumpOptions(NamedTuple):
    """The FX options, by their place among the portfolio's `Black` ones, with the series of their two flows."""

    agreement: Int[np.ndarray, " option"]
    option: Int[np.ndarray, " option"]
    gate: Int[np.ndarray, " option"]
    series: Int[np.ndarray, "option 2"]


class JumpingValuer(eqx.Module):
    """Values by agreement. An FX option takes Black's formula at the moved rate, with its volatility as it is."""

    valuer: PortfolioValuer
    rows: JumpRows
    step: Int[Array, " date"]
    held: JumpOptions
    options: Black | None
    position: Float[Array, " option"]
    variance_left: Float[Array, "date option"] | None

    def bind(self, block: PathBlock) -> BoundValuer:
        """Scale each jumping row by its multiplier, add it to its agreement, and add the FX options."""
        devaluation, rows, dynamics = block.devaluation, self.rows, block.dynamics
        assert devaluation is not None
        dated, value_of = self.valuer.bind(block)
        at_fixing = jax.vmap(devaluation.as_fixed)
        conversion = at_fixing(jnp.asarray(rows.before), jnp.asarray(rows.fixing))
        conversion -= at_fixing(jnp.asarray(rows.after), jnp.asarray(rows.fixing))

        def value(given: PyTree) -> Float[Array, "agreement path"]:
            own, day, variance, state, left = given
            values, shift = value_of(own), devaluation.on(day)
            count = len(values) - len(rows.agreement)
            scale = jnp.exp(jnp.where(day < rows.fixing[:, None], shift[rows.before], conversion + shift[rows.after]))
            values = values[:count].at[rows.agreement].add(scale * values[count:])
            if self.options is None:
                return values
            first, second = shift[self.held.series[:, 0]], shift[self.held.series[:, 1]]
            worth = jnp.exp(second) * black_value(
                self.options, dynamics.model, day, variance, state, left, first - second
            )
            return values.at[self.held.agreement].add(self.position[:, None] * worth)

        market = (values[self.step] for values in (dynamics.days, dynamics.variance, block.paths.state))
        return BoundValuer((dated, *market, self.variance_left), value)


def with_jumps(
    panel: PortfolioValuer,
    step: Int[np.ndarray, " date"],
    rows: JumpRows,
    held: JumpOptions,
    holdings: PricedPortfolio,
    model: Model,
    covariance: Covariance,
) -> Valuer:
    """A valuer that applies the jumps to the values of `panel`, or `panel` itself where nothing in it jumps."""
    if not len(rows.agreement) and not len(held.agreement):
        return panel
    options = left = None
    if len(held.option) and holdings.europeans.black:
        options = take(holdings.europeans.black, held.option)
        left = variance_left(options, model, covariance.days[step], covariance.matrix[step])
    return JumpingValuer(panel, rows, jnp.asarray(step), held, options, holdings.position[held.gate], left)
