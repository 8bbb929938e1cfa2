"""Own-credit derivatives against Albanese and Andersen (2014), section 6.5."""

import numpy as np
import pandas as pd
import pytest
from books import REFERENCE, command, make_book, metric, swap

import jaxva
from jaxva.api.own_credit import own_credit

HUMP = pd.DataFrame({"shape": "hump", "tenor": ["1Y", "3Y", "4Y"], "value": [0.5, 2.0, 1.0]})
OWN = {"hump": lambda time: np.select([time < 1, time < 1096 / 365], [0.5, 2.0], 1.0)}


def two_swaps(rate=0.038, hazard=0.015, market=None, **settings):
    """Forward-starting, so that the need for funding builds up for years. A high `rate` makes them net payables."""
    terms = {"start": "2032-06-24", "end": "2036-06-24"}
    trades = [swap(rate=rate, **terms), swap(netting_set="BIRCH", side="receive", notional=3e7, **terms)]
    return make_book(trades, market={("hazard", "BANK", "5Y"): hazard} | (market or {}), **settings)


def derivatives(result):
    return result.own_credit.pivot(index="shape", columns="metric", values="derivative")


def verdicts(result):
    return result.own_credit_verdict.set_index("metric").verdict


@pytest.fixture(scope="module")
def found():
    return own_credit(two_swaps(), shapes=HUMP)


def test_the_jvp_is_the_integral_of_theorem_1(found):
    theorem = found.own_credit_theorem
    assert list(theorem["shape"]) == ["parallel", "1Y", "2Y", "3Y", "5Y", "7Y", "10Y", "15Y", "hump"]
    np.testing.assert_allclose(theorem.derivative, theorem.integral, rtol=1e-10, atol=1e-6)
    assert theorem.derivative[0] > 1e6


def test_a_parallel_shift_is_a_bump_of_the_banks_hazard_rate(found):
    up, down = (jaxva.run(two_swaps(hazard=0.015 + by / 0.6)) for by in (1e-6, -1e-6))
    for name, derivative in derivatives(found).loc["parallel"].items():
        assert derivative == pytest.approx((metric(up, name) - metric(down, name)) / 2e-6, rel=1e-6)


def test_shapes_are_linear_and_a_function_is_as_good_as_a_table(found):
    table = derivatives(found)
    buckets = table.drop(["parallel", "hump"])
    np.testing.assert_allclose(buckets.sum(), table.loc["parallel"], rtol=1e-10)
    hump = table.loc["parallel"] - 0.5 * table.loc["1Y"] + table.loc["2Y"] + table.loc["3Y"]
    np.testing.assert_allclose(table.loc["hump"], hump, rtol=1e-10)
    np.testing.assert_allclose(derivatives(own_credit(two_swaps(), shapes=OWN)), table, rtol=1e-10, atol=1e-6)


def test_net_payables_turn_sfva_the_wrong_way_but_not_fva():
    result = own_credit(two_swaps(rate=0.06), shapes=HUMP)
    parallel = derivatives(result).loc["parallel"]
    assert parallel.sfva < 0 <= parallel.fva
    assert verdicts(result).to_dict() == {"fva": "right way", "fca": "right way"} | dict.fromkeys(
        ("sfva", "fba", "dva"), "wrong way"
    )


def test_the_flat_bounds_and_corollary_2(found):
    (bounds,) = found.own_credit_bounds.itertuples()
    assert bounds.maturity == pytest.approx(10.04, abs=0.01) and bounds.spread == pytest.approx(0.009)
    assert (bounds.safe_bound, bounds.loose_bound) == pytest.approx((0.6 / bounds.maturity, 1.2 / bounds.maturity))
    for share, holds in ((0.99, True), (1.01, False)):
        theorem = own_credit(two_swaps(hazard=share * bounds.safe_bound / 0.6), shapes=HUMP).own_credit_theorem
        assert theorem.corollary_holds[0] == holds and not theorem.corollary_holds[1]


def test_a_spread_far_beyond_the_bound_turns_the_sign_of_fva(found):
    (bounds,) = found.own_credit_bounds.itertuples()
    assert bounds.safe_bound < bounds.turning_spread < 0.5 and 0 < bounds.stderr < 0.01
    at, beyond = (own_credit(two_swaps(hazard=k * bounds.turning_spread / 0.6), shapes=HUMP) for k in (1, 1.5))
    assert abs(derivatives(at).fva["parallel"]) < 1e-8 * derivatives(found).fva["parallel"]
    assert derivatives(beyond).fva["parallel"] < 0 and verdicts(beyond).fva == "wrong way"


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ({"buckets": ["5Y", "soon"]}, 'bucket "SOON" must be a tenor'),
        ({"shapes": HUMP.assign(tenor=["1Y", "12M", "2020-01-01"])}, "(?s)line 4: tenor.*line 3: hump has two values"),
        ({"shapes": HUMP.assign(shape="parallel")}, "Rename it"),
        ({"shapes": lambda time: time * np.nan}, "one finite number"),
    ],
)
def test_a_bad_shape_is_refused(arguments, message):
    with pytest.raises(jaxva.BookError, match=message):
        own_credit(two_swaps(), **arguments)


@pytest.mark.thorough
def test_theorem_1_holds_for_a_random_spread_that_is_independent():
    random = {"BANK": {"mean_reversion": 0.1, "volatility": 0.4}}
    book = two_swaps(model=random, market={("lending_spread", "BANK", "5Y"): 0.002})
    result = own_credit(book, buckets=["2Y", "2033-01-01"])
    table, errors = result.own_credit_theorem, result.own_credit.query("metric == 'fva'").stderr.to_numpy()
    assert ((table.derivative - table.integral).abs() < 4 * errors + 0.01 * table.integral.abs()).all()
    assert (derivatives(result).fba.abs() < 0.02 * derivatives(result).fca["parallel"]).all()
    assert len([note for note in result.info["notes"] if "no value or adjustment depends" not in note]) == 2


@pytest.mark.slow
def test_the_command_writes_the_reference_derivatives(tmp_path):
    done = command("own-credit", REFERENCE / "mirror", "--paths", 8192, "--out", tmp_path)
    assert done.returncode == 0 and "fva: right way" in done.stdout and "sfva: no clear move" in done.stdout
    got, expected = (
        pd.read_csv(folder / "own_credit.csv").set_index(["metric", "shape"])
        for folder in (tmp_path, REFERENCE / "mirror" / "expected")
    )
    got = got.loc[expected.index]
    assert ((got.derivative - expected.derivative).abs() <= 0.015 * expected.derivative + 3 * got.stderr + 1).all()
