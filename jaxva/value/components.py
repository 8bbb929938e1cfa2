"""The few combinations of some features that many lines of weights need, date by date.

With f the features, μ their mean and W the weights, W f ≈ W μ + (W Q) (P (f - μ)) for a P of few rows: the principal
components of the lines' values. Their number is the fewest that keep every line's error within its bound.
"""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from jaxtyping import Float, Int

from jaxva.value.buckets import Packing, packing_for

_NOISE = 1e-6  # of the size of the terms in a value: an error below this is rounding


class Moments(NamedTuple):
    """The features' mean, and their second moments about it: those that P is fitted on, and those that check it."""

    mean: Float[np.ndarray, "date feature"]
    fitting: Float[np.ndarray, "date feature feature"]
    checking: Float[np.ndarray, "date feature feature"]

    def of(self, features: slice) -> "Moments":
        both = (own[:, features, features] for own in (self.fitting, self.checking))
        return Moments(self.mean[:, features], *both)


class Components(NamedTuple):
    """P and Q, most important first. A date needs only the first `count` of them."""

    projection: Float[np.ndarray, "date kept feature"]
    lifting: Float[np.ndarray, "date feature kept"]
    count: Int[np.ndarray, " date"]  # pyright: ignore[reportIncompatibleMethodOverride]


def moments_of(features: Float[np.ndarray, "date feature path"]) -> Moments:
    """The first half of the paths fit the projection, and the second half check it."""
    fitting, checking = np.split(features.astype(float), 2, axis=2)
    mean = fitting.mean(axis=2, keepdims=True)
    second = [own @ own.mT / own.shape[2] for own in (fitting - mean, checking - mean)]
    return Moments(mean[..., 0], *second)


def deviation_of(weights: Float[np.ndarray, "date line feature"], moments: Moments) -> Float[np.ndarray, "date line"]:
    variance = [np.einsum("lf,lf->l", own @ second, own) for own, second in zip(weights, moments.checking, strict=True)]
    return np.sqrt(np.maximum(variance, 0))


def components(
    weights: Float[np.ndarray, "date line feature"], bound: Float[np.ndarray, "date line"], moments: Moments
) -> Components:
    """The fewest with which the root mean square of each line's error is within its `bound`."""
    variance, axes = np.linalg.eigh(moments.fitting)
    root = np.sqrt(np.maximum(variance, 1e-14 * variance[:, -1:] + 1e-24))[:, None]
    colouring, whitening = axes * root, (axes / root).mT
    covariance = whitening @ moments.checking @ whitening.mT
    found = map(_on_one_date, weights, bound, np.abs(moments.mean), colouring, covariance)
    rotation, count = map(np.stack, zip(*found, strict=True))
    rotation = rotation[..., : max(count.max(), 1)]
    return Components(rotation.mT @ whitening, colouring @ rotation, count)


def _on_one_date(
    weights: Float[np.ndarray, "line feature"],
    bound: Float[np.ndarray, " line"],
    size: Float[np.ndarray, " feature"],
    colouring: Float[np.ndarray, "feature axis"],
    covariance: Float[np.ndarray, "axis axis"],
) -> tuple[Float[np.ndarray, "axis component"], int]:
    """The components of the whitened features, and how many are needed. `covariance` is theirs, for the check."""
    held = weights.any(axis=1)
    weights = weights[held].astype(float)
    bound = bound[held] + _NOISE * (np.abs(weights) @ size)
    loadings = weights @ colouring / np.where(bound > 0, bound, 1)[:, None]
    rotation = np.linalg.eigh(loadings.T @ loadings)[1][:, ::-1]

    # Without its first k components a line's squared error is the sum of a_i a_j C_ij over i, j ≥ k.
    amounts = loadings @ rotation
    covariance = rotation.T @ covariance @ rotation
    terms = amounts * (amounts @ (np.tril(covariance) + np.tril(covariance, -1)))
    worst = np.cumsum(terms[:, ::-1], axis=1)[:, ::-1].max(axis=0, initial=0)
    return rotation, int(np.flatnonzero(worst > 1).max(initial=-1)) + 1


def packed(
    weights: Float[np.ndarray, "date line feature"],
    liftings: Sequence[Float[np.ndarray, "date _ _"]],
    counts: Sequence[Int[np.ndarray, " date"]],
    starts: Sequence[int] | Int[np.ndarray, " part"],
) -> tuple[Float[np.ndarray, "date line kept"], Packing]:
    """The weights on each date's needed components, which are moved to the front.

    The features come in parts, each with its lifting and its counts. Its components stand from its place in `starts`.
    """
    number = np.concatenate([np.arange(own.shape[2]) for own in liftings])
    part = np.repeat(np.arange(len(liftings)), [own.shape[2] for own in liftings])
    needed = number < np.stack(counts, axis=1)[:, part]
    order = np.argsort(~needed, axis=1, kind="stable")[:, : max(needed.sum(axis=1).max(), 1)]
    lifting = np.zeros((len(weights), weights.shape[2], len(part)))
    edges = np.cumsum([0, *(own.shape[1] for own in liftings)])
    for place, own in enumerate(liftings):
        lifting[:, edges[place] : edges[place + 1], part == place] = own
    lifting = np.take_along_axis(lifting * needed[:, None], order[:, None], axis=2)
    fewer = np.stack([(own @ onto).astype(weights.dtype) for own, onto in zip(weights, lifting, strict=True)])
    return fewer, packing_for((np.asarray(starts)[part] + number)[order], needed.sum(axis=1))
