"""Daily paths that follow the grid's: the same Brownian motions, filled in between the simulated days."""

from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Float, Int

from jaxva.simulate.paths import Dynamics, Paths, paths_from, step_normals
from jaxva.simulate.sobol import Bridge, Stream

_DIMENSION = 2**29  # where the days' own random numbers start


class Filling(NamedTuple):
    """For each day: the grid's `step` that it lies in, and its entries in that step's first two orthonormal shapes."""

    step: Int[np.ndarray, " day"]
    shapes: Float[np.ndarray, "2 day"]


def lay_out_filling(steps: Int[np.ndarray, " time"], days: Int[np.ndarray, " day"]) -> Filling:
    """Day 0, and any day after the last of the `steps`, lies in no step."""
    step = np.clip(np.searchsorted(steps, days) - 1, 0, len(steps) - 2)
    length, place = np.diff(steps)[step].astype(float), days - steps[step]
    slope = (place - (length + 1) / 2) / np.sqrt(np.maximum(length * (length**2 - 1) / 12, 1e-9))
    return Filling(step, np.stack([length**-0.5, slope]) * ((days > 0) & (days <= steps[-1])))


def daily_paths(
    dynamics: Dynamics, filling: Filling, bridge: Bridge, steps: int, numbers: Stream, spare_drivers: int
) -> Paths:
    """The days of `dynamics`, given the `steps` that `simulate` takes with this `bridge` and these `numbers`.

    Each day draws a normal of its own. Within a step, the mean and the trend of those are then replaced by the step's
    own first two components. The days stay independent unit normals, and end where the step does.
    """
    drivers = len(dynamics.root) + spare_drivers
    dtype, days = dynamics.length.dtype, jnp.arange(len(filling.step))
    normals = numbers.normals(_DIMENSION + days[:, None] * drivers + jnp.arange(drivers)[None]).astype(dtype)
    for shape, wanted in zip(filling.shapes, step_normals(bridge, numbers, steps, drivers), strict=False):
        shape = jax.lax.stop_gradient(jnp.asarray(shape, dtype))[:, None, None]
        drawn = jax.ops.segment_sum(shape * normals, filling.step, steps, indices_are_sorted=True)
        normals += shape * (wanted.astype(dtype) - drawn)[filling.step]
    return paths_from(dynamics, normals)
