"""Sums over groups, paths and dates."""

import math
from collections.abc import Sequence
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float, PyTree

from jaxva.resolve.agreements import Grouping

EarlyShare = Float[Array | np.ndarray, " date"] | None  # as `Timeline` has it
_MANY_ROWS = 64
_SLABS = 8


def total(grouping: Grouping, values: Float[Array, "member ..."]) -> Float[Array, "group ..."]:
    if grouping.same:
        return values
    if grouping.count == 1:
        return values.sum(axis=0, keepdims=True)
    return jax.ops.segment_sum(values, grouping.group, grouping.count)


def broadcast(grouping: Grouping, values: Float[Array, "group ..."]) -> Float[Array, "member ..."]:
    """Each member's group's values. A single row stays single, for broadcasting."""
    return values if grouping.same or len(values) == 1 else values[grouping.group]


def expect(values: Float[Array, "row path"], weight: Float[Array, "#row #path"]) -> Float[Array, " row"]:
    """The mean over paths of values · weight. A weight that is the same on all paths costs nothing extra."""
    return values.mean(axis=1) * weight[:, 0] if weight.shape[1] == 1 else (values * weight).mean(axis=1)


def means_at_once(
    amounts: Sequence[Float[Array, "row path"]], weights: PyTree, differentiable: bool
) -> Sequence[Float[Array, "row #path"]]:
    """Each amount's mean over paths if `expect` needs no more, since no weight depends on the path; else the amounts.

    Taken one by one, each amount is written out and read again, which is most of the cost on a large book. Taken
    together they are not, but such a sum has a slow derivative. XLA uses vector instructions for it only across
    columns, so a few slabs of paths are added first.
    """
    rows, paths = amounts[0].shape
    if differentiable or rows < _MANY_ROWS or any(own.shape[1] > 1 for own in jax.tree.leaves(weights)):
        return amounts
    zeros = [np.zeros((), own.dtype) for own in amounts]
    slabs = [own.reshape(rows, math.gcd(paths, _SLABS), -1) for own in amounts]
    sums = jax.lax.reduce(slabs, zeros, lambda some, others: list(map(jnp.add, some, others)), (1,))
    return [own.sum(axis=1, keepdims=True) / paths for own in sums]


def trapezoid(increase: Float[Array, "date ..."], early: EarlyShare = None) -> Float[Array, "date ..."]:
    """Each date's weight in ∫ f dG, given what G gains over the step after each date.

    A date takes the share `early` of the step after it, by default half, and the next date takes the rest.
    """
    if early is None:
        return (increase + before(increase)) / 2
    share = jnp.asarray(early, increase.dtype).reshape(-1, *(1,) * (increase.ndim - 1))
    return share * increase + before((1 - share) * increase)


def before(increase: Float[Array, "date ..."]) -> Float[Array, "date ..."]:
    return jnp.concatenate([jnp.zeros_like(increase[:1]), increase[:-1]])


def steps_of(integral: Float[Array, "row date"]) -> Float[Array, "date row"]:
    """What a running integral gains over the step after each date; nothing after the last."""
    return jnp.diff(integral, append=integral[:, -1:]).T


def positive(values: Any) -> Array:
    return jnp.maximum(values, 0)


def halves_unless(early: EarlyShare, dates: int) -> Float[Array, " date"]:
    """`early` as an array, also where it is left at the trapezoid rule's half."""
    return jnp.full(dates, 0.5) if early is None else jnp.asarray(early)
