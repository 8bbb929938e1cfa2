"""The report of a results folder, in which a run, its sensitivities and its own-credit check may meet."""

import json
from collections.abc import Mapping
from pathlib import Path
from typing import Any

import pandas as pd

from jaxva.report.files import read_result
from jaxva.report.page import render

_SHOWN = {
    "run": ("xva", "exposure", "accounts", "funding_positions", "capital"),
    "greeks": ("largest_risks",),
    "own_credit": ("own_credit_verdict",),
}


def report_for(out: Path, work: str, tables: Mapping[str, pd.DataFrame], info: Mapping[str, Any]) -> dict[str, str]:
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


def _book(info: Mapping[str, Any]) -> str:
    """What says that two pieces of work are on one book, whatever their paths and seeds."""
    settings = {key: value for key, value in info["settings"].items() if key != "simulation"}
    return json.dumps([settings, info["input_hashes"] | {"settings": ""}], sort_keys=True, default=str)


def _earlier(out: Path, work: str, info: Mapping[str, Any]) -> tuple[dict[str, pd.DataFrame], Mapping[str, Any]] | None:
    try:
        theirs = json.loads((out / f"{work}.json").read_text("utf-8"))
        if _book(theirs) != _book(info):
            return None
        return {name: read_result(out / f"{name}.csv") for name in _SHOWN[work] if name in theirs["tables"]}, theirs
    except (OSError, ValueError, KeyError, TypeError):  # absent, or not ours: the report does without
        return None
