"""Regions side by side and on several threads; and moves by matrix or by series, in every kind of tile."""

import threading
from dataclasses import replace

import numpy as np
import pytest
import random_features
import twin
import xarray as xr
from hypothesis import given, settings
from hypothesis import strategies as st
from numpy.testing import assert_allclose, assert_array_equal
from scipy.linalg import expm
from twin import cases, wider_cases

import popstep
from popstep.checks.tables import Tables
from popstep.engine import plan
from popstep.engine.mobility import Mobility
from popstep.scenario.scenario import model_of

pytestmark = pytest.mark.filterwarnings("ignore::popstep.PopstepWarning")
AGE = xr.DataArray(np.arange(21), {"age": np.arange(21)})
MANY = st.sampled_from([8, 17, 35])


@pytest.fixture(autouse=True, scope="module")
def threads_for_little_work():
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(plan, "_THREAD_CELLS", 1)
        patch.setattr("popstep.engine.project._BRIEF_CELL_STEPS", 0)
        yield


def outputs(result):
    names = [name for name in result.data_vars if not name.startswith("input_") and "checksum" not in name]
    return {name: result[name].values for name in names}


def assert_same_bits(one, other):
    for name, values in outputs(one).items():
        assert_array_equal(values, other[name].values, err_msg=name)


def assert_close(one, other):
    """Rates of growth and the distance to the limit are differences of far larger numbers."""
    for name, values in outputs(one).items():
        scale = np.nanmax(abs(values[np.isfinite(values)]), initial=0)
        floor = 1e-14 if "growth" in name else np.inf if name == "distance_to_limit" else 1e-13 * scale
        assert_allclose(values, other[name].values, 1e-12, floor, err_msg=name)


@settings(max_examples=30)
@given(cases(regions=MANY) | wider_cases(regions=MANY), st.booleans())
def test_many_regions_equal_the_twin_on_any_number_of_workers(case, apart):
    case = replace(case, steps=min(case.steps, 6), **({"moves": None, "move_shares": None} if apart else {}))
    result, (population, flows) = popstep.project(case.scenario(), 1), twin.project(case)
    allowed = 1e-11 * (population.max() + flows["unmet_emigration"].max())
    assert_allclose(result["population"], population, 1e-10, allowed)
    for name in set(flows) & {*twin.FLOWS, "moves_in", "moves_out", "deaths_by_age"}:
        assert_allclose(result[name][:-1], flows[name], 1e-10, allowed, err_msg=name)
    for workers in (2, 3):
        assert_same_bits(popstep.project(case.scenario(), workers), result)
    assert popstep.verify(result).passed


@pytest.mark.parametrize("seed", range(12))
def test_regions_side_by_side_equal_those_stepped_one_by_one(seed, monkeypatch):
    keys = {key: value for key, value in random_features.featured(seed).items() if key != "moves"}
    size = xr.DataArray(np.linspace(1, 3, 37), {"region": [f"district {n}" for n in range(37)]})
    keys["population.data"] = size * np.exp(-((random_features.AGE / (70 + 5 * size)) ** 6))
    if "net_migration.data" in keys:
        keys["net_migration.data"] = np.sin(random_features.AGE / (3 + size))
    keys |= {"run.until": "converged", "run.max_years": 150, "mortality.improvement_until": 2050}
    keys |= {"random.until": 2040} if "random.draws" in keys else {}
    scenario = random_features.scenario_of(keys)
    assert plan.Plan(model_of(scenario), 1e-9).abreast == plan.LANES
    side_by_side = popstep.project(scenario, 7)
    monkeypatch.setattr(plan, "_lanes", lambda *_: (1, 1))
    one_by_one = popstep.project(random_features.scenario_of(keys))
    (assert_close if "moves_in" in one_by_one else assert_same_bits)(side_by_side, one_by_one)


def hazards(kind, count, random):
    """On (origin, destination, sex, age)."""
    linked = {
        "full": np.ones((count, count)),
        "ring": np.roll(np.eye(count), 1, 1),
        "one way": np.triu(random.random((count, count)) < 0.4) + np.eye(count, k=1),
        "islands": np.arange(count)[:, None] // 3 == np.arange(count) // 3,
        "rings in a row": np.arange(count)[:, None] // 3 <= np.arange(count) // 3,
    }[kind] * (1 - np.eye(count))
    return linked[..., None, None] * random.uniform(0, 1.5 / linked.sum(1).max(), (count, count, 2, len(AGE)))


def movers(rates, members, **changes):
    """Nobody is born, and nobody dies but in the open group."""
    names = [f"r{n}" for n in range(len(rates))]
    labels = {"origin": names, "destination": names, "sex": ["female", "male"], "age": AGE["age"]}
    size = xr.DataArray(1.0 + np.arange(len(names)), {"region": names})
    scenario = popstep.Scenario(
        run={"start": 2000, "until": 2003},
        population=size * (100 + AGE),
        mortality={"data": xr.where(AGE < 20, 1.0, 0.5), "measure": "Sx"},
        fertility=0 * AGE,
        moves=xr.DataArray(rates, labels, list(labels)),
        groups={"by_origin": False},
        output={"working_ages": [5, 15]},
        sweep={"moves.scale" if members < 0 else "fertility.scale": np.linspace(1, 2, abs(members))},
    )
    return scenario.replace(changes)


@pytest.mark.parametrize("by_matrix", [True, False])
@pytest.mark.parametrize("members", [1, 5, -5])
@pytest.mark.parametrize("count", [5, 19])
@pytest.mark.parametrize("kind", ["full", "ring", "one way", "islands", "rings in a row"])
def test_moves_and_their_flows_are_those_of_the_exponential(kind, count, members, by_matrix, monkeypatch):
    """With members below zero, they differ in the hazards."""
    monkeypatch.setattr(Mobility, "by_matrix", by_matrix)
    rates = hazards(kind, count, np.random.default_rng(count))
    whole = popstep.project(movers(rates, members), 2)
    assert popstep.verify(whole).passed
    result, scale = whole.isel({whole["population"].dims[0]: -1, "group": 0}), 2 if members < -1 else 1
    inflow = scale * rates.transpose(2, 3, 1, 0)
    leaving = inflow.sum(2)
    generator = np.zeros((2, len(AGE), 2 * count, 2 * count))
    generator[..., :count, :count] = inflow - leaving[..., None] * np.eye(count)
    generator[..., count:, :count] = np.eye(count)
    half = expm(generator / 2)[..., :count]
    people = result["population"].isel(year=0).transpose("sex", "age", "region").values[..., None]
    middle, first_years = np.split(half @ people, 2, 2)
    older = np.zeros_like(middle)
    older[:, 1:] = middle[:, :-1]
    older[:, -1] = (older[:, -1] + middle[:, -1]) / 2
    after, second_years = np.split(half @ older, 2, 2)
    lived = first_years + second_years
    assert_allclose(result["population"].isel(year=1).transpose("sex", "age", "region"), after[..., 0], 1e-12)
    assert_allclose(result["moves_out"].isel(year=0).T, (leaving * lived[..., 0]).sum(1), 1e-12)
    assert_allclose(result["moves_in"].isel(year=0).T, (inflow @ lived)[..., 0].sum(1), 1e-12)


@pytest.mark.parametrize("members", [1, 5])
@pytest.mark.parametrize("moves", ["between regions", "between groups", "both"])
def test_matrices_equal_the_series_with_groups_and_hazards_that_change(moves, members, monkeypatch):
    changes = {"groups.by_origin": True, "immigration.total": 500, "fertility.data": 0.1 * (abs(AGE - 9) < 4)}
    changes |= {"run.until": 2012, "moves.scale": {2000: 1, 2003: 3}}
    if moves != "between regions":
        changes["groups.immigrant.moves_to"] = {"native": {2000: 0.1, 2005: 0.3}, "descendant_1": 0.05}
    if moves == "between groups":
        changes["moves"] = None
    found = []
    for by_matrix in (True, False):
        monkeypatch.setattr(Mobility, "by_matrix", by_matrix)
        found.append(
            popstep.project(movers(hazards("full", 35, np.random.default_rng(0)), members, **changes), 3)
        )
    assert found[0]["moves_in"][..., :-1, :, :, :].min() >= 0 < found[0]["moves_in"].max()
    assert_close(*found)
    assert popstep.verify(found[0]).passed


@pytest.mark.parametrize(
    ("kind", "changes", "method"),
    [
        ("full", {}, "matrices"),
        ("islands", {"sweep.fertility.scale": list(range(1, 21))}, "ways"),
        ("ring", {"moves.scale": {2000: 1, 2100: 2}}, "moves"),
    ],
)
def test_each_of_the_checks_ways_to_move_finds_a_fault(kind, changes, method, monkeypatch):
    rates = hazards(kind, 60, np.random.default_rng(1))
    scenario = movers(rates, 1, **changes, **{"output.keep": "indicators"})
    assert Tables(model_of(scenario)).work[method].item()
    result = popstep.project(scenario)
    assert popstep.verify(result).passed
    for name in ("moves_in", "moves_out"):  # The accounts still balance.
        result[name].values[..., 1, 7, :, :] += 0.01
    assert "moves_in is off" in popstep.verify(result).checks[-1].detail
    of = Mobility.of
    faster = lambda model, grid: of(model, replace(grid, duration=1.00001))  # noqa: E731
    monkeypatch.setattr(Mobility, "of", faster)
    again = movers(rates, 1, **changes, **{"output.keep": "final"})
    assert popstep.verify(popstep.project(again)).checks[-1].status == "failed"


def test_the_cheaper_method_is_chosen():
    def by_matrix(kind, count, members=1, **changes):
        scenario = movers(hazards(kind, count, np.random.default_rng(0)), members, **changes)
        return bool(plan.Plan(model_of(scenario), 1e-9).moves.by_matrix)

    changing = {"moves.scale": {2000: 1, 2100: 2}}
    assert by_matrix("full", 30)
    assert not by_matrix("ring", 200)
    assert not by_matrix("full", 30, **changing)
    assert by_matrix("full", 30, 200, **changing)


def test_hazards_that_are_all_zero_move_nobody():
    result = popstep.project(movers(hazards("full", 9, np.random.default_rng(0)), 1, **{"moves.scale": 0}))
    assert (result["moves_in"][..., :-1, :, :, :] == 0).all()
    assert popstep.verify(result).passed


def test_a_thread_that_fails_ends_the_others(monkeypatch):
    step_members, seen = plan.step_members, []

    def failing(shape, constants, inputs, moves, extras, team, *rest):
        seen.append(team.place)
        if team.place == 1:
            raise MemoryError
        step_members(shape, constants, inputs, moves, extras, team, *rest)

    scenario = movers(
        hazards("ring", 40, np.random.default_rng(0)), 1, **{"run.until": 100_000, "output.keep": "final"}
    )
    monkeypatch.setattr(plan, "step_members", failing)
    with pytest.raises(MemoryError):
        popstep.project(scenario, 3)
    assert sorted(seen) == [0, 1, 2]
    assert not [thread for thread in threading.enumerate() if thread.name.startswith("popstep")]


def test_what_the_others_wrote_after_a_thread_stopped_to_compile_is_wiped(monkeypatch):
    scenario = movers(hazards("ring", 40, np.random.default_rng(0)), 1)
    expected, step_members, with_parts = popstep.project(scenario, 1), plan.step_members, plan.with_parts
    stops = [LookupError()]

    def stopping(shape, constants, inputs, moves, extras, team, out, *rest):
        if team.place == 1 and stops:
            out.series[:] = out.regional[:] = 7
            raise stops.pop()
        step_members(shape, constants, inputs, moves, extras, team, out, *rest)

    def twice(lanes, run):
        with pytest.raises(LookupError):
            with_parts(lanes, run)
        with_parts(lanes, run)

    monkeypatch.setattr(plan, "step_members", stopping)
    monkeypatch.setattr(plan, "with_parts", twice)
    assert_same_bits(popstep.project(scenario, 2), expected)
