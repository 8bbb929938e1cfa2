"""Typed reading of one table of book.toml, with a message for every key that is wrong or unknown."""

import math
from collections.abc import Callable, Collection, Mapping
from typing import Any

from jaxva.core.errors import Faults, suggest

REQUIRED: Any = object()


class Section:
    """One table of book.toml, read key by key.

    A faulty key is reported and read as its default, or None, so that reading can go on to the next.
    """

    def __init__(self, values: object, path: str, faults: Faults) -> None:
        self.path, self.faults = path, faults
        self.asked: set[str] = set()
        self.values: Mapping[str, Any] = values if isinstance(values, Mapping) else {}
        if not isinstance(values, Mapping):
            faults.add(f"book.toml: {path} must be a table, written [{path}], but is {values!r}.")

    def fault(self, key: str, message: str) -> None:
        """Report what is wrong with a key, naming the file and the table."""
        self.faults.add(f"book.toml: {f'[{self.path}] ' if self.path else ''}{key} {message}")

    def raw(self, key: str, default: object = REQUIRED) -> Any:
        """A key's value as TOML gave it, unchecked. A key with no default is required."""
        self.asked.add(key)
        if key not in self.values and default is REQUIRED:
            self.fault(key, "is missing. Add it.")
            return None
        return self.values.get(key, default)

    def section(self, key: str) -> "Section":
        """The table under a key, which is empty if the key is absent."""
        return Section(self.raw(key, {}), f"{self.path}.{key}".lstrip("."), self.faults)

    def _checked(self, key: str, default: object, fine: Callable[[Any], object], wanted: str) -> Any:
        value = self.raw(key, default)
        if key not in self.values or fine(value):
            return value
        self.fault(key, f"is {value!r}, but must be {wanted}.")
        return None if default is REQUIRED else default

    def text(self, key: str, default: object = REQUIRED) -> str:
        return self._checked(key, default, lambda v: isinstance(v, str) and v.strip(), "text in quotes")

    def flag(self, key: str, default: object = REQUIRED) -> bool:
        return self._checked(key, default, lambda v: isinstance(v, bool), "true or false")

    def choice(self, key: str, choices: Collection[str], default: object = REQUIRED) -> str:
        return self._checked(
            key, default, lambda v: isinstance(v, str) and v in choices, f"one of {', '.join(choices)}"
        )

    def number(self, key: str, default: object = REQUIRED, low: float = -math.inf, high: float = math.inf) -> float:
        return self._checked(key, default, lambda v: is_number(v, low, high), f"a number from {low:g} to {high:g}")

    def integer(self, key: str, default: object = REQUIRED, low: int = 0, high: int = 2**31 - 1) -> int:
        wanted = f"a whole number from {low:,} to {high:,}"
        value = self._checked(key, default, lambda v: is_number(v, low, high) and v == int(v), wanted)
        return int(value) if isinstance(value, float) else value

    def refuse_the_rest(self) -> None:
        """Report every key that nothing has asked for."""
        for key in sorted(set(self.values) - self.asked, key=str):
            self.fault(f'"{key}"', f"is not a known key. {suggest(key, self.asked)}")


def is_number(value: object, low: float = -math.inf, high: float = math.inf) -> bool:
    """Whether the value is a finite number from `low` to `high`. A boolean is not one."""
    return (
        isinstance(value, int | float) and not isinstance(value, bool) and low <= value <= high and abs(value) < 1e300
    )
