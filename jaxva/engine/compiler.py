"""Compiling the stages of the pure function for the host's own calls."""

from collections.abc import Callable
from functools import cache
from typing import Any

import equinox as eqx
import jax

# The widest vectors that the processor has, without changing any global setting.
_CPU_OPTIONS = {"xla_cpu_prefer_vector_width": 512}


@cache
def _options() -> dict[str, Any]:
    if jax.default_backend() != "cpu":
        return {}
    try:
        jax.jit(lambda: 0, compiler_options=_CPU_OPTIONS).lower().compile()  # pyright: ignore[reportArgumentType]
    except RuntimeError:  # a version of XLA that does not know them
        return {}
    return _CPU_OPTIONS


@cache
def compiled(function: Callable[..., Any]) -> Any:
    """`function` under `jit`, with whatever is not an array held static. Not for use inside another `jit`."""
    return eqx.filter_jit(function, compiler_options=_options())  # pyright: ignore[reportCallIssue]
