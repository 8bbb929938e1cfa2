"""The key under which an executable is cached: a hash of all that could change the compiled code.

That is the function, its arguments' structure, shapes and static values, the package's source, the versions of the
libraries, JAX's settings and the processor. None of it takes a trace to find out.
"""

import dataclasses
import hashlib
import os
import platform
import re
import sys
from contextlib import suppress
from functools import cache, partial
from importlib.metadata import version
from pathlib import Path
from types import FunctionType

import jax
import numpy as np

from jaxva.core.provenance import code_digest, edited_since_import

_LIBRARIES = ("jax", "jaxlib", "equinox", "numpy", "optax", "scipy")
_KNOWN_PACKAGES = ("builtins", "jaxva", "equinox", "jax", "numpy")
_NO_BEARING = re.compile("cache|_log|dump|traceback")
_SETTINGS = tuple(sorted(name for name in jax.config.values if not _NO_BEARING.search(name)))


class _Foreign(Exception):
    """A static value holds code that the key cannot vouch for, such as a user's own function."""


def jax_settings() -> tuple[object, ...]:
    """Those of JAX's settings that bear on compiled code, as they stand in this thread."""
    values = jax.config.values
    return tuple(values[name] for name in _SETTINGS)


def cache_key(signature: object) -> str | None:
    """None for what must not be cached: anything with a user's own code in it, or from source that has been edited."""
    if edited_since_import():
        return None
    try:
        parts = _spelt(signature), code_digest(), _machine(), os.environ.get("XLA_FLAGS", "")
    except _Foreign:
        return None
    return hashlib.sha256(repr((parts, jax_settings(), jax.process_count())).encode()).hexdigest()


def _spelt(value: object) -> str:
    """Text that is the same in every process for equal values, and differs for all others."""
    if value is None or type(value) in (bool, int, float, str, bytes) or isinstance(value, np.dtype):
        return repr(value)
    if isinstance(value, type | FunctionType):
        name = f"{value.__module__}.{value.__qualname__}"
        if name.partition(".")[0] not in _KNOWN_PACKAGES or "<" in name:  # a lambda or a closure has no fixed meaning
            raise _Foreign
        return name
    if isinstance(value, jax.tree_util.PyTreeDef):
        parts = [value.node_data(), *value.children()]  # pyright: ignore[reportAttributeAccessIssue]
    elif isinstance(value, tuple | list):
        parts = value
    elif isinstance(value, partial):
        parts = [value.func, value.args, *value.keywords.items()]
    elif dataclasses.is_dataclass(value):
        parts = [getattr(value, field.name) for field in dataclasses.fields(value)]
    elif type(value).__module__.startswith("equinox.") and not getattr(value, "__dict__", None):
        parts = []  # a marker in a module's structure
    else:
        raise _Foreign
    kind = "tree" if isinstance(value, jax.tree_util.PyTreeDef | partial) else _spelt(type(value))
    return f"{kind}({','.join(map(_spelt, parts))})"


@cache
def _machine() -> tuple[object, ...]:
    """The libraries, the devices and the processor. XLA uses its instructions, and splits loops among its cores."""
    processor = platform.node()  # where nothing more can be learnt, an entry serves one machine
    with suppress(OSError):
        first = Path("/proc/cpuinfo").read_text().partition("\n\n")[0]
        processor = re.findall(r"^(?:model|cpu family|flags|Features|CPU part).*", first, re.MULTILINE) or processor
    cores = len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count()
    devices = [(own.id, own.device_kind, own.client.platform_version) for own in jax.local_devices()]
    return sys.version, [version(name) for name in _LIBRARIES], platform.machine(), processor, cores, devices
