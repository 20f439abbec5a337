"""The report: what it says, and how it behaves in a browser."""

import json
import re
import shutil
import sys
from contextlib import contextmanager

import numpy as np
import pytest
import xarray as xr
from pages import pictures, words, written

import popstep
from popstep.cli import main
from popstep.output.report import pyramids

pytestmark = pytest.mark.filterwarnings("ignore::popstep.PopstepWarning")

_QUIET = ("background-networking", "component-update", "sync", "quic", "gpu")


@pytest.fixture(scope="module")
def browser():
    playwright = pytest.importorskip("playwright.sync_api")
    found = next(filter(None, map(shutil.which, ("chromium", "chromium-browser", "google-chrome"))), None)
    if not found:
        pytest.skip("there is no chromium on PATH")
    with playwright.sync_playwright() as driver:
        yield driver.chromium.launch(executable_path=found, args=[f"--disable-{name}" for name in _QUIET])


@contextmanager
def visiting(browser, path, width=390, **options):
    """The page, which must not complain, ask for anything, or be wider than its window."""
    with browser.new_context(viewport={"width": width, "height": 800}, offline=True, **options) as context:
        page, events = context.new_page(), []
        page.on("console", lambda message: events.append(message.text))
        page.on("pageerror", events.append)
        page.on("request", lambda request: request.url.startswith("data:") or events.append(request.url))
        page.goto(path.as_uri())
        yield page
        assert page.evaluate("document.documentElement.scrollWidth") <= width
        assert page.evaluate("[...document.images].every((image) => image.naturalWidth > 0)")
        assert events == [path.as_uri()]


def panels(path):
    return json.loads(re.search(r'id="pyramids">(.*?)</script>', path.read_text("utf-8"))[1])["panels"]


def run_command(monkeypatch, *args):
    monkeypatch.setattr("signal.signal", lambda *_: None)
    monkeypatch.setattr(sys, "argv", ["popstep", *map(str, args)])
    with pytest.raises(SystemExit) as ended:
        main()
    return ended.value.code or 0


@pytest.fixture(scope="module")
def germany(tmp_path_factory):
    folder = tmp_path_factory.mktemp("germany")
    with pytest.MonkeyPatch.context() as monkeypatch:
        assert run_command(monkeypatch, "run", "germany-2000", "-o", folder / "de.nc", "--report") == 0
    return folder / "de.html"


def test_run_writes_a_small_page_with_figures_assumptions_and_sources(germany):
    text = words(germany)
    assert germany.stat().st_size < 5_000_000
    for phrase in (
        "from 82.2 million in 2000 to a stationary 34.4 million",
        "Peak dependency 0.77 in 2036",
        "4 checks passed",
        "Total fertility rate 1.40",
        "Boys born per 100 girls 105.3",
        "Life expectancy, men (years) 74.7",
        "Immigrants a year 700,000 Emigrants a year 500,000",
        "mortality life_table.csv",
    ):
        assert phrase in text
    assert "Renewal equation" in pictures(germany)["Births"]
    assert len(pictures(germany)) == 7


@pytest.mark.parametrize("width", [390, 1280])
def test_the_slider_changes_the_pyramid(browser, germany, width):
    with visiting(browser, germany, width) as page, xr.open_dataset(germany.with_suffix(".nc")) as result:
        before = page.inner_html(".drawing")
        assert page.inner_text(".size") == "82.2 million in 2000"
        page.fill("#year", "40")
        assert page.inner_html(".drawing") != before
        assert page.inner_text("output") == "2040"
        assert f"{result['foreign_born_share'].sel(year=2040).item():.1%}" in page.inner_text(".key")
        # The first path is the outer edge of the women's side.
        edge = np.array(re.findall(r"H([\d.]+)", page.get_attribute("path.group", "d")), float)
        bars, women = edge[:-1] - edge[-1], result["population"].sel(year=2040, sex="female").sum("group")
        np.testing.assert_allclose(bars / bars.max(), women / women.max(), atol=2e-3)
        page.click("#play")
        page.wait_for_selector("output:not(:text('2040'))")
        assert page.inner_text("#play") == "Pause"


def test_without_scripts_there_is_a_still_pyramid(browser, germany):
    with visiting(browser, germany, java_script_enabled=False) as page:
        assert page.is_visible(".drawing img") and not page.is_visible("#year")


def test_markup_shows_as_text(browser, result, markup, tmp_path):
    path = written(result("markup"), tmp_path)
    with visiting(browser, path) as page:
        assert page.title() == page.inner_text("h1") == markup
        assert page.locator("img[src=x]").count() == 0
        assert page.locator("#ensemble tbody th").all_inner_texts() == [f"case {markup}", "_under"]
        assert page.locator("#regions tbody th").all_inner_texts() == [f"region {markup}", "東京"]
        for option, size in (("_under", "5.00"), (f"case {markup}: region {markup}", "2.00")):
            page.select_option("select", label=option)
            assert page.inner_text(".size") == f"{size} million in 2000"
    assert "region </script>$a_b^$<img src=x" in pictures(path)["Population by region"]


def test_results_are_compared_side_by_side(browser, result, tmp_path, monkeypatch):
    names = ["one sex", "growing", "final"]
    for name in names:
        result(name).to_netcdf(tmp_path / f"{name}.nc")
    assert run_command(monkeypatch, "report", *[tmp_path / f"{name}.nc" for name in names]) == 0
    path = tmp_path / "one sex-compared.html"
    assert "Total fertility rate 1.40 2.60 1.40" in words(path)
    assert "never becomes stationary" in words(path)
    assert all(name in pictures(path)["Population"] for name in names[:2])
    with visiting(browser, path) as page:
        assert page.locator("#headlines thead th").all_text_contents() == ["", *names]
        page.fill("#year", "4")
        assert [text[-4:] for text in page.locator(".size").all_inner_texts()] == ["2020", "2020", "2000"]


@pytest.mark.parametrize(
    ("kind", "phrase", "present", "absent"),
    [
        ("draws", "11 of the 40 members, evenly spaced", "Share foreign-born", "Population in 2100"),
        ("grid", "4 are stationary, and 2 are growing for ever", "Dependency ratios", "Cohorts"),
        ("regions", "Countryside 8.42 million 3.17 million", "Mean age by region", "Population"),
        ("final", 'output.keep = "final"', "Pyramid", "Births"),
        ("replacement", "to a stationary", "Cohorts", "Population by origin"),
        ("dying", "Migration None: a closed population", "Cohorts", "Share foreign-born"),
    ],
)
def test_the_page_suits_the_result(result, tmp_path, kind, phrase, present, absent):
    path = written(result(kind), tmp_path)
    assert phrase in words(path)
    assert any(heading.startswith(present) for heading in pictures(path))
    assert absent not in pictures(path)
    assert not re.search(r"\bnan\b", words(path))


def test_the_table_of_members_follows_the_order_of_the_sweep(result, tmp_path):
    sizes = result("two levels")["total_population"].sel(fertility_tfr=1.2, mortality_e0=85)
    row = f"TFR 1.2, e0 85 82.2 million {sizes.item() / 1e6:.1f} million"
    assert row in words(written(result("two levels"), tmp_path))


def test_a_large_result_is_sampled_and_never_read_whole(result, tmp_path, monkeypatch):
    from xarray.backends.netCDF4_ import NetCDF4ArrayWrapper

    draws, sizes, read = result("draws"), [], NetCDF4ArrayWrapper._getitem

    def counted(self, key):
        values = read(self, key)
        sizes.append(np.size(values) * (self.variable_name == "population"))
        return values

    draws.to_netcdf(tmp_path / "draws.nc")
    monkeypatch.setattr(pyramids, "_VALUES", 12_000)
    monkeypatch.setattr("popstep.checks.verify.AT_ONCE", 5_000)
    monkeypatch.setattr(NetCDF4ArrayWrapper, "_getitem", counted)
    (panel,) = panels(written(tmp_path / "draws.nc", tmp_path))
    assert 0 < max(sizes) < draws["population"].size / 10
    last = np.sort(draws["total_population"][:, -1])
    np.testing.assert_allclose([view["totals"][-1] for view in panel["views"]], last[[0, 19, 39]], rtol=1e-4)


def test_a_failed_check_is_on_the_page_and_in_the_exit_status(result, tmp_path, monkeypatch):
    damaged = result("final").copy(deep=True)
    damaged["final_population"] = damaged["final_population"] * 1.01
    damaged.to_netcdf(tmp_path / "bad.nc")
    assert run_command(monkeypatch, "report", tmp_path / "bad.nc") == 1
    assert "of the checks failed" in words(tmp_path / "bad.html")


def test_bad_input_leaves_an_earlier_page_alone(result, tmp_path):
    path, single = tmp_path / "page.html", result("single")
    path.write_text("earlier")
    for results, target, message in (
        (single.sel(year=slice(None, 2100)), path, "whole run"),
        ([single] * 8, path, "up to 7"),
        (tmp_path / "none.nc", path, "no such file"),
        (path, path, "cannot be read as NetCDF"),
        (single, tmp_path / "result.nc", "should end in .html"),
        (single, tmp_path / "no" / "page.html", "cannot be written"),
    ):
        with pytest.raises(popstep.InputError, match=message):
            popstep.report(results, target)
    assert [file.read_text() for file in tmp_path.iterdir()] == ["earlier"]
