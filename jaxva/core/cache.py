"""The user's private cache of compiled code: where it is, and how entries are kept, checked and dropped.

It only saves time, so no fault in it stops a command or reaches the user. An entry holds machine code. It is therefore
read only from a folder that nobody else can write to, and never from a book or a folder of results.
"""

import hashlib
import os
import stat
import tempfile
from contextlib import suppress
from pathlib import Path

from jaxva.core.errors import BookError

SETTING, LIMIT_SETTING = "JAXVA_CACHE", "JAXVA_CACHE_GB"
_DEFAULT_GB = 1.0
_SUFFIX, _UNFINISHED = ".executable", ".unfinished"
_PATTERNS = (f"*{_SUFFIX}", f"*{_UNFINISHED}", "jit_*-cache", "jit_*-atime")  # the last two are from release 0.1
_CHECKSUM = hashlib.sha256().digest_size


def location() -> Path | None:
    """Where the cache is to be. None if it is turned off, or the user has no home folder."""
    given = os.environ.get(SETTING, "")
    if given.lower() in ("off", "0", "false", "no"):
        return None
    try:
        if given:
            if not (folder := Path(given).expanduser()).is_absolute():
                raise BookError(f'{SETTING} is "{given}". Give the full path of a folder, or "off".')
            return folder
        # A relative path would follow the working folder, which may be somebody else's book.
        bases = (Path(os.environ.get(name, "")) for name in ("JAX_COMPILATION_CACHE_DIR", "XDG_CACHE_HOME"))
        base = next((own for own in bases if own.is_absolute()), None) or Path.home() / ".cache"
    except RuntimeError:
        return None
    return base / "jaxva" if base.is_absolute() else None


def limit() -> float:
    """The most that the cache may hold, in bytes."""
    given = os.environ.get(LIMIT_SETTING) or _DEFAULT_GB
    with suppress(ValueError):
        if float(given) >= 0:
            return 1e9 * float(given)
    raise BookError(f'{LIMIT_SETTING} is "{given}". Give a number of gigabytes, such as 0.5.')


def usable_folder() -> Path | None:
    """The cache's folder, made if need be. None unless it is the user's own, and closed to others' writing."""
    if (folder := location()) is None:
        return None
    try:
        folder.mkdir(mode=0o700, parents=True, exist_ok=True)
        return folder if _is_private(folder.stat()) else None
    except OSError:
        return None


def read(key: str) -> bytes | None:
    """The entry, if there is one and it is whole. A damaged one is replaced by the next `write`."""
    if (folder := usable_folder()) is None:
        return None
    path = folder / (key + _SUFFIX)
    try:
        with path.open("rb") as file:
            if not _is_private(os.fstat(file.fileno())):
                return None
            checksum, content = file.read(_CHECKSUM), file.read()
    except OSError:
        return None
    if checksum != _checksum(key, content):
        return None
    with suppress(OSError):
        os.utime(path)  # the entries that were used longest ago are dropped first
    return content


def write(key: str, content: bytes) -> None:
    """Keep an entry. It appears in one step, so another process sees all of it or none."""
    if (folder := usable_folder()) is None:
        return
    with suppress(OSError):
        descriptor, name = tempfile.mkstemp(_UNFINISHED, dir=folder)
        try:
            with os.fdopen(descriptor, "wb") as file:
                file.write(_checksum(key, content) + content)
            Path(name).replace(folder / (key + _SUFFIX))
        finally:
            Path(name).unlink(missing_ok=True)
    shrink_to(limit())


def entries() -> dict[Path, int]:
    """Each entry's size in bytes, the one used last first. Other files in the folder are not the cache's."""
    folder, found = location(), {}
    for pattern in _PATTERNS if folder else ():
        with suppress(OSError):
            for path in folder.glob(pattern):  # pyright: ignore[reportOptionalMemberAccess]
                with suppress(OSError):  # another process has dropped it
                    found[path] = path.stat()
    return {path: found[path].st_size for path in sorted(found, key=lambda path: -found[path].st_mtime_ns)}


def shrink_to(size: float) -> None:
    """Drop the entries that were used longest ago, until the rest take at most `size` bytes."""
    total = 0
    for path, own in entries().items():
        total += max(own, 1)
        if total > size:
            with suppress(OSError):
                path.unlink()


def _is_private(status: os.stat_result) -> bool:
    if not hasattr(os, "geteuid"):  # Windows, where a user's profile is private as a whole
        return True
    return status.st_uid == os.geteuid() and not status.st_mode & (stat.S_IWGRP | stat.S_IWOTH)


def _checksum(key: str, content: bytes) -> bytes:
    """It covers the key too, so an entry that is copied to another's name counts as damaged."""
    return hashlib.sha256(key.encode() + content).digest()
