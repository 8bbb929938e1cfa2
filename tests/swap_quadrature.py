"""The unilateral CVA of one SOFR swap under Hull-White, by quadrature in time. It shares no code with the engine.

At any time the swap's value depends on three jointly normal numbers: the short rate's deviation x, its integral over
the period that is running, and its integral over the period before, which may have ended and not yet been paid.
As the manual says, the payment lag has no convexity: a coupon is discounted over it on today's curve.
"""

import numpy as np
import QuantLib as ql
from scipy.stats import norm, qmc

TODAY = ql.Date(15, 6, 2026)
ZERO, REVERSION, VOLATILITY, HAZARD, RECOVERY = 0.04, 0.03, 0.01, 0.02, 0.4
NODES = 8
NORMALS = norm.ppf(qmc.Sobol(3, seed=1).random(2**14))


def periods(start, end, tenor):
    """Years to each period's start, end and payment, which is two business days later."""
    calendar, rule = ql.UnitedStates(ql.UnitedStates.SOFR), ql.ModifiedFollowing
    start, end = ql.DateParser.parseISO(start), ql.DateParser.parseISO(end)
    dates = list(ql.Schedule(start, end, ql.Period(tenor), calendar, rule, rule, ql.DateGeneration.Backward, False))
    paid = [calendar.advance(date, 2, ql.Days) for date in dates[1:]]
    return [np.array([date - TODAY for date in each]) / 365 for each in (dates[:-1], dates[1:], paid)]


def gauss_legendre(edges):
    nodes, weights = np.polynomial.legendre.leggauss(NODES)
    halves = np.diff(edges)[:, None] / 2
    return (edges[:-1, None] + halves * (1 + nodes)).ravel(), (halves * weights).ravel()


def loading(years):
    return -np.expm1(-REVERSION * np.maximum(years, 0)) / REVERSION


def variance(years):
    """Of the integral of x from today."""
    return (VOLATILITY / REVERSION) ** 2 * (years - loading(years) - REVERSION * loading(years) ** 2 / 2)


def states(before, start, t):
    """x(t) and its integrals over (before, start) and (start, t), under the t-forward measure."""
    u, du = gauss_legendre(np.array([0, before, start, t]))
    kernels = [
        np.exp(-REVERSION * (t - u)),
        loading(start - u) - loading(before - u),
        loading(t - u) - loading(start - u),
    ]
    kernels = VOLATILITY * np.array(kernels)
    axes, sizes, _ = np.linalg.svd(kernels * np.sqrt(du), full_matrices=False)
    return (NORMALS @ (axes * sizes).T - kernels @ (VOLATILITY * loading(t - u) * du)).T


def discounted_exposure(t, sign, rate, fixed, floating):
    """On one dollar. The sign is 1 for a swap that pays the fixed rate."""
    start, end, _ = floating
    running = np.searchsorted(start, t) - 1 + (t > end[-1])
    edges = np.append(start, end[-1])
    since = edges[running] if running >= 0 else 0.0
    before = edges[running - 1] if running >= 1 else since
    x, ended, accrued = states(before, since, t)

    def growth(first, last, integral):
        return np.exp(ZERO * (last - first) + integral + (variance(last) - variance(first)) / 2)

    def bond(maturity):
        """Rolled up at the overnight rate once it has matured."""
        if maturity < t:
            return growth(since, t, accrued) * (growth(before, since, ended) if maturity < since else 1)
        convexity = variance(maturity - t) - variance(maturity) + variance(t)
        return np.exp(convexity / 2 - ZERO * (maturity - t) - loading(maturity - t) * x)

    coupons = sum((bond(s) - bond(e)) * np.exp(-ZERO * (p - e)) for s, e, p in zip(*floating, strict=True) if p > t)
    annuity = sum((e - s) * 365 / 360 * bond(p) for s, e, p in zip(*fixed, strict=True) if p > t)
    return np.exp(-ZERO * t) * np.maximum(sign * (coupons - rate * annuity), 0).mean()


def ucva(trade):
    """Of a row of trades.csv. The exposure is smooth between the schedules' dates, so they bound the intervals."""
    fixed, floating = (periods(trade.start, trade.end, tenor) for tenor in ("1Y", trade.frequency2 or "1Y"))
    edges = np.unique(np.concatenate([[0], *fixed, *floating]))
    times, weights = gauss_legendre(edges)
    exposure = [discounted_exposure(t, 1 if trade.side == "pay" else -1, trade.rate, fixed, floating) for t in times]
    return trade.notional * (1 - RECOVERY) * np.dot(exposure, HAZARD * np.exp(-HAZARD * times) * weights)
