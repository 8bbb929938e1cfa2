"""How the paths are cut into blocks and batches, within the memory budget."""

from itertools import pairwise
from typing import TYPE_CHECKING, NamedTuple

import jax
import numpy as np
from jaxtyping import PyTree

from jaxva.book.settings import Simulation
from jaxva.core.errors import BookError
from jaxva.value.portfolio import valuer_cells

if TYPE_CHECKING:
    from jaxva.engine.plan import Layout

MAX_BATCHES, _DAILY_BATCHES = 32, 16
_DAILY_CELLS = 2e5  # days times paths in one daily block, unless that leaves too few paths
_FEWEST_DAILY_PATHS = 64
_MANY_ROWS = 200  # from which fewer blocks have daily paths
_LARGEST_BLOCK, _SMALLEST_BLOCK = 512, 128
_CELLS = 2**20  # rows times paths on one date, beyond which a block falls out of the processor's cache
_QUANTILE_CELLS = 2.5e9  # exposures that are partitioned for `pfe`
_PROCESS = 0.5e9  # bytes for Python, the libraries and the compiler


class TooManyDates(BookError):
    """The grid fits the memory budget, and the daily timeline does not. At most this `share` of its dates would."""

    share = 1.0

    def with_share(self, share: float) -> "TooManyDates":
        """So that it is raised with no name, which would tie it to its traceback and keep the layouts in memory."""
        self.share = share
        return self


class Sampling(NamedTuple):
    """A block is one scramble of `size` paths. A batch is consecutive blocks, and the unit of all sharing and saving.

    `pfe` comes from the first `quantile_blocks` of each batch. `memory` is the estimate in bytes.
    The first `daily_size` paths of every `daily_every`-th block of a batch are also followed day by day.
    """

    seed: int
    size: int
    batches: tuple[range, ...]
    quantile: float
    quantile_blocks: int
    memory: float
    daily_size: int = 0
    daily_every: int = 1

    def daily_blocks(self, blocks: range) -> range:
        """Those of a batch that have daily paths."""
        return blocks[:: self.daily_every] if self.daily_size else blocks[:0]

    def first(self, blocks: int) -> "Sampling":
        """Only so many blocks, of the same size, so that they run on the same compiled code."""
        return self._replace(batches=split(blocks, len(self.batches)))

    @property
    def blocks(self) -> int:
        return self.batches[-1].stop

    @property
    def paths(self) -> int:
        return self.size * self.blocks

    @property
    def daily_paths(self) -> int:
        return self.daily_size * sum(len(self.daily_blocks(blocks)) for blocks in self.batches)

    @property
    def weights(self) -> list[int]:
        """The batches' sizes in blocks, by which their means are weighted."""
        return [len(blocks) for blocks in self.batches]


def split(blocks: int, batches: int) -> tuple[range, ...]:
    edges = np.linspace(0, blocks, min(blocks, batches) + 1).astype(int)
    return tuple(range(*ends) for ends in pairwise(edges))


def choose_sampling(simulation: Simulation, layout: "Layout", reach: int) -> Sampling:
    """Blocks are as large as leaves 16 of them, for the standard error, and fits the cache and the budget.

    `reach` is the last day that random numbers are laid out for.
    """
    paths, budget, (fixed, per_path) = simulation.paths, simulation.memory_gb * 1e9, _memory(layout)
    tail = int(2 ** np.ceil(np.log2(4 / (1 - simulation.pfe_quantile))))
    smallest = max(tail, _SMALLEST_BLOCK) if simulation.pfe_quantile > 0.95 else min(_SMALLEST_BLOCK, _power(paths / 4))
    if 4 * smallest > paths:
        raise BookError(f"pfe_quantile {simulation.pfe_quantile} needs at least {4 * smallest:,} paths. Raise paths.")
    if fixed + per_path * smallest > budget:
        raise BookError(
            f"This run needs about {(fixed + per_path * smallest) / 1e9:.2f} GB, and memory_gb is {budget / 1e9:g}. "
            "Raise it under [simulation], or use a coarser grid."
        )
    size = max(
        _power(min(_LARGEST_BLOCK, paths / 16, _CELLS / layout.valuer.rows, (budget - fixed) / per_path)), smallest
    )
    blocks = -(-paths // size)
    batches = split(blocks, MAX_BATCHES if layout.daily is None else _DAILY_BATCHES)
    cells = size * len(batches) * layout.valuer.rows * len(layout.valuer.step)
    quantile_blocks = max(int(_QUANTILE_CELLS // cells), 1)
    sampling = Sampling(
        simulation.seed, size, batches, simulation.pfe_quantile, quantile_blocks, fixed + per_path * size
    )
    if layout.daily is None:
        return sampling
    daily_size = min(size, max(_power(_DAILY_CELLS / reach), tail // 2, _FEWEST_DAILY_PATHS))
    every = 2 if layout.valuer.rows < _MANY_ROWS else 16
    fixed, per_path = _memory(layout.daily.layout)
    held = _memory(layout.daily.layout, building=False)[0] - _PROCESS - _indices(layout.holdings)  # beside the grid's
    memory = max(sampling.memory + held, fixed + per_path * daily_size)
    if memory > budget:
        raise TooManyDates(
            f"This run needs about {memory / 1e9:.2f} GB, and memory_gb is {budget / 1e9:g}. Raise it under "
            f"[simulation], or set integration_dates below the {len(layout.daily.layout.valuer.step):,} that it has."
        ).with_share((budget - _PROCESS) / (memory - _PROCESS))
    return sampling._replace(memory=memory, daily_size=daily_size, daily_every=every)


def _power(limit: float) -> int:
    return 2 ** int(np.log2(max(limit, 1)))


def _memory(layout: "Layout", building: bool = True) -> tuple[float, float]:
    """Bytes that do not depend on the block, and bytes for each of its paths, with two blocks in flight."""
    width = np.dtype(layout.precision).itemsize
    weights, features = np.sum([valuer_cells(panel) for panel in layout.valuers], axis=0)
    model, rows, dates = layout.market.model, layout.valuer.rows, len(layout.valuer.step)
    states = len(layout.steps) * 6 * (sum(model.member.shape) + len(model.correlations.drivers))
    states += len(layout.steps) * 5 * len(layout.issuers)
    numbers = states + 2 * features + rows * (dates + 24) + 12 * len(layout.holdings.gates.day)
    overlays = np.sum([own.memory for own in layout.adjustments], axis=0)
    profiles = MAX_BATCHES * 64 if layout.early is None else _DAILY_BATCHES * 32
    scratch = building * min(8, 12 / len(model.member))  # the weights in float64, one asset at a time
    fixed = _PROCESS + _indices(layout._replace(daily=None)) + weights * (scratch + width) + profiles * rows * dates
    return float(fixed + overlays[0]), float(2 * (width * numbers + overlays[1]))


def _indices(layout: PyTree) -> float:
    """Bytes for a layout's arrays: on the host, on the device, and as they are worked on."""
    return 3 * sum(leaf.nbytes for leaf in jax.tree.leaves(layout) if isinstance(leaf, np.ndarray))
