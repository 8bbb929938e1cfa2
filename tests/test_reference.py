"""Whole runs against figures from other engines; `reference/README.md` has their source and accuracy."""

import numpy as np
import pandas as pd
import pytest
from books import REFERENCE

import jaxva

KEYS = {"npv": ["trade_id"], "xva": ["level", "name", "metric"], "exposure": ["level", "name", "date"]}


@pytest.fixture(scope="module", params=["one_swap", "mirror", "mixed", "csa"])
def paired(request):
    """Each table, beside the reference's columns under the prefix `their_`."""
    result, tables = jaxva.run(REFERENCE / request.param), {}
    for name, keys in KEYS.items():
        expected = pd.read_csv(REFERENCE / request.param / "expected" / f"{name}.csv").set_index(keys)
        found = result.tables[name].astype(dict.fromkeys(keys, str)).set_index(keys)
        tables[name] = expected.add_prefix("their_").join(found)
    return tables


def test_values_today_agree(paired):
    np.testing.assert_allclose(paired["npv"].npv, paired["npv"].their_npv, atol=0.01)


def test_adjustments_agree_within_the_references_own_error(paired):
    xva = paired["xva"].drop("sfva", level="metric")
    assert (abs(xva.value - xva.their_value) <= 0.01 * xva.their_value + 3 * xva.stderr + 1).all()


def test_exposures_agree(paired):
    for _, own in paired["exposure"].groupby("name"):
        for column in own.columns[own.columns.str.startswith("their_")]:
            peak = own[["their_epe", "their_ene", column]].max(axis=None)
            np.testing.assert_allclose(own[column.removeprefix("their_")], own[column], atol=0.03 * peak)
