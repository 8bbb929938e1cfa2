"""One book with every feature goes through every command, and its kernels lower for a GPU."""

import equinox as eqx
import jax
import numpy as np
import pandas as pd
import pytest
from books import swap
from typer.testing import CliRunner

import jaxva
from jaxva.cli import application

pytestmark = pytest.mark.slow


@pytest.mark.thorough
def test_the_features_work_together(tmp_path):
    book, out = tmp_path / "book", tmp_path / "out"
    pd.DataFrame([swap(trade_id="NEW", netting_set="DEALER", notional=2e7)]).to_csv(tmp_path / "new.csv", index=False)
    (tmp_path / "moves.csv").write_text("scenario,quote,shift\nup,rates,1bp\n")
    few = ["--paths", 512, "--integration", "grid", "--out", out]
    for arguments in (
        ["example", "everything", book],
        ["run", book, *few],
        ["greeks", book, "--metric", "mva", "--metric", "kva", *few],
        ["own-credit", book, *few],
        ["what-if", out, tmp_path / "new.csv", "--no-break-even", "--no-compare", "--out", out],
        ["stress", book, tmp_path / "moves.csv", *few],
    ):
        assert CliRunner().invoke(application(), list(map(str, arguments)), catch_exceptions=False).exit_code == 0

    def of_book(table):
        return pd.read_csv(out / f"{table}.csv").query("level == 'book'").set_index("metric")

    metrics, xva, stress = ["mva", "kva"], of_book("xva").value, of_book("stress")
    assert np.isfinite(stress.select_dtypes(float)).all(axis=None)
    assert (xva[["ucva", "dva", "fva", *metrics]] > 0).all()
    deltas = of_book("greeks").query("kind == 'zero'").groupby("metric").sensitivity.sum()
    np.testing.assert_allclose(stress.estimate[metrics], 1e-4 * deltas[metrics], rtol=1e-6)
    np.testing.assert_allclose((stress.value - stress.change)[metrics], xva[metrics], rtol=1e-9)
    assert (of_book("incremental").value[metrics] < 0).all()  # the new swap offsets the dealer's
    assert all(
        f'id="{part}"' in (out / "report.html").read_text("utf-8") for part in ("margin-chart", "risks", "verdict")
    )


@pytest.mark.thorough
def test_single_precision_gives_every_metric_as_double_does(tmp_path):
    book = jaxva.example("everything", tmp_path)
    single, double = (
        jaxva.run(jaxva.load(book, settings={"simulation": {"precision": precision}}), paths=256).xva.value
        for precision in ("float32", "float64")
    )
    np.testing.assert_allclose(single, double, rtol=1e-4)


@pytest.mark.parametrize(("name", "integration"), [("everything", "grid"), ("options", "continuous")])
def test_the_simulation_the_regressions_the_adjustments_and_their_gradient_lower_for_cuda(name, integration, tmp_path):
    """This shows that they lower, and no more: nothing here runs on a GPU."""
    book = jaxva.load(jaxva.example(name, tmp_path), settings={"simulation": {"precision": "float32"}})
    price, quotes = jaxva.pricer(book, paths=256, integration=integration)

    def total(values):
        return sum(price(eqx.tree_at(lambda own: own.values, quotes, values)).by["book"].values())[0]

    module = jax.export.export(jax.jit(jax.value_and_grad(total)), platforms=["cuda"])(quotes.values).mlir_module()
    products = [line for line in module.splitlines() if "stablehlo.dot_general" in line and "xf32>" in line]
    assert products and "callback" not in module
    assert [line for line in products if "[HIGHEST, HIGHEST]" not in line] == []
