"""Chebyshev interpolation of a bond's value in its maturity, and how many nodes that takes."""

from functools import cache
from typing import TypeVar

import numpy as np
from jaxtyping import Array, Float

from jaxva.core.errors import BookError
from jaxva.simulate.model import Model

Points = TypeVar("Points", np.ndarray, Array)

TOLERANCE = 1e-6
MAX_NODES = 96
_DEVIATIONS = 4.0


def nodes(count: int) -> Float[np.ndarray, " node"]:
    """Chebyshev-Lobatto points on [0, 1]: they include the ends, where a swap's principal flows are."""
    return (1 - np.cos(np.linspace(0, np.pi, count))) / 2


def polynomials(share: Points, count: int) -> list[Points]:
    """The first `count` Chebyshev polynomials at x = 2 · share - 1: T[k+1] = 2 x T[k] - T[k-1]."""
    found = [share * 0 + 1, 2 * share - 1]
    while len(found) < count:
        found.append(2 * found[1] * found[-1] - found[-2])
    return found[:count]


@cache
def to_nodes(count: int) -> Float[np.ndarray, "polynomial node"]:
    """The matrix that takes the polynomials at a point to its interpolation weights on the nodes."""
    return np.linalg.inv(np.stack(polynomials(nodes(count), count), axis=-1))


def interpolation(share: Float[np.ndarray, "..."], count: int) -> Float[np.ndarray, "... node"]:
    """The weights on the values at `count` nodes that interpolate a function at each `share` of [0, 1]."""
    return np.stack(polynomials(share, count), axis=-1) @ to_nodes(count)


def nodes_needed(model: Model, asset: int, time: np.ndarray, span: np.ndarray, tolerance: float = TOLERANCE) -> int:
    """The fewest nodes that give every bond of up to `span` years, seen at `time`, to within `tolerance`.

    The error is relative to the dearest of those bonds, with every factor four deviations out at its highest
    volatility. `model` holds NumPy arrays.
    """
    own = np.flatnonzero(model.member[asset])
    if not len(own):
        return 1
    reversion = np.where(np.abs(model.mean_reversion[own]) < 1e-8, 1e-8, model.mean_reversion[own])
    volatility, time = np.asarray(model.volatility)[:, own].max(axis=0), time[:, None, None]

    def duration(years: np.ndarray) -> np.ndarray:
        return -np.expm1(-reversion * years) / reversion

    deviation = volatility * np.sqrt(duration(2 * time) / 2)
    state = np.stack([-_DEVIATIONS * deviation, _DEVIATIONS * deviation + (volatility * duration(time)) ** 2 / 2])

    def log_bond(share: np.ndarray) -> np.ndarray:
        length = duration(span[:, None, None] * share[:, None])
        return -(length * state).sum(axis=-1) - (length * deviation).sum(axis=-1) ** 2 / 2

    probe = nodes(4 * MAX_NODES - 1)
    dearest = log_bond(probe).max(axis=-1, keepdims=True)
    for count in range(2, MAX_NODES + 1):
        found = np.exp(log_bond(nodes(count)) - dearest) @ interpolation(probe, count).T
        if np.abs(found - np.exp(log_bond(probe) - dearest)).max() <= tolerance:
            return count
    raise BookError("A rate model is too extreme for the compressed method. Check it, or use --method direct.")


def nodes_until(model: Model, asset: int, last: int, first: int) -> int:
    """`nodes_needed` for bonds that mature by day `last`, on any day from the `first`."""
    span = max(last - first, 1)
    probes = np.unique(np.linspace(0, span, 16).astype(int))
    return nodes_needed(model, asset, (first + probes) / 365, (span - probes) / 365)
