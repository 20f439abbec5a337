"""The right values of the inputs in faults that concern the limit and the summary."""

import json
import re
from pathlib import Path

import numpy as np
import pytest
import xarray as xr
from numpy.testing import assert_allclose

import popstep
from popstep.output.plots.run import one_run
from popstep.output.report.figures import headlines, lead
from popstep.output.report.subject import Subject
from popstep.scenario.scenario import resolved_of

pytestmark = pytest.mark.filterwarnings("ignore::popstep.PopstepWarning")
FAULTS = Path(__file__).parents[1] / "faults"


def germany(changes):
    return popstep.load("germany-2000", {"run.step": 5, "run.until": 2150} | changes)


def subject(result):
    with one_run(result) as run:
        return Subject("run", result, run)


def row(out, label):
    return re.search(rf"^ +{label}  +(.*)$", out, re.M)[1]


def test_slow_growth_gets_its_limit_from_theory(command):
    status, out, _ = command(
        "run", FAULTS / "tfr-2.1-never-converges.toml", "--set", "output.keep=indicators"
    )
    long = popstep.project(
        popstep.load(
            FAULTS / "tfr-2.1-never-converges.toml", {"run.max_years": 60_000, "output.keep": "indicators"}
        )
    )
    assert status == 0
    assert f"grows for ever, by {100 * long['growth_rate'][-1].item():.3g}% a year" in out
    assert row(out, "Dependency ratio at the limit") == f"{long['dependency_ratio'][-1].item():.3f}"
    for year in (2075, 2125):
        assert row(out, f"Population in {year}") == f"{long['total_population'].sel(year=year).item():,.0f}"
    needed = float(re.search(r"about ([\d,]+) years", out)[1].replace(",", ""))
    assert needed == pytest.approx(long["converged_year"].item() - 2025, rel=0.05)
    assert "peak" not in out
    assert "Population in 22025" not in out


def test_growth_that_is_cut_short_still_exits_with_1(command):
    assert command("run", FAULTS / "tfr-2.1-never-converges.toml", "--set", "run.max_years=100")[0] == 1


@pytest.mark.parametrize(("step", "emigration"), [(5, 0), (1, 0), (1, 0.01)])
def test_life_expectancy_is_that_at_the_label(step, emigration):
    leaving = xr.DataArray(np.full(101, emigration), {"age": np.arange(101)})
    changes = {"mortality.e0": {"female": 84, "male": 80}, "groups.by_origin": False}
    changes |= {"emigration": {"data": leaving, "measure": "rate"}} if emigration else {}

    def women(run):
        limit = popstep.stationary(popstep.load(FAULTS / "life-expectancy-by-age.toml", changes | run))
        return limit["life_expectancy"].sel(group="all", sex="female", age=[0, 5, 30, 65, 85])

    found = women({"run.step": step})
    assert_allclose(found, women({"run.step": 1, "run.scheme": "mckendrick"}), atol=0.02)
    if not emigration:
        assert found[0] == pytest.approx(84, rel=1e-10)
        assert found.sel(age=65) == pytest.approx(21.65, abs=0.01)


def test_a_member_that_dies_out_says_so(command):
    out = command("run", FAULTS / "dying-out-gives-inf.toml")[1]
    dying, living = (re.findall(rf"^  {total} .*", out, re.M) for total in (-2000, 2000))
    assert ["dies out" in line for line in dying + living] == [True, True, False, False]
    assert not re.search(r" inf\b|e-\d{3}", out)
    figures = json.loads(command("run", FAULTS / "dying-out-gives-inf.toml", "--json")[1])
    assert (figures["dies_out"], figures["final_size"][0]) == ([True, False], 0)
    assert "1 is extinct, and 1 is stationary" in lead(
        subject(popstep.project(FAULTS / "dying-out-gives-inf.toml"))
    )


def test_linear_growth_gives_the_limit_that_it_nears_slowly(command):
    out = command("run", FAULTS / "linear-growth-not-settled.toml")[1]
    assert row(out, "Dependency ratio at the limit") == "0.843"
    assert "approached slowly" in out
    long = popstep.project(
        popstep.load(
            FAULTS / "linear-growth-not-settled.toml", {"run.until": 20_025, "output.keep": "indicators"}
        )
    )
    ratio = long["dependency_ratio"]  # It starts from the life table's population, which is also the limit.
    last_outside = [ratio["year"].where(abs(ratio / ratio[0] - 1) > x).max() for x in (0.05, 0.01, 0.001)]
    assert_allclose(
        popstep.echo(FAULTS / "linear-growth-not-settled.toml")["years_to_within"],
        np.array(last_outside) + 5 - 2025,
    )


def test_a_ratio_that_creeps_up_to_its_limit_has_no_peak(command):
    assert not re.search(
        "at its (peak|highest)", command("run", FAULTS / "peak-that-is-none.toml", "-o", "out.nc")[1]
    )
    result = xr.load_dataset("out.nc")
    assert popstep.summary(result)["peak_dependency_year"].isnull()
    assert "Peak dependency" not in headlines(subject(result))
    assert popstep.echo(result)["peak_year"].max() < 2200


@pytest.mark.parametrize(("until", "peaks"), [(2030, False), (2100, True)])
def test_a_ratio_that_is_still_rising_has_no_peak_yet(until, peaks):
    result = popstep.project(germany({"run.until": until}))
    assert popstep.summary(result)["peak_dependency_year"] == min(until, 2035)
    assert ("Peak dependency" in headlines(subject(result))) == peaks


def test_the_report_says_that_slow_growth_is_for_ever():
    result = popstep.project(popstep.load(FAULTS / "tfr-2.1-never-converges.toml", {"run.max_years": 1000}))
    assert "grows for ever, by 0.06% a year" in lead(subject(result))


def test_many_regions_have_a_limit():
    scenario = popstep.load(FAULTS / "ring-of-regions" / "scenario.toml")
    stepped = popstep.project(scenario.replace({"run.until": "converged", "output.keep": "final"}))
    assert_allclose(popstep.stationary(scenario)["population"], stepped["final_population"], rtol=1e-6)
    size = popstep.sensitivity(scenario)["total_population"]
    assert size.item() == pytest.approx(stepped["total_population"].item(), rel=1e-8)


def test_the_tfr_is_that_of_all_women(command):
    later = popstep.project(germany({"run.until": 2050}))["final_population"]
    changes = {"population": later, "run.until": 2005, "groups.immigrant.fertility_factor": 2}
    result = popstep.project(germany(changes), output="out.nc")
    women = later.sel(sex="female")
    immigrants = women.sel(group="immigrant") / women.sum("group")
    expected = 5 * (result["input_fertility"] * (1 + immigrants)).sum()
    figures = popstep.summary(result)
    expected *= figures["initial_tfr"] / (5 * result["input_fertility"].sum())
    assert figures["initial_population_tfr"].item() == pytest.approx(expected.item())
    out = command("run", "out.nc")[1]
    assert row(out, "total fertility rate") == f"{expected.item():.2f}" != "1.40"
    assert (row(out, "native"), row(out, "immigrant")) == ("1.40", "2.80")


def test_a_year_between_steps_is_interpolated():
    result = popstep.project(germany({"run.step": 10, "run.until": 2060}))
    figures, size = popstep.summary(result), result["total_population"]
    assert figures["size_after_25_years"].item() == pytest.approx(size.sel(year=[2020, 2030]).mean().item())
    assert figures["size_after_50_years"] == size.sel(year=2050)
    assert figures["size_after_100_years"].isnull()


def test_random_draws_get_medians_and_intervals(command):
    random = 'random={draws=32, seed=1, "fertility.tfr"={sd=0.1}}'
    out = command(
        "run",
        FAULTS / "life-expectancy-by-age.toml",
        "--set",
        "run.until=2125",
        "--set",
        random,
        "-o",
        "out.nc",
    )[1]
    sizes = xr.load_dataset("out.nc")["total_population"].sel(year=2075)
    printed = re.findall(r"[\d,]+", row(out, "Population in 2075"))
    assert printed == [f"{size:,.0f}" for size in np.quantile(sizes, [0.5, 0.1, 0.9, 0.025, 0.975])]


@pytest.mark.parametrize("own", [None, [1.0, 0.0, 3.0]])
def test_solve_shares_immigrants_between_regions(own):
    scenario = popstep.load("three-regions", {"immigration": None, "run.until": "converged"})
    shares = resolved_of(scenario).inputs["population"].sum(["group", "sex", "age"])
    if own:
        shares = shares.copy(data=own)
        scenario = scenario.replace({"immigration.total": 1e4 * shares})
    found = popstep.solve(scenario, 30e6)
    assert_allclose(found["regional_answer"], found["answer"] * shares / shares.sum())
    solved = scenario.replace({found.attrs["key"]: found["regional_answer"]})
    assert popstep.project(solved)["total_population"][-1] == pytest.approx(30e6, rel=1e-7)


def test_members_that_die_out_and_grow_share_a_plot():
    changes = {"sweep.fertility.tfr": [0, 3], "run.until": 10_025, "output.keep": "indicators"}
    ax = popstep.plot.lines(
        popstep.project(popstep.load(FAULTS / "dying-out-gives-inf.toml", changes)), "total_population"
    )
    ax.figure.canvas.draw()
    assert ax.get_ylim()[0] == pytest.approx(1000)


def test_headlines_of_draws_are_medians_and_intervals_of_them_all():
    result = popstep.project(
        germany({"run.until": 2100, "random": {"draws": 40, "fertility.tfr": {"sd": 0.3}}})
    )
    cards, ratios = headlines(subject(result)), result["dependency_ratio"]
    low, high = np.quantile(ratios.sel(year=2100), [0.1, 0.9])
    assert cards["Dependency ratio"].note.endswith(f"80% interval {low:.2f} to {high:.2f}")
    assert cards["Highest dependency"].value == f"{ratios.max('year').median().item():.2f}"


def test_a_regional_summary_names_its_regions(command):
    out = command("run", "three-regions", "--set", "run.until=2050", "-o", "regions.nc")[1]
    people = xr.load_dataset("regions.nc")["population"].sel(region="Capital", year=2050).sum().item()
    assert row(out, "Capital").split()[1] == f"{people:,.0f}"
