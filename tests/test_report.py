"""The report in a real browser with no network, and results in a notebook."""

import shutil

import matplotlib
import pandas as pd
import pytest
from books import make_book, metric, profile, swap
from playwright.sync_api import sync_playwright

import jaxva

NAME = '</script><img src=x onerror="document.title=1">&$_'
CHROMIUM = shutil.which("chromium") or shutil.which("chromium-browser") or shutil.which("google-chrome")


@pytest.fixture(scope="module")
def book():
    trades = [swap(), swap(netting_set=NAME, side="receive")]
    return make_book(trades, {NAME: {"counterparty": "BIRCH"}})


@pytest.fixture(scope="module")
def written(book, tmp_path_factory):
    folder = tmp_path_factory.mktemp("out")
    return jaxva.run(book, out=folder), folder


@pytest.fixture(scope="module")
def page(written):
    if CHROMIUM is None:
        pytest.skip("Chromium is not installed")
    with sync_playwright() as driver:
        page = driver.chromium.launch(executable_path=CHROMIUM).new_context(offline=True).new_page()
        page.complaints = []
        page.on("console", lambda message: message.type == "error" and page.complaints.append(message.text))
        page.on("pageerror", lambda error: page.complaints.append(error))
        page.on(
            "request", lambda request: request.url.startswith(("file:", "data:")) or page.complaints.append(request.url)
        )
        page.goto((written[1] / "report.html").as_uri())
        yield page


def cells(page, table):
    return page.eval_on_selector_all(
        f"#{table} tbody tr", "rows => rows.map(row => [...row.cells].map(cell => cell.textContent))"
    )


def test_the_charts_draw_with_no_error_and_no_request(page):
    for chart in ("exposure", "funding", "set"):
        assert page.locator(f"#{chart}-chart .scatterlayer path.js-line").count() == 3
    assert page.complaints == []


def test_the_figures_equal_the_tables(page, written):
    result = written[0]
    for name, _, value, _ in cells(page, "adjustments"):
        assert float(value.replace(",", "")) == pytest.approx(metric(result, name), abs=0.5)
    shown = [[float(cell.replace(",", "")) for cell in row[1:]] for row in cells(page, "accounts")]
    assert abs(pd.DataFrame(shown).T.to_numpy() - result.accounts.iloc[:, 1:].to_numpy()).max() <= 0.5


def test_choosing_a_netting_set_changes_the_chart_and_names_stay_text(page, written):
    for name in (NAME, "ALDER"):
        page.select_option("#netting-set", label=name)
        drawn = page.evaluate("document.getElementById('set-chart').data[0].y")
        assert drawn == pytest.approx(list(profile(written[0], name).epe), abs=0.5)
    assert page.locator("img").count() == 0 and page.title().startswith("XVA")


def test_a_heading_sorts_the_counterparties(page):
    for order in (["ALDER", "BIRCH"], ["BIRCH", "ALDER"]):
        page.click("#counterparties th:first-child")
        assert [row[0] for row in cells(page, "counterparties")] == order


@pytest.mark.slow
def test_risks_join_the_report_of_their_own_book_alone(book, tmp_path):
    def shown():
        return [f'id="{table}"' in (tmp_path / "report.html").read_text("utf-8") for table in ("risks", "verdict")]

    jaxva.risk(book, "ucva", out=tmp_path)
    jaxva.run(book, out=tmp_path)
    assert shown() == [True, False]
    jaxva.own_credit(book, out=tmp_path)
    assert shown() == [True, True]
    jaxva.run(jaxva.load(book, trades=book.trades.assign(rate=0.03)), out=tmp_path)
    assert shown() == [False, False]


def test_a_result_shows_as_tables_and_a_plot(written):
    matplotlib.use("Agg")
    result = written[0]
    assert "ucva" in result._repr_html_() and "<img" not in result._repr_html_()
    axes = result.plot(NAME)
    axes.figure.canvas.draw()
    assert list(axes.lines[0].get_ydata() * 1e6) == pytest.approx(list(profile(result, NAME).epe))
    with pytest.raises(jaxva.BookError, match='Did you mean "ALDER"'):
        result.plot("ALDRE")


@pytest.mark.slow
def test_the_ladders_draw_the_tables_figures_for_the_metric_chosen(page, book, tmp_path):
    result = jaxva.run(book, out=tmp_path)
    risk = jaxva.risk(book, ["fva", "cva"], out=tmp_path)
    other = page.context.new_page()
    other.on("pageerror", lambda error: page.complaints.append(error))
    other.goto((tmp_path / "report.html").as_uri())

    def drawn(chart):
        trace = other.evaluate(f"document.getElementById('{chart}-chart').data[0]")
        assert other.locator(f"#{chart}-chart .barlayer .point").count() == len(trace["x"])
        return dict(zip(trace["x"], trace["y"], strict=True))

    assert drawn("cva") == pytest.approx(
        {name: metric(result, "ucva", name, "counterparty") for name in ("ALDER", "BIRCH")}
    )
    for label, name in (("CVA", "ucva"), ("FVA", "fva")):
        other.select_option("#risk-metric", label=label)
        for chart, table, by in (("dv01", risk.ladders, "tenor"), ("cs01", risk.desk_risk, "quote")):
            rows = table[(table.metric == name) & (table.measure == chart)]
            assert drawn(chart) == pytest.approx(rows.set_index(by).change.to_dict())
    assert {row[0] for row in cells(other, "trades")} == {"T0", "T1"} and len(cells(other, "jumps")) == 2
    assert other.locator("#delta-chart").is_hidden() and other.locator("img").count() == 0 and page.complaints == []
