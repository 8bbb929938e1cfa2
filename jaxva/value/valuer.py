"""What every way of valuing some trades on some dates looks like to the engine."""

from collections.abc import Callable
from typing import Any, NamedTuple, Protocol

import numpy as np
from jaxtyping import Array, Float, Int

from jaxva.core.arrays import NONE
from jaxva.products.flows import ExerciseDates
from jaxva.simulate.devaluation import Devaluation
from jaxva.simulate.paths import Dynamics, Paths

BoundValuer = tuple[Any, Callable[[Any], Float[Array, "row path"]]]


class PathBlock(NamedTuple):
    """One block of paths. `exercised` is, for each gate, whether its trade has been exercised by that gate's day.

    Its last row is zero, for the index NONE.
    """

    dynamics: Dynamics
    paths: Paths
    exercised: Float[Array, "gate+1 path"]
    devaluation: Devaluation | None = None


class Valuer(Protocol):
    def bind(self, scene: PathBlock) -> BoundValuer:
        """Arrays with a leading axis of dates, and the function that takes one date's slice of them to values.

        The engine scans over the dates, so that values are never held for all of them at once.
        """
        ...


def open_gates(
    gates: ExerciseDates, gate: Int[np.ndarray, " item"], days: Int[np.ndarray, " date"]
) -> Int[np.ndarray, "date item"]:
    """The row of `PathBlock.exercised` that says whether the flows behind each gate are held on each day."""
    first = gates.first.astype(np.int64)
    latest = np.searchsorted(first * 2**20 + gates.day, first[gate] * 2**20 + days[:, None], side="right") - 1
    return np.where(latest >= first[gate], np.minimum(latest, gate), NONE).astype(np.int32)
