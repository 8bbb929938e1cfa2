"""Many swaptions on one factor, put on splines in that factor so that they join the linear flows' product."""

from typing import Any, NamedTuple

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float, Int

from jaxva.regress.basis import projection, splines
from jaxva.simulate.model import Model
from jaxva.simulate.paths import Dynamics, Paths
from jaxva.value.europeans import Batch, ByFormula, lay_out_batch
from jaxva.value.exercise import TINY
from jaxva.value.swaptions import SwaptionLayout

SPLINES = 24


class SplineFeatures(eqx.Module):
    """Each currency's spot times splines in its standardised factor."""

    asset: Int[Array, " currency"]
    factor: Int[Array, " currency"]

    def __call__(
        self, paths: Paths, dynamics: Dynamics, step: Int[Array, " date"]
    ) -> Float[Array, "date feature path"]:
        centre, deviation = (values[:, self.factor, None] for values in _standard(dynamics, step))
        basis = splines((paths.factors[step][:, self.factor] - centre) / deviation, SPLINES)
        return (jnp.exp(paths.spot[step][:, self.asset, None]) * basis).reshape(len(step), -1, basis.shape[-1])


class SplinedLayout(NamedTuple):
    """The batch has a row for each row and currency."""

    batch: Batch
    features: SplineFeatures


def _standard(dynamics: Dynamics, step: Int[Array, " date"]) -> tuple[Array, Array]:
    """The centre lies between the factor's mean with and without discounting, since results use both."""
    return dynamics.drift[step] / 2, jnp.sqrt(
        jnp.maximum(jnp.diagonal(dynamics.variance[step], axis1=1, axis2=2), TINY)
    )


def worth_splining(kind: SwaptionLayout, chosen: np.ndarray, rows: int, model: Model) -> np.ndarray:
    """Those in a one-factor currency with so many options that the formula on every path would cost more."""
    many = np.bincount(kind.asset[chosen], minlength=len(model.member)) >= 16 + rows // 32
    return chosen & (many & (np.sum(model.member, axis=1) == 1))[kind.asset]


def lay_out_splined(
    kind: SwaptionLayout, chosen: np.ndarray, row: np.ndarray, days: np.ndarray, steps: np.ndarray, model: Model
) -> SplinedLayout | None:
    assets, line = np.unique(kind.asset[chosen]), row.copy()
    line[kind.gate] = row[kind.gate] * len(assets) + np.searchsorted(assets, kind.asset)
    batch = lay_out_batch(kind, chosen, line, days, steps)
    return batch and SplinedLayout(batch, SplineFeatures(assets, np.argmax(np.asarray(model.member)[assets], axis=1)))  # pyright: ignore


def spline_weights(options: ByFormula, rows: int, dynamics: Dynamics) -> Float[Array, "date row feature"]:
    """Value the options at a few levels of the factor, and fit by least squares under its density."""
    points, fit = (jnp.asarray(array, options.position.dtype) for array in projection(SPLINES))
    step, model = options.step, dynamics.model

    def on(given: Any) -> Array:
        rung, day, variance, centre, deviation = given
        factors = centre[:, None] + deviation[:, None] * points[None]
        state = jnp.pad(factors, ((len(model.member), 1), (0, 0))).at[-1].set(1)
        return (options.value(model, None, rung, None, day, variance, state, None) @ fit).reshape(rows, -1)

    dated = (options.batch.rung, dynamics.days[step], dynamics.variance[step], *_standard(dynamics, step))
    return jax.lax.map(jax.checkpoint(on), dated)  # pyright: ignore[reportPrivateImportUsage]
