"""The regulators' parameters, from the data files in this folder, with a user's changes laid over them."""

import tomllib
from collections.abc import Mapping
from functools import cache
from pathlib import Path
from typing import Any

from jaxva.book.io.section import Section, is_number

Rules = Mapping[str, Any]
CLASSES = ("interest_rate", "fx", "credit", "equity", "commodity")  # of assets, in SA-CCR

_CORRELATIONS = ("correlation", "across", "with_indices", "_buckets", "other_", "related_", "_share", "_floor")
_DIVISORS = ("alpha", "duration_rate", "discount_rate", "days_a_year", "shortest_days", "lowest_rate", "horizon")


@cache
def published() -> Rules:
    """The regulators' parameters as shipped, by the name of each data file."""
    files = sorted(Path(__file__).parent.glob("*.toml"))
    return {path.stem: tomllib.loads(path.read_text(encoding="utf-8")) for path in files}


def read_rules(section: Section, usual: Rules) -> Rules:
    """`usual` but for the section's keys, each of which must have the form of the one that it replaces."""
    rules = {}
    for key, default in usual.items():
        if isinstance(default, Mapping):
            rules[key] = read_rules(section.section(key), default)
            continue
        low = 1e-6 if key in _DIVISORS else 0
        high = 1 if any(word in f"{section.path}.{key}" for word in _CORRELATIONS) else 1e9
        value = section.raw(key, default)
        if not _alike(value, default, low, high):
            section.fault(key, f"is {value!r}, but must have the form of {default!r}, within {low:g} to {high:g}.")
            value = default
        rules[key] = value
    section.refuse_the_rest()
    return rules


def _alike(value: object, usual: object, low: float, high: float) -> bool:
    if not isinstance(usual, list):
        return is_number(value, low, high)
    if not isinstance(value, list | tuple):
        return False
    if isinstance(usual[0], str):
        return all(isinstance(item, str) for item in value)
    return len(value) == len(usual) and all(_alike(a, b, low, high) for a, b in zip(value, usual, strict=True))
