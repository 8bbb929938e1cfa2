"""Which code made a result."""

import hashlib
from functools import cache
from importlib.metadata import version
from pathlib import Path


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


def made_by() -> dict[str, object]:
    """What every record in a results folder says of the code."""
    return {"versions": {name: version(name) for name in ("jaxva", "jax", "numpy", "QuantLib")}, "code": code_digest()}
