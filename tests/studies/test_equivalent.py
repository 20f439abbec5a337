import json

import numpy as np
import pytest
import xarray as xr
from typer.testing import CliRunner

import popstep
from popstep.cli.app import app
from popstep.scenario.scenario import resolved_of
from popstep.studies.reproduce.stationary_equivalent import PRINTED_V

CLOSED = {"immigration": None, "emigration": None}
OWN_RATES = {
    "groups.immigrant.fertility_factor": 1.8,
    "groups.descendant_1.fertility_factor": 1.3,
    "groups.descendant_1.mortality_factor": 2,
}


@pytest.fixture(scope="module")
def germany():
    return popstep.load("germany-2000", {"run.step": 5, "run.tolerance": 1e-11})


def size_reached(scenario, **changes):
    replacing = scenario.replace(CLOSED | {"fertility.nrr": 1, "run.until": "converged"} | changes)
    return popstep.project(replacing).total_population[-1].item()


@pytest.mark.parametrize(
    "changes", [{}, {"run.step": 1}, {"run.sexes": ["female"], "groups.by_origin": False}]
)
def test_it_is_the_size_reached_at_replacement_fertility(germany, changes):
    scenario = germany.replace(changes)
    study = popstep.equivalent(scenario)
    assert study["size"] == pytest.approx(size_reached(scenario), rel=1e-9)
    limit = popstep.stationary(scenario.replace(CLOSED | {"fertility.nrr": 1}))
    np.testing.assert_allclose(study.population, limit.population.sum("group"), rtol=1e-9)
    assert study.contribution.sum() == pytest.approx(study["size"].item())
    assert all({"units", "long_name"} <= set(values.attrs) for values in study.variables.values())


def test_the_continuous_scheme_agrees_to_its_own_error(germany):
    scenario = germany.replace({"run.step": 1, "run.scheme": "mckendrick"})
    stepped = size_reached(scenario, **{"run.until": 2400})
    assert popstep.equivalent(scenario)["size"] == pytest.approx(stepped, rel=1e-3)


@pytest.mark.parametrize("later", ["native", "separate"])
def test_each_year_of_a_run_with_migrants_own_rates(germany, later, tmp_path):
    changes = {"run.until": 2060, "groups.later_generations": later, "mortality.e0": {"2000": 78, "2050": 86}}
    scenario = germany.replace(OWN_RATES | changes)
    result = popstep.project(scenario, output=tmp_path / "run.nc")
    yearly, first = popstep.equivalent(tmp_path / "run.nc"), popstep.equivalent(scenario)
    xr.testing.assert_allclose(yearly.isel(year=0, drop=True), first[list(yearly)])
    then = {"population": result.population.sel(year=2050, drop=True), "run.start": 2050}
    assert yearly["size"].sel(year=2050) == pytest.approx(size_reached(scenario, **then), rel=1e-9)


@pytest.mark.parametrize("changes", [CLOSED, {"fertility.nrr": 1, "run.migration_timing": "end"}])
def test_the_overall_effect_is_the_change_along_a_run(germany, changes):
    # Exactly so for births alone, and for migrants alone if they come at the end of a step.
    mixed = popstep.project(germany.replace({"run.until": 2030})).final_population
    scenario = germany.replace(OWN_RATES | changes | {"population": mixed, "run.until": 2050})
    yearly = popstep.equivalent(popstep.project(scenario))
    np.testing.assert_allclose(
        yearly["size"].diff("year") / 5, yearly.overall_effect.rolling(year=2).mean()[1:], rtol=1e-9
    )


def test_the_replacement_levels_cancel_the_overall_effect(germany):
    scenario = germany.replace(OWN_RATES)
    study = popstep.equivalent(scenario)
    enough = scenario.replace({"immigration.total": study.replacement_immigration.item()})
    assert abs(popstep.equivalent(enough).overall_effect) < 1e-6
    plain = popstep.equivalent(germany)
    more = germany.replace({"fertility.scale": (plain.fill_the_gap_births / plain.female_births).item()})
    assert abs(popstep.equivalent(more).overall_effect) < 1e-6
    assert study.replacement_immigration < plain.replacement_immigration


def test_the_printed_column_gives_the_papers_figures(germany):
    levels = germany.replace({"sweep.immigration.total": [500_000, 600_000, 700_000, 800_000, 1_255_387]})
    study = popstep.equivalent(levels, reproductive_value=PRINTED_V)
    table_9 = [532_408, 511_445, 490_482, 469_519, 374_056]
    np.testing.assert_allclose(study.fill_the_gap_births, table_9, rtol=1e-3)
    names = [
        "size",
        "immigrant_equivalent",
        "emigrant_equivalent",
        "overall_effect",
        "replacement_immigration",
    ]
    printed = [65_962_825, 818_916, 460_856, -649_736, 1_255_387]
    one = study.sel(immigration_total=700_000)
    np.testing.assert_allclose(one[names].to_dataarray(), printed, rtol=1e-3)
    np.testing.assert_allclose(one.ratio_to_current.sel(age=30), [0.615, 0.597], atol=5e-4)
    np.testing.assert_allclose(one.adjusted_survival_ratio.sel(age=25), [1.05664, 1.05054], atol=1e-5)


def test_emigration_rates_and_net_counts_are_valued_like_counts(germany):
    inputs = resolved_of(germany).inputs
    leaving = 500_000 * inputs["emigration"] / inputs["emigration"].sum()
    expected = popstep.equivalent(germany)
    rates = {"emigration": {"measure": "rate", "data": leaving / inputs["population"].sum("group")}}
    for changes in (rates, {"emigration": None, "net_migration": -leaving}):
        xr.testing.assert_allclose(popstep.equivalent(germany.replace(changes)), expected)


def test_without_immigrants_no_number_of_them_is_implied(germany):
    study = popstep.equivalent(germany.replace(CLOSED))
    assert study.replacement_immigration.isnull()
    assert study.replacement_age_structure.isnull().all()
    assert study.adjusted_size == pytest.approx(study["size"].item())
    assert study.fill_the_gap_births == pytest.approx(study.replacement_births.item())


@pytest.mark.parametrize("keep", ["population", "final"])
def test_members_equal_single_runs(germany, keep):
    scenario = germany.replace({"run.until": 2030, "output.keep": keep, "fertility.tfr": 1.7})
    swept = popstep.equivalent(popstep.project(scenario.replace({"sweep.fertility.tfr": [1.2, 1.7]})))
    xr.testing.assert_allclose(
        swept.isel(fertility_tfr=1, drop=True), popstep.equivalent(popstep.project(scenario))
    )


def test_what_it_cannot_do_is_refused(germany):
    without_ages = popstep.project(germany.replace({"run.until": 2010, "output.keep": "indicators"}))
    with pytest.raises(popstep.InputError, match="needs ages"):
        popstep.equivalent(without_ages)
    with pytest.raises(popstep.InputError, match="21 numbers"):
        popstep.equivalent(germany, reproductive_value=[1, 1])


def test_the_command(germany, tmp_path):
    figures = json.loads(
        CliRunner().invoke(app, ["equivalent", "germany-2000", "--set", "run.step=5", "--json"]).stdout
    )
    assert figures["size"] == pytest.approx(71_533_826, abs=1)
    assert figures["replacement_immigration"] == pytest.approx(1_188_246, rel=1e-3)
    for changes in ({}, {"sweep.fertility.tfr": [1.2, 1.7]}):
        path = tmp_path / f"{len(changes)}.nc"
        last = popstep.equivalent(
            popstep.project(germany.replace(changes | {"run.until": 2100}), output=path)
        )
        assert (
            f"{last['size'].values.flat[-1]:,.0f}"
            in CliRunner().invoke(app, ["equivalent", str(path)]).stdout
        )


def test_the_general_route_gives_edmonstons_formulas(germany):
    """(20), (19), (21) and (10), from the tables alone."""
    run, study = popstep.project(germany.replace({"run.until": 2005})), popstep.equivalent(germany)
    boys = run["input_fertility_sex_ratio_at_birth"].item()
    ratios = run["input_mortality"].transpose("sex", "age").values
    lived = 5 * np.cumprod(ratios, 1)
    lived[:, -1] /= 1 - ratios[:, -1]
    maternity = lived[0] * run["input_fertility"].values / (1 + boys)
    maternity /= maternity.sum()
    value = 5 / lived[0] * (np.cumsum(maternity[::-1])[::-1] - maternity / 2)
    length = maternity @ (run["age"].values + 2.5)
    persons = (lived[0].sum() + boys * lived[1].sum()) / length
    women = run["input_population"].sum("group").sel(sex="female").values
    np.testing.assert_allclose(study["reproductive_value"].sel(group="native"), value, 1e-12, 1e-15)
    np.testing.assert_allclose(study["generation_length"], length, 1e-12)
    np.testing.assert_allclose(study["size"], persons * women @ value, 1e-12)
