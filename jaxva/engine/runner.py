"""Spreading blocks of paths over this process's devices."""

from collections import deque
from collections.abc import Callable, Iterable, Iterator
from concurrent.futures import ThreadPoolExecutor
from threading import Lock
from typing import Any

import equinox as eqx
import jax
import numpy as np

from jaxva.core.compiler import compiled


class Kernel:
    """Calls `function(*shared, block)` on every local device, and then `finish(block, result)` on the host.

    Two blocks are always in flight, so that the host's work on one overlaps a device's on the other. With `variant`,
    each block calls the function that it names instead, which is compiled when first needed.
    """

    def __init__(
        self, function: Callable[..., Any], *shared: Any, variant: Callable[[int], Callable[..., Any]] | None = None
    ) -> None:
        arrays, rest = eqx.partition(shared, eqx.is_array)
        self.copies = [eqx.combine(jax.device_put(arrays, device), rest) for device in jax.local_devices()]
        self.variant, self.compiling = variant or (lambda _: function), Lock()
        self.executables = {function: self._compile(function)}

    def _compile(self, function: Callable[..., Any]) -> list[Any]:
        return [compiled(function, repeated=True).lower(*copy, np.uint32(0)).compile() for copy in self.copies]

    def _call(self, block: int) -> Any:
        function, device = self.variant(block), block % len(self.copies)
        with self.compiling:
            if function not in self.executables:
                self.executables[function] = self._compile(function)
        return jax.block_until_ready(self.executables[function][device](*self.copies[device], np.uint32(block)))

    def map(self, blocks: Iterable[int], finish: Callable[[int, Any], Any] = lambda _, result: result) -> Iterator[Any]:
        """The results in the order of `blocks`, whichever device made them."""

        def work(block: int) -> Any:
            with jax.enable_x64(True):
                return finish(block, self._call(block))

        threads, pending = max(len(self.copies), 2), deque()
        with ThreadPoolExecutor(threads) as pool:
            for block in blocks:
                pending.append(pool.submit(work, block))
                if len(pending) > threads:
                    yield pending.popleft().result()
            while pending:
                yield pending.popleft().result()
