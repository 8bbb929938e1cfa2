"""A function whose first derivatives are automatic, and whose higher ones are central differences of those.

Differentiating max(x, 0) twice gives zero on every path, and the same goes for thresholds, transfer amounts and
default indicators. A difference of first derivatives is right at all of them. JAX lets a function choose its own
second derivative, in both modes, only through a primitive, so this file has one:

    derivative(x, v, u₁, ..., uₙ) = ∂ⁿ/∂u₁...∂uₙ of J(x) v, or of J(x)ᵀ v when `transposed`.

It is linear in v and in each u, and all operands share their leading axes.
"""

from collections.abc import Callable, Sequence
from functools import partial

import equinox as eqx
import jax
import jax.numpy as jnp
from jax.core import ShapedArray
from jax.extend.core import Primitive
from jax.interpreters import ad, batching, mlir
from jaxtyping import Array, Float

Function = Callable[[Float[Array, " input"]], Float[Array, " output"]]

_derivative = Primitive("differenced_derivative")


def with_differenced_hessian(function: Function, bumps: Float[Array, " input"]) -> Function:
    """`function`, with its second and higher derivatives taken as central differences of its first.

    `function` is a pytree. A difference moves no input by more than its entry in `bumps`.
    """
    evaluate = partial(_evaluate, function, bumps)

    @jax.custom_jvp
    def same(x: Array) -> Array:
        return function(x)

    @same.defjvp
    def _(primals: tuple[Array], tangents: tuple[Array]) -> tuple[Array, Array]:
        value = same(*primals)
        return value, _derivative.bind(*primals, *tangents, evaluate=evaluate, outputs=len(value), transposed=False)

    return same


@eqx.filter_jit
def _evaluate(function: Function, bumps: Array, transposed: bool, *operands: Array) -> Array:
    def single(x: Array, v: Array, *directions: Array) -> Array:
        if not directions:
            return jax.vjp(function, x)[1](v)[0] if transposed else jax.jvp(function, (x,), (v,))[1]
        first, *rest = directions
        reach = (jnp.abs(first) / bumps).max()
        move = first / jnp.where(reach > 0, reach, 1)
        up, down = jax.lax.map(lambda at: single(at, v, *rest), jnp.stack([x + move, x - move]))
        return (up - down) * reach / 2

    results = jax.lax.map(lambda own: single(*own), [own.reshape(-1, own.shape[-1]) for own in operands])
    return results.reshape(*operands[0].shape[:-1], results.shape[-1])


def _run(*operands: Array, evaluate: Callable[..., Array], outputs: int, transposed: bool) -> Array:
    return evaluate(transposed, *operands)


def _shape(
    x: ShapedArray, *_: ShapedArray, evaluate: Callable[..., Array], outputs: int, transposed: bool
) -> ShapedArray:
    return ShapedArray(x.shape if transposed else (*x.shape[:-1], outputs), x.dtype)


def _forward(primals: Sequence[Array], tangents: Sequence[Array | ad.Zero], **params: object) -> tuple[Array, Array]:
    """A change in x is one more direction, and a change in a linear operand takes its place."""
    terms = [
        _derivative.bind(*([*primals[:k], tangent, *primals[k + 1 :]] if k else [*primals, tangent]), **params)
        for k, tangent in enumerate(tangents)
        if not isinstance(tangent, ad.Zero)
    ]
    return _derivative.bind(*primals, **params), sum(terms[1:], terms[0])


def _backward(
    cotangent: Array | ad.Zero, *operands: Array | ad.UndefinedPrimal, transposed: bool, **params: object
) -> list[Array | None]:
    """Derivatives commute, so the transpose in a direction is the transposed derivative along the others."""
    (place,), cotangent = (
        [k for k, own in enumerate(operands) if ad.is_undefined_primal(own)],
        ad.instantiate_zeros(cotangent),
    )
    given = list(operands)
    given[place] = cotangent
    if place > 1 and not transposed:
        given[1], given[place] = cotangent, operands[1]
    result = _derivative.bind(*given, transposed=place > 1 or not transposed, **params)
    return [result if k == place else None for k in range(len(operands))]


def _batched(operands: Sequence[Array], axes: Sequence[int | None], **params: object) -> tuple[Array, int]:
    size = next(own.shape[axis] for own, axis in zip(operands, axes, strict=True) if axis is not None)
    leading = (
        jnp.broadcast_to(own, (size, *own.shape)) if axis is None else jnp.moveaxis(own, axis, 0)
        for own, axis in zip(operands, axes, strict=True)
    )
    return _derivative.bind(*leading, **params), 0


_derivative.def_impl(_run)
_derivative.def_abstract_eval(_shape)
mlir.register_lowering(_derivative, mlir.lower_fun(_run, multiple_results=False))
ad.primitive_jvps[_derivative] = _forward
ad.primitive_transposes[_derivative] = _backward
batching.primitive_batchers[_derivative] = _batched
