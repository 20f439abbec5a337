"""What the order of inputs, their company in an ensemble and the length of a step must not change."""

import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from numpy.testing import assert_allclose

import popstep

pytestmark = pytest.mark.filterwarnings("ignore::popstep.PopstepWarning")
few = settings(max_examples=10)
SWEEPS = {
    "mortality.e0": [55.5, 83, {"2025": 60, "2033": 71.3}],
    "fertility.tfr": [1.1, 3, {"2026": 2.5, "2038": 1.4}],
    "immigration.factor": [0, 2, {"2027": 1, "2029": 3}],
    "net_migration.total": [-300, 900, {"2025": 500, "2026": -50}],
}


@st.composite
def scenarios(draw):
    """The keys of an ordinary scenario, and the rows of its tables."""
    random = np.random.default_rng(draw(st.integers(0, 2**32)))
    regions = draw(st.sampled_from([[], ["North", "South", "Isle"]]))
    ages = [f"{age}-{age + 4}" for age in range(0, 85, 5)] + ["85+"]

    def rows(low, high, **labels):
        labels = {"region": regions, **labels} if regions else labels
        table = pd.MultiIndex.from_product(labels.values(), names=list(labels)).to_frame(index=False)
        return table.assign(value=random.uniform(low, high, len(table)).round(2))

    tables = {
        "population": rows(5000, 9000, sex=["female", "male"], age=ages),
        "immigration": rows(0, 90, year=[2025, 2027, 2034], age=ages[:9]),
        "net_migration": rows(-20, 40, age=ages[:9]),
        "mortality.e0": rows(58, 86, year=[2025, 2028]),
    }
    keys = {
        "run": {"start": 2025, "until": 2040, "step": draw(st.sampled_from([1, 5]))},
        "fertility": {draw(st.sampled_from(["tfr", "nrr"])): 1.2},
        "net_migration": {"adjust": draw(st.sampled_from(["scale", "add"]))},
        "output": {"working_ages": [20, draw(st.sampled_from([65, 88]))]},
        "sweep": {
            key: SWEEPS[key] for key in draw(st.sets(st.sampled_from(list(SWEEPS)), min_size=1, max_size=2))
        },
    }
    if draw(st.booleans()):
        keys["random"] = {"draws": 2, "mortality.e0": {"sd": 2}, "net_migration.total": {"sd": 100}}
    return keys, tables


@pytest.fixture(scope="module")
def build(tmp_path_factory):
    def scenario(keys, tables):
        folder, keys = tmp_path_factory.mktemp("tables"), {**keys, "mortality": {}}
        for key, table in tables.items():
            table.to_csv(folder / f"{key}.csv", index=False)
            section, _, level = key.partition(".")
            source = {"file": folder / f"{key}.csv"}
            keys[section] = keys.get(section, {}) | ({level: source} if level else source)
        return popstep.Scenario(**keys)

    return scenario


@few
@given(scenarios(), st.integers(0, 2))
def test_a_member_equals_the_run_of_its_inputs_alone(build, drawn, n):
    ensemble, sweep = build(*drawn), drawn[0]["sweep"]
    member = popstep.project(ensemble).isel({key.replace(".", "_"): n for key in sweep})
    alone = popstep.project(ensemble.replace({key: values[n] for key, values in sweep.items()}))
    assert_allclose(member["population"], alone["population"], rtol=1e-12, atol=1e-9)


@few
@given(scenarios())
def test_the_order_of_rows_regions_and_sweep_values_changes_nothing(build, drawn):
    keys, tables = drawn
    backwards = {key: values[::-1] for key, values in reversed(keys["sweep"].items())}
    shuffled = {key: table.sample(frac=1, random_state=n) for n, (key, table) in enumerate(tables.items())}
    one = popstep.project(build(keys, tables))["population"]
    other = popstep.project(build(keys | {"sweep": backwards}, shuffled))["population"]
    assert_allclose(other.reindex_like(one).transpose(*one.dims), one, rtol=1e-10, atol=1e-8)


@few
@given(scenarios())
def test_steps_of_one_and_five_years_bring_the_same_migrants(build, drawn):
    def net(step):
        result = popstep.project(build(*drawn).replace({"run.step": step}))
        flows = result["immigrants"] - result["emigrants"] - result["unmet_emigration"]
        return flows.sum(["year", "group"])

    assert_allclose(net(5), net(1), rtol=1e-9, atol=1e-6)
