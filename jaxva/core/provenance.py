"""Hashes and version numbers that record which code made a result."""

import hashlib
import re
from functools import cache, partial
from importlib.metadata import version
from pathlib import Path
from types import CodeType


@cache
def code_digest() -> str:
    """A hash of the package's own source and data, which tells apart two builds that have one version number."""
    root, digest = Path(__file__).parents[1], hashlib.sha256()
    for path in sorted(root.rglob("*")):
        if path.suffix in (".py", ".toml", ".npy") and "examples" not in path.relative_to(root).parts:
            digest.update(
                path.relative_to(root).as_posix().encode() + b"\0" + path.read_bytes().replace(b"\r\n", b"\n")
            )
    return digest.hexdigest()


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
