"""The page in a real browser, and users' text in every output."""

import re
from xml.etree import ElementTree

import openpyxl
import pandas as pd
import pytest

import mse
from mse.performance.evaluation import Evaluation
from mse.performance.scores import SCORED
from mse.report.language import language
from mse.report.naming import Names
from tests.support import write_study

NAMES = ["</script><b>", "=1+1", "$\\frac{$", "../../[red]{name}"]
VOTES = "Nombre,Correo,Sector,Voto,catch,p_collapse\n" + 3 * (
    'Zoila Prueba,zp@example.org,<i>Flota,"ramp, power",5,0\n'
)


@pytest.fixture
def visit(browser):
    """Opens a page, and at the end checks that it logged nothing and asked for nothing."""
    page, noise = browser.new_page(), []
    page.on("console", lambda message: noise.append(message.text))
    page.on("pageerror", lambda error: noise.append(str(error)))
    page.on(
        "request",
        lambda r: r.is_navigation_request() or r.url.startswith("data:") or noise.append(r.url),
    )

    def go(path, width=1280):
        page.set_viewport_size({"width": width, "height": 800})
        page.goto(path.as_uri())
        return page

    yield go
    page.close()
    assert noise == []


@pytest.fixture(scope="module")
def workshop(industrial, tmp_path_factory):
    folder = tmp_path_factory.mktemp("workshop")
    (folder / "votes.csv").write_text(VOTES, encoding="utf-8")
    return mse.write_report(industrial, folder, lang="es", votes=folder / "votes.csv")


@pytest.fixture(scope="module")
def hostile(tmp_path_factory):
    home = tmp_path_factory.mktemp("hostile")
    variants = {
        name: {"title": name, "rule": {"multiplier": 1 + i / 4}} for i, name in enumerate(NAMES)
    }
    model = {"scenarios": {NAMES[2]: {"title": NAMES[0]}}, "units.biomass": "$t_$"}
    path = write_study(home / "study", model, {"variants": variants}, title=" ".join(NAMES))
    mse.run(path, out=home / "a/b/out", verbose=True).close()
    return home / "a/b/out"


def assert_ranks_as_python(page, result, without=(), **options):
    expected = mse.rank(result, **options).query("procedure not in @without")
    rows = page.locator("#ranking tbody tr")
    shown = Names(Evaluation(result), language("es")).rules
    assert rows.locator(".rule").all_text_contents() == [shown[n] for n in expected["procedure"]]
    assert [float(row.get_attribute("data-score")) for row in rows.all()] == pytest.approx(
        expected["score"].tolist(), abs=1e-12
    )
    assert page.locator("#ranking .over").count() == (~expected["acceptable"]).sum()
    return expected["procedure"].iloc[0]


def test_the_ranking_follows_the_controls_as_python_computes_it(visit, workshop, industrial):
    page = visit(workshop)
    first, charts = (
        assert_ranks_as_python(page, industrial),
        [page.inner_html(chart) for chart in ("#radar", "#trade-off")],
    )
    for name in set(SCORED) - {"catch"}:
        page.focus(f"#weight-{name}")
        page.keyboard.press("Home")
    options = {"weights": dict.fromkeys(SCORED, 0) | {"catch": 1}}
    assert assert_ranks_as_python(page, industrial, **options) != first
    page.uncheck("#scenario-0")
    page.locator("#plausibility-1").fill("2.5")
    page.locator("#ceiling").fill("0.31")
    page.uncheck("#procedure-1")
    options |= {"scenario_weights": {"base": 0, "low": 2.5}, "risk_ceiling": 0.31}
    assert_ranks_as_python(page, industrial, without=["linear"], **options)
    assert page.inner_html("#radar") != charts[0] and page.inner_html("#trade-off") != charts[1]
    page.locator("#weight-catch").fill("0")
    assert "Elija al menos" in page.inner_text("#leader")
    page.click("#start-again")
    assert_ranks_as_python(page, industrial)
    page.click("[data-preset='1']")
    assert_ranks_as_python(page, industrial, weights=dict.fromkeys(SCORED, 0) | {"catch": 5})


def test_the_page_fits_a_phone(visit, workshop):
    page = visit(workshop, 360)
    assert page.evaluate("document.documentElement.scrollWidth") <= 360
    for table in page.locator(".scroll:has(table)").all():
        assert table.evaluate("box => box.scrollWidth <= box.clientWidth")
    page.locator("#plausibility-2").scroll_into_view_if_needed()
    ranking = page.locator("#ranking").bounding_box()
    assert 0 <= ranking["y"] < ranking["y"] + ranking["height"] < 400


def test_the_verdict_on_the_page_is_python_s(visit, workshop, industrial):
    page, expected = visit(workshop), mse.verdict(industrial)
    short = mse.indicators(industrial, window="short").groupby("procedure")["catch"].mean()
    for row, (_, own) in zip(
        page.locator("#standings tbody tr").all(), expected.iterrows(), strict=True
    ):
        values = [
            float(cell.get_attribute("data-value")) for cell in row.locator("[data-value]").all()
        ]
        assert values[:4] == pytest.approx(
            [*own[["safe", "green", "choice"]], short[own["procedure"]]]
        )
        assert row.locator(".met span").first.inner_text().endswith("✓")
        assert (row.locator(".missed").count() == 0) == own["meets"]
        is_named = row.locator(".rule").inner_text() in page.inner_text("#headline")
        assert is_named == own["chosen"]
    assert (
        page.locator("#trade-off .label").count() == page.locator("#trade-off .noise").count() == 4
    )


def test_stocks_are_shown_one_at_a_time_and_never_weighed(visit, study, tmp_path):
    scenarios = {"base": {}, "low": {"recruitment": {"productivity": 0.6}}}
    path = study(
        model={"stock": "a", "scenarios": scenarios}, operating_models=["model.toml", "b.toml"]
    )
    text = path.with_name("model.toml").read_text(encoding="utf-8")
    path.with_name("b.toml").write_text(
        text.replace('stock = "a"', 'stock = "b"'), encoding="utf-8"
    )
    with mse.run(path, out=tmp_path / "out", lang="es") as result:
        page = visit(tmp_path / "out/report.html")
        page.locator("#explore [data-show='1']").click()
        assert_ranks_as_python(page, result, scenario_weights={"a:base": 0, "a:low": 0})
    assert page.locator(".plate:visible").count() == 13 and page.locator(".plate").count() == 25
    sliders = page.locator("label:has([data-list=scenarios]):visible").all_inner_texts()
    assert [text.strip() for text in sliders] == ["base", "low"]


def test_the_page_is_small_spanish_and_anonymous(workshop):
    text = workshop.read_text(encoding="utf-8")
    assert len(text.encode()) < 5e6 and "Zoila" not in text and "example.org" not in text
    terms = ("objetivo", "sobrepesca", "Reclutamiento › resiliencia", "&lt;i&gt;Flota")
    assert all(term in text for term in terms)
    assert not re.search(r"\b(RCC|MO|RMS|[BF]rms)\b", re.sub(r'base64,[^"]*', "", text))
    headings = pd.read_excel(workshop.with_name("indicators.xlsx"), engine="openpyxl").columns
    assert list(headings[:3]) == ["Escenario", "Regla", "Biomasa / objetivo"]


def test_names_stay_text_in_the_page(visit, hostile):
    page = visit(hostile / "report.html")
    assert page.inner_text("h1") == " ".join(NAMES)
    assert sorted(page.locator("#ranking .rule").all_text_contents()) == sorted(NAMES)


def test_names_stay_text_in_figures_and_sheets_and_are_never_paths(hostile):
    drawn = set(ElementTree.parse(hostile / "figures/rules.svg").getroot().itertext())
    assert set(NAMES) <= drawn
    cells = [
        row[1]
        for row in openpyxl.load_workbook(hostile / "indicators.xlsx")["Indicators"].iter_rows(
            min_row=2
        )
    ]
    assert [(cell.value, cell.data_type) for cell in cells] == [(name, "s") for name in NAMES]
    assert pd.read_csv(hostile / "indicators.csv")["procedure"][1] == "'=1+1"
    written = [path for path in hostile.parents[1].rglob("*") if path.is_file()]
    assert all(
        path.is_relative_to(hostile) and path.stem.strip(".").isidentifier() for path in written
    )
    assert (
        len(list(hostile.glob("figures/*.png"))) == len(list(hostile.glob("figures/*.svg"))) == 13
    )


def test_the_smallest_and_emptiest_result_makes_a_page(visit, study, tmp_path):
    path = study(
        model={
            "start.f_over_target": 0,
            "steps_per_year": 1,
            "recruitment.seasonal": None,
            "fleets.industrial.seasonal": None,
        },
        years=1,
        replicates=1,
    )
    mse.run(path, out=tmp_path / "out").close()
    assert "procedure" in visit(tmp_path / "out/report.html").inner_text("#leader")
