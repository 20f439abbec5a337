"""Named groups, streams, rates and profiles in the summary, the plots, the report and `export`."""

import re
from pathlib import Path
from xml.etree import ElementTree
from zipfile import ZipFile

import numpy as np
import openpyxl
import pandas as pd
import pytest
import xarray as xr
from matplotlib.figure import Figure
from pages import pictures, words, written

import popstep
from popstep import plot
from popstep.output.workbook import Worksheet, write_workbook

pytestmark = pytest.mark.filterwarnings("ignore::popstep.PopstepWarning")

OWN = ["earnings", "consumption", "pensions", "contribution_rate", "support", "median_age"]


@pytest.fixture(scope="module")
def office():
    return popstep.project(popstep.load("office"))


@pytest.fixture(scope="module")
def pensions():
    return popstep.project(popstep.load("pensions", {"run.step": 5, "run.until": 2120}))


def test_a_workbook_keeps_every_digit_and_text_as_text(tmp_path):
    texts = ["=1+1", " <a & b> ", "_x0041_", "東京\x07", "007"]
    numbers = [0.1 + 0.2, 1e-300, np.nan, -np.inf, 3e22]
    wide = {f"c{column}": column for column in range(30)}
    frame = pd.DataFrame({"text": texts, "number": numbers, "flag": True, **wide})
    write_workbook({"one": Worksheet([frame[:2], frame[2:]], 5)}, tmp_path / "book.xlsx")
    with ZipFile(tmp_path / "book.xlsx") as book:
        assert all(ElementTree.fromstring(book.read(name)).tag for name in book.namelist())
    sheet = openpyxl.load_workbook(tmp_path / "book.xlsx")["one"]
    assert [cell.value for cell in sheet["A"][1:]] == [*texts[:3], "東京 ", "007"]
    assert {cell.data_type for cell in sheet["A"]} == {"s"}
    assert [cell.value for cell in sheet["B"][1:]] == [0.1 + 0.2, 1e-300, None, None, 3e22]
    assert (sheet["C6"].value, sheet["AG6"].value, sheet.dimensions) == (True, 29, "A1:AG6")


def test_export_has_rates_and_flows_by_stream_and_age(office, tmp_path):
    popstep.export(office, tmp_path / "all.xlsx", years=[2025, 2040])
    sheets = pd.read_excel(tmp_path / "all.xlsx", None)
    rates, year = popstep.rates(office, [2040]), office.sel(year=2040)
    assert sheets["rates"]["e65_male"][1] == pytest.approx(rates["e65"].sel(sex="male").item())
    assert sheets["group_rates"]["group_tfr"].round(2).tolist() == [1.38, 1.8] * 2
    assert sheets["life_tables"]["ex"][202] == pytest.approx(rates["e0"].sel(sex="female").item())
    for table, column, flow in (
        ("flows_by_stream", "emigrants_by_stream", "emigrants"),
        ("flows_by_age", "deaths_by_age", "deaths"),
        ("births_by_mother_age", "births_by_mother_age", "births"),
    ):
        assert sheets[table].groupby("year")[column].sum()[2040] == pytest.approx(year[flow].sum().item())
    popstep.export(office, tmp_path / "tables.csv", "life_tables")
    assert len(pd.read_csv(tmp_path / "tables.csv")) == 31 * 2 * 101


def test_life_tables_in_a_workbook_end_when_they_stop_changing(tmp_path):
    changes = {"run.step": 5, "run.until": 2040, "mortality.e0": {"2000": 78, "2010": 80}}
    popstep.export(popstep.project(popstep.load("germany-2000", changes)), tmp_path / "all.xlsx")
    assert set(pd.read_excel(tmp_path / "all.xlsx", "life_tables")["year"]) == {2000, 2005, 2010}


def test_the_page_of_an_offices_projection(office, tmp_path):
    path, table = tmp_path / "page.html", Path(__file__).parents[2] / "configs" / "office" / "published.csv"
    popstep.report(office, path, table)
    text, drawn = words(path), pictures(path)
    for phrase in (
        "Share foreigner 21.6%",
        "2055 379,484 379,482 +1.79",
        "2025 1.49 1.38 1.80",
        "Immigrants a year, districts 3,530",
        "Emigration, abroad Probabilities",
        "By cohort",
    ):
        assert phrase in text
    assert not re.search("[Nn]ative", text + " ".join(drawn.values()))
    assert "foreigner" in drawn["Population by group"]
    assert "districts" in drawn["Emigrants by stream"]
    assert "Age reached" in drawn["Deaths by age"]
    assert {"Errors by year", "Errors by age", "Life expectancy at 65"} <= set(drawn)


def test_streams_and_errors_are_drawn_with_their_values(office):
    abroad, _ = plot.lines(office, "emigrants_by_stream", ax=Figure().subplots()).lines
    expected = office["emigrants_by_stream"].sel(stream="abroad").sum(["group", "sex"])
    np.testing.assert_allclose(abroad.get_ydata()[:-1], expected[:-1])
    found = popstep.compare(office, office["total_population"] / 1.02)
    np.testing.assert_allclose(
        plot.comparison(found, "year", ax=Figure().subplots()).lines[0].get_ydata(), 0.02
    )


def test_many_named_groups_keep_their_people_and_their_names():
    names = ["_$a$", *"bcdefghi"]
    people = xr.DataArray(np.ones((9, 21)), {"group": names, "age": np.arange(0, 101, 5)})
    result = popstep.project(
        popstep.Scenario(
            run={"start": 2000, "until": 2010, "sexes": ["female"]},
            groups={"names": names},
            population=1000 * people,
            mortality={"e0": 80},
            fertility={"tfr": 2},
        )
    )
    ax = plot.size(result, ax=Figure().subplots())
    assert [text.get_text() for text in ax.get_legend().texts] == [r" _\$a\$", *"bcdef", "3 other groups"]
    assert [0, 189_000] in (ax.collections[-1].get_paths()[0].vertices - [2000, 0]).tolist()


def test_the_page_calls_estimated_descendants_an_estimate(tmp_path):
    changes = {"run.until": 2030, "output.keep": "final"}
    text = words(written(popstep.project(popstep.load("origins", changes)), tmp_path))
    assert "Descendants at the start An estimate" in text
    assert "One immigrant parent makes a descendant 60% of fathers" in text
    assert "Emigration, returning Yearly rates by years of stay" in text


def test_profiles_and_ratios_are_indicators_like_the_others(pensions, tmp_path):
    figures, rate = popstep.summary(pensions), pensions["contribution_rate"]
    assert figures["initial_contribution_rate"] == rate[0]
    assert figures["contribution_rate_after_50_years"] == rate.sel(year=2050)
    assert figures["final_median_age"] == pensions["median_age"][-1]
    popstep.export(pensions, tmp_path / "table.csv", "indicators")
    table = pd.read_csv(tmp_path / "table.csv")
    np.testing.assert_allclose(table[OWN], pensions[OWN].to_dataframe())
    path = written(pensions, tmp_path)
    assert f"Contribution rate {rate[-1]:.3f} in 2120" in words(path)
    assert "Working age ends 65 in 2000 67 from 2080" in words(path)
    assert {"Support", "Earnings", "Prospective old-age dependency ratio"} <= set(pictures(path))
    assert "per person of working age" in pictures(path)["Dependency ratios"]


def test_swept_pension_ages_in_the_command_and_in_quantiles(command):
    changes = ["run.step=5", "run.until=2020", "sweep.output.working_ages=[[20,60],[20,65],[20,70]]"]
    changes.append('ratios.size=["pensions","total_population"]')
    status, out, _ = command("run", "pensions", *[part for change in changes for part in ("--set", change)])
    result = xr.load_dataset("pensions.nc")
    middle = result["contribution_rate"][1]
    assert status == 0
    assert "contribution_rate in 2020" in out
    assert f"{middle[-1]:.5g}" in out
    np.testing.assert_allclose(popstep.quantiles(result)["contribution_rate"].sel(quantile=0.5), middle)
    figures = popstep.summary(result)
    assert figures["final_size"].min() > 1e7 > 1 > figures["final_size_indicator"].max()
