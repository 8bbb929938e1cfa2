"""Historical value at risk or expected shortfall on a block of paths: by regression, or by full revaluation."""

from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float, Int

from jaxva.adjust.margin.basis import Variables, losses
from jaxva.adjust.margin.revalue import Lines, Revaluation
from jaxva.adjust.margin.shocked import ShockedBonds, ShockedMarket, with_calm
from jaxva.adjust.margin.shocks import Shocks
from jaxva.regress.tail import tail
from jaxva.value.valuer import BoundValuer, PathBlock


class Sides(NamedTuple):
    """Whose losses are measured, and how.

    Each row is a group's loss to the bank, with `sign` +1, or to the other side. `weights` make the measure.
    """

    group: Int[np.ndarray, " row"]
    sign: Float[np.ndarray, " row"]
    weights: Float[np.ndarray, " rank"]


class RegressedRisk(NamedTuple):
    """The method `lsac`: losses from a regression on a few bonds and splines (Green and Kenyon, 2014).

    Only the `candidates` among the shocks are tried on the paths.
    """

    sides: Sides
    shocks: Shocks
    lines: Lines
    members: Int[Array, "group member"]
    step: Int[Array, " date"]
    bonds: ShockedBonds
    variables: Variables
    coefficients: Float[Array, "date group member feature"]
    candidates: Int[Array, "date row candidate"]

    def bind(self, block: PathBlock) -> BoundValuer:
        """On each date, the risk measure of each row's fitted losses under its candidate shocks."""

        def measure(given: tuple[Array, Array, ShockedBonds, Variables, Array, Array]) -> Float[Array, "row path"]:
            date, state, bonds, variables, coefficients, candidates = given
            held = self.lines.held(date, block.exercised)

            def row(own: tuple[Array, Array, Array]) -> Float[Array, " path"]:
                group, sign, chosen = own
                loss = group_losses(
                    bonds, variables, coefficients, self.members, group, held, state, self.shocks.only(chosen)
                )
                return tail(sign * loss, self.sides.weights)

            return jax.lax.map(jax.checkpoint(row), (self.sides.group, self.sides.sign, candidates))  # pyright: ignore

        dated = (self.bonds, self.variables, self.coefficients, self.candidates)
        return BoundValuer((jnp.arange(len(self.step)), block.paths.state[self.step], *dated), measure)


def group_losses(
    bonds: ShockedBonds,
    variables: Variables,
    coefficients: Array,
    members: Int[Array | np.ndarray, "group member"],
    group: Array,
    held: Array,
    *points: *tuple[Float[Array, "state path"], Shocks],
) -> Float[Array, "shock path"]:
    """One group's fitted loss under each shock: its lines' coefficients, weighted by what each path holds of them."""
    own = jax.tree.map(lambda values: values[group], variables)
    return losses(bonds, own, coefficients[group].T @ held[jnp.asarray(members)[group]], *points)


class RevaluedRisk(NamedTuple):
    """The method `full`: every shock on every path, one path at a time, in double precision."""

    sides: Sides
    groups: int
    step: Int[Array, " date"]
    market: ShockedMarket
    matrix: Float[Array, "date gaussian gaussian"]
    revaluation: Revaluation

    def bind(self, block: PathBlock) -> BoundValuer:
        """On each date, the risk measure of each row's losses, with every trade revalued under every shock."""
        own = jax.tree.map(lambda leaf: leaf.astype(float) if _is_single(leaf) else leaf, self)
        lines, shocks = own.revaluation.layout.lines, own.market.shocks
        shocks = with_calm(shocks).only(slice(shocks.prices.shape[1] - 1, None))

        def measure(given: tuple[Array, Array]) -> Float[Array, "row path"]:
            date, states = given
            market = own.market._replace(day=own.market.day[date], variance=own.market.variance[date])

            def path(point: tuple[Array, Array]) -> Float[Array, " row"]:
                state, held = point
                values = own.revaluation.values(date, market, own.matrix[date], state[:, None], shocks)
                loss = jax.ops.segment_sum(held[:, None] * (values[:, :1] - values[:, 1:]), lines.group, own.groups)
                return tail((own.sides.sign[:, None] * loss[own.sides.group]).T, own.sides.weights)

            points = (states.T.astype(float), lines.held(date, block.exercised).T)
            return jax.lax.map(jax.checkpoint(path), points).T.astype(states.dtype)  # pyright: ignore

        return BoundValuer((jnp.arange(len(self.step)), block.paths.state[self.step]), measure)


def _is_single(leaf: object) -> bool:
    return getattr(leaf, "dtype", None) == np.float32
