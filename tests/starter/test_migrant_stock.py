"""The foreign-born of a new scenario, from the UN's migrant stock."""

import tomllib

import numpy as np
import pytest

import popstep
from popstep.starter.csv_text import csv_text
from popstep.starter.migrant_stock import MIGRANTS, foreign_born_shares
from popstep.studies.shared.countries import code_of
from popstep.tables import Request, read_table


def start_of(path):
    return popstep.project(popstep.load(path, {"run.until": 2025})).population.isel(year=0)


def test_a_country_starts_with_its_immigrants(server):
    path = popstep.new("Italy")
    assert tomllib.loads(path.read_text())["net_migration"]["leavers"] == "everyone"
    assert "1990,20-24,0.06,0.05\n" in (path.parent / "foreign_born.csv").read_text()
    people = start_of(path)
    np.testing.assert_allclose(people.sum("group"), 2500)
    immigrants = people.sel(group="immigrant", age=[0, 22, 100]).transpose("sex", "age")
    np.testing.assert_allclose(immigrants, 2500 * np.array([[0.1, 0.12, 0.175], [0.05] * 3]))
    # Mothers are 20 to 39, and 12.75% of them foreign-born.
    assert people.sel(group="descendant_1", sex="male", age=0) == pytest.approx(2500 * 0.95 * 0.1275)


def test_all_countries_and_what_is_said_of_them(wpp):
    told = []
    path = popstep.new(all_countries=True, wpp=wpp, progress=told.append)
    people = start_of(path)
    assert not people.sel(country="Côte d'Ivoire").drop_sel(group="native").any()
    # 64,000 people in 202 equal cells, five to a group of ages but for the last.
    shares = people.sel(country="China, Hong Kong SAR", group="immigrant", age=[30, 80]) / 2500
    np.testing.assert_allclose(shares.sel(sex="male"), 400 / (64_000 / 202 * np.array([5, 26])), rtol=1e-6)
    for words in (
        "no migrant stock by age for Côte",
        "no population by age for China",
        "year with one, in China",
    ):
        assert words in " ".join(told) and words in path.read_text(encoding="utf-8")


def test_emigrants_leave_all_groups_alike(wpp):
    for sex in "FM":
        table = wpp / f"migration{sex}proj.txt"
        table.write_bytes(table.read_bytes().replace(b"0.012", b"-0.2"))
    result = popstep.project(popstep.load(popstep.new("Italy", wpp=wpp), {"run.until": 2025}))
    assert popstep.verify(result).passed
    men = result.population.sel(year=2025, sex="male", age=30)
    assert men.sum() < 2300 and men.sel(group="immigrant") / men.sum() == pytest.approx(0.05)


def test_a_country_without_a_stock(wpp):
    told = []
    path = popstep.new("CIV", wpp=wpp, progress=told.append)
    assert list(tomllib.loads(path.read_text(encoding="utf-8"))["population"]) == ["file"]
    assert "starts empty" in told[0] and not (path.parent / "foreign_born.csv").exists()


@pytest.mark.parametrize("fault", ["corrupt", "refused"])
def test_a_failed_download_costs_only_the_foreign_born(server, tmp_path, fault):
    server.faults[MIGRANTS], told = fault, []
    path = popstep.new("Italy", progress=told.append)
    assert (
        f"{MIGRANTS} could not be downloaded" in told[-3] and "written without the foreign-born" in told[-2]
    )
    assert "without the foreign-born" in path.read_text() and tmp_path.name not in path.read_text()
    assert not start_of(path).sel(group="immigrant").any()


def test_a_folder_needs_no_network(server, wpp):
    (wpp / MIGRANTS).unlink()
    told = []
    assert "foreign_born" not in popstep.new("Italy", "a", wpp=wpp, progress=told.append).read_text()
    assert server.asked == [] and MIGRANTS in told[0]
    popstep.new("Italy", "b")
    server.asked.clear()
    assert "foreign_born" in popstep.new("Italy", "c", wpp=wpp).read_text() and server.asked == []


@pytest.mark.parametrize(
    ("old", "new"), [("Year", "Jahr"), ("5-9_(f)", "x"), (",50,", ",-5,"), ("1990", "2019")]
)
def test_a_spoilt_stock_is_refused(wpp, old, new):
    (wpp / MIGRANTS).write_text((wpp / MIGRANTS).read_text().replace(old, new))
    with pytest.raises(popstep.InputError, match=MIGRANTS):
        popstep.new("Italy", wpp=wpp)


@pytest.fixture
def world(reference, tmp_path):
    """The case of 235 countries, the keys that give it the UN's stock, and the notes on that."""
    case = reference / "cases/world-2024-annual"
    people = read_table(
        Request("population", "population", case / "population.csv", dimensions=("country",))
    ).data
    names = people["country"].values.tolist()
    # The case has no codes, so the few names that are only the UN's get a number that is nobody's.
    places = {code_of(name) or -number: name for number, name in enumerate(names, 1)}
    shares, notes = foreign_born_shares(reference / "data/un_migrant_stock", places, people)
    table = tmp_path / "foreign_born.csv"
    table.write_text(csv_text(shares), encoding="utf-8")
    keys = {
        "groups.by_origin": True,
        "population.foreign_born": {"file": table, "measure": "share"},
        "population.descendants": "estimate",
        "net_migration.leavers": "everyone",
    }
    return case, keys, notes


@pytest.mark.filterwarnings("ignore:.*nobody was left to go")
def test_the_world_starts_with_its_immigrants_and_keeps_its_totals(world):
    case, keys, notes = world
    pooled = popstep.load(case)
    result = popstep.project(pooled.replace(keys))
    published = {"Italy": 0.102, "Germany": 0.157, "United States of America": 0.156, "Australia": 0.304}
    shares = result.foreign_born_share.sel(year=2024, country=list(published))
    np.testing.assert_allclose(shares, list(published.values()), atol=0.005, rtol=0)
    np.testing.assert_allclose(result.total_population, popstep.project(pooled).total_population, rtol=1e-10)
    (citizens,) = (note for note in notes if "not the foreign-born" in note)
    assert "Japan" in citizens and "Kuwait" in citizens and "Germany" not in citizens


@pytest.mark.parametrize(
    ("country", "year", "published"), [("Norway", 2016, 0.27), ("Netherlands", 2014, 0.19)]
)
def test_the_estimated_births_to_foreign_born_mothers(reference, tmp_path, country, year, published):
    """The children born in `year` are 2023 - `year` years old at the start of 2024."""
    case, select = reference / "cases/world-2024-annual", {"country": country}
    people = read_table(Request("population", "population", case / "population.csv", select)).data
    stock = reference / "data/un_migrant_stock"
    shares, _ = foreign_born_shares(stock, {code_of(country): country}, people.expand_dims(country=[country]))
    (tmp_path / "stock.csv").write_text(csv_text(shares.squeeze("country", drop=True)))
    scenario = popstep.Scenario(
        run={"start": 2024, "until": 2025},
        population={
            "data": people,
            "foreign_born": {"file": tmp_path / "stock.csv", "measure": "share"},
            "descendants": "estimate",
        },
        mortality={"e0": 82},
        fertility={"file": case / "fertility.csv", "select": select},
    )
    born = popstep.project(scenario).population.sel(year=2024, age=2023 - year).drop_sel(group="immigrant")
    assert born.sel(group="descendant_1").sum() / born.sum() == pytest.approx(published, abs=0.03)
