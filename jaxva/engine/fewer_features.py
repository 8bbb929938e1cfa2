"""A large run's matrix products on fewer features. `value/components.py` has the method."""

from dataclasses import replace

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float, PyTree, UInt32

from jaxva.core.compiler import compiled
from jaxva.engine.plan import Plan
from jaxva.engine.prepare import Prepared
from jaxva.simulate.paths import simulate
from jaxva.simulate.sobol import sobol_points, stream
from jaxva.value.components import moments_of
from jaxva.value.european.projection import projected_splines
from jaxva.value.european.splined import Splined
from jaxva.value.linear.compressed import Compressed
from jaxva.value.linear.projection import projected, row_deviations
from jaxva.value.portfolio import PortfolioValuer
from jaxva.value.valuer import Valuer

OF_DEVIATION = 2e-3  # the error allowed in a value, as a share of its deviation
OF_MOVE = 2e-2  # and of its move over the shortest margin period, since gap risk is a difference of two values
WORTH_PROJECTING = 1e9  # rows times features times paths
_SAMPLE = 512  # paths
_FEWEST_ROWS = 64


def with_fewer_features(prepared: Prepared, plan: Plan) -> Prepared:
    """The grid's valuers projected, where the run is large enough to gain by it. The result is the same for any seed.

    The daily timeline keeps all its features, so its correction also takes out the projection's error.
    """
    valuers = list(filter(_is_large, jax.tree.leaves((prepared.valuer, prepared.csa_groups), _is_large)))
    linear = [part for own in valuers for part in own.parts if isinstance(part, Compressed)]
    paths = plan.resolved.book.settings.simulation.paths
    if sum(own.weights[0].size for own in linear) * paths < WORTH_PROJECTING:
        return prepared
    given = prepared.dynamics, prepared.bridge, prepared.spare_drivers, sobol_points(_SAMPLE)
    samples, spot = jax.device_get(compiled(_sample, "brief")([(own.features, own.step) for own in linear], *given))

    periods = plan.resolved.agreements.table.mpor_days
    shortest = np.min(periods[periods > 0].to_numpy(float), initial=np.inf)
    days = np.maximum(np.asarray(prepared.dynamics.days), 1)
    tolerance = np.minimum(OF_DEVIATION, OF_MOVE * np.sqrt(shortest / days))
    made = {
        id(valuer): _projected(valuer, own, sample, spot, tolerance)
        for valuer, own, sample in zip(valuers, linear, samples, strict=True)
    }
    valuer, groups = jax.tree.map(
        lambda own: made.get(id(own), own), (prepared.valuer, prepared.csa_groups), is_leaf=_is_large
    )
    return prepared._replace(valuer=valuer, csa_groups=groups)


def _projected(
    valuer: PortfolioValuer,
    linear: Compressed,
    sample: Float[np.ndarray, "date feature path"],
    spot: Float[np.ndarray, "time asset"],
    tolerance: Float[np.ndarray, " time"],
) -> PortfolioValuer:
    """`sample` has the features of the valuer's `linear` part, and `spot` each asset's root mean square."""
    step, moments = np.asarray(linear.step), moments_of(sample)
    deviation = row_deviations(linear, moments)

    def fewer(part: Valuer) -> Valuer:
        if isinstance(part, Splined):
            own = spot[step][:, np.asarray(part.layout.asset)]
            return projected_splines(part, own, tolerance[step, None] * deviation)
        return projected(linear, moments, deviation, tolerance[step]) if part is linear else part

    return replace(valuer, parts=tuple(map(fewer, valuer.parts)))


def _is_large(node: PyTree) -> bool:
    """Whether it is a `PortfolioValuer` with many rows of compressed flows."""
    if not isinstance(node, PortfolioValuer):
        return False
    return node.rows >= _FEWEST_ROWS and any(isinstance(own, Compressed) for own in node.parts)


def _sample(
    valuers: PyTree, dynamics: PyTree, bridge: PyTree, spare_drivers: int, points: UInt32[Array, "dimension path"]
) -> tuple[list[Float[Array, "date feature path"]], Float[Array, "time asset"]]:
    paths = simulate(dynamics, bridge, stream(points, 0, np.uint32(2**32 - 1)), spare_drivers)
    found = [jnp.concatenate([own(paths, dynamics, step) for own in features], axis=1) for features, step in valuers]
    return found, jnp.sqrt(jnp.exp(2 * paths.spot).mean(axis=2))
