"""Three ways to solve for a model's parameters. None is differentiated through its iterations."""

from collections.abc import Callable
from typing import TypeVar

import jax
import jax.numpy as jnp
from jaxtyping import Array, Bool, Float

from jaxva.core.numerics import solve

Given = TypeVar("Given")  # a pytree of whatever a loss depends on besides its parameters

_FLOOR = 1e-10  # of a variance, as a share of its ceiling: at 0 its root would have no derivative
_PULL = 1e-6  # towards a best fit's start, which decides whatever the quotes leave open
_INSIDE = 1e-3  # how far inside its bounds a search starts, as a share of their width
_SEARCH_STEPS = 400
_FLAT = 1e-8


def bootstrap(excess: Callable[[Array], Array], guess: Float[Array, " n"]) -> Float[Array, " n"]:
    """Variances v in (0, 1] that make each excess(v)[k] zero, or else stop on the bound that comes nearest.

    excess[k] must rise with v[k] and depend on no later one. With v = clip(z), excess(v) + z - v has exactly one
    root, on a bound or not (the normal map), and a variance that is stuck leaves the later ones free to fit.
    """

    def normal_map(free: Array) -> Array:
        held = jnp.clip(free, _FLOOR, 1)
        return excess(held) + free - held

    return jnp.clip(solve(normal_map, jnp.clip(guess, 2 * _FLOOR, 0.5)), _FLOOR, 1)


def bootstrap_squares(
    wanted: Float[Array, " n"], slope: Float[Array, "n n"], length: Float[Array, " n"], earlier: Bool[Array, "n n"]
) -> Float[Array, " n"]:
    """Volatilities σ ≥ 0 with Σ (slope[k, j] σ[j] + length[j] σ[j]²) = wanted[k], over j = k and those `earlier`.

    Each is the larger root of a quadratic, or where that has no positive root, the volatility that comes nearest.
    """

    def step(found: Array, k: Array) -> tuple[Array, None]:
        spent = jnp.where(earlier[k], (slope[k] + length * found) * found, 0).sum()
        vertex = -slope[k, k] / (2 * length[k])
        square = vertex**2 + (wanted[k] - spent) / length[k]
        root = vertex + jnp.where(square > 0, jnp.sqrt(jnp.where(square > 0, square, 1)), 0)
        return found.at[k].set(jnp.where(root > 0, root, 0)), None

    return jax.lax.scan(step, jnp.zeros_like(wanted), jnp.arange(len(wanted)))[0]


def best_fit(
    loss: Callable[[Array, Given], Array], given: Given, start: Array, low: Array, high: Array
) -> tuple[Float[Array, " n"], Float[Array, ""]]:
    """The parameters between `low` and `high` that minimise loss(parameters, given), and how far the search fell short.

    L-BFGS finds the minimum, and Newton's method then makes the gradient vanish: that equation gives the
    derivatives to `given`. Both work on the logits of the parameters' places between their bounds.
    """
    first = jax.scipy.special.logit(jnp.clip((start - low) / (high - low), _INSIDE, 1 - _INSIDE))

    def bounded(free: Array) -> Array:
        return low + (high - low) * jax.nn.sigmoid(free)

    @jax.jit  # so that it is traced once for all its uses
    def objective(free: Array, given: Given) -> Array:
        return loss(bounded(free), given) + _PULL * ((free - first) ** 2).sum()

    held = jax.lax.stop_gradient(given)
    near = _descend(lambda free: objective(free, held), first)
    free = solve(lambda free: jax.grad(objective)(free, given), near)
    return bounded(free), jax.lax.stop_gradient(jnp.abs(free - near).max())


def _descend(objective: Callable[[Array], Array], start: Float[Array, " n"]) -> Float[Array, " n"]:
    """A local minimum of `objective` near `start`, by L-BFGS."""
    import optax  # here, since it is slow to import and few books need it

    method = optax.lbfgs(memory_size=30)

    def step(
        carry: tuple[Array, optax.OptState, Array, Array, Array],
    ) -> tuple[Array, optax.OptState, Array, Array, Array]:
        at, state, count, before, _ = carry
        value, slope = jax.value_and_grad(objective)(at)
        move, state = method.update(slope, state, at, value=value, grad=slope, value_fn=objective)
        going = (jnp.abs(slope).max() > _FLAT) & (value < before) & (count < _SEARCH_STEPS)
        return jnp.where(going, at + move, at), state, count + 1, value, going  # pyright: ignore[reportOperatorIssue]

    carry = (start, method.init(start), jnp.array(0), jnp.array(jnp.inf), jnp.array(True))
    return jax.lax.while_loop(lambda carry: carry[-1], step, carry)[0]
