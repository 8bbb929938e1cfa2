"""The smallest move of the market that causes a given loss, by gradient search.

A move is measured in standard deviations: it is z, of unit normals, through the root of the quotes' covariance.
"""

from collections.abc import Mapping
from dataclasses import replace
from typing import NamedTuple

import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float

from jaxva.book.quotes import CREDIT_KINDS
from jaxva.core.errors import BookError
from jaxva.engine.estimator import Draws, block_means
from jaxva.engine.plan import Plan
from jaxva.engine.prepare import Prepared
from jaxva.engine.runner import Kernel, Runner
from jaxva.greeks.gradient import Backward
from jaxva.greeks.moves import Moves
from jaxva.greeks.quotes import PRICES, VOLATILITIES
from jaxva.scenarios.revaluation import moved_market

_STEPS = 30
_LONGEST_STEP = 5.0  # deviations
_LOSS_TOLERANCE, _MOVE_TOLERANCE = 1e-3, 2e-2


class SmallestMove(NamedTuple):
    """The inputs after the move, its length, and the loss that it causes batch by batch."""

    values: Float[np.ndarray, " input"]
    deviations: float
    losses: Float[np.ndarray, " batch"]


def smallest_move(plan: Plan, weights: Mapping[str, float], loss: float, moves: Moves, runner: Runner) -> SmallestMove:
    """The loss is the rise in the weighted sum of metrics.

    Each step heads for the nearest point that causes the loss to first order (Hasofer and Lind, 1974). Prices,
    volatilities and credit spreads move in their logs, so that they stay positive.
    """
    import optax  # slow to import

    start, places = plan.values, moves.places
    logged = plan.resolved.inputs.kind.isin((*PRICES, *VOLATILITIES, *CREDIT_KINDS)).to_numpy()[places] & (
        start[places] > 0
    )
    level = np.where(logged, start[places], 1)
    root = moves.deviation[:, None] * np.linalg.cholesky(moves.correlation + 1e-8 * np.eye(len(places)))
    optimiser = optax.chain(
        optax.clip_by_global_norm(_LONGEST_STEP), optax.sgd(optax.linear_schedule(1.0, 0.3, _STEPS))
    )
    quiet = replace(runner, progress=None)
    z, before = np.zeros(len(places)), None
    state = optimiser.init(z)
    for step in range(_STEPS):
        values, growth = start.copy(), np.exp(np.where(logged, root @ z / level, 0))
        values[places] = np.where(logged, level * growth, start[places] + root @ z)
        values = moved_market(
            f"The search for a loss of {loss:,.0f}, at {np.linalg.norm(z):.1f} deviations,", values, plan
        )
        backward = Backward(plan, values)
        (gradient,) = backward.gradients([weights], quiet)
        now = quiet.means(Kernel(_total, *backward.shared, dict(weights)), plan.sampling.batches)
        before = now if before is None else before
        slope, short = (
            root.T @ (gradient.to_values()[0][places] * growth),
            loss - np.average(now - before, weights=plan.sampling.weights),
        )
        if not slope.any():
            raise BookError(f"{' + '.join(weights)} depends on no quote that moves. Choose another metric.")
        away = z - slope * (slope @ z + short) / (slope @ slope)
        if abs(short) <= _LOSS_TOLERANCE * loss and np.linalg.norm(away) <= _MOVE_TOLERANCE * np.linalg.norm(z):
            return SmallestMove(values, float(np.linalg.norm(z)), now - before)
        updates, state = optimiser.update(away, state)
        z = z + np.asarray(updates)
        if runner.progress:
            runner.progress(step + 1, step + 3)
    raise BookError(
        f"No move that loses {loss:,.0f} was found in {_STEPS} steps. Ask for a smaller loss, or use more paths."
    )


def _total(prepared: Prepared, draws: Draws, weights: Mapping[str, float], block: Array) -> Float[Array, ""]:
    means = block_means(prepared, draws, block)
    return jnp.stack([weight * (means.units | means.funding)[name].sum() for name, weight in weights.items()]).sum()
