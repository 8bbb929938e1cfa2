"""Sharing batches between the processes that `jax.distributed` has joined."""

import itertools
from collections.abc import Iterator

import jax
import numpy as np
from jax._src import distributed
from jax.experimental import multihost_utils
from jaxtyping import PyTree

from jaxva.core.errors import BookError
from jaxva.engine.storage import from_bytes, to_bytes

_PATIENCE = 24 * 3600 * 1000  # milliseconds. A process that dies ends the wait at once
_meetings = itertools.count()


def _wait_for_all() -> None:
    """Gloo gives up on a process that is 30 seconds late, so all first meet at the coordinator, which waits."""
    client = distributed.global_state.client
    assert client is not None
    client.wait_at_barrier(f"jaxva {next(_meetings)}", _PATIENCE)


def _everyones(data: bytes) -> list[bytes]:
    _wait_for_all()
    lengths = multihost_utils.process_allgather(np.array(len(data)))
    padded = np.frombuffer(data.ljust(int(lengths.max()) + 1, b"\0"), np.uint8)
    return [
        row[:length].tobytes() for row, length in zip(multihost_utils.process_allgather(padded), lengths, strict=True)
    ]


def agree(identity: str, wanted: list[int]) -> list[int]:
    """The batches that the first process wants, once all are seen to hold the same book."""
    if jax.process_count() == 1:
        return wanted
    if len(set(_everyones(identity.encode()))) > 1:
        raise BookError("The processes were given different books, settings or code. Give each the same.")
    return list(_everyones(bytes(wanted))[0])


def own_share(numbers: list[int]) -> list[int]:
    return numbers[jax.process_index() :: jax.process_count()]


def exchange(own: Iterator[PyTree], count: int) -> Iterator[PyTree]:
    """All `count` batches in order, on every process, given each one's own share."""
    if jax.process_count() == 1:
        yield from own
        return
    for _ in range(0, count, jax.process_count()):
        batch = next(own, None)
        yield from (from_bytes(data) for data in _everyones(b"" if batch is None else to_bytes(batch)) if data)
