"""The checks follow every feature of the model, and catch a thousandth's change in all that it stores."""

from dataclasses import replace

import numpy as np
import pytest
import xarray as xr

import popstep
from popstep.checks.tables import Tables
from popstep.engine.plan import Plan

pytestmark = pytest.mark.filterwarnings("ignore::popstep.PopstepWarning")

AGES, REGIONS, SEXES = np.arange(24), ["north", "south"], ["female", "male"]
GROUPS = ["native", "immigrant", "descendant_1"]
FEATURES = ("streams", "shares", "moves", "everyone", "parents", "stay", "indicators", "by_age", "levels")


def scenario(features=FEATURES, timing="cohort", keep="population", seed=0, pressure=3, **run):
    """Two short-lived regions with three groups, and tables of random numbers."""
    random = np.random.default_rng(seed)
    labels = {"year": [2000, 2002, 2003], "region": REGIONS, "group": GROUPS, "sex": SEXES, "age": AGES}
    labels |= {"origin": REGIONS, "destination": REGIONS, "years_since_arrival": [0, 1, 2]}

    def table(low, high, *dims):
        shape = [len(labels[dim]) for dim in dims]
        return xr.DataArray(random.uniform(low, high, shape), {dim: labels[dim] for dim in dims}, dims)

    cells, elsewhere = ("region", "sex", "age"), 1 - np.eye(2)[..., None]
    keys = {
        "run": {"start": 2000, "until": 2012, "migration_timing": timing, **run},
        "population": table(100, 1000, "group", *cells),
        "mortality": {"data": table(0.93, 0.999, "year", *cells), "measure": "Sx"},
        "fertility": {"data": table(0, 0.2, "year", "age").where(lambda rates: rates.age > seed % 3, 0.01)},
        "immigration": {"data": table(0, 20, *cells)},
        "net_migration": {
            "data": pressure * table(-10, 8, "year", *cells).where(lambda net: net.age != 20, -1000)
        },
        "emigration": {"data": table(0, 0.1, "group", "age"), "measure": "rate"},
        "groups": {"generations": 1},
        "output": {
            "keep": keep,
            "working_ages": [5, 17],
            "flows_by_age": "by_age" in features and keep != "final",
        },
    }
    leaving = {"study": keys["emigration"], "work": {"data": table(0, 0.05, "age"), "measure": "rate"}}
    if "stay" in features:
        leaving["work"]["data"] = table(0, 0.3, "years_since_arrival", "age")
    if "shares" in features:
        leaving["family"] = {"data": table(0, 0.6, "year", *cells), "measure": "probability"}
        keys["moves"] = {
            "data": table(0, 0.4, "origin", "destination", "age") * elsewhere,
            "measure": "probability",
        }
    elif "moves" in features:
        keys["moves"] = table(0, 2, "origin", "destination", "age") * elsewhere
    if "moves" in features:
        keys["groups"]["immigrant"] = {"moves_to": {"native": 0.05}}
    if "streams" in features:
        leaving["return"] = {"data": pressure * table(0, 1, "group", *cells)}
        arriving = {"work": keys["immigration"], "asylum": {"data": table(0, 5, "year", *cells)}}
        keys |= {"emigration": {"streams": leaving}, "immigration": {"streams": arriving}}
    else:
        keys["emigration"] = leaving[
            "work" if "stay" in features else "family" if "shares" in features else "study"
        ]
    if "everyone" in features:
        keys["net_migration"]["leavers"] = "everyone"
    if "parents" in features:
        keys["groups"]["parents"] = ["either", "both"][seed % 2]
    if "indicators" in features:
        keys["profiles"] = {
            "pay": {"data": table(0, 1, "year", "group", *cells), "ages": "working"},
            "use": {"data": table(0, 1, "age"), "scale": {2000: 1, 2010: 2}},
        }
        keys["ratios"] = {"support": ["pay", "use"]}
        keys["output"]["working_ages"] = [5.5, {2000: 15, 2010: 18.3}]
        keys["output"]["indicators"] = ["median_age", "prospective_old_age_dependency_ratio"]
    if "levels" in features:
        keys["sweep"] = {"groups.immigrant.mortality_factor": [0.5, 1, 40]}
        keys["groups"]["native"] = {"births_to": {"descendant_1": {2000: 0.1, 2005: 0.3}}}
    return popstep.Scenario(**keys)


@pytest.mark.parametrize("seed", range(24))
def test_any_features_together_pass(seed):
    random = np.random.default_rng(seed)
    features = {"moves", *random.choice(FEATURES, 5)}
    timing, keep = (
        ("cohort", "even", "end", "even_wpp")[seed % 4],
        ("population", "indicators", "final")[seed % 3],
    )
    run = scenario(features, timing, keep, seed, random.choice([0, 3, 300]))
    verification = popstep.verify(popstep.project(run))
    assert verification.passed, str(verification)
    assert verification.checks[-1].status == "passed"


@pytest.mark.parametrize(("keep", "without"), [("population", "stay"), ("indicators", "shares")])
def test_a_thousandth_in_any_variable_is_found_with_its_place(keep, without):
    result = popstep.project(scenario(set(FEATURES) - {without, "levels"}, keep=keep))
    assert popstep.verify(result).passed
    yearly = [name for name, values in result.items() if "year" in values.dims and "growth" not in name]
    assert {"deaths_by_age", "emigrants_by_stream", "regional_support", "median_age"} < set(yearly)
    for name in yearly:
        values = result[name].values.copy()
        year = values[5].reshape(-1)
        assert (year > 1e-3).any(), name
        cell = np.argmin(np.where(year > 1e-3, year, np.inf))
        values.reshape(len(values), -1)[5, cell] *= 1.001
        checks = popstep.verify(result.assign({name: result[name].copy(data=values)})).checks
        details = [check.detail for check in checks if check.status == "failed"]
        assert any("at year 2005" in detail for detail in details), name


@pytest.mark.parametrize("substeps", [1, 4])
def test_the_continuous_scheme_is_held_to_its_own_grid_too(substeps):
    features = {"streams", "everyone", "indicators", "by_age"}
    run = scenario(features, "even", "indicators", scheme="mckendrick", substeps=substeps)
    result = popstep.project(run)
    assert popstep.verify(result).passed, str(popstep.verify(result))
    changed = result.assign(pay=result["pay"].where(result["year"] != 2004, result["pay"] * 1.00001))
    assert popstep.verify(changed).checks[-1].detail.startswith("pay is off by 1.0e-05 at year 2004")


def a_year_late(plan):
    plan.offsets.by_step[1:] = plan.offsets.by_step[:-1].copy()


def sexes_swapped(plan):
    plan.offsets.by_row[:] = plan.offsets.by_row.reshape(-1, 2, plan.offsets.by_row.shape[1])[
        :, ::-1
    ].reshape(plan.offsets.by_row.shape)


def oldest_mothers_dropped(plan):
    plan.shape = plan.shape._replace(end_fertile=plan.shape.end_fertile - 1)


def migrants_reversed(tables):
    if number := tables.work["first_count"].item():
        tables.inputs[number + 1] = replace(
            tables.inputs[number + 1], field=tables.inputs[number + 1].field.map(np.negative)
        )


def youngest_mothers_dropped(tables):
    tables.work["first_fertile"] += 1


@pytest.mark.parametrize("keep", ["population", "indicators", "final"])
@pytest.mark.parametrize(
    ("side", "plant"),
    [
        (Plan, a_year_late),
        (Plan, sexes_swapped),
        (Plan, oldest_mothers_dropped),
        (Tables, migrants_reversed),
        (Tables, youngest_mothers_dropped),
    ],
)
def test_a_wrong_index_or_sign_in_the_kernel_or_the_checks_fails(monkeypatch, keep, side, plant):
    """The faults are in what the compiled loops are told, which needs no new compile."""
    build = side.__init__

    def faulty(self, *args, **options):
        build(self, *args, **options)
        plant(self)

    monkeypatch.setattr(side, "__init__", faulty)
    assert popstep.verify(popstep.project(scenario((), "even", keep))).checks[-1].status == "failed"
