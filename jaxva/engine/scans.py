"""Two ways to take a block of paths through its dates. They give the same result."""

from collections.abc import Callable
from functools import partial
from typing import NamedTuple

import jax
from jaxtyping import PyTree

from jaxva.simulate.timeline import RUN

# A derivative computes the function again, and so holds only its arguments.
_recomputed = partial(jax.checkpoint, prevent_cse=False)  # pyright: ignore[reportPrivateImportUsage]


class Stages(NamedTuple):
    """The work of one date. Only `advance` depends on the dates before."""

    value: Callable[..., PyTree]  # date -> values
    advance: Callable[..., tuple[PyTree, PyTree]]  # state, date, values -> the next state, and what was advanced
    read: Callable[..., PyTree]  # date, values, what was advanced -> the date's result


def date_by_date(stages: Stages, start: PyTree, dates: PyTree, in_runs: bool) -> PyTree:
    """Every date's result. A derivative holds every date's state and values, or with `in_runs` those of one run."""

    @_recomputed
    def from_values(state: PyTree, date: PyTree, values: PyTree) -> tuple[PyTree, PyTree]:
        state, advanced = stages.advance(state, date, values)
        return state, stages.read(date, values, advanced)

    def step(state: PyTree, date: PyTree) -> tuple[PyTree, PyTree]:
        return from_values(state, date, _recomputed(stages.value)(date))

    if in_runs:
        return _over_runs(partial(jax.lax.scan, step), start, dates)
    return jax.lax.scan(step, start, dates)[1]


def run_by_run(stages: Stages, start: PyTree, dates: PyTree, values_at_once: bool) -> PyTree:
    """Every date's result, with a run of dates read at once.

    On a few rows and paths one date is too little work: starting each operation takes longer than doing it.
    """

    def run(state: PyTree, dates: PyTree) -> tuple[PyTree, PyTree]:
        values = jax.vmap(stages.value)(dates) if values_at_once else jax.lax.map(_recomputed(stages.value), dates)
        state, advanced = jax.lax.scan(lambda state, given: stages.advance(state, *given), state, (dates, values))
        return state, jax.vmap(stages.read)(dates, values, advanced)

    return _over_runs(run, start, dates)


def _over_runs(run: Callable[..., tuple[PyTree, PyTree]], start: PyTree, dates: PyTree) -> PyTree:
    runs = jax.tree.map(lambda own: own.reshape(len(own) // RUN, RUN, *own.shape[1:]), dates)
    _, results = jax.lax.scan(_recomputed(run), start, runs)
    return jax.tree.map(lambda own: own.reshape(len(own) * RUN, *own.shape[2:]), results)
