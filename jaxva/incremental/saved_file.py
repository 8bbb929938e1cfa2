"""A saved run as one zip file of JSON, TOML, Parquet and NumPy arrays. docs/what-if.md defines the format."""

import io
import json
import os
import shutil
import tempfile
import weakref
import zipfile
import zlib
from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from datetime import date
from itertools import pairwise
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
import tomli_w

from jaxva.book.doubts import doubts_on
from jaxva.book.load import Book, book_digest, fingerprints, load, with_simulation
from jaxva.book.payoffs import PAYOFF
from jaxva.book.plug_ins import own_columns
from jaxva.book.settings import ON_THE_GRID
from jaxva.core.capacity import AssetShape
from jaxva.core.errors import BookError
from jaxva.engine.estimator import Refinement
from jaxva.engine.sampling import Sampling
from jaxva.engine.simulation import KeptPositions
from jaxva.incremental.saved import PARTS, FundingPositions, PathFrame, SavedRun

FILE, FORMAT = "saved_run.zip", 2
_LEFT_OUT = 'The metric "{}" is left out, as its function cannot be saved. Give what_if the result of jaxva.run.'
_DAMAGE = (OSError, ValueError, KeyError, TypeError, IndexError, EOFError, RuntimeError, zipfile.BadZipFile, zlib.error)


@contextmanager
def saving(saved: SavedRun, folder: Path) -> Iterator[None]:
    """Write the file beside its place, and move it there in one step if the body succeeds too."""
    partial = folder / f".{FILE}.partial"
    try:
        with partial.open("wb") as file:
            with zipfile.ZipFile(file, "w") as archive:
                _write(saved, archive)
            file.flush()
            os.fsync(file.fileno())
        yield
        partial.replace(folder / FILE)
    except OSError as error:
        raise BookError(f"The run cannot be saved in {folder}: {error.strerror}. Choose another --out.") from None
    finally:
        partial.unlink(missing_ok=True)


def _write(saved: SavedRun, archive: zipfile.ZipFile) -> None:
    book, sampling = saved.book, saved.sampling
    own = book.trades.type.isin([PAYOFF, *(product.name for product in book.products)])
    tables = {name: table for name, table in vars(book).items() if isinstance(table, pd.DataFrame)}
    manifest = {
        "format": FORMAT,
        "jaxva": saved.release,
        "code": saved.code,
        "book": saved.digest,
        "input_hashes": fingerprints(book),
        "warnings": [*saved.warnings, *(_LEFT_OUT.format(own.name) for own in book.metrics)],
        "tables": list(tables),
        "funding_sets": saved.funding_sets,
        "metrics": [name for name in saved.metrics if name not in {own.name for own in book.metrics}],
        "payoffs": dict(zip(book.trades.trade_id[own], book.trades.netting_set[own], strict=True)),
        "seed": sampling.seed,
        "block_paths": sampling.size,
        "daily_paths": sampling.daily_size,
        "daily_every": sampling.daily_every,
        "batch_edges": [0, *(int(blocks.stop) for blocks in sampling.batches)],
        **saved.frame._asdict(),
    }
    archive.writestr("manifest.json", json.dumps(manifest))
    archive.writestr("book/book.toml", tomli_w.dumps(_portable(book.settings.document, book.folder or Path(), archive)))
    for name, table in (tables | {"trades": book.trades[~own].drop(columns=list(own_columns(book.products)))}).items():
        archive.writestr(f"book/{name}.parquet", table.drop(columns=["source", "line"]).to_parquet(index=False))
    for batch in range(len(sampling.batches)):
        for part in PARTS if sampling.daily_size else PARTS[:1]:
            with archive.open(f"{part}/{batch}.npy", "w", force_zip64=True) as member:
                np.save(member, saved.positions.read(batch, part), allow_pickle=False)


def _portable(value: Any, folder: Path, archive: zipfile.ZipFile) -> Any:
    """A setting as TOML has it. A file or a table that it names joins the archive, under a new name."""
    if isinstance(value, Mapping):
        return {str(key): _portable(item, folder, archive) for key, item in value.items() if item is not None}
    if isinstance(value, list | tuple):
        return [_portable(item, folder, archive) for item in value]
    name = f"files/{len(archive.namelist())}"
    if isinstance(value, pd.DataFrame):
        archive.writestr(f"book/{name}.csv", value.to_csv(index=value.index.name is not None))
        return f"{name}.csv"
    if isinstance(value, str | Path) and Path(value).suffix and (folder / value).is_file():
        archive.writestr(f"book/{name}{Path(value).suffix}", (folder / value).read_bytes())
        return name + Path(value).suffix
    value = value.item() if isinstance(value, np.number | np.bool_) else value
    return value if isinstance(value, str | int | float | date) else str(value)


def read_saved(folder: Path) -> SavedRun:
    """Every byte is read, and so checked against its member's CRC-32, before any is used."""
    path, remedy = folder / FILE, f"Make it again with `jaxva run BOOK --out {folder}`."
    if not path.is_file():
        raise BookError(f"{folder} holds no finished run: it has no {FILE}. Make one with `jaxva run BOOK --out DIR`.")
    scratch = Path(tempfile.mkdtemp(prefix="jaxva-"))
    positions = FundingPositions()
    weakref.finalize(positions, shutil.rmtree, scratch, ignore_errors=True)
    try:
        with zipfile.ZipFile(path) as archive:
            manifest = json.loads(archive.read("manifest.json"))
            if manifest["format"] not in range(1, FORMAT + 1):
                raise BookError(
                    f"{path} is in format {manifest['format']}, from jaxva {manifest.get('jaxva')}, and this release "
                    f"reads formats up to {FORMAT}. Upgrade jaxva. Or: {remedy}"
                )
            return _read(archive, manifest, positions, scratch)
    except BookError:
        raise
    except _DAMAGE as error:
        raise BookError(f"{path} is damaged, and is not used ({error}). {remedy}") from None


def _read(
    archive: zipfile.ZipFile, manifest: Mapping[str, Any], positions: FundingPositions, scratch: Path
) -> SavedRun:
    book = _book(archive, manifest["tables"], scratch)
    if manifest["format"] == 1:  # which knew only sums on the grid
        book = with_simulation(book, integration=ON_THE_GRID)
    batches = tuple(range(*ends) for ends in pairwise(manifest["batch_edges"]))
    daily = manifest.get("daily_paths", 0), manifest.get("daily_every", 1)
    sampling = Sampling(
        manifest["seed"], manifest["block_paths"], batches, book.settings.simulation.pfe_quantile, 1, 0, *daily
    )
    for batch, blocks in enumerate(batches):
        few = sampling.daily_size * len(sampling.daily_blocks(blocks))
        arrays = []
        for part, paths in zip(PARTS, [len(blocks) * sampling.size, *[few] * 2 * bool(few)], strict=False):
            arrays.append(np.load(io.BytesIO(archive.read(f"{part}/{batch}.npy")), allow_pickle=False))
            if arrays[-1].shape[1:] != (len(manifest["funding_sets"]), paths):
                raise ValueError(f"{part} of batch {batch} has the shape {arrays[-1].shape}")
        positions.keep(batch, KeptPositions(arrays[0], Refinement(*arrays[1:]) if few else None))
    frame = PathFrame(**{name: manifest[name] for name in PathFrame._fields if name in manifest})
    return SavedRun(
        book=book,
        frame=frame._replace(assets=[AssetShape(*own[:-1], tuple(own[-1])) for own in frame.assets]),
        sampling=sampling,
        funding_sets=manifest["funding_sets"],
        metrics=manifest["metrics"],
        positions=positions,
        release=manifest["jaxva"],
        code=manifest.get("code", ""),
        digest=manifest.get("book") or book_digest(book),
        warnings=tuple(manifest["warnings"] if "warnings" in manifest else doubts_on(book)),
        lost=manifest["payoffs"],
    )


def _book(archive: zipfile.ZipFile, names: list[str], scratch: Path) -> Book:
    """Validated afresh, which fills in whatever a later release has added to the tables."""
    tables = {name: pd.read_parquet(io.BytesIO(archive.read(f"book/{name}.parquet"))) for name in names}
    archive.extractall(scratch, [name for name in archive.namelist() if name.startswith(("book/files/", "book/book."))])
    return load(scratch / "book", **tables)
