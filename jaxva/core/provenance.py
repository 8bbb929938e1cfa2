"""Hashes and version numbers that record which code made a result."""

import hashlib
import re
import time
from functools import cache, partial
from importlib.metadata import version
from pathlib import Path
from types import CodeType

from jaxva.core import IMPORTED_AT


@cache
def code_digest() -> str:
    """A hash of the package's own source and data, which tells apart two builds that have one version number."""
    digest = hashlib.sha256()
    for name, path in _sources().items():
        digest.update(name.encode() + b"\0" + path.read_bytes().replace(b"\r\n", b"\n"))
    return digest.hexdigest()


def edited_since_import() -> bool:
    """Whether the source has changed under this process, which may then hold other code than `code_digest` reads."""
    try:
        return any(IMPORTED_AT <= path.stat().st_ctime <= time.time() for path in _sources().values())
    except OSError:
        return True


@cache
def _sources() -> dict[str, Path]:
    root = Path(__file__).parents[1]
    found = {
        path.relative_to(root).as_posix(): path for kind in ("py", "toml", "npy") for path in root.rglob(f"*.{kind}")
    }
    return {name: found[name] for name in sorted(found) if not name.startswith("examples/")}


def function_digest(function: object, depth: int = 3) -> str:
    """A hash of a user's function: its code, its defaults, and the values and functions that it refers to."""
    code = getattr(function, "__code__", function)
    if isinstance(function, partial):
        parts = [function.func, *function.args, *function.keywords.items()]
    elif isinstance(code, CodeType) and depth:
        names = getattr(function, "__globals__", {})
        parts = [code.co_code, code.co_names, *code.co_consts, getattr(function, "__defaults__", None)]
        parts += [cell.cell_contents for cell in getattr(function, "__closure__", None) or ()]
        parts += [names[name] for name in code.co_names if name in names]
    else:
        return re.sub(r" at 0x\w+", "", repr(function))
    return hashlib.sha256(" ".join(function_digest(part, depth - 1) for part in parts).encode()).hexdigest()


def made_by() -> dict[str, object]:
    """What every record in a results folder says of the code."""
    return {"versions": {name: version(name) for name in ("jaxva", "jax", "numpy", "QuantLib")}, "code": code_digest()}
