"""Each check can fail, and says where."""

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

import popstep


@pytest.fixture(scope="module")
def result():
    return popstep.project(popstep.load("germany-2000", {"run.step": 5}))


def altered(result, name, factor=1.001, **where):
    changed = result.assign({name: result[name].copy(data=result[name].values.copy())})
    changed[name].loc[where] *= factor
    return changed


def failures(result):
    verification = popstep.verify(result)
    failed = {check.name: check.detail for check in verification.checks if check.status == "failed"}
    assert verification.passed == bool(verification) == (not failed)
    return failed


@pytest.mark.parametrize("name", ["population", "births"])
@given(data=st.data())
def test_any_one_live_cell_changed_by_a_thousandth_is_found(result, name, data):
    live = np.argwhere(result[name].values > 0)
    index = live[data.draw(st.sampled_from([0, -1]) | st.integers(0, len(live) - 1))]
    where = {dim: result[dim].values[i] for dim, i in zip(result[name].dims, index, strict=True)}
    detail = failures(altered(result, name, **where))["cohorts"]
    assert detail.startswith(f"{name} is off")
    assert detail.endswith(", ".join(f"{dim} {label}" for dim, label in where.items()))


def test_the_smallest_live_cell_in_single_years_is_found():
    result = popstep.project(popstep.load("germany-2000", {"run.until": 2150}))
    people = result["population"]
    where = people.where(people > 0).isel(people.where(people > 0).argmin(...)).coords
    assert "cohorts" in failures(
        altered(result, "population", **{dim: at.item() for dim, at in where.items()})
    )


@pytest.mark.parametrize(
    ("name", "where", "checks"),
    [
        ("births", {"year": 2500, "group": "descendant_2"}, {"births", "accounts", "cohorts"}),
        ("deaths", {"year": 2100}, {"accounts", "cohorts"}),
        ("emigrants", {"year": 2000, "group": "native"}, {"accounts", "cohorts"}),
        ("final_population", {"age": 50}, {"limit", "accounts"}),
        ("dependency_ratio", {"year": 2040}, {"accounts"}),
        ("growth_rate", {"year": 2040}, {"accounts"}),
        ("input_immigration_total", {}, {"limit", "births", "cohorts"}),
    ],
)
def test_each_check_fails_on_what_it_covers(result, name, where, checks):
    assert set(failures(altered(result, name, **where))) == checks


def test_a_value_that_is_not_a_number_fails(result):
    assert "year 2100" in failures(altered(result, "population", np.nan, year=2100, age=5))["cohorts"]


@pytest.mark.parametrize("keep", ["population", "indicators", "final"])
def test_a_failure_names_the_member(keep):
    changes = {"run.step": 5, "run.until": 2100, "output.keep": keep, "sweep.fertility.tfr": [1.1, 1.3, 1.5]}
    result = popstep.project(popstep.load("germany-2000", changes))
    assert not failures(result)
    found = failures(altered(result, "final_population", fertility_tfr=1.3, age=40))
    assert found
    assert all(detail.endswith("in fertility_tfr=1.3") for detail in found.values())


@pytest.mark.parametrize("changes", [{"fertility.nrr": 1}, {"fertility.nrr": 1.3}])
def test_the_growing_limits_can_fail(changes):
    result = popstep.project(popstep.load("germany-2000", {"run.step": 5, **changes}))
    assert "limit" in failures(altered(result, "growth_rate", year=result["year"][-1]))


def test_a_check_that_does_not_apply_is_skipped_with_its_reason():
    changes = {"run.step": 5, "run.until": 2050, "output.keep": "final"}
    limit, births, *_ = popstep.verify(popstep.project(popstep.load("germany-2000", changes))).checks
    assert (limit.status, limit.error, limit.detail) == ("skipped", None, "the run had not converged by 2050")
    assert births.status == "skipped"
    assert "stores no births" in births.detail


def test_part_of_a_result_is_refused(result):
    for part in ({"year": slice(3, None)}, {"year": slice(9)}, {"group": [0]}, {"sex": 0}, {"age": slice(9)}):
        with pytest.raises(popstep.InputError, match="not a selection"):
            popstep.verify(result.isel(part))
    with pytest.raises(popstep.InputError, match="'deaths' is missing"):
        popstep.verify(result.drop_vars("deaths"))


@pytest.fixture(scope="module")
def swept():
    changes = {"run.step": 5, "run.until": 2050, "sweep.fertility.tfr": [1.2, 1.8]}
    return popstep.project(popstep.load("germany-2000", changes | {"immigration.streams.extra.total": 1e5}))


CHANGES = {
    "labels of fertility_tfr": lambda r: r.assign_coords(fertility_tfr=[1.8, 1.2]),
    "labels of stream": lambda r: r.assign_coords(stream=r["stream"].values[::-1]),
    "growth_rate is off": lambda r: r.assign(growth_rate=r["growth_rate"].where(r["year"] < 2050, 0.05)),
    "regime does not agree": lambda r: r.assign(regime=r["regime"] + 1),
    "distance_to_limit does not agree": lambda r: r.assign(distance_to_limit=0 * r["regime"]),
    "births has a value for the last year": lambda r: r.assign(births=r["births"].fillna(1)),
    "input_fertility is not": lambda r: r.drop_vars("input_fertility"),
}


@pytest.mark.parametrize("fault", CHANGES)
def test_what_no_step_rests_on_is_checked_too(swept, fault, tmp_path):
    CHANGES[fault](swept).to_netcdf(tmp_path / "changed.nc")
    assert fault in str(failures(tmp_path / "changed.nc"))


@pytest.mark.parametrize("fault", list(CHANGES)[1:-1])
def test_a_file_without_checksums_is_checked_by_reason(swept, fault):
    older = swept.drop_vars(["input_checksum", "input_checksum_of", "final_checksum"])
    assert not failures(older := older.assign_attrs(popstep_format=2))
    assert fault in str(failures(CHANGES[fault](older)))


@pytest.mark.parametrize("version", [2, 3])
def test_the_year_of_convergence_is_checked(result, version):
    early = result.assign(converged_year=2010.0).assign_attrs(popstep_format=version)
    assert "the size in converged_year" in failures(early)["limit"]


def test_a_selection_of_members_in_any_order_keeps_its_checksums():
    changes = {"run.until": 2045, "run.step": 5, "sweep.mortality.e0": [78, 81, 84]}
    result = popstep.project(popstep.load("three-regions", changes | {"sweep.fertility.tfr": [1.3, 1.7]}))
    for part in (
        result.isel(mortality_e0=[2, 0]),
        result.sel(fertility_tfr=1.7),
        result.isel(mortality_e0=1, fertility_tfr=0, drop=True),
        result.transpose(*reversed(list(result.dims))),
        result.isel(region=[2, 0, 1]),
    ):
        assert not failures(part)


@pytest.mark.parametrize("at_once", [1, 50, 700])
def test_checksums_taken_in_slabs_are_the_same(monkeypatch, at_once):
    changes = {"run.until": 2045, "random.draws": 3, "random.fertility.tfr": {"sd": 0.1}}
    result = popstep.project(popstep.load("three-regions", changes | {"sweep.fertility.tfr": [1.3, 1.7]}))
    monkeypatch.setattr("popstep.results.checksums._AT_ONCE", at_once)
    assert not failures(result)
