"""The `[model.*]` and `[correlations]` tables of book.toml."""

from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from jaxva.book.section import Section, is_number
from jaxva.book.tenors import resolve

MAX_FACTORS = 5
MAX_VOLATILITY = 5.0
MAX_RATE_VOLATILITY = 0.1
MEAN_REVERSION = (-0.2, 10.0)

Steps = tuple[tuple[str, float], ...]  # (the tenor that a level holds up to, the level); the last holds for ever


@dataclass(frozen=True)
class ModelInput:
    """One `[model.NAME]` table, with an entry in `mean_reversion` and `volatility` for each factor."""

    mean_reversion: tuple[float, ...]
    volatility: tuple[Steps, ...]
    currency: str | None = None
    fx_jump: Mapping[str, float] = field(default_factory=dict)


def read_model(section: Section, today: np.datetime64) -> ModelInput:
    reversions = _per_factor(section.raw("mean_reversion", []))
    for value in reversions:
        if not is_number(value, *MEAN_REVERSION):
            section.fault("mean_reversion", f"is {value!r}, but must be a number from %g to %g." % MEAN_REVERSION)
    volatilities = tuple(_steps(value, section, today) for value in _per_factor(section.raw("volatility", [])))
    if len(volatilities) > MAX_FACTORS:
        section.fault("volatility", f"has {len(volatilities)} factors, and the limit is {MAX_FACTORS}.")
    if reversions and volatilities and len(reversions) != len(volatilities):
        section.fault("mean_reversion", "and volatility must have one entry each for every factor.")
    jumps = section.section("fx_jump")
    model = ModelInput(
        mean_reversion=tuple(reversions),
        volatility=volatilities,
        currency=section.text("currency", None),
        fx_jump={currency: jumps.number(currency, low=-0.99, high=10) for currency in sorted(jumps.values)},
    )
    section.refuse_the_rest()
    return model


def _per_factor(value: Any) -> list[Any]:
    return list(value) if isinstance(value, list | tuple) else [value]


def _steps(value: Any, section: Section, today: np.datetime64) -> Steps:
    """A volatility: a number, or a table such as `{ 2Y = 0.012, 10Y = 0.009 }`."""
    steps = dict(value) if isinstance(value, Mapping) and value else {"": value}
    ends = {tenor: resolve(tenor, today) if tenor else today + 1 for tenor in steps}
    for tenor, level in steps.items():
        end = ends[tenor]
        if end is None or end <= today or list(ends.values()).count(end) > 1:
            section.fault("volatility", f'has the key "{tenor}". Each must be a different tenor or future date.')
            return ()
        if not is_number(level, 0, MAX_VOLATILITY):
            section.fault("volatility", f"is {level!r}, but must be a decimal from 0 to {MAX_VOLATILITY:g}.")
    return tuple(sorted(steps.items(), key=lambda step: str(ends[step[0]])))


def read_correlations(section: Section) -> dict[str, float]:
    return {key: section.number(key, low=-1, high=1) for key in sorted(section.values)}
