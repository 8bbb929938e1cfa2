"""The fixed Sobol samples on which Bermudans are fitted and valued. Each is a scramble of its own."""

from functools import cache
from itertools import combinations_with_replacement
from typing import Any, NamedTuple

import numpy as np
from jaxtyping import Float

from jaxva.regress.basis import surface

SPLINES = 16
_PATHS = 4096
_WIDER_STATE, _WIDER_SHOCK = 2.0, 1.5  # points are drawn this much too wide and weighted back, to reach the tails


class Samples(NamedTuple):
    """Unit normals. `paths` fit the boundary, and the others value under it.

    The value of one step from `state` under `shock`, times `projection`, gives the coefficients on `surface` of its
    mean given the state. From a known state, the value under `first` times `weight` gives the mean.
    """

    paths: Float[np.ndarray, "date factor path"]
    state: Float[np.ndarray, "factor point"]
    shock: Float[np.ndarray, "factor point"]
    projection: Float[np.ndarray, "point basis"]
    first: Float[np.ndarray, "factor path"]
    weight: Float[np.ndarray, " path"]


def samples(dates: int, factors: int, points: int = 0) -> Samples:
    """The samples for Bermudans with this many exercise dates and factors. One step has at least `points` points."""
    first, weight = _widened(np.full(factors, _WIDER_SHOCK), _PATHS, seed=2)
    paths = _normals((dates + 1) * factors, _PATHS, seed=1).reshape(dates + 1, factors, _PATHS)
    return Samples(paths, *_one_step(factors, max(points, 512 * 4 ** min(factors - 1, 2))), first, weight)


@cache
def _one_step(factors: int, count: int) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """States, shocks, and the matrix that takes a value after one step to its conditional mean's coefficients.

    The basis times Hermite polynomials of the shock joins the regression and is then dropped.

    Those terms have mean zero given the state, so they take up most of the noise and add no bias.
    """
    widths = np.ones((2, factors))
    widths[:, 0] = _WIDER_STATE, _WIDER_SHOCK
    points, weight = _widened(widths.ravel(), count, seed=3)
    state: Any = points[:factors]
    shock, pairs = points[factors:], combinations_with_replacement(range(factors), 2)
    basis, coarse = np.asarray(surface(state, SPLINES)), np.asarray(surface(state[:1], SPLINES // 2))
    controls = [basis * shock[0], *(coarse * other for other in shock[1:])]
    controls += [coarse * (shock[i] * shock[j] - (i == j)) for i, j in pairs]
    root = np.sqrt(weight)
    inverse = np.linalg.pinv((np.concatenate([basis, *controls]) * root).T, rcond=1e-10)
    return state, shock, (inverse[: len(basis)] * root).T


def _widened(widths: Float[np.ndarray, " dimension"], count: int, seed: int) -> tuple[np.ndarray, np.ndarray]:
    """Normal points stretched by `widths`, and the likelihood ratios that weight them back, which sum to 1."""
    normals = _normals(len(widths), count, seed)
    points = widths[:, None] * normals
    weight = np.exp((normals**2 - points**2).sum(axis=0) / 2)
    return points, weight / weight.sum()


def _normals(dimensions: int, count: int, seed: int) -> Float[np.ndarray, "dimension point"]:
    from scipy.stats import norm, qmc  # slow to import, and not needed to check a book

    return np.ascontiguousarray(norm.ppf(qmc.Sobol(dimensions, rng=seed).random(count) + 2.0**-31).T)
