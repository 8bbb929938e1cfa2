"""A large book is valued on fewer dates than days, and on as many as fit its memory."""

import numpy as np
import pandas as pd
import pytest
from books import REFERENCE

import jaxva
from jaxva.engine.plan import make_plan
from jaxva.examples.case_study import write_book

KEY = ["level", "name", "metric"]
MARGINED = REFERENCE / "margin_period"
pytestmark = pytest.mark.filterwarnings("ignore::jaxva.BookWarning")


def with_settings(book, **simulation):
    return jaxva.load(book, settings={"simulation": simulation})


@pytest.fixture(scope="module")
def euribor(tmp_path_factory):
    """Swaps on a term rate, in four netting sets, of which two have a margin period."""
    folder = tmp_path_factory.mktemp("euribor")
    write_book(folder, 40, 4, mix={"swap": 1.0}, currencies=("EUR",))
    return folder


@pytest.mark.slow
def test_fewer_dates_give_the_figures_of_every_day(euribor):
    daily, fewer = (jaxva.run(with_settings(euribor, integration_dates=most), paths=4096) for most in (100_000, 2048))
    assert fewer.info["integration_dates"] < 2048 < daily.info["integration_dates"]
    wanted, found = (run.xva.set_index(KEY).xs("ucva", level="metric").value for run in (daily, fewer))
    np.testing.assert_allclose(found, wanted, rtol=0.02)


@pytest.mark.slow
def test_on_fewer_dates_a_what_if_is_the_difference_of_two_runs(euribor):
    book = with_settings(euribor, integration_dates=512, paths=512)
    new = book.trades.tail(1).assign(trade_id="NEW", side="pay")
    before, after = jaxva.run(book), jaxva.run(jaxva.load(book, trades=pd.concat([book.trades, new])))
    found = jaxva.what_if(before, new, break_even=False, compare=False).incremental.set_index(KEY).value
    difference = after.xva.set_index(KEY).value - before.xva.set_index(KEY).value
    for name in ("ucva", "fva"):
        assert found["book", "book", name] == pytest.approx(difference["book", "book", name], rel=1e-4)


@pytest.mark.slow
def test_a_large_collateralised_book_fits_the_default_memory(tmp_path):
    plan = make_plan(jaxva.load(jaxva.example("case-study", tmp_path, trades=8000, counterparties=400)))
    assert len(plan.resolved.daily_timeline.shown) > 1500


def test_a_book_that_is_short_of_memory_takes_fewer_dates_unless_it_names_them():
    roomy, tight = (make_plan(with_settings(MARGINED, memory_gb=gigabytes)) for gigabytes in (8, 1))
    assert len(tight.resolved.daily_timeline.shown) < len(roomy.resolved.daily_timeline.shown)
    assert tight.sampling.memory <= 1e9
    with pytest.raises(jaxva.BookError, match="set integration_dates below"):
        make_plan(with_settings(MARGINED, memory_gb=1, integration_dates=100_000))


@pytest.mark.slow
def test_a_book_that_fits_only_on_the_grid_runs_there_and_says_so(tmp_path):
    book = with_settings(MARGINED, memory_gb=0.6, paths=512)
    with pytest.warns(jaxva.BookWarning, match="do not fit memory_gb = 0.6, so these are sums on the grid"):
        result = jaxva.run(book, out=tmp_path)
    assert result.info["integration"] == jaxva.load_run(tmp_path).book.settings.simulation.integration == "grid"
    pd.testing.assert_frame_equal(result.xva, jaxva.run(book, integration="grid").xva)


@pytest.mark.slow
def test_a_large_runs_what_if_holds_the_standing_trades_and_is_the_difference_of_two_runs(tmp_path):
    write_book(tmp_path, 400, 100, mix={"swap": 1.0}, currencies=("EUR",))
    book = with_settings(tmp_path, integration_dates=256, paths=512)
    margined = book.trades[book.trades.netting_set.isin(book.netting_sets.query("mpor_days > 0").netting_set)]
    new = margined.groupby("netting_set").head(1).head(2).assign(trade_id=["NEW1", "NEW2"], rate=0.01)
    before = jaxva.run(book, out=tmp_path / "out")
    after = jaxva.run(jaxva.load(book, trades=pd.concat([book.trades, new])))
    saved = jaxva.load_run(tmp_path / "out")
    found = jaxva.what_if(saved, new, break_even=False, compare=False).incremental.set_index(KEY).value
    assert all(own.few for own in saved.cache["standing"].values())
    difference = after.xva.set_index(KEY).value - before.xva.set_index(KEY).value
    for name in ("ucva", "dva", "fca", "fva"):
        assert found["book", "book", name] == pytest.approx(difference["book", "book", name], rel=1e-4)
