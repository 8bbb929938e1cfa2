"""`Metric`: the name, meaning, level and sign of a figure in the tables."""

from collections.abc import Callable, Iterable
from dataclasses import KW_ONLY, dataclass
from typing import Literal

from jaxtyping import Array, Float

# The figures that a desk asks for first, each with the metric that stands for it.
DESK_NAMES = {"CVA": "ucva", "DVA": "dva", "FVA": "fva", "MVA": "mva", "KVA": "kva"}
CVA_MEANS = (
    "CVA is the metric ucva: the loss on counterparties' default, with the bank taken as default-free. "
    "DVA counts only a default that comes first, and so does the CVA that matches it, ftdcva."
)


def metric_named(word: str) -> str:
    """The metric that a user means: `cva` is `ucva`, and a desk's names may be in capitals."""
    return "ucva" if word.casefold() == "cva" else DESK_NAMES.get(word, word)


def metrics_named(words: str | Iterable[str]) -> tuple[list[str], tuple[str, ...]]:
    """The distinct metrics that the words name, and a note on which CVA is meant if one of them is `cva`."""
    words = [words] if isinstance(words, str) else list(map(str, words))
    notes = (CVA_MEANS,) if "cva" in map(str.casefold, words) else ()
    return list(dict.fromkeys(map(metric_named, words))), notes


@dataclass(frozen=True)
class Metric:
    """A valuation adjustment, or any other expected integral over time. Pass your own to `load` as `metrics`.

    Args:
        name: What the tables call it, such as `"stressed_cva"`.
        function: Takes one date's exposure state, and returns an amount per year for each netting set and path. The
            metric is the mean over paths of its integral over time, so multiply by `state.discount` for a value
            today. The built-in metrics have none, as each belongs to an `Adjustment` that computes several at once.
        meaning: A few words for the report.
        benefit: Whether the bank gains when it rises, which gives a hedge and a stress loss their signs.
        level: The lowest level at which it exists. A `unit` is the part of a netting set in one funding set.
        counterparty_default: Whether the counterparty's default enters it. Where it does not, neither does an
            `fx_jump`. Under `"unless_replaced"` it enters but for the sets with ISDA 2009 close-out.
        headline: Whether the tables list it among the first.

    Examples:
        >>> peak = jaxva.Metric("large_exposure", lambda state: state.discount * (state.exposure > 5e6))
    """

    name: str
    function: Callable[..., Float[Array, "set path"]] | None = None
    _: KW_ONLY
    meaning: str = ""
    benefit: bool = False
    level: Literal["netting_set", "unit", "funding_set"] = "netting_set"
    counterparty_default: Literal["enters", "absent", "unless_replaced"] = "enters"
    headline: bool = False
