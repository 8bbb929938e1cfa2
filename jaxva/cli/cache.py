"""The commands' cache of compiled code. It only saves time, so no fault in it stops a command or reaches the user."""

import glob
import os
import re
import tempfile
import warnings
import zlib
from contextlib import suppress
from pathlib import Path

import jax

_TROUBLE = re.compile(r"Error (reading|writing) persistent compilation cache entry for '([^']*)'")


def keep_compiled_code() -> None:
    """In the user's cache folder, unless JAX has been told of another. Without one that can be written, nowhere."""
    try:
        given = os.environ.get("JAX_COMPILATION_CACHE_DIR")
        folder = given or Path(os.environ.get("XDG_CACHE_HOME") or Path.home() / ".cache") / "jaxva"
        if not given:
            Path(folder).mkdir(parents=True, exist_ok=True)
            tempfile.TemporaryFile(dir=folder).close()
    except (OSError, RuntimeError):
        return
    jax.config.update("jax_compilation_cache_dir", str(folder))
    jax.config.update("jax_persistent_cache_min_compile_time_secs", 0.05)
    warnings.filterwarnings("always", _TROUBLE.pattern)


def healed(warning: str) -> bool:
    """Whether this is JAX's warning about a cache entry. JAX never replaces a damaged one, so it is removed here."""
    trouble = _TROUBLE.match(warning)
    if trouble:
        folder = Path(jax.config.values["jax_compilation_cache_dir"])
        for path in folder.glob(f"{glob.escape(trouble[2])}-*-cache"):
            with suppress(OSError):
                if not _is_whole(path):
                    path.unlink()
    return bool(trouble)


def _is_whole(path: Path) -> bool:
    try:
        zlib.decompress(path.read_bytes())
    except zlib.error:
        return False
    return True
