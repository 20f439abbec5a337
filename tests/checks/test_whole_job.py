"""Nothing is done twice, and the outcome does not depend on where or in what lots the checks are made."""

import json
import subprocess

import numpy as np
import pytest
from numba.core import event

import popstep
from popstep.checks import ahead
from popstep.checks.lexis.errors import largest_error
from popstep.engine import workers
from popstep.scenario import recall
from popstep.scenario.scenario import model_of

SWEEP = {"run.step": 5, "run.until": 2200, "sweep.fertility.tfr": [1.1, 1.3, 1.5, 1.7, 1.9]}


@pytest.fixture
def rebuilt(monkeypatch):
    calls = []
    monkeypatch.setattr(recall, "load", lambda result: calls.append(1) or popstep.load(result))
    return calls


def test_the_scenario_is_made_again_only_for_other_inputs_and_then_once(tmp_path, rebuilt):
    result = popstep.project(popstep.load("germany-2000", SWEEP), output=tmp_path / "out.nc")
    assert popstep.verify(result).passed
    assert popstep.verify(tmp_path / "out.nc").passed
    popstep.summary(result)
    assert not rebuilt
    other = result.copy(deep=True)
    other["input_mortality"].values[..., 3] *= 0.999
    assert not popstep.verify(other).passed
    popstep.summary(other)
    assert len(rebuilt) == 1
    other["input_mortality"].values[:] = result["input_mortality"].values
    assert popstep.verify(other).passed
    keys = json.loads(result.attrs["scenario"])
    keys["run"]["migration_timing"] = "end"
    assert not popstep.verify(result.assign_attrs(scenario=json.dumps(keys))).passed


@pytest.mark.parametrize("scheme", ["leslie", "mckendrick"])
def test_small_batches_on_threads_find_the_same_first_fault_in_a_file(tmp_path, monkeypatch, scheme):
    changes = SWEEP | {"run.scheme": scheme, "run.step": 1, "run.until": 2030}
    result = popstep.project(popstep.load("germany-2000", changes)).copy(deep=True)
    for tfr, year in ((1.7, 2005), (1.3, 2020), (1.3, 2027)):
        result["population"].loc[{"fertility_tfr": tfr, "year": year, "age": 30}] *= 1.001
    result.to_netcdf(tmp_path / "out.nc")
    whole = popstep.verify(result).checks
    assert "at year 2020" in whole[-1].detail
    assert whole[-1].detail.endswith("age 30, in fertility_tfr=1.3 (2 members fail)")
    for name in ("batch.AT_ONCE", "verify.AT_ONCE", "verify._BRIEF_CELL_STEPS"):
        monkeypatch.setattr(f"popstep.checks.{name}", 1)
    monkeypatch.setattr("popstep.checks.verify.available_cores", lambda: 3)
    assert [check.detail for check in popstep.verify(tmp_path / "out.nc").checks] == [c.detail for c in whole]


def test_the_largest_error_is_found_in_any_layout():
    random = np.random.default_rng(0)
    expected, floor = (
        random.uniform(1, 2, (5, 4, 1, 37)).transpose(1, 3, 2, 0)[:, 1:],
        random.random((4, 1, 1, 5)),
    )
    for cell in [(0, 0, 0, 0), (3, 35, 0, 4), (2, 7, 0, 1)]:
        stored = expected.copy("C")
        stored[cell] -= 0.5
        error = 0.5 / (expected + floor)[cell]
        assert largest_error(stored, expected, floor, False) == pytest.approx(error)
        stored[cell] = np.nan
        assert np.isnan(largest_error(stored, expected, floor, True))


def test_no_verify_skips_the_checks_and_says_so(command, tmp_path, monkeypatch):
    monkeypatch.setattr("popstep.checks.verify._Checker", None)
    run = "run", "germany-2000", "--set", "run.step=5", "--set", "run.until=2020", "--no-verify"
    code, out, _ = command(*run)
    assert code == 0
    assert "Skipped, as --no-verify asks" in out
    said = json.loads(command(*run, "--json", "--report")[1])
    assert (said["verified"], said["passed"]) == (False, None)
    assert {check["status"] for check in said["checks"]} == {"skipped"}
    page = (tmp_path / "germany-2000.html").read_text(encoding="utf-8")
    assert "Not checked" in page
    assert "the run was made with --no-verify" in page


def test_a_cluster_checks_its_blocks_where_they_run(command, tmp_path, monkeypatch):
    distributed = pytest.importorskip("distributed")

    def spoilt(plan, job, block):
        out = run_block(plan, job, block)
        if 3 in block:
            out.population[3 - block.start, 2, 5] *= 1.001
        return out

    run_block = workers.run_block
    monkeypatch.setattr(workers, "run_block", spoilt)
    # Nothing may be left to check on this side.
    monkeypatch.setattr("popstep.checks.verify._Checker.perform", lambda _, tasks, __: (1 / 0 for _ in tasks))
    options = {"host": "127.0.0.1", "dashboard_address": "127.0.0.1:0", "local_directory": str(tmp_path)}
    with distributed.LocalCluster(n_workers=1, processes=False, protocol="tcp", **options) as cluster:
        changes = [part for key, value in SWEEP.items() for part in ("--set", f"{key}={value}")]
        code, out, _ = command(
            "run", "germany-2000", *changes, "--scheduler", cluster.scheduler_address, "--json"
        )
    assert code == 1
    detail = json.loads(out)["checks"][-1]["detail"]
    assert detail.endswith("at year 2010, group native, sex female, age 25, in fertility_tfr=1.7")


def test_the_checks_are_compiled_in_a_second_process_only_while_something_else_is(monkeypatch):
    started, start = [], subprocess.Popen
    monkeypatch.setattr(ahead, "available_cores", lambda: 2)
    monkeypatch.setattr(subprocess, "Popen", lambda *a, **k: started.append(start(*a, **k)) or started[-1])
    model = model_of(popstep.load("germany-2000", SWEEP))
    with ahead.compiled_meanwhile(model):
        pass
    assert not started
    with ahead.compiled_meanwhile(model):
        for _ in range(2):
            event.start_event("numba:compile")
    assert [helper.returncode for helper in started] == [0]
