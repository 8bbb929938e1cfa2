"""Every metric of every shipped example, differentiated two ways."""

import inspect
import warnings

import jax
import numpy as np
import pytest

import jaxva
from jaxva.api.example import writers
from jaxva.core.compiler import compiled
from jaxva.core.estimates import mean_and_error
from jaxva.engine.estimator import block_means, draws_of
from jaxva.engine.plan import make_plan
from jaxva.engine.prepare import prepare
from jaxva.engine.runner import Runner
from jaxva.greeks.gradient import Backward
from jaxva.greeks.quotes import bumps
from jaxva.resolve.today import build_today

PATHS, SIZE = 4096, {"trades": 24, "counterparties": 4}
GRID, MARGIN = "6M to 1Y, 2Y to 7Y, 8Y", {"basis_functions": 9, "window": "6M", "candidates": 16}
# Sixteen batches give Student's t with 15 degrees of freedom, which passes 5 once in 6,000 comparisons.
ERRORS = 5
# Of the size that the derivative would have if no term cancelled. It covers the kernels that stand in for jumps.
BIAS = 0.01
IN_CI = {("dealer", "grid"), ("inflation-credit", "grid")}
CASES = [
    pytest.param(name, way, marks=pytest.mark.slow if (name, way) in IN_CI else pytest.mark.thorough)
    for name in writers()
    for way in ("grid", "continuous")
]


def plan_of(name, folder, integration):
    size = {key: count for key, count in SIZE.items() if key in inspect.signature(writers()[name]).parameters}
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", jaxva.BookWarning)
        book = jaxva.load(jaxva.example(name, folder, **size))
        brief = {"initial_margin": MARGIN} if book.settings.margin else {}
        simulation = {"paths": PATHS if integration == "grid" else PATHS // 2, "grid": GRID, "integration": integration}
        return make_plan(jaxva.load(book, settings={"simulation": simulation} | brief))


def directions(plan):
    """One for each family of inputs, so that the large risks cannot hide a wrong small one.

    Credit and its models move by a tenth, since `fva` changes only on the paths where a default comes or goes.
    An input of zero, such as a threshold, is at the edge of its range and stays there.
    """
    inputs, random, still = plan.resolved.inputs, np.random.default_rng(7), np.zeros(len(plan.sizes))
    market, names = inputs.index < len(plan.resolved.book.market), set(plan.resolved.names)
    of_a_name = np.array([bool(names & set(quote.split("/"))) for quote in inputs.quote])
    credit = inputs.kind.isin(("cds", "hazard")).to_numpy()
    credit = credit | (of_a_name & inputs.kind.isin(("volatility", "mean_reversion", "correlation")).to_numpy())
    move = np.where(credit, 0.1 * plan.values, 0.2 * bumps(plan.resolved)) * random.uniform(-1, 1, len(inputs))
    families = {"credit": credit, "market": market & ~credit, "model and terms": ~market & ~credit}
    found = {name: np.append(move * own * (plan.values != 0), still) for name, own in families.items()}
    traded = np.arange(len(still)) < len(plan.resolved.agreement)  # the rest is padding
    return found | {"sizes": np.append(0 * move, traded * random.uniform(-0.02, 0.02, len(still)))}


def rerun(plan, batches, move):
    """Each metric of the book, batch by batch."""
    values, sizes = np.split(np.append(plan.values, plan.sizes) + move, [len(plan.values)])
    prepared = compiled(prepare)(compiled(build_today)(values, plan.layout.market), sizes, plan.layout)
    given = (prepared, draws_of(plan.sampling))
    all_means = [compiled(block_means)(*given, np.uint32(block)) for block in range(plan.sampling.blocks)]
    by_block = jax.tree.map(lambda *own: np.sum(own, axis=1), *(means.units | means.funding for means in all_means))
    return {metric: np.array([own[blocks].mean() for blocks in batches]) for metric, own in by_block.items()}


def by_name(tree):
    return {jax.tree_util.keystr(path): leaf for path, leaf in jax.tree.leaves_with_path(tree)}


@pytest.mark.parametrize(("name", "integration"), CASES)
def test_the_gradient_is_the_finite_difference_in_random_directions(name, integration, tmp_path):
    plan = plan_of(name, tmp_path / "book", integration)
    backward = Backward(plan)
    metrics = list(backward.members)
    gradients = dict(zip(metrics, backward.gradients([{metric: 1.0} for metric in metrics], Runner()), strict=True))
    assert {"npv", "ucva", "dva", "fva"} <= set(metrics)
    # Forward mode, in `stress` and the break-even rates, differentiates to all that is prepared, constants too.
    cotangent = backward.pulled_back(dict.fromkeys(metrics, 1.0), by_name, Runner())
    wrong = [f"not finite to {name}" for name, leaf in cotangent.items() if not np.isfinite(leaf).all()]
    for family, move in directions(plan).items():
        runs = {step: rerun(plan, backward.batches, step * move) for step in (-2, -1, 1, 2)}
        for metric, gradient in gradients.items():
            at = {step: values[metric] for step, values in runs.items()}
            difference = (8 * (at[1] - at[-1]) - (at[2] - at[-2])) / 12
            slopes = np.hstack([gradient.values, gradient.sizes])
            terms = slopes * move[None, : slopes.shape[1]]
            gap, error = mean_and_error(terms.sum(axis=1) - difference, gradient.blocks)
            size, rounding = np.linalg.norm(terms.mean(axis=0)), 1e-9 * np.abs(at[1]).max() + 1e-9
            if not abs(gap) <= ERRORS * error + BIAS * size + rounding:
                wrong.append(f"{metric} to {family}: {difference.mean():.6g} missed by {gap:.3g} ± {error:.3g}")
    assert not wrong, "\n".join(wrong)
