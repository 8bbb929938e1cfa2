"""Compiling the stages of the pure function, and finding them again without a trace. No setting of JAX is changed."""

import pickle
import re
import uuid
from collections.abc import Callable, Mapping, Sequence
from contextlib import suppress
from functools import cache, wraps
from threading import Lock
from typing import Literal, NamedTuple, TypeVar

import equinox as eqx
import jax
import numpy as np
from jax.experimental import serialize_executable
from jaxtyping import Array, ArrayLike, DTypeLike, PyTree

from jaxva.core import cache as disk
from jaxva.core.activity import doing
from jaxva.core.cache_key import cache_key, jax_settings

Result = TypeVar("Result")

# How much a stage runs: too little to be worth optimising, once or a few times, or for every block of paths.
Use = Literal["brief", "once", "repeated"]

_WIDE_VECTORS = {"xla_cpu_prefer_vector_width": 512}
_QUICK_TO_COMPILE = {"xla_cpu_use_fusion_emitters": False}  # in half the time, at the price of slower scatters
_QUICK_TO_RUN = {"xla_cpu_use_fusion_emitters": True}  # XLA's default, stated so that no flag of the tests undoes it
_FRUGAL = {"xla_cpu_scheduler_type": "CPU_SCHEDULER_TYPE_MEMORY_OPTIMIZED"}  # one currency's scratch arrays at a time
_LARGE = 4e6  # numbers in a stage's arguments, from which its running time and memory count for more than compiling
_HELD = 8  # executables of one function. Each takes memory maps, of which a process has a limited number.


class Executable(NamedTuple):
    """Machine code from arrays to arrays. `results` is what the function returns, with `...` for each array."""

    code: jax.stages.Compiled
    results: PyTree

    def __call__(self, arrays: Sequence[ArrayLike]) -> PyTree:
        return _filled(self.results, self.code(*arrays))


class Compiled:
    """A function under `jit`, with whatever is not an array held static. It takes no keyword arguments.

    Its executable for some arguments is looked for in memory and then in the user's cache, and is traced only if
    neither has it.
    """

    def __init__(self, function: Callable[..., object], use: Use) -> None:
        self._function = function
        self._use: Use = use
        self._held: dict[object, Executable] = {}
        self._lock = Lock()

    def __call__(self, *given: PyTree) -> PyTree:
        arrays = arrays_of(given)
        if jax.config.values["jax_disable_jit"] or any(isinstance(own, jax.core.Tracer) for own in arrays):  # pyright: ignore
            return unrounded(self._function)(*given)
        return self.executable(*given)(arrays)

    def executable(self, *given: PyTree) -> Executable:
        """For these arguments, and any others of their shapes. It is called with `arrays_of` them."""
        leaves, structure = jax.tree.flatten(given)
        signature = structure, tuple(_kind(own) if eqx.is_array(own) else (type(own), own) for own in leaves)
        place = signature, jax_settings()
        with self._lock:
            found = self._held.pop(place, None)
            if found is None:
                key = cache_key((self._function, self._use, signature))
                found = (key and _load(key, _device_of(leaves))) or self._compile(given, key)
            self._held[place] = found
            if len(self._held) > _HELD:
                del self._held[next(iter(self._held))]
            return found

    def _compile(self, given: PyTree, key: str | None) -> Executable:
        arguments, results = _hollowed(given), []

        def flat(*arrays: Array) -> list[Array | np.ndarray]:
            returned = unrounded(self._function)(*_filled(arguments, arrays))
            results.append(_hollowed(returned))
            return arrays_of(returned)

        # Code that JAX takes from a persistent cache of its own cannot be saved again: it loses its kernels, and fails
        # when it is run. A name that is new each time keeps that cache from answering.
        key = key if disk.usable_folder() else None
        flat.__name__ = getattr(self._function, "__name__", "stage") + (f"_{uuid.uuid4().hex}" if key else "")
        with doing("Compiling, which is done once for books of this size"):
            lowered = jax.jit(flat).lower(*arrays_of(given))
            made = Executable(
                _machine_code(lowered, _options(self._use, sum(own.size for own in arrays_of(given)))), results[0]
            )
        if key:
            _store(key, made, bool(re.search("custom_call @(lapack|blas|cu)", lowered.as_text())))
        return made


@cache
def compiled(function: Callable[..., object], use: Use = "once") -> Compiled:
    """The one `Compiled` of this function. `use` decides how long the compiler works on it."""
    return Compiled(function, use)


def arrays_of(tree: PyTree) -> list[Array | np.ndarray]:
    return [leaf for leaf in jax.tree.leaves(tree) if eqx.is_array(leaf)]


def _hollowed(tree: PyTree) -> PyTree:
    return jax.tree.map(lambda leaf: ... if eqx.is_array(leaf) else leaf, tree)


def _filled(hollow: PyTree, arrays: Sequence[Array]) -> PyTree:
    rest = iter(arrays)
    return jax.tree.map(lambda leaf: next(rest) if leaf is ... else leaf, hollow)


def _kind(array: Array | np.ndarray) -> tuple[object, ...]:
    """All that an executable knows of an argument. An array that has not been placed goes to the first device."""
    return array.shape, array.dtype, bool(getattr(array, "weak_type", False)), _device_of([array]).id


def _device_of(leaves: Sequence[object]) -> jax.Device:  # pyright: ignore[reportInvalidTypeForm]
    placed = (leaf.device for leaf in leaves if isinstance(leaf, jax.Array) and leaf.committed)
    return next(placed, None) or jax.local_devices()[0]


def _options(use: Use, size: int) -> Mapping[str, int | str]:
    """XLA's options for a CPU."""
    if size >= _LARGE and use != "brief":
        return _WIDE_VECTORS | (_QUICK_TO_RUN if use == "repeated" else _QUICK_TO_COMPILE | _FRUGAL)
    return _WIDE_VECTORS | _QUICK_TO_COMPILE | ({"xla_backend_optimization_level": 0} if use == "brief" else {})


def _machine_code(lowered: jax.stages.Lowered, options: Mapping[str, int | str]) -> jax.stages.Compiled:
    if jax.default_backend() == "cpu":
        with suppress(RuntimeError):  # from a version of XLA that does not know these options
            return lowered.compile(options)  # pyright: ignore
    return lowered.compile()


def _store(key: str, made: Executable, linear_algebra: bool) -> None:
    try:
        content = pickle.dumps((serialize_executable.serialize(made.code), made.results, linear_algebra))
    except Exception:  # some backends cannot save their code
        return
    disk.write(key, content)


def _load(key: str, device: jax.Device) -> Executable | None:  # pyright: ignore[reportInvalidTypeForm]
    if (content := disk.read(key)) is None:
        return None
    try:
        (code, arguments, returned), results, linear_algebra = pickle.loads(content)
        if linear_algebra:
            _link_linear_algebra()
        loaded = serialize_executable.deserialize_and_load(code, arguments, returned, device.client, [device])
        return Executable(loaded, results)
    except Exception:  # whatever is wrong with the entry, compiling anew replaces it
        return None


@cache
def _link_linear_algebra() -> None:
    """JAX links LAPACK when it first lowers a call to it. Code that is loaded without a trace needs it as well."""
    jax.jit(jax.lax.linalg.lu).lower(np.ones((1, 1), np.float32))


def unrounded(function: Callable[..., Result]) -> Callable[..., Result]:
    """`function`, with its matrix products taken in full precision.

    Left to itself a GPU rounds float32 to three digits in a matrix product, where the weights largely cancel.
    """

    @wraps(function)
    def same(*given: object) -> Result:
        with jax.default_matmul_precision("highest"):
            return function(*given)

    return same


def in_precision(tree: PyTree, dtype: DTypeLike) -> PyTree:
    """The tree with all its floating-point arrays in that precision."""
    return jax.tree.map(lambda leaf: leaf.astype(dtype) if eqx.is_inexact_array(leaf) else leaf, tree)
