"""Ages by cohort, probabilities, named groups and streams as they reach the model, against values by hand."""

import numpy as np
import pytest
import xarray as xr
from numpy.testing import assert_allclose

import popstep
from popstep.scenario.scenario import model_of

pytestmark = pytest.mark.filterwarnings("ignore::popstep.PopstepWarning")
COHORT = {"run.migration_timing": "cohort"}


def by_age(values, first=0):
    return xr.DataArray(np.array(values, float), {"age": first + np.arange(len(values))})


def tiny(changes):
    """Women of the ages 0, 1, 2 and 3+."""
    return popstep.Scenario(
        run={"start": 2000, "until": 2002, "sexes": ["female"]},
        population=by_age([100, 200, 300, 400]),
        mortality={"data": by_age([0.9, 0.8, 0.7, 0.6]), "measure": "Sx"},
        fertility=by_age([0, 0.4, 0.8, 0]),
        groups={"names": ["here", "there"], "foreign_born": ["there"]},
    ).replace(changes)


def row(schedule):
    return schedule.table.values[0, 0, 0, 0]


@pytest.mark.parametrize(
    ("table", "definition", "ratios"),
    [
        (by_age([0.1, 0.2, 0.3, 0.4]), "reached", [0.9, 0.8, 0.7, 0.6]),
        (by_age([0.1, 0.2, 0.3, 0.4], -1), "at_start", [0.9, 0.8, 0.7, 0.6]),
        # Of one who enters the open group, 0.5 + 0.5 * 0.2 / (1 - 0.2) years are lived in it.
        (by_age([0.1, 0.2, 0.3, 0.5, 0.8], -1), "at_start", [0.9, 0.8, 0.7, 0.625 / 1.625]),
    ],
)
def test_mortality_by_cohort_is_the_survival_ratio(table, definition, ratios):
    scenario = tiny({"mortality": {"data": table, "measure": "qx", "age_definition": definition}})
    assert_allclose(row(model_of(scenario).mortality), ratios)


@pytest.mark.parametrize(
    ("timing", "definition", "first", "expected"),
    [
        ("cohort", "reached", 0, [8, 4, 2, 6]),
        ("cohort", "at_start", -1, [8, 4, 2, 6]),
        ("cohort", "at_start", 0, [0, 8, 4, 8]),
        ("cohort", "completed", 0, [4, 6, 3, 7]),
        ("even", "reached", 0, [10, 3, 4, 3]),
        ("end", "reached", 0, [8, 4, 2, 6]),
        ("end", "completed", 0, [8, 4, 2, 6]),
    ],
)
def test_counts_come_in_the_definition_that_the_timing_needs(timing, definition, first, expected):
    table = {"data": by_age([8, 4, 2, 6], first), "age_definition": definition}
    scenario = tiny({"run.migration_timing": timing, "immigration": table})
    assert_allclose(row(model_of(scenario).counts[0]), expected)
    converted = any(note.startswith("immigration") and "was converted" in note for note in scenario.notes)
    assert converted == (
        (timing, definition) not in {("cohort", "reached"), ("end", "reached"), ("end", "completed")}
    )


def test_fertility_keeps_its_total_and_its_mean_age_when_converted():
    completed = popstep.project(popstep.load("germany-2000", {"run.until": 2001}))["input_fertility"]
    reached = row(model_of(popstep.load("germany-2000", COHORT)).fertility)
    ages = np.arange(len(reached))
    assert_allclose([reached.sum(), reached @ ages], [completed.sum(), completed.values @ (ages + 0.5)])
    table = {"fertility": {"data": by_age(reached), "age_definition": "reached"}}
    for step in (1, 5):
        back = row(model_of(popstep.load("germany-2000", {**table, "run.step": step})).fertility)
        assert step * back.sum() == pytest.approx(completed.sum().item())
        middles = step * (np.arange(len(back)) + 0.5)
        assert back @ middles / back.sum() == pytest.approx(reached @ ages / reached.sum(), abs=0.03)


@pytest.mark.parametrize(
    ("definition", "first", "expected"),
    [("reached", 0, [1, 2, 3, 4, 4]), ("at_start", -1, [1, 2, 3, 4, 0]), ("completed", 0, [0, 1, 2, 3, 4])],
)
def test_probabilities_are_for_the_newborns_and_each_age_at_the_start(definition, first, expected):
    table = {"data": by_age([1, 2, 3, 4], first), "unit": 0.01, "age_definition": definition}
    scenario = tiny({"emigration": {**table, "measure": "probability"}})
    assert_allclose(100 * row(model_of(scenario).emigration_shares[0]), expected)


def test_probabilities_that_sum_past_one_are_refused_with_the_place():
    ends = {"origin": ["there"], "destination": ["here"]}
    moves = {"data": xr.DataArray([[0.3]], ends), "measure": "probability"}
    abroad = {"data": by_age([0, 0, 0.6, 0]), "measure": "probability", "scale": {"2001": 1, "2002": 1.25}}
    place = "sum to 1.05, .* at year 2002, group there, sex female, age 2 at the start"
    with pytest.raises(popstep.InputError, match=f"emigration.streams.abroad and moves: .*{place}"):
        tiny({"emigration.streams.abroad": abroad, "moves": moves})


def test_streams_have_their_own_levels_under_the_sections_factor():
    streams = {"work": {"total": 30, "ages": [1, 3]}, "family reunion": by_age([5, 5])}
    changes = {
        "immigration": {"streams": streams, "factor": 2},
        "sweep.immigration.streams.work.total": [30, 60],
    }
    model = model_of(tiny(changes))
    assert model.streams == ("work", "family reunion")
    assert list(model.space.ensemble) == ["immigration_streams_work_total"]
    persons = [model.scaled(one, np.arange(2), np.zeros(1, int)).sum((1, 2, 3, 4, 5)) for one in model.counts]
    assert_allclose(np.broadcast_arrays(*persons), [[60, 120], [20, 20]])


def test_a_child_joins_its_mothers_group_but_for_shares_that_are_levels():
    model = model_of(tiny({"groups.there.births_to.here": {"2000": 0.2, "2002": 0.6}}))
    assert_allclose(model.births_to.values[1, 0, :, 0], [[1, 0], [0.4, 0.6]])
    assert (model.space.host, model.space.foreign) == (1, (1,))


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        ({"groups.foreign_born": ["their"]}, "Did you mean 'there'"),
        ({"groups.names": ["a", "a"]}, "should differ"),
        ({"groups.parents": "either"}, "use births_to"),
        ({"groups.there.births_to.here": 1.2}, "share from 0 to 1"),
        ({"immigration.streams.a.totl": 5}, "Did you mean 'total'"),
        (
            {"immigration": {"streams": {"a": {"total": 5}}, "scale": 2}},
            "immigration.factor multiplies them all",
        ),
        (
            {"mortality": {"data": by_age([0.1] * 4), "measure": "qx", "age_definition": "at_start"}},
            "`birth`",
        ),
        ({"output.flows_by_age": True, "output.keep": "final"}, "stores no flows"),
        ({"profiles.births": by_age([1])}, "has a variable of that name"),
        ({"profiles.a": by_age([1]), "ratios.r": ["a", "b"]}, "no profile 'b'"),
        ({"output.working_ages": [2, {"2000": 3, "2002": 1}]}, "always be below"),
    ],
)
def test_what_cannot_be_meant_is_refused(changes, message):
    with pytest.raises(popstep.InputError, match=message):
        tiny(changes)


def test_a_profile_holds_its_weights():
    weights = xr.DataArray([2.0, 5.0], {"age": [17, 62], "age_width": ("age", [45, 10])}, "age")
    model = model_of(popstep.load("germany-2000", {"profiles.work": weights, "run.step": 5}))
    assert_allclose(row(model.indicators.profiles["work"])[[2, 3, 4, 12, 20]], [0, 1.2, 2, 3.8, 5])


@pytest.mark.parametrize(("step", "error"), [(1, 0.01), (5, 0.1)])
def test_old_age_begins_where_fifteen_years_are_left(step, error):
    def hazard(age):
        return 3e-5 * np.exp(0.1 * age)

    exact = np.arange(0, 130, 0.001)
    alive = np.exp(-(hazard(exact) - hazard(0)) / 0.1)
    expected = exact[np.argmax(np.cumsum(alive[::-1])[::-1] * 0.001 < 15 * alive)]
    survivors = {"data": by_age(alive[:111_000:1000]), "measure": "lx"}
    changes = {"mortality": survivors, "output.indicators": ["prospective_old_age_dependency_ratio"]}
    found = model_of(popstep.load("germany-2000", {**changes, "run.step": step})).indicators.old_age
    assert found.values.item() == pytest.approx(expected, abs=error)
