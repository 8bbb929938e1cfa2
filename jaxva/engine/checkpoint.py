"""Finished batches on disk, from which a killed run goes on."""

import hashlib
import json
import shutil
import zipfile
from collections.abc import Mapping
from pathlib import Path

from jaxtyping import PyTree

from jaxva.core.errors import BookError
from jaxva.engine.storage import from_bytes, to_bytes

FOLDER = ".unfinished"


class Checkpoint:
    """A folder inside the run's own, removed once the results are written.

    Each batch begins with a hash of the inputs and code that made it, so that a stray one is never taken.
    """

    def __init__(self, folder: Path, identity: Mapping[str, str], resume: bool) -> None:
        self.folder = folder
        self._seal = hashlib.sha256(json.dumps(identity).encode()).digest()
        label = self.folder / "inputs.json"
        if resume and label.exists():
            self._check(label, identity)
            return
        self.remove()
        _write_whole(label, json.dumps(identity).encode())

    def _check(self, label: Path, identity: Mapping[str, str]) -> None:
        try:
            saved = dict(json.loads(label.read_bytes()))
        except (TypeError, ValueError):
            saved = {}
        if changed := [name for name in identity if saved.get(name) != identity[name]]:
            raise BookError(
                f"The blocks in {self.folder} come from other inputs: {', '.join(changed)} changed. "
                "Restore them, or run without --resume to start again."
            )

    def load(self, name: str) -> PyTree | None:
        """None if the batch was not finished, or has been damaged since and must be simulated again."""
        try:
            data, seal = (self.folder / f"{name}.npz").read_bytes(), self._seal + name.encode()
            return from_bytes(data[len(seal) :]) if data.startswith(seal) else None
        except (OSError, ValueError, KeyError, EOFError, zipfile.BadZipFile):
            return None

    def save(self, name: str, batch: PyTree) -> None:
        _write_whole(self.folder / f"{name}.npz", self._seal + name.encode() + to_bytes(batch))

    def remove(self) -> None:
        shutil.rmtree(self.folder, ignore_errors=True)


def _write_whole(path: Path, data: bytes) -> None:
    partial = path.with_suffix(".partial")
    try:
        path.parent.mkdir(parents=True, exist_ok=True)
        partial.write_bytes(data)
        partial.replace(path)
    except OSError as error:
        raise BookError(
            f"{path} cannot be written: {error.strerror}. Make room, and run again with --resume."
        ) from None
