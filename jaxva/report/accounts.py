"""The tables of accounting entries: what each scheme does to CET1 and to fair value."""

from collections.abc import Sequence

import numpy as np
import pandas as pd

from jaxva.adjust.accounts import Metrics, alternatives, rehypothecation_option, schemes, statement
from jaxva.core.estimates import mean_and_error
from jaxva.engine.plan import Plan
from jaxva.engine.simulation import SimulatedRun
from jaxva.report.findings import Findings
from jaxva.report.tables import stacked, swept

_HEADLINES = ["contra_asset", "contra_liability", "cet1_change", "fair_value_change"]


def accounts_findings(plan: Plan, outcome: SimulatedRun, so_far: Findings) -> Findings:
    """The accounts tables of a run, from the whole book's metrics in each batch."""
    batches = stacked([batch.means for batch in outcome.batches])
    metrics = {name: np.asarray(values).sum(axis=1) for name, values in (batches.units | batches.funding).items()}
    return Findings(accounts_tables(metrics, plan.sampling.weights))


def accounts_tables(metrics: Metrics, weights: Sequence[int]) -> dict[str, pd.DataFrame]:
    """The `entries` of every scheme with their standard errors, and the headline `accounts`.

    `metrics` are the book's, in independent batches of the sizes in `weights`.
    """
    main = schemes(metrics)
    lines = {name: statement(entries, metrics) for name, entries in (main | alternatives(metrics)).items()}
    lines["fva_fda"]["rehypothecation_option"] = rehypothecation_option(metrics)
    rows = [
        (scheme, entry, *swept(np.array(mean_and_error(np.asarray(samples), weights))))
        for scheme, own in lines.items()
        for entry, samples in own.items()
    ]
    entries = pd.DataFrame(rows, columns=["scheme", "entry", "value", "stderr"])
    accounts = entries.pivot(index="scheme", columns="entry", values="value").loc[list(main), _HEADLINES]
    return {"accounts": accounts.rename_axis(columns=None).reset_index(), "entries": entries}
