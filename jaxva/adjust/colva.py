"""What collateral earns over the discount rate: colva = ∫ E[D C (collateral rate - discount rate)] dt."""

from typing import NamedTuple

from jaxva.adjust.bank import Bank
from jaxva.adjust.protocol import BoundIntegrand, Contribution, ExposureState, MemoryUse, PricingContext
from jaxva.core.metric import Metric
from jaxva.resolve.resolved import Resolved
from jaxva.value.valuer import PathBlock

METRICS = (Metric("colva", meaning="Spread paid on collateral held", level="unit", counterparty_default="absent"),)


class CollateralCost(NamedTuple):
    metrics: tuple[Metric, ...] = METRICS
    memory: MemoryUse = MemoryUse()

    def build(self, context: PricingContext) -> "CollateralCost":
        return self

    def bind(self, block: PathBlock, bank: Bank) -> BoundIntegrand:
        def read(_: None, state: ExposureState) -> Contribution:
            assert state.funding.interest is not None
            return Contribution({"colva": (state.discount * state.funding.interest).mean(axis=1)})

        return BoundIntegrand(None, read)


def lay_out(resolved: Resolved) -> CollateralCost | None:
    return None if resolved.interest is None else CollateralCost()
