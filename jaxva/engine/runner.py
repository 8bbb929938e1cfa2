"""The one loop over blocks of paths, for every command: devices, processes, progress and checkpoints."""

from collections import deque
from collections.abc import Callable, Iterable, Iterator, Sequence
from concurrent.futures import ThreadPoolExecutor
from dataclasses import dataclass, field, replace
from itertools import islice
from threading import Lock

import equinox as eqx
import jax
import numpy as np
from jaxtyping import PyTree

from jaxva.core.activity import doing
from jaxva.core.compiler import arrays_of, compiled
from jaxva.engine.checkpoint import Checkpoint
from jaxva.engine.processes import agree, exchange, own_share

Progress = Callable[[int, int], None]  # steps done, and steps in all


class Kernel:
    """`function(*shared, block)`, compiled when it is first called. The blocks take the local devices in turn."""

    def __init__(self, function: Callable[..., PyTree], *shared: PyTree) -> None:
        arrays, rest = eqx.partition(shared, eqx.is_array)
        self._copies = [eqx.combine(jax.device_put(arrays, device), rest) for device in jax.local_devices()]
        self._arrays = list(map(arrays_of, self._copies))
        self._function, self._executables, self._compiling = function, [], Lock()

    def compile(self) -> None:
        with self._compiling, jax.enable_x64(True):
            if not self._executables:
                stage = compiled(self._function, "repeated")
                self._executables = [stage.executable(*copy, np.uint32(0)) for copy in self._copies]

    def __call__(self, block: int) -> PyTree:
        self.compile()
        device = block % len(self._copies)
        return jax.block_until_ready(self._executables[device]([*self._arrays[device], np.uint32(block)]))


def mean_of(results: Iterable[PyTree]) -> PyTree:
    """Added in the order given, so that no rounding depends on who simulated what."""
    total, count = None, 0
    for result in results:
        total = result if total is None else jax.tree.map(np.add, total, result)
        count += 1
    return jax.tree.map(lambda values: values / count, total)


@dataclass
class _Count:
    """Of the passes that a command has begun, and of the batches that it took from its checkpoint."""

    passes: int = 0
    resumed: int = 0


@dataclass(frozen=True)
class Runner:
    """Takes one command's passes over the paths. Under `jax.distributed` every process makes the same calls.

    `identity` says what the command was asked, so that processes and checkpoints can prove that they agree.
    """

    progress: Progress | None = None
    checkpoint: Checkpoint | None = None
    identity: str = ""
    count: _Count = field(default_factory=_Count)

    def part(self, number: int, parts: int) -> "Runner":
        """For one of several equal parts of the work, whose progress is reported as that of the whole."""
        whole = self.progress
        return replace(self, progress=whole and (lambda done, total: whole(number * total + done, parts * total)))

    def batches(
        self,
        work: Callable[[int], PyTree],
        batches: Sequence[range],
        combine: Callable[[Iterable[PyTree]], PyTree] = mean_of,
        keep: Callable[[int, PyTree], PyTree] = lambda number, batch: batch,
    ) -> list[PyTree]:
        """Each batch's result: `combine` of what `work` gives for its blocks, in NumPy arrays.

        `keep` sees each batch's number and result as it comes, and returns what is to be held of it.
        """
        prefix = f"pass{self.count.passes}-" if self.count.passes else ""
        self.count.passes += 1
        finished = {}

        def accept(number: int, batch: PyTree) -> None:
            finished[number] = keep(number, batch)
            activity.text = f"Simulating, pass {self.count.passes}: {len(finished)} of {len(batches)} batches"
            if self.progress:
                self.progress(len(finished), len(batches))

        with doing("Simulating") as activity:
            for number in range(len(batches)):
                if self.checkpoint and (batch := self.checkpoint.load(f"{prefix}{number}")) is not None:
                    accept(number, batch)
            self.count.resumed += len(finished)
            wanted = agree(self.identity, [number for number in range(len(batches)) if number not in finished])
            own = [batches[number] for number in own_share(wanted)]
            results = _in_order(work, (block for blocks in own for block in blocks))
            made = exchange((combine(islice(results, len(blocks))) for blocks in own), len(wanted))
            for number, batch in zip(wanted, made, strict=True):
                if self.checkpoint:
                    self.checkpoint.save(f"{prefix}{number}", batch)
                accept(number, batch)
        return [finished[number] for number in range(len(batches))]

    def means(self, work: Callable[[int], PyTree], batches: Sequence[range]) -> PyTree:
        """The mean of `work` over each batch's blocks, with a leading axis of batches."""
        return jax.tree.map(lambda *own: np.stack(own), *self.batches(work, batches))


def _in_order(work: Callable[[int], PyTree], blocks: Iterable[int]) -> Iterator[PyTree]:
    """At least two blocks are in flight, so that the host's work on one overlaps a device's on another."""

    def fetched(block: int) -> PyTree:
        with jax.enable_x64(True):
            return jax.device_get(work(block))

    threads, pending = max(jax.local_device_count(), 2), deque()
    with ThreadPoolExecutor(threads) as pool:
        for block in blocks:
            pending.append(pool.submit(fetched, block))
            if len(pending) > threads:
                yield pending.popleft().result()
        while pending:
            yield pending.popleft().result()
