"""Means and standard errors from independent batches of paths."""

from collections.abc import Sequence

import numpy as np
from jaxtyping import Array, Float


def mean_and_error(
    samples: Float[np.ndarray, "batch ..."], weights: Float[np.ndarray, " batch"] | Sequence[float]
) -> tuple[np.ndarray, np.ndarray]:
    """The mean of independent batches' means, weighted by their sizes, and its standard error."""
    mean = np.average(samples, axis=0, weights=weights)
    return mean, np.sqrt(np.average((samples - mean) ** 2, axis=0, weights=weights) / (len(samples) - 1))


def leave_one_out(
    batches: Float[Array | np.ndarray, "batch ..."] | Sequence[np.ndarray],
    weights: Float[np.ndarray, " batch"] | Sequence[float],
) -> Float[np.ndarray, "1+batch ..."]:
    """The mean of independent batches, and then the means without each one."""
    batches = np.asarray(batches)
    weights = np.reshape(weights, (-1, *(1,) * (batches.ndim - 1)))
    whole = (batches * weights).sum(axis=0, keepdims=True)
    return np.concatenate([whole / weights.sum(), (whole - batches * weights) / (weights.sum() - weights)])


def jackknife_error(samples: Float[np.ndarray, "1+batch ..."]) -> np.ndarray:
    """The jackknife standard error of any smooth function of `leave_one_out`'s means.

    With θ[i] the function's value without batch i, of n, it is √((n - 1) / n · Σ (θ[i] - mean θ)²).
    """
    return samples[1:].std(axis=0) * np.sqrt(len(samples) - 2)
