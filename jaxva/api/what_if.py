"""`what_if`: what a change to a book would cost, against a finished run."""

import time
import warnings
from collections.abc import Callable, Sequence
from dataclasses import replace
from pathlib import Path

import jax
import pandas as pd

from jaxva.api.publish import describe_book, holds_its_folder, listed, runner_for, warn, write_work
from jaxva.api.result import Result
from jaxva.book.doubts import doubts_on_rows
from jaxva.book.io.table import Source
from jaxva.core.activity import doing
from jaxva.core.errors import BookError, BookWarning
from jaxva.engine.runner import Progress, Runner
from jaxva.incremental.cases import make_cases
from jaxva.incremental.changes import Changes, read_changes
from jaxva.incremental.rates import candidate_annuities, price_and_solve, with_twins
from jaxva.incremental.saved import OtherPaths, SavedRun
from jaxva.incremental.saved_file import read_saved
from jaxva.incremental.trial import Trial, in_groups
from jaxva.market.credit_layout import credit_curves
from jaxva.report.what_if import what_if_tables
from jaxva.resolve.jumps import jumping_names

_LOST = "A Payoff's or a Product's function cannot be saved. Run the book in Python, and give what_if the result."
_POOLED_CAPITAL = "kva_market depends on every trade of a funding set, and is left out. Two full runs give its change."
Tables = dict[str, pd.DataFrame]


def load_run(folder: str | Path) -> SavedRun:
    """Open a saved run once, for any number of calls of `what_if`.

    Args:
        folder: The folder that `run` was given as `out`.

    Returns:
        The run, whose `book` is the book that was run.

    Examples:
        >>> jaxva.run(book, paths=1024, out="monday")
        >>> saved = jaxva.load_run("monday")
    """
    with doing("Reading the saved run"):
        return read_saved(Path(folder))


@holds_its_folder
def what_if(
    run: Result | SavedRun | str | Path,
    trades: Source | None = None,
    *,
    remove: str | Sequence[str] = (),
    netting_sets: Source | None = None,
    against: str | Sequence[str] = (),
    break_even: bool = True,
    compare: bool = True,
    integration: str | None = None,
    out: str | Path | None = None,
    resume: bool = False,
    progress: Progress | None = None,
) -> Result:
    """Price a change to a book on the paths of a finished run: new trades, fewer trades, or another CSA.

    Args:
        run: A result of `run`, one of `load_run`, or the folder of a run.
        trades: A table like trades.csv, which may have the columns `action` (add, remove or move), `candidate` and
            `counterparty`.
        remove: The ids of trades to take out.
        netting_sets: The rows of netting sets that are new or change.
        against: Netting sets to try the trades in, each on its own, or `"all"`.
        break_even: Whether to solve for the rate at which a new trade pays for its adjustments.
        compare: Whether to price the change without thresholds and without netting too.
        integration: If given, it must be the run's own.
        out: A folder to write the tables to.
        resume: Whether to go on from the batches that a killed call left in `out`.
        progress: Called with the steps done and the steps in all.

    Returns:
        The tables `incremental`, with the change in each metric; `transfer_prices`, with what to charge; and
        `comparison`.

    Examples:
        >>> result = jaxva.run(book, paths=1024)
        >>> jaxva.what_if(result, remove="T3", compare=False).transfer_prices
    """
    started, one_off = time.perf_counter(), isinstance(run, str | Path)
    saved = load_run(run) if isinstance(run, str | Path) else run.saved if isinstance(run, Result) else run
    if not isinstance(saved, SavedRun):
        raise BookError("what_if needs a finished run: the result of jaxva.run, or the folder that it was written to.")
    if integration not in (None, taken := saved.book.settings.simulation.integration):
        raise BookError(
            f'A what-if integrates as its run did, which is "{taken}". Run the book again for "{integration}".'
        )
    changes = _changes(saved, trades, listed(remove), netting_sets, listed(against))
    on_inputs = list(
        dict.fromkeys([*saved.warnings, *doubts_on_rows(saved.book, changes.joining, changes.netting_sets)])
    )
    on_inputs += _new_jumps(saved, changes)
    warn(on_inputs)
    asked = changes.joining, changes.leaving, changes.netting_sets, break_even, compare, saved.frame
    runner = runner_for("what_if", saved.book, out, resume, progress, *asked)
    with jax.enable_x64(True):
        tables, doubts = _served(
            saved, lambda run: _price(run, changes, break_even, compare, not one_off, runner), runner
        )
    capital = saved.book.settings.capital
    info = {
        "valuation_date": str(saved.book.settings.today),
        "base_currency": saved.book.settings.base_currency,
        "candidates": len(changes.candidates),
        "paths": saved.sampling.paths,
        "integration": taken,
        "seed": saved.sampling.seed,
        "notes": [*changes.notes, *[_POOLED_CAPITAL] * (capital is not None and capital.market_risk is not None)],
        "warnings": [*on_inputs, *doubts],
        **describe_book(saved.book),
        "book": saved.digest,
        "removed": listed(remove),
        "against": listed(against),
        "seconds": {"total": time.perf_counter() - started},
    }
    if out is not None:
        write_work("what_if", tables, info, Path(out), saved.book, (trades, netting_sets))
    return Result(tables, info)


def _changes(
    saved: SavedRun, trades: Source | None, remove: list[str], netting_sets: Source | None, against: list[str]
) -> Changes:
    try:
        changes = read_changes(saved.book, trades, remove, netting_sets, against)
    except BookError as error:
        named = [name for name in saved.lost if f"(trade {name})" in str(error)]
        raise BookError(*error.faults, *(f"{name} is a payoff of the book. {_LOST}" for name in named)) from None
    touched = {*changes.joining.netting_set, *changes.leaving.netting_set, *changes.netting_sets.netting_set}
    if needed := [f"{home} holds the payoff {name}. {_LOST}" for name, home in saved.lost.items() if home in touched]:
        raise BookError(*needed)
    return changes


def _new_jumps(saved: SavedRun, changes: Changes) -> list[str]:
    """A name's jump moves every netting set of its funding set, and the saved positions hold only the run's jumps."""
    sets = saved.book.netting_sets
    kept = sets[~sets.netting_set.isin(changes.netting_sets.netting_set)]
    before, after = (
        jumping_names(saved.book),
        jumping_names(replace(saved.book, netting_sets=pd.concat([kept, changes.netting_sets]))),
    )
    return [
        f"The change alters whose fx_jump the funding set {name} has. Its fva, fda and equity_gain leave out what that "
        "does to its other netting sets. Two full runs give their change."
        for name in sorted(set(kept.funding_set))
        if before.get(name) != after.get(name)
    ]


def _served(saved: SavedRun, price: Callable[[SavedRun], Tables], runner: Runner) -> tuple[Tables, list[str]]:
    """On the run's own paths if they can serve. Else on those of a rerun, which is kept for the next such change."""
    run, doubts, tried = saved, [], []
    while True:
        try:
            return price(run), doubts
        except BookError as error:
            remedy = "A what-if keeps the run's market, model and fixings. To change those, run the book again."
            raise BookError(*error.faults, remedy) from None
        except OtherPaths as need:
            why = f"The saved run cannot serve this change: {need.reason}."
            if saved.lost:
                raise BookError(f"{why} The book would be run again, but it has payoffs. {_LOST}") from None
            if not doubts:
                doubts.append(f"{why} The whole book is simulated again, on other paths.")
                warnings.warn(doubts[0], BookWarning, stacklevel=3)
            if run is not saved or "again" not in saved.cache:
                if need.frame in tried:
                    raise BookError(f"{why} Nor can a rerun. Make the change in the book, and run that.") from None
                tried.append(need.frame)
                saved.cache["again"] = saved.again(need.frame, credit_curves(saved.book), runner)
            run = saved.cache["again"]


def _price(saved: SavedRun, changes: Changes, solve: bool, compare: bool, hold: bool, runner: Runner) -> Tables:
    stock, cases = make_cases(saved.book, changes, compare)
    twins = with_twins(saved, changes, stock, cases, solve)
    groups = in_groups(saved, [*cases, *twins.cases])
    trials = [Trial(saved, twins.stock, group, hold) for group in groups]
    found = [price_and_solve(trial, group, twins, runner) for trial, group in zip(trials, groups, strict=True)]
    samples, rates = (pd.concat(parts, ignore_index=True) for parts in zip(*found, strict=True))
    longest = max((trial.plan.resolved for trial in trials), key=lambda resolved: resolved.market.curves.horizon)
    weights = saved.sampling.weights
    return what_if_tables(samples, cases, weights, candidate_annuities(changes, longest), rates if solve else None)
