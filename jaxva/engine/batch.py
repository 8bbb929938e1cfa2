"""A finished batch of blocks, and its form as bytes."""

import io
from collections.abc import Iterable
from typing import NamedTuple

import jax
import numpy as np
from jaxtyping import Float

from jaxva.engine.block import BlockMeans


class Batch(NamedTuple):
    """Means over some paths. `position` is each funding set's, undiscounted and in single precision, on each path."""

    tally: BlockMeans
    pfe: Float[np.ndarray, "date column"] | None
    position: Float[np.ndarray, "date funding path"] | None


def combine(blocks: Iterable[Batch]) -> Batch:
    """Added in the order given, so that no rounding depends on who simulated what."""
    total, quantiles, positions = None, [], []
    for block in blocks:
        total = block.tally if total is None else jax.tree.map(np.add, total, block.tally)
        quantiles += [] if block.pfe is None else [block.pfe]
        positions.append(block.position)
    mean = jax.tree.map(lambda values: values / len(positions), total)
    return Batch(mean, np.mean(quantiles, axis=0), np.concatenate(positions, axis=2))


def to_bytes(batch: Batch) -> bytes:
    arrays = {f"{group}.{name}": values for group, own in batch.tally._asdict().items() for name, values in own.items()}
    buffer = io.BytesIO()
    np.savez(buffer, allow_pickle=False, pfe=np.asarray(batch.pfe), position=np.asarray(batch.position), **arrays)
    return buffer.getvalue()


def from_bytes(data: bytes) -> Batch:
    with np.load(io.BytesIO(data), allow_pickle=False) as arrays:
        groups = [
            {key.split(".")[1]: arrays[key] for key in arrays if key.startswith(f"{group}.")}
            for group in BlockMeans._fields
        ]
        return Batch(BlockMeans(*groups), arrays["pfe"], arrays["position"])
