"""Compiling the stages of the pure function for the host's own calls, without changing any global setting."""

from collections.abc import Callable
from functools import cache, wraps
from typing import Any, TypeVar

import equinox as eqx
import jax
from jaxtyping import DTypeLike, PyTree

Result = TypeVar("Result")

_WIDE_VECTORS = {"xla_cpu_prefer_vector_width": 512}
_QUICK_TO_COMPILE = {"xla_cpu_use_fusion_emitters": False}  # in half the time, at the price of slower scatters


@cache
def _options(repeated: bool) -> dict[str, int | bool]:
    """XLA's options for a CPU, or none on another device or where XLA refuses them."""
    options = _WIDE_VECTORS | ({} if repeated else _QUICK_TO_COMPILE)
    if jax.default_backend() != "cpu":
        return {}
    try:
        jax.jit(lambda: 0, compiler_options=options).lower().compile()  # pyright: ignore[reportArgumentType]
    except RuntimeError:  # a version of XLA that does not know them
        return {}
    return options


def unrounded(function: Callable[..., Result]) -> Callable[..., Result]:
    """`function`, with its matrix products taken in full precision.

    Left to itself a GPU rounds float32 to three digits in a matrix product, where the weights largely cancel.
    """

    @wraps(function)
    def same(*given: object) -> Result:
        with jax.default_matmul_precision("highest"):
            return function(*given)

    return same


@cache
def compiled(function: Callable[..., object], repeated: bool = False) -> Any:
    """`function` under `jit`, with whatever is not an array held static. Not for use inside another `jit`.

    `repeated` says that it will run for every block, and so is worth compiling with care.
    """
    return eqx.filter_jit(unrounded(function), compiler_options=_options(repeated))  # pyright: ignore[reportCallIssue]


def in_precision(tree: PyTree, dtype: DTypeLike) -> PyTree:
    """The tree with all its floating-point arrays in that precision."""
    return jax.tree.map(lambda leaf: leaf.astype(dtype) if eqx.is_inexact_array(leaf) else leaf, tree)
