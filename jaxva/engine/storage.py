"""A batch's results as bytes, for checkpoints and for other processes: arrays and JSON, and never a pickle."""

import io
import json
from collections.abc import Callable
from typing import TypeVar

import numpy as np
from jaxtyping import PyTree

Record = TypeVar("Record", bound=type)
_RECORDS: dict[str, Callable[..., object]] = {"tuple": lambda *items: items, "list": lambda *items: list(items)}


def storable(record: Record) -> Record:
    """Let a named tuple be part of a batch's results."""
    _RECORDS[record.__name__] = record
    return record


def to_bytes(tree: PyTree) -> bytes:
    """`tree` holds arrays in dicts, lists, tuples and `storable` records."""
    arrays = []

    def outline(node: PyTree) -> PyTree:
        if isinstance(node, dict):
            return {key: outline(item) for key, item in node.items()}
        if isinstance(node, tuple | list):
            return [type(node).__name__, *map(outline, node)]
        if node is None:
            return None
        arrays.append(np.asarray(node))
        return len(arrays) - 1

    buffer, shape = io.BytesIO(), np.array(json.dumps(outline(tree)))
    np.savez(buffer, *arrays, outline=shape, allow_pickle=False)
    return buffer.getvalue()


def from_bytes(data: bytes) -> PyTree:
    with np.load(io.BytesIO(data), allow_pickle=False) as arrays:

        def filled(node: PyTree) -> PyTree:
            if isinstance(node, dict):
                return {key: filled(item) for key, item in node.items()}
            if isinstance(node, list):
                return _RECORDS[node[0]](*map(filled, node[1:]))
            return None if node is None else arrays[f"arr_{node}"]

        return filled(json.loads(str(arrays["outline"])))
