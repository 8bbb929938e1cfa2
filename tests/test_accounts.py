import numpy as np
import pytest
from books import make_book, metric, swap

import jaxva
from jaxva.report.accounts import accounts_tables

NAMES = ("ucva", "cva_cl", "dva", "fva", "fda", "sfva", "fca", "fba", "equity_gain")
# Albanese and Andersen (2014), Table 2, in millions of dollars. The paper sets the equity gain to nothing.
CURVE_1 = dict(zip(NAMES, (210, 47, 163, 87, 87, 78, 272, 194, 0), strict=True))
CURVE_2 = dict(zip(NAMES, (210, 84, 324, 178, 178, 178, 572, 394, 0), strict=True))


def entries_of(metrics):
    tables = accounts_tables({name: np.full(2, float(value)) for name, value in metrics.items()}, [1, 1])
    return tables["entries"].set_index(["scheme", "entry"]).value


@pytest.mark.parametrize(
    ("metrics", "credit", "fva_fda", "fca_fba", "funding", "write_off", "ratios"),
    [
        (CURVE_1, (210, 210), (297, 297), (482, 241), (87, 87, 272, 30), 241, (3.13, 0.35)),
        (CURVE_2, (210, 408), (388, 586), (782, 478), (178, 178, 572, 70), 304, (3.21, 0.39)),
    ],
)
def test_table_2_follows_from_its_metrics(metrics, credit, fva_fda, fca_fba, funding, write_off, ratios):
    found = entries_of(metrics)
    for scheme, (asset, liability) in {"credit_only": credit, "fva_fda": fva_fda, "fca_fba": fca_fba}.items():
        assert (found[scheme, "contra_asset"], found[scheme, "contra_liability"]) == (asset, liability)
        assert found[scheme, "cet1_change"] == -asset
    parts = [found[s, f"funding_contra_{side}"] for s in ("fva_fda", "fca_fba") for side in ("asset", "liability")]
    assert parts == pytest.approx(funding, abs=1)  # the paper rounds 194 - 163 to 30
    assert (parts[2] / parts[0], parts[3] / parts[1]) == pytest.approx(ratios, abs=0.01)
    assert found["fva_fda", "write_off"] == 0
    # Under FCA/FBA the paper prints the whole loss of fair value, and not funding's share of it.
    assert found["fca_fba", "fair_value_change"] == -write_off
    assert found["fca_fba", "write_off"] == write_off + credit[1] - credit[0]


def test_the_entries_of_appendix_b():
    found = entries_of(CURVE_1 | {"equity_gain": 20, "lva": 5})
    assert (found["equity_gain", "contra_asset"], found["equity_gain", "write_off"]) == (277, 0)
    assert (found["sfva_as_liquidity", "contra_asset"], found["sfva_as_liquidity", "contra_liability"]) == (288, 210)
    assert (found["liquidity", "cet1_change"], found["liquidity", "write_off"]) == (-302, 5)
    assert found["fva_fda", "rehypothecation_option"] == 185


def test_at_the_default_spread_funding_changes_cet1_and_leaves_fair_value_alone():
    result = jaxva.run(make_book([swap(), swap(netting_set="BIRCH", side="receive", notional=5e7)]), paths=1024)
    assert list(result.accounts) == ["scheme", "contra_asset", "contra_liability", "cet1_change", "fair_value_change"]
    accounts = result.accounts.set_index("scheme")
    assert list(accounts.index) == ["credit_only", "fca_fba", "fva_fda"]
    funding = accounts.loc["fva_fda"] - accounts.loc["credit_only"]
    assert funding.cet1_change == pytest.approx(-metric(result, "fva"))
    assert funding.cet1_change < -1000
    assert funding.fair_value_change == pytest.approx(0, abs=1e-6)
    errors = result.entries.set_index(["scheme", "entry"]).stderr
    assert errors["credit_only", "contra_asset"] == pytest.approx(metric(result, "ucva", column="stderr"))
