"""Finished batches on disk, from which a killed run goes on."""

import json
import shutil
import zipfile
from collections.abc import Mapping
from importlib.metadata import version
from pathlib import Path

from jaxva.book.errors import BookError
from jaxva.book.load import fingerprints
from jaxva.engine.batch import Batch, from_bytes, to_bytes
from jaxva.engine.plan import Plan

FOLDER = ".unfinished"


class Checkpoint:
    """A folder inside the run's own, removed once the results are written."""

    def __init__(self, out: Path, plan: Plan, resume: bool) -> None:
        self.folder = out / FOLDER
        blocks = f"{plan.sampling.blocks} of {plan.sampling.size}"
        identity = fingerprints(plan.resolved.book) | {"blocks": blocks, "jaxva version": version("jaxva")}
        label = self.folder / "inputs.json"
        if resume and label.exists():
            self._check(label, identity)
            return
        self.remove()
        self.folder.mkdir(parents=True)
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

    def load(self, number: int) -> Batch | None:
        """None if the batch was not finished, or has been damaged since and must be simulated again."""
        try:
            return from_bytes((self.folder / f"{number}.npz").read_bytes())
        except (OSError, ValueError, KeyError, EOFError, zipfile.BadZipFile):
            return None

    def save(self, number: int, batch: Batch) -> None:
        _write_whole(self.folder / f"{number}.npz", to_bytes(batch))

    def remove(self) -> None:
        shutil.rmtree(self.folder, ignore_errors=True)


def _write_whole(path: Path, data: bytes) -> None:
    partial = path.with_suffix(".partial")
    partial.write_bytes(data)
    partial.replace(path)
