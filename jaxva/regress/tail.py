"""Value at risk and expected shortfall: weighted sums of the worst few of many losses, found without a sort."""

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float, Int

_NEAR = 0.15  # deviations within which a loss counts as close to the tail


def tail_weights(measure: str, confidence: float, shocks: int) -> Float[np.ndarray, " rank"]:
    """The weights on the largest losses, largest first.

    Value at risk is the quantile, linear between the order statistics. Expected shortfall is the mean of the worst
    share 1 - confidence of the shocks, the last of which counts in part.
    """
    if measure == "var":
        place = round((1 - confidence) * (shocks - 1), 9)
        return np.maximum(1 - np.abs(np.arange(np.ceil(place) + 1) - place), 0)
    share = round((1 - confidence) * shocks, 9)
    return np.minimum(share - np.arange(np.ceil(share)), 1) / share


def tail(losses: Float[Array, "shock path"], weights: Float[Array | np.ndarray, " rank"]) -> Float[Array, " path"]:
    """Σ weights[k] · (the k-th largest loss).

    Each pass finds the largest loss below the last one, and shares the weights of its ranks among those that tie for
    it. The result is then a weighted sum of the losses, which gives its derivative.
    """
    seen, passed = jax.lax.stop_gradient(losses), jnp.cumsum(jnp.pad(weights, (1, 0)))

    def step(state: tuple[Array, Array, Array], _: None) -> tuple[tuple[Array, Array, Array], None]:
        level, count, shares = state
        level = jnp.where(seen < level[None], seen, -jnp.inf).max(axis=0)
        tied = seen == level[None]
        ties = tied.sum(axis=0, dtype=jnp.int32)
        reached = jnp.minimum(count + ties, len(weights))
        share = (passed[reached] - passed[count]) / jnp.maximum(ties, 1).astype(seen.dtype)
        return (level, reached, jnp.where(tied, share[None], shares)), None

    start = jnp.full_like(seen[0], jnp.inf), jnp.zeros(seen.shape[1], jnp.int32), jnp.zeros_like(seen)
    return (jax.lax.scan(step, start, length=len(weights))[0][2] * losses).sum(axis=0)


def likeliest(losses: Float[Array, "shock state"], ranks: int, count: int) -> Int[Array, " candidate"]:
    """The `count` shocks that are most often in or near the worst `ranks`, the states weighed by their risk."""
    edge, deviation = tail(losses, jax.nn.one_hot(ranks - 1, ranks, dtype=losses.dtype)), losses.std(axis=0)
    score = jax.nn.sigmoid((losses - edge[None]) / (_NEAR * deviation[None] + 1e-30)) @ deviation

    def best(left: Array, _: None) -> tuple[Array, Array]:
        return left.at[left.argmax()].set(-1), left.argmax()

    return jax.lax.scan(best, score, length=count)[1]
