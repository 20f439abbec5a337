import json
import os

import numpy as np
import pytest
import xarray as xr
from random_features import lasting, scenario_of
from typer.testing import CliRunner

import popstep
from popstep.cli.app import app
from popstep.scenario.scenario import model_of

OUTCOMES = {"size": "total_population", "dependency": "dependency_ratio"}
STEPS = {"fertility": 1e-6, "mortality": 1e-6, "arrivals": 0.1}


def germany(**changes):
    return popstep.load("germany-2000", {"run.step": 5, **changes})


def tables_of(scenario):
    """Each input with a value for every cell, all groups differing, and no level left to rescale it."""
    run = popstep.project(scenario.replace({"run.until": model_of(scenario).space.start}))
    ones = xr.ones_like(run["final_population"])
    rank = xr.DataArray(np.arange(run.sizes["group"]), {"group": run["group"].values})
    shares = run["input_immigration"] / run["input_immigration"].sum()
    by_mother = ones.isel(sex=0, drop=True) * (1 + 0.1 * rank)
    return {
        "fertility": by_mother * run["input_fertility"] * (0.6 if "region" in ones.dims else 1),
        "mortality": ones * run["input_mortality"] ** (1.2 - 0.1 * rank),
        "arrivals": ones * shares * run.get("input_immigration_total", 5e4) * (rank == min(1, len(rank) - 1)),
    }


def with_tables(scenario, tables):
    return scenario.replace(
        {
            "fertility": {"data": tables["fertility"]},
            "mortality": {
                "data": tables["mortality"],
                "measure": "mx" if model_of(scenario).continuous else "Sx",
            },
            "immigration": {"data": tables["arrivals"]},
        }
    )


def finite_differences(scenario, tables, name, cells):
    """Second-order forward differences of the closed-form limit, as no rate may go below zero."""
    table, step = tables[name], model_of(scenario).space.step
    one_cell = xr.DataArray(
        np.eye(table.size)[cells].reshape(-1, *table.shape), dims=("cell", *table.dims)
    ).assign_coords(cell=cells)
    change = one_cell * xr.DataArray([0, 1, 2], {"times": [0, 1, 2]}) * STEPS[name]
    if name == "mortality" and not model_of(scenario).continuous:
        changed = table * np.exp(-change * xr.where(table["age"] == 0, step / 2, step))
    else:
        changed = table + change
    limit = popstep.stationary(with_tables(scenario, tables | {name: changed}))
    weights = xr.DataArray([-1.5, 2, -0.5], {"times": [0, 1, 2]}) / STEPS[name]
    return {outcome: (limit[figure] * weights).sum("times").values for outcome, figure in OUTCOMES.items()}


def worst_error(scenario, found=None, every=1):
    tables, errors = tables_of(scenario), []
    found = found or popstep.sensitivity(with_tables(scenario, tables))
    for name, table in tables.items():
        cells = np.arange(0, table.size, every or table.size // 16 | 1)
        if name == "fertility" and model_of(scenario).timing.by_cohort:  # The first age is the newborns'.
            cells = cells[table["age"].broadcast_like(table).values.ravel()[cells] > 0]
        for outcome, expected in finite_differences(scenario, tables, name, cells).items():
            slopes = found[f"{outcome}_sensitivity_to_{name}"].transpose(*table.dims).values.ravel()[cells]
            errors.append(abs(slopes - expected).max() / abs(expected).max())
    return np.max(errors)


SHORT_OF_OLD_IMMIGRANTS = {"emigration": {"ages": [50, 80], "total": 800_000}}
CASES = {
    "even": {},
    "end": {"run.migration_timing": "end"},
    "even_wpp": {"run.migration_timing": "even_wpp"},
    "women": {"run.sexes": ["female"]},
    "one group": {"groups.by_origin": False},
    "separate": {"groups.later_generations": "separate", "groups.generations": 0},
    "emigration rates": {"emigration.measure": "rate", "emigration.total": None, "emigration.scale": 0.1},
    "young open group": {"population.open_age": 70, "run.step": 10},
    "natives emigrate too": {"emigration": {"ages": [25, 60], "total": 640_000}},
    "a cohort is emptied": SHORT_OF_OLD_IMMIGRANTS,
    "assimilation": {"groups.immigrant.moves_to.native": 0.02},
}


@pytest.mark.filterwarnings("ignore::popstep.PopstepWarning")
@pytest.mark.parametrize("changes", CASES.values(), ids=CASES)
def test_sensitivities_equal_finite_differences(changes):
    assert worst_error(germany(**changes)) < 1e-6


@pytest.mark.parametrize(
    ("name", "changes", "every"),
    [
        ("three-regions", {}, 11),
        ("germany-2000", {}, 23),
        ("germany-2000", {"run.scheme": "mckendrick", "groups.by_origin": False, "emigration": None}, 29),
    ],
)
def test_regions_single_years_and_continuous_age(name, changes, every):
    assert worst_error(popstep.load(name, changes), every=every) < 1e-6


@pytest.mark.filterwarnings("ignore::popstep.PopstepWarning")
@pytest.mark.parametrize("seed", range(int(os.environ.get("POPSTEP_RANDOM_SCENARIOS", "16"))))
def test_sensitivities_equal_finite_differences_on_random_scenarios(seed):
    levels = (
        "fertility.",
        "immigration.",
        "groups.descendant",
        "groups.immigrant.f",
        "groups.immigrant.mort",
    )
    keys = {key: value for key, value in lasting(seed).items() if not key.startswith(levels)}
    # The tables give each group its own rates. With this many arrivals, no emigration empties the country.
    keys |= {"mortality": {"e0": 80}, "fertility.tfr": 1.3, "immigration.total": 50_000}
    assert worst_error(scenario_of(keys), every=None) < 1e-6


@pytest.mark.parametrize(
    ("name", "changes", "expected"),
    [
        ("germany-2000", {}, 2.081978),
        ("germany-2000", {"run.migration_timing": "cohort"}, 2.081330),
        ("office", {}, 0.581977),
        ("origins", {}, 2.859524),
    ],
)
def test_the_elasticity_of_size_to_fertility(name, changes, expected):
    found = popstep.sensitivity(popstep.load(name, changes))
    assert found["size_elasticity_to_fertility"].sum() == pytest.approx(expected, abs=5e-7)


def test_the_comparison_tells_one_timing_from_another():
    other = germany(**{"run.migration_timing": "end"})
    assert worst_error(germany(), popstep.sensitivity(with_tables(other, tables_of(other))), 7) > 1e-3


@pytest.mark.parametrize("scheme", [{"run.step": 5}, {"run.scheme": "mckendrick"}])
def test_elasticities_add_up_to_that_of_the_level(scheme):
    simple = {"groups.by_origin": False, "emigration": None, **scheme}
    found = popstep.sensitivity(popstep.load("germany-2000", simple))
    factor = xr.DataArray(np.exp([-1e-5, 1e-5]), {"side": [0, 1]})
    levels = {
        "fertility": {"fertility.scale": factor},
        "mortality": {"groups.all.mortality_factor": factor},
        "arrivals": {"immigration.total": 700_000 * factor},
    }
    for name, level in levels.items():
        limit = popstep.stationary(popstep.load("germany-2000", simple | level))
        for outcome, figure in OUTCOMES.items():
            expected = np.log(limit[figure]).diff("side").item() / 2e-5
            assert found[f"{outcome}_elasticity_to_{name}"].sum().item() == pytest.approx(expected, abs=1e-6)


def test_the_final_rates_are_those_differentiated():
    changing = popstep.sensitivity(germany(**{"fertility.tfr": {2000: 1.2, 2050: 1.6}}))
    xr.testing.assert_allclose(changing, popstep.sensitivity(germany(**{"fertility.tfr": 1.6})))


def test_an_ensemble_has_nan_for_members_that_grow():
    with pytest.warns(popstep.PopstepWarning, match="1 of the members have no stationary limit"):
        found = popstep.sensitivity(germany(**{"sweep.fertility.tfr": [1.3, 2.5]}))
    alone = popstep.sensitivity(germany(**{"fertility.tfr": 1.3}))
    xr.testing.assert_allclose(found.sel(fertility_tfr=1.3, drop=True), alone)
    assert all(values.isnull().all() for values in found.sel(fertility_tfr=2.5).values())
    assert all({"units", "long_name"} <= set(values.attrs) for values in found.variables.values())


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        ({"fertility.tfr": 2.5}, "no stationary limit"),
        ({"immigration": None, "emigration": None}, "no stationary limit"),
    ],
)
def test_what_has_no_derivatives_is_refused(changes, message):
    with pytest.raises(popstep.InputError, match=message):
        popstep.sensitivity(germany(**changes))


def command(*words):
    return CliRunner().invoke(app, ["sensitivity", "germany-2000", "--set", "run.step=5", *words]).stdout


def test_command():
    figures = json.loads(command("--json"))
    found = popstep.sensitivity(germany())["size_elasticity_to_fertility"]
    assert figures["size_elasticity_to_fertility"]["native"] == found.sel(group="native").values.tolist()
    assert f"{found.sum().item():.4f}" in command().splitlines()[-1]
    assert "fertility_tfr" in command("--set", "sweep.fertility.tfr=[1.2, 1.4]")
