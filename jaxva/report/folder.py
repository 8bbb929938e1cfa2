"""The report of a results folder, in which a run, its sensitivities and its own-credit check may meet."""

from collections.abc import Mapping
from pathlib import Path

import pandas as pd

from jaxva.report.files import read_result
from jaxva.report.ownership import RunRecord, read_record, same_book
from jaxva.report.page import render

_SHOWN = {
    "run": ("xva", "exposure", "accounts", "funding_positions", "capital"),
    "greeks": ("largest_risks", "desk_risk", "ladders", "jump_to_default", "allocation"),
    "own_credit": ("own_credit_verdict",),
}


def report_for(out: Path, work: str, tables: Mapping[str, pd.DataFrame], info: RunRecord) -> dict[str, str]:
    """report.html with the tables of `work`, and those of other work on the same book that `out` holds.

    Nothing unless a run is among them.
    """
    if work not in _SHOWN:
        return {}
    found = {other: (tables, info) if other == work else _earlier(out, other, info) for other in _SHOWN}
    if found["run"] is None:
        return {}
    shown = {name: table for own in found.values() if own for name, table in own[0].items()}
    return {"report.html": render(shown, found["run"][1])}


def _earlier(out: Path, work: str, info: RunRecord) -> tuple[dict[str, pd.DataFrame], RunRecord] | None:
    theirs = read_record(out, work)
    if theirs is None or not same_book(theirs, info):
        return None
    try:
        return {name: read_result(out / f"{name}.csv") for name in _SHOWN[work] if name in theirs["tables"]}, theirs
    except (OSError, ValueError):  # removed or damaged: the report does without
        return None
