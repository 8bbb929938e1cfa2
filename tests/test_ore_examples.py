"""Runs from ORE's public examples, against ORE's own results. They are skipped where `../shared` is absent."""

from functools import cache
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from scipy.special import ndtri

import jaxva

RUNS = Path(__file__).parents[2] / "shared" / "data" / "ore_runs"
PATHS = 4096
# Each run's ore.xml, and the folder of ORE's results, which names its number of paths.
CASES = {
    "swap": ("swap/Input/ore.xml", "swap/ore_1000_paths"),
    "xccy": ("xccy/Input/ore.xml", "xccy/ore_1000_paths"),
    "fx": ("fx/Input/ore.xml", "fx/ore_5000_paths"),
    "swaption": ("swaption/Input/ore.xml", "swaption/ore_1000_paths"),
    "capfloor": ("capfloor/Input/ore.xml", "capfloor/ore_512_paths"),
    **{
        csa: (f"collateral/Input/ore_{csa}.xml", f"collateral/ore_512_paths/collateral_{csa}")
        for csa in ("mpor", "mta", "threshold")
    },
    "simm_swap": ("dynamic_simm/Input/ore_swap.xml", "dynamic_simm/ore_1000_paths/swap"),
}
LINKED = {
    "cds": ("cds/Input/ore.xml", "cds/ore_1024_paths"),
    "inflation": ("inflation_dk/Input/ore.xml", "inflation_dk/ore_50_paths"),
}
# Of the name in the run `cds`.
HAZARD = 0.01
REVERSION = 0.03
LOSS = 0.6 * 1e7

pytestmark = [
    pytest.mark.slow,
    pytest.mark.skipif(not RUNS.is_dir(), reason="ORE's runs are not there"),
    pytest.mark.filterwarnings("ignore::jaxva.BookWarning"),
]


def cases(*names):
    return [pytest.param(name, marks=() if name == "swap" else pytest.mark.thorough) for name in names]


def ores(name, table):
    return pd.read_csv(RUNS / (CASES | LINKED)[name][1] / f"{table}.csv").rename(columns={"#TradeId": "trade_id"})


@cache
def book_of(name):
    imported = jaxva.import_ore(RUNS / (CASES | LINKED)[name][0])
    assert (imported.info["left_out"], imported.info["faults"]) == (0, [])
    tables = {name: table for name, table in imported.tables.items() if name != "unsupported"}
    return jaxva.load(settings=imported.info["settings"], **tables)


@cache
def run_of(name):
    return jaxva.run(book_of(name), paths=PATHS, integration="grid")


@pytest.mark.parametrize("name", cases(*CASES))
def test_values_today_are_ores(name):
    """Within 0.5 bp of notional, and an option within 1% more. A trade that pays today is worth 0, with a note."""
    theirs = ores(name, "npv").set_index("trade_id")
    values = run_of(name).npv
    ours = values.npv.groupby(values.trade_id.str.partition("/")[0]).sum()[theirs.index]
    live = theirs.MaturityTime > 0
    option = theirs.TradeType.isin(["Swaption", "FxOption", "CapFloor"])
    bound = 0.5e-4 * theirs["Notional(Base)"] + 0.01 * option * theirs["NPV(Base)"].abs()
    assert ((ours - theirs["NPV(Base)"]).abs() <= bound)[live].all(), ours
    assert (ours[~live] == 0).all()
    assert all(trade in " ".join(run_of(name).info["notes"]) for trade in theirs.index[~live])


@pytest.mark.parametrize("name", cases("swap", "xccy", "fx", "swaption", "capfloor", "threshold"))
def test_cva_and_dva_are_ores(name):
    """Within 3% and two standard errors of each engine. ORE's is taken to be ours, at its number of paths.

    The set of `fx` is all but two calls, and its DVA is held to a ten-thousandth of its CVA.
    """
    theirs = ores(name, "xva")
    ours = run_of(name).xva.query("level == 'netting_set'").set_index(["name", "metric"])
    errors = 2 * (1 + np.sqrt(PATHS / int(CASES[name][1].split("_")[1])))
    for row in theirs[theirs.trade_id.isna()].itertuples():
        for metric, wanted in (("ucva", row.CVA), ("udva", row.DVA)):
            found = ours.loc[row.NettingSetId, metric]
            assert abs(found.value - wanted) <= max(0.03 * wanted + errors * found.stderr, 1e-4 * row.CVA), metric


@pytest.mark.parametrize("name", cases("mpor", "mta"))
def test_collateralised_exposure_is_ores_but_where_a_holiday_moves_its_grid(name):
    """ORE makes a call between two grid dates on the later one's value, so a step of over two weeks hides the risk.

    That lowers its CVA and DVA of these two sets by more than 3%.
    """
    theirs = ores(name, "exposure_nettingset_CPTY_A")[1:]
    ours = run_of(name).exposure.query("level == 'netting_set'")
    ours = ours.set_index(pd.to_datetime(ours.date))
    dates = pd.to_datetime(theirs.Date)
    steps = dates.diff().dt.days
    usual = (steps == 14) & dates.isin(ours.index)
    for column in ("epe", "ene"):
        assert ours[column][dates[usual]].sum() == pytest.approx(theirs[column.upper()][usual].sum(), rel=0.03)
    assert theirs.EPE[steps > 14].mean() < 0.05 * theirs.EPE[usual].mean()


@pytest.mark.thorough
def test_without_sticky_volatilities_a_collars_mean_value_holds_where_ores_does_not():
    """In its first half year the collar is expected to pay less than a euro."""
    theirs = ores("capfloor", "exposure_nettingset_CPTY_A")
    book = jaxva.load(book_of("capfloor"), settings={"model": {"USD": {"sticky_volatilities": False}}})
    ours = jaxva.run(book, paths=PATHS, integration="grid").exposure.query("level == 'netting_set' & name == 'CPTY_A'")
    mean = (ours.epe - ours.ene).to_numpy()
    ores_mean = (theirs.EPE - theirs.ENE).to_numpy()
    assert mean[2] == pytest.approx(mean[0], rel=0.01)
    assert ores_mean[2] < 0.9 * ores_mean[0]


@pytest.mark.parametrize("name", cases(*LINKED))
def test_inflation_and_credit_values_today_are_ores(name):
    """Within 2 bp of notional, and a year-on-year swap within 20 bp. ORE reports the inflation run in pounds."""
    theirs = ores(name, "npv").set_index("trade_id")
    euros = theirs[theirs.NpvCurrency == "EUR"].iloc[0]
    values = run_of(name).npv
    ours = values.npv.groupby(values.trade_id.str.partition("/")[0]).sum() * euros["NPV(Base)"] / euros.NPV
    gap = (ours - theirs["NPV(Base)"]).abs() / theirs["Notional(Base)"]
    assert (gap <= np.where(gap.index == "YearOnYear_Swap", 20e-4, 2e-4)).all(), gap


@pytest.mark.thorough
def test_the_year_on_year_swap_is_ores_at_the_lag_of_the_quotes():
    """The trade observes December, and the quotes November. ORE reads December's rate off a line between Novembers'.

    jaxva divides the forward level by the published one. At the quotes' lag both must give the quoted rate, 1.363%.
    """
    book = book_of("inflation")
    trades = jaxva.import_ore(RUNS / LINKED["inflation"][0]).trades.query("type == 'yoy_swap'")
    book = jaxva.load(book, trades=trades.assign(observation_lag="3M", rate=0.01363))
    assert abs(jaxva.run(book, paths=256, integration="grid").npv.npv.sum()) < 0.5e-4 * trades.notional.sum()


def days_of(dates):
    return (pd.to_datetime(dates) - pd.Timestamp("2016-02-05")).dt.days.to_numpy()


def cds_terms():
    """The example's periods and coupons, and ORE's discount factor for every day."""
    flows = ores("cds", "flows")
    ends = days_of(flows.AccrualEndDate)
    discount = np.interp(np.arange(ends[-1] + 1), [0, *days_of(flows.PayDate)], [1, *flows.DiscountFactor])
    return days_of(flows.AccrualStartDate), ends, flows.Amount.to_numpy(), discount


def gaussian_exposure(days, from_today):
    """EPE and ENE in ORE's model, in which the name never defaults on a path. With dz = α dW and H' = exp(-a t),

    ln Q(t, T) = -λ (T - t) - ΔH z - α² t Δ(H²) / 2 + α² ΔH ∫ H ds.

    ORE 1.8.17 reads this curve for a date T at the tenor T, counted `from_today`, and not at T - t.
    """
    begins, ends, coupons, discount = cds_terms()
    alpha = 0.01
    normal = ndtri((np.arange(2000) + 0.5) / 2000)[:, None]
    profile = []
    for day in days:
        live = ends > day
        now = day / 365
        edges = np.maximum([begins[live][0], *ends[live]], day)
        tenors = (edges if from_today else edges - day) / 365
        first, later = (-np.expm1(-REVERSION * time) / REVERSION for time in (now, now + tenors))
        convexity = (later - first) * (now - first) / REVERSION - now * (later**2 - first**2) / 2
        survival = np.exp(-HAZARD * tenors - (later - first) * alpha * np.sqrt(now) * normal + alpha**2 * convexity)
        payments = -np.diff(survival) * (LOSS + coupons[live] / 2) + survival[:, 1:] * coupons[live]
        values = payments @ discount[ends[live]]
        profile.append([np.maximum(values, 0).mean(), np.maximum(-values, 0).mean()])
    return np.transpose(profile)


def lognormal_exposure(days, volatility):
    """EPE and ENE on a daily trinomial tree, for an intensity of level(t) exp(σ x), with dx = -a x dt + dW.

    Only a default exceeds the set's minimum transfer. Its payment is uncovered for the margin period of 14 days, and
    so is the collateral that is left once it is paid.
    """
    begins, ends, amounts, discount = cds_terms()
    coupons = dict(zip(ends, amounts, strict=True))
    last = ends[-1]
    step = 1 / 365
    nodes = np.arange(-130, 131)
    multiple = np.exp(volatility * nodes * np.sqrt(3 * step))
    drift = -REVERSION * step * nodes
    moves = np.diag(1 / 6 + drift[:-1] / 2, 1) + np.diag(1 / 6 - drift[1:] / 2, -1)
    moves += np.diag(1 - moves.sum(axis=1))

    alive = [1.0 * (nodes == 0)]
    defaults = []
    for _ in range(last):
        defaults.append(-np.expm1(-HAZARD * step * multiple / np.average(multiple, weights=alive[-1])))
        alive.append((alive[-1] * (1 - defaults[-1])) @ moves)

    values = {last: np.zeros(len(nodes))}
    for day in reversed(range(last)):
        accrued = 0.0059 * 1e7 * (day - begins[begins <= day][-1]) / 360
        surviving = moves @ values[day + 1] + coupons.get(day + 1, 0) * discount[day + 1]
        values[day] = (1 - defaults[day]) * surviving + defaults[day] * (LOSS - accrued) * discount[day]
    profile = np.array([[alive[day] @ np.maximum(sign * values[day], 0) for day in days] for sign in (1, -1)])
    return profile + LOSS * HAZARD * 14 * step * discount[days] * np.exp(-HAZARD * step * days)


def test_a_gaussian_intensity_gives_ores_exposure_to_a_cds_if_its_curve_is_read_as_ore_reads_it():
    """Within 0.5% of the peak of what ORE gives on 16,384 paths, and one standard error of its 1,024.

    The deviation of the positive part of a centred normal is 1.46 times its mean.
    """
    yearly = gaussian_exposure(np.array([367, 731, 1096, 1461, 1827]), from_today=True)
    wanted = np.array([[81566, 83955, 66213, 37446, 1769], [87581, 87952, 69207, 40900, 8269]])
    assert yearly == pytest.approx(wanted, abs=0.005 * wanted.max())
    theirs = ores("cds", "exposure_nettingset_CPTY_B")[1:]
    error = 1.46 / np.sqrt(1024)
    epe, ene = gaussian_exposure(days_of(theirs.Date), from_today=True)
    assert epe == pytest.approx(theirs.EPE.to_numpy(), abs=error * epe.max())
    assert ene == pytest.approx(theirs.ENE.to_numpy(), abs=error * ene.max())
    assert gaussian_exposure(days_of(theirs.Date), from_today=False)[0].mean() > 1.08 * theirs.EPE.mean()


@pytest.mark.thorough
def test_a_lognormal_intensity_gives_our_exposure_to_a_cds():
    """Over all dates together: on any one, a default on one path in 4,096 adds 2% of the peak."""
    ours = run_of("cds").exposure.query("level == 'netting_set'")[1:61]
    volatility = book_of("cds").settings.models["CPTY_A"].volatility[0][0][1]
    epe, ene = lognormal_exposure(days_of(ours.date), volatility)
    assert [ours.epe.mean(), ours.ene.mean()] == pytest.approx([epe.mean(), ene.mean()], rel=0.02)


@pytest.mark.thorough
def test_without_wrong_way_risk_the_cva_of_a_cds_is_that_of_ores_exposures():
    """The mean exposures differ by 4%, for the reasons above."""
    theirs = ores("cds", "exposure_nettingset_CPTY_B")
    wanted = 0.6 * theirs.EPE[1:] @ -np.diff(np.exp(-HAZARD * theirs.Time))
    book = jaxva.load(book_of("cds"), settings={"correlations": {"CPTY_A/CPTY_B": 0.0}})
    ours = jaxva.run(book, paths=16384, integration="grid").xva.query("level == 'book' and metric == 'ucva'").iloc[0]
    assert ours.value == pytest.approx(0.96 * wanted, abs=3 * ours.stderr) and ours.stderr < 0.04 * wanted
