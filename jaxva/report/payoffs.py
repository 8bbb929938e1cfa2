"""Whether a payoff's regression is fine enough for a margin period.

Under a CSA the exposure is the value's move over a few days, which is small beside the value, and so beside the
regression's error. That error adds to the move's positive part whatever its sign. It is measured by fitting each such
payoff several times, on independent training paths: the mean of the fits has less of it than any one.
"""

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float, Int

from jaxva.core.arrays import NONE
from jaxva.core.compiler import compiled
from jaxva.engine.plan import Plan
from jaxva.resolve.today import CalibratedMarket
from jaxva.simulate.model import covariance
from jaxva.simulate.paths import build_dynamics, simulate
from jaxva.simulate.sobol import Bridge, sobol_points, stream
from jaxva.value.scripted.observations import ObservationLayout
from jaxva.value.scripted.regression import build_regressed, fit_payoff
from jaxva.value.valuer import PathBlock

_FITS, _PATHS, _DATES = 3, 1024, 8
_TOLERANCE = 0.03
# The excess over the mean of three fits is 1 - 1/√3 of an error that adds in proportion to its size.
_WHOLE_ERROR = 1 / (1 - _FITS**-0.5)


def payoff_doubts(plan: Plan) -> tuple[str, ...]:
    """A warning for each payoff whose exposure over its margin period is in doubt. Needs 64-bit mode."""
    resolved, found = plan.resolved, []
    table, grid, steps = resolved.agreements.table, resolved.timeline.grid, resolved.timeline.steps
    for layout in plan.layout.holdings.payoffs:
        trade = resolved.portfolio.gates.trade[layout.terms.gate]
        terms, last = table.iloc[resolved.agreement[trade]], layout.terms.script.last
        ends = grid[(grid > 0) & (grid < last)]
        if terms.cohort == NONE or not terms.mpor_days or not len(ends):
            continue
        ends = ends[np.unique(np.linspace(0, len(ends) - 1, _DATES).astype(int))]
        step = np.maximum(np.searchsorted(steps, np.concatenate([ends - terms.mpor_days, ends]), side="right") - 1, 0)
        layout = layout._replace(terms=layout.terms._replace(gate=np.array(0)))
        given = (layout, step, steps, plan.layout.bridge, sobol_points(_PATHS))
        moves = np.asarray(compiled(_moves)(resolved.today, *given))
        error = _WHOLE_ERROR * (np.abs(moves).mean() / max(np.abs(moves.mean(axis=0)).mean(), 1e-300) - 1)
        if error > _TOLERANCE / 2:  # the fits share some of their error, which this cannot see
            found.append(
                f"payoff {resolved.book.trades.trade_id[trade]}: its value comes from a regression whose error is not "
                f"small beside its move over the margin period. Its credit adjustments under the CSA may be too high, "
                f"by {error:.0%} or more. Raise its training_paths, or book it as a built-in type."
            )
    return tuple(found)


def _moves(
    today: CalibratedMarket,
    layout: ObservationLayout,
    step: Int[Array, " 2*date"],
    steps: Int[Array, " time"],
    bridge: Bridge,
    points: Array,
) -> Float[Array, "fit date path"]:
    """The change in the payoff's value from each day in the first half of `step` to its day in the second."""
    dynamics = build_dynamics(today.model, covariance(today.model, steps), today.curves.by_asset[0])
    paths = simulate(dynamics, bridge, stream(points, 0, 0))

    def fitted(seed: Array) -> Float[Array, "date path"]:
        fit = fit_payoff(layout._replace(seed=seed), today.curves, today.model)
        dated, value_of = build_regressed(fit, 1, 0, step, jnp.ones(1)).bind(
            PathBlock(dynamics, paths, paths.state[0, :0])
        )
        before, after = jnp.split(jax.lax.map(value_of, dated)[:, 0], 2)
        return after - before

    return jax.lax.map(fitted, layout.seed + 2 * jnp.arange(_FITS, dtype=jnp.uint32))
