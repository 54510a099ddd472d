import html
import shutil

import pandas as pd
import pytest

import lbdp_bayes as lb

HOSTILE = "<img src=x onerror=\"document.title='run'\">$\\x{$"


@pytest.fixture(scope="module")
def fit(sequenced, short_fit):
    frame = sequenced.cohort.to_frame()
    for column in ("gene", "mutation"):
        frame[column] = frame[column].str.replace("GENE1", HOSTILE)
    return short_fit(lb.read_cohort(frame), draws=100)


@pytest.fixture(scope="module")
def page(fit, tmp_path_factory):
    browser = shutil.which("chromium") or shutil.which("chromium-browser")
    if browser is None:
        pytest.skip("chromium is not installed")
    from playwright.sync_api import sync_playwright

    path = tmp_path_factory.mktemp("report") / "report.html"
    lb.write_report(fit, path)
    with sync_playwright() as playwright:
        opened = playwright.chromium.launch(executable_path=browser).new_page()
        opened.requests, opened.errors = [], []
        opened.on("request", lambda request: opened.requests.append(request.url))
        opened.on("pageerror", lambda error: opened.errors.append(error))
        opened.goto(path.as_uri())
        yield opened


def test_is_self_contained_and_opens_with_the_findings(page):
    assert [url for url in page.requests if not url.startswith("data:")] == [page.url]
    assert page.errors == []
    assert page.locator("h2").all_inner_texts()[:3] == [
        *("Findings", "Can the fit be trusted?", "Main figure")
    ]
    assert not page.locator("#input table").is_visible()
    assert "Do not report" in page.inner_text("#verdict")
    assert "not for clinical decisions" in page.inner_text("body")
    assert "gene_scale ~ HalfNormal" in page.inner_text("#methods")
    widths = page.evaluate("[...document.images].map(image => image.naturalWidth)")
    assert len(widths) == 10
    assert min(widths) > 0


def test_any_person_can_be_looked_up(page, fit):
    clones = fit.cohort.clones.join(fit.summary("clone"))
    person = clones.loc[clones["gene"] == HOSTILE, "individual"].iloc[-1]
    own = clones[clones["individual"] == person]
    page.get_by_label("Person", exact=True).fill(person)
    cells = page.locator("#person-clones td").all_inner_texts()
    assert cells[::4] == own["mutation"].tolist()
    assert [float(x.split()[0]) for x in cells[2::4]] == pytest.approx(
        own["mean"].tolist(), rel=0.01
    )
    assert page.locator("#lookup circle").count() == own["visits"].sum()
    page.get_by_label("Person", exact=True).fill("nobody")
    assert page.inner_text("#lookup [role=status]") == "Nobody has that name."
    assert (page.errors, page.title()[:5]) == ([], "Clone")


def test_tables_sort_by_number_and_search(page, fit):
    section = page.locator("#tables section.data").first
    section.get_by_role("button", name="lower", exact=True).click()
    names = section.locator("tbody td:first-child")
    assert names.all_inner_texts() == list(fit.summary("gene").sort_values("lower").index)
    section.get_by_role("searchbox").fill("<IMG")
    assert names.all_inner_texts() == [HOSTILE]
    assert page.title() != "run"


def test_fits_a_phones_screen(page):
    page.set_viewport_size({"width": 360, "height": 700})
    assert page.evaluate("document.documentElement.scrollWidth") <= 360
    page.set_viewport_size({"width": 1280, "height": 720})


def test_each_warning_appears_once(short_fit, tmp_path):
    rows = pd.DataFrame({"clone": list("aabb"), "age": [60, 63] * 2, "depth": 1000})
    with pytest.warns(lb.DataWarning):
        fit = short_fit(lb.read_cohort(rows.assign(alt=[10, 20, 480, 490])), "pseudo", draws=50)
    lb.write_report(fit, tmp_path / "report.html")
    text = html.unescape((tmp_path / "report.html").read_text(encoding="utf-8"))
    for warning in (fit.notes[0], fit.cohort.notes[0], fit.diagnostics.advice):
        assert text.count(warning) == 1, warning


def test_prints_without_controls_or_scrolling(page):
    page.emulate_media(media="print")
    assert not page.locator("input").first.is_visible()
    assert page.evaluate(
        "[...document.querySelectorAll('.scroll')].every(x => x.scrollHeight < x.clientHeight + 2)"
    )
    page.emulate_media(media="screen")


def test_a_fit_of_very_few_draws_still_has_a_report(series_fit, short_fit, tmp_path):
    lb.write_report(short_fit(series_fit.cohort, draws=8), tmp_path / "report.html")
    assert "needs at least 40 draws" in (tmp_path / "report.html").read_text(encoding="utf-8")


def test_reports_a_single_series(series_fit, tmp_path):
    lb.write_report(series_fit, tmp_path / "report.html")
    text = (tmp_path / "report.html").read_text(encoding="utf-8")
    assert f"The growth rate is {series_fit.summary()['mean'].item():.3g} per year" in text
    assert "passed its checks" in text
    assert "Not drawn" not in text
