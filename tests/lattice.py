"""The margin on one Bermudan by a lattice in NumPy, which shares no valuation code with the engine.

In the one-factor model z is a Brownian motion with variance ζ(t), and a bond in units of the numeraire is
P(0, T) exp(-H(T) z - H(T)² ζ / 2). A shock scales each bond, and the lattice is solved again for every state and shock.
"""

import numpy as np

POINTS = 161


def bermudan_eim(resolved, reversion, volatility, shock_at, relative, confidence):
    """Of the bank's one long, physically settled Bermudan. `shock_at` takes years to an array [shock, year]."""
    flows, stops = resolved.portfolio.flows, resolved.portfolio.gates.day
    curves, days = resolved.today.curves, resolved.timeline.shown
    worth, discount = np.asarray(curves.present_value(flows)), np.asarray(curves.by_asset[0])

    def variance(day):
        return volatility**2 * np.expm1(2 * reversion * day / 365) / (2 * reversion)

    def states(day):
        return np.linspace(-6, 6, POINTS if day else 1) * np.sqrt(variance(day))

    def log_bonds(maturity, day, z):
        duration = -np.expm1(-reversion * np.atleast_1d(maturity)[:, None] / 365) / reversion
        return -duration * z - duration**2 * variance(day) / 2

    def transition(first, second, z):
        kernel = np.exp(-((states(second)[:, None] - z) ** 2) / (2 * (variance(second) - variance(first))))
        return kernel / kernel.sum(axis=0)

    def swap(amounts, gate, day, z):
        return (amounts * (flows.gate >= gate)) @ np.exp(log_bonds(flows.maturity, day, z))

    def waiting(amounts, day, z):
        value, later = 0, None
        for gate in np.flatnonzero(stops > day)[::-1]:
            grid = states(stops[gate])
            kept = 0 if later is None else value @ transition(stops[gate], later, grid)
            value, later = np.maximum(swap(amounts, gate, stops[gate], grid), kept), stops[gate]
        return np.zeros((*amounts.shape[:-1], len(z))) if later is None else value @ transition(day, later, z)

    def margins(day, z):
        """If not exercised and if exercised, in units of the numeraire."""
        ahead = np.maximum(flows.maturity, day)
        log_price = discount[ahead] - discount[day] + (log_bonds(ahead, day, z) - log_bonds(day, day, z))[:, 0]
        shifts = shock_at((ahead - day) / 365) * (log_price if relative else (day - ahead) / 365)
        amounts = worth * np.exp(np.vstack([0 * worth, shifts]))
        values = waiting(amounts, day, z)[:, 0], swap(amounts, (stops <= day).sum() - 1, day, z)[:, 0]
        return [max(np.quantile(own[0] - own[1:], confidence), 0) for own in values]

    def expected(day):
        alive, seen = np.ones(1), 0
        for gate in np.flatnonzero(stops <= day):
            grid = states(stops[gate])
            gain = swap(worth, gate, stops[gate], grid) - waiting(worth, stops[gate], grid)
            taken = np.clip(0.5 + gain / (np.abs(np.gradient(gain)) + 1e-9), 0, 1)
            alive, seen = (transition(seen, stops[gate], states(seen)) @ alive) * (1 - taken), stops[gate]
        if not day:
            return margins(0, np.zeros(1))[0]
        grid, coarse = states(day), states(day)[20:-20:3]
        alive, density = transition(seen, day, states(seen)) @ alive, transition(0, day, np.zeros(1))[:, 0]
        held, entered = (np.interp(grid, coarse, own) for own in np.transpose([margins(day, z[None]) for z in coarse]))
        return alive @ held + (density - alive) @ entered

    return np.array([expected(day) for day in days])
