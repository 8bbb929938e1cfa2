"""The views tables."""

from jaxva.engine.driver import Outcome
from jaxva.engine.plan import Plan
from jaxva.report.findings import Findings


def views_findings(plan: Plan, outcome: Outcome, so_far: Findings) -> Findings:
    return Findings()
