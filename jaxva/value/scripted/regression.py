"""A user's own payoff by regression: one simulation fits when to exercise, and a second gives every value."""

from typing import NamedTuple

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float, Int

from jaxva.book.script import Amounts
from jaxva.market.curves import Curves
from jaxva.regress.basis import roughness
from jaxva.regress.linear import least_squares
from jaxva.regress.stopping import Chance, combine, exercises, fit_boundary, unexercised
from jaxva.regress.variables import Standard, standardise
from jaxva.simulate.model import Model
from jaxva.value.european.exercise import TINY
from jaxva.value.scripted.observations import (
    BLOCK,
    ObservationLayout,
    PayoffObservations,
    Training,
    build_observer,
    earlier,
    train,
)
from jaxva.value.valuer import BoundValuer, PathBlock

_BOUNDARY_SPLINES, _VALUE_SPLINES = 8, 12
_SMOOTHING = 0.01  # of the typical gain from exercising one date sooner

# A regression on each date, or on one: how its variables are standardised, the outlook's typical deviation, and the
# coefficients.
ValueFit = tuple[Standard, Float[Array, "..."], Float[Array, "... basis"]]


class Rule(eqx.Module):
    """A fitted exercise rule: each exercise date's coefficients of the gain, and the width of its smoothing."""

    remembers: bool = eqx.field(static=True)
    standard: Standard
    boundary: Float[Array, "chance basis"]
    width: Float[Array, " chance"]


class Fitted(NamedTuple):
    """A payoff with its exercise rule, its training paths and its value `today`.

    `cash` is what a holder gets on each of `PayoffObservations.due`, discounted, unless exercised.
    """

    gate: Int[np.ndarray, ""]
    observer: PayoffObservations
    rule: Rule | None
    training: Training
    cash: Amounts
    taken: Float[Array, "chance path"]
    today: Float[Array, ""]


def fit_payoff(layout: ObservationLayout, curves: Curves, model: Model) -> Fitted:
    """Fit the exercise rule on one set of paths (Longstaff and Schwartz, 2001), and value it on another."""
    terms, observer = layout.terms, build_observer(layout, curves, model)
    blocks = 2 * np.arange(-(-terms.paths // BLOCK))
    rule = _fit_rule(observer, train(observer, layout, blocks + 1), terms.remembers) if terms.script.chances else None
    training = train(observer, layout, blocks)
    # Moving a best boundary changes no value to first order, so a derivative through it would be only noise.
    taken = jax.lax.stop_gradient(_taken(observer, rule, training.state, training.observed))
    cash = _discounted(observer, training)
    return Fitted(terms.gate, observer, rule, training, cash, taken, _realised(observer, cash, taken, 0, 0).mean())


def _discounted(observer: PayoffObservations, training: Training) -> Amounts:
    (payments, exercise, allowed), discount = observer.amounts(training.observed), training.discount[observer.due]
    return Amounts(payments * discount[: len(payments)], exercise * discount[len(payments) :], allowed)


def _variables(
    observer: PayoffObservations, remembers: bool, state: Array, observed: Array
) -> Float[Array, "chance variable path"]:
    """The variables that the exercise rule is regressed on.

    What exercise pays, and the state. For a payoff that remembers, its lead over the outlook comes first.
    """
    exercise, step = observer.amounts(observed).exercise, observer.due[len(observer.script.payments) :]
    columns = [exercise[:, None], state[step, 1:-1]]
    if remembers:
        waiting = jax.lax.map(jax.checkpoint(lambda at: observer.outlook(at, state[at], observed)[0]), step)  # pyright: ignore
        columns.insert(0, (exercise - waiting)[:, None])
    return jnp.concatenate(columns, axis=1)


def _fit_rule(observer: PayoffObservations, training: Training, remembers: bool) -> Rule:
    payments, exercise, allowed = _discounted(observer, training)
    discount = training.discount[observer.due[len(payments) :]]
    stopped = jnp.concatenate([earlier(observer.script) @ payments + exercise, payments.sum(axis=0, keepdims=True)])
    step = (stopped[:-1] - stopped[1:]) / discount
    width = _SMOOTHING * jnp.sqrt((step**2).mean(axis=1) + TINY)
    variables = _variables(observer, remembers, training.state, training.observed)
    standard = jax.vmap(standardise)(variables)

    def chance(given: tuple[Standard, Array, Array, Array, Array, Array]) -> Chance:
        standard, variables, *rest = given
        return Chance(standard.design(variables, _BOUNDARY_SPLINES), *rest)

    dates = (standard, variables, step, jnp.roll(discount, -1, axis=0) / discount, allowed, width)
    return Rule(remembers, standard, fit_boundary(chance, dates, step.shape[1], _BOUNDARY_SPLINES), width)


def _taken(
    observer: PayoffObservations, rule: Rule | None, state: Array, observed: Array
) -> Float[Array, "chance path"]:
    """Whether a holder who still can would exercise."""
    allowed = observer.amounts(observed).allowed
    if rule is None:
        return allowed

    def on(given: tuple[Standard, Array, Array, Array]) -> Float[Array, " path"]:
        standard, variables, boundary, width = given
        return exercises(boundary, standard.design(variables, _BOUNDARY_SPLINES), width)

    dates = (rule.standard, _variables(observer, rule.remembers, state, observed), rule.boundary, rule.width)
    return allowed * jax.lax.map(jax.checkpoint(on), dates)  # pyright: ignore[reportPrivateImportUsage]


def _realised(
    observer: PayoffObservations, cash: Amounts, taken: Array, step: Int[Array, ""] | int, first: Int[Array, ""] | int
) -> Float[Array, " path"]:
    """What a path pays after `step`, discounted to today, to a holder whose first chance has the number `first`."""
    taken = taken * (jnp.arange(len(taken)) >= first)[:, None]
    left, before = unexercised(taken), (1 - earlier(observer.script)).sum(axis=0).astype(int)
    paid = jnp.concatenate([cash.payments * left[before], cash.exercise * taken * left[:-1]])
    return jnp.where((observer.due > step)[:, None], paid, 0).sum(axis=0)


class PayoffValuer(eqx.Module):
    """The valuer of one payoff: the outlook plus a regression of its error, on the paths that have not exercised."""

    rows: int
    row: Int[Array, ""]
    position: Float[Array, ""]
    observer: PayoffObservations
    rule: Rule | None
    step: Int[Array, " date"]
    passed: Int[Array, " date"]
    fits: ValueFit

    def bind(self, block: PathBlock) -> BoundValuer:
        """Observe the payoff on the block's paths, and decide where it is exercised."""
        observer, state = self.observer, self.observer.state_of(block.paths)
        observed = observer.observe(state)
        left = unexercised(_taken(observer, self.rule, state, observed))

        def alive(step: Array, passed: Array, fit: ValueFit, spot: Array) -> Float[Array, " path"]:
            standard, typical, coefficients = fit
            mean, deviation = observer.outlook(step, state[step], observed)
            design = standard.design(_lead(mean, state[step]), _VALUE_SPLINES, deviation / typical)
            return self.position * jnp.exp(spot) * left[passed] * (mean + combine(coefficients, design))

        def value(given: tuple[Array, Array, ValueFit, Array]) -> Float[Array, "row path"]:
            own = jax.lax.cond(given[0] < observer.due.max(), alive, lambda *_: jnp.zeros_like(left[0]), *given)
            return jnp.zeros((self.rows, len(own)), own.dtype).at[self.row].set(own)

        return BoundValuer((self.step, self.passed, self.fits, block.paths.spot[self.step, observer.assets[0]]), value)


def _lead(mean: Float[Array, " path"], state: Float[Array, "state path"]) -> Float[Array, "variable path"]:
    return jnp.concatenate([mean[None], state[1:-1]])


def build_regressed(
    fitted: Fitted, rows: int, row: Int[np.ndarray, ""] | int, step: Int[Array, " date"], position: Array
) -> PayoffValuer:
    """The valuer of a payoff: on each date, regress what the training paths go on to pay, less the outlook.

    The errors are weighted by the discount factor, so that the discounted mean is the training paths' own.
    """
    observer, training = fitted.observer, fitted.training
    passed = (observer.due[None, len(observer.script.payments) :] <= step[:, None]).sum(axis=1)

    def regress(step: Array, passed: Array) -> ValueFit:
        state, discount = training.state[step], training.discount[step]
        mean, deviation = observer.outlook(step, state, training.observed)
        standard, typical = standardise(_lead(mean, state)), deviation.mean()
        design = standard.design(_lead(mean, state), _VALUE_SPLINES, deviation / typical)
        error = _realised(observer, fitted.cash, fitted.taken, step, passed) / discount - mean
        return standard, typical, least_squares(design, error, discount, roughness(_VALUE_SPLINES, len(design)))

    nothing = jax.tree.map(jnp.zeros_like, jax.eval_shape(regress, step[0], passed[0]))

    def fit(date: tuple[Array, Array]) -> ValueFit:
        return jax.lax.cond(date[0] < observer.due.max(), regress, lambda *_: nothing, *date)

    fits = jax.lax.map(jax.checkpoint(fit), (step, passed))  # pyright: ignore[reportPrivateImportUsage]
    return PayoffValuer(rows, jnp.asarray(row), position[fitted.gate], observer, fitted.rule, step, passed, fits)
