"""A scenario after `replace` is the one that its keys give afresh, though it reuses what has not changed."""

import warnings
from pathlib import Path

import numpy as np
import pytest
import random_features
import xarray as xr
from pydantic import BaseModel
from random_features import AGE, REGIONS, START, by_region

import popstep
from popstep._memo import Memo, same
from popstep.scenario.assembly import assemble
from popstep.scenario.inputs import sweeps
from popstep.scenario.keys import schema
from popstep.scenario.keys.changes import changed
from popstep.scenario.scenario import _made

ENDS = {"origin": REGIONS, "destination": REGIONS}
MOVES = xr.DataArray(0.01 * (1 - np.eye(3)) * [1, 2, 3], ENDS, list(ENDS))
STAY = xr.DataArray([0.3, 0.1, 0.02], {"years_since_arrival": np.arange(3)})
PATH = {START: 1.0, START + 4: 1.2}
BELL = np.exp(-(((AGE - 30) / 7) ** 2)) * (abs(AGE - 32) < 17)

VALUES = {
    **dict.fromkeys(("scale", "factor", "fertility_factor", "mortality_factor"), (0.9, PATH)),
    "total": (2500, 0.0, {START: 2000, START + 4: 3000}),
    "population.total": (2e6, by_region([1e5, 2e5, 3e5])),
    "scaled_to": (400,),
    "e0": (81, {"female": 84, "male": 79}, {START: 79, START + 4: 80}),
    "tfr": (1.7, 20, PATH),
    "nrr": (0.9,),
    "mean_age": (28, 31.5),
    "improvement": (0.01, "model", 0.03 * (1 - AGE / 120)),
    "k_shift": (0.5,),
    "b": (0.01 + 0 * AGE,),
    "foreign_born": (0.2, {"data": 10 + 0 * AGE, "measure": "count"}),
    "sex_ratio_at_birth": (1.1, 2.0),
    "endogamy": (0.3,),
    "moves_to": ({"native": 0.05}, {"descendant_1": 0.05}),
    "births_to": ({"native": 0.3},),
    "working_ages": ([15, 60], [20, 67.5], [20, 95]),
    "title": ("Another",),
    "start": (START + 1,),
    "until": (START + 5, START + 10),
    "step": (5,),
    "scheme": ("mckendrick",),
    "substeps": (2,),
    "migration_timing": ("cohort", "end"),
    "tolerance": (1e-5,),
    "max_years": (50,),
    "sexes": (["female"],),
    "dimensions": (["country"],),
    "file": ("other.csv",),
    "data": (0.002 + 0.001 * BELL,),
    "emigration.data": (0.002 + 0.001 * BELL, STAY),
    "moves.data": (2 * MOVES,),
    "select": ({"age": list(range(80))},),
    "unit": (0.5,),
    "sheet": ("first",),
    "range": ("A1:C60",),
    "header_rows": (1,),
    "dated": ("end",),
    "columns": ({"value": "other"},),
    "labels": ({"sex": {"female": "male", "male": "female"}},),
    "unknown_age": ("drop",),
    "decimal": (",",),
    "encoding": ("utf-16",),
    "interpolate": (True,),
    "age_definition": ("reached",),
    "open_age": (80,),
    "graduation": ("flat",),
    "growth_rate": (0.01,),
    "descendants": ("estimate",),
    "measure": ("qx", "rate", "probability", "per_birth"),
    "infant_rule": ("coale_demeny",),
    "fit": (random_features.fit(),),
    "improvement_until": (START + 3,),
    "ages": ([18, 40], "old"),
    "leavers": ("everyone",),
    "adjust": ("add",),
    "generations": (1,),
    "later_generations": ("separate",),
    "by_origin": (False,),
    "names": (["native", "immigrant", "other"],),
    "groups.foreign_born": (["immigrant", "descendant_1"],),
    "parents": ("both",),
    "keep": ("final", "indicators"),
    "indicators": (["prospective_old_age_dependency_ratio"],),
    "flows_by_age": (True,),
    "draws": (2,),
    "seed": (5,),
    "kind": ("walk",),
    "sd": (0.05,),
    "autocorrelation": (0.5,),
    "drift": (0.01,),
    "drift_sd": (0.01,),
    "lower": (1.0,),
    "upper": (2.5,),
    "coverage": (0.5,),
    "correlation": ({"region": 0.5},),
    "ratios": ({"share": ["pupils", "total_population"]},),
    "sweep": ({"fertility.tfr": [1.2, 1.5]}, {"fertility.unit": [1.0, 0.5]}),
    "past": ({"fertility.tfr": {2000: 1.3, 2010: 1.4}},),
}
"""Other values for each key, by its whole name or else its last part."""
NAMED = {
    "immigration.streams": ("refugees", schema.ImmigrationStream),
    "emigration.streams": ("returning", schema.EmigrationStream),
    "net_migration.streams": ("students", schema.NetStream),
    "profiles": ("pupils", schema.Profile),
}
OPEN_ENDED = {"groups.": ("immigrant", schema.Group), "random.": ("fertility.tfr", schema.RandomPath)}


def keys_of(section, prefix=""):
    """Every key in the schema that users may set, with one name wherever they choose the names."""
    for name, field in section.model_fields.items():
        kinds = [field.annotation, *getattr(field.annotation, "__args__", ())]
        inner = [kind for kind in kinds if isinstance(kind, type) and issubclass(kind, BaseModel)]
        if prefix + name in NAMED:
            own, kind = NAMED[prefix + name]
            yield from keys_of(kind, f"{prefix}{name}.{own}.")
        elif not field.alias:
            yield from keys_of(inner[0], f"{prefix}{name}.") if inner else [prefix + name]
    if prefix in OPEN_ENDED:
        yield from keys_of(OPEN_ENDED[prefix][1], f"{prefix}{OPEN_ENDED[prefix][0]}.")


def write(path, values):
    rows = [f"{age},{sex},{value * factor},{value / 2}" for sex, factor in (("female", 1), ("male", 1.1))
            for age, value in enumerate(values.values)]  # fmt: skip
    path.write_text("\n".join(["age,sex,value,other", *rows]))
    return {"file": str(path), "columns": {"value": "value"}}


@pytest.fixture(scope="module")
def bases(tmp_path_factory):
    """From files; with regions and arrays; from summary figures alone; with a fit; and from a result."""
    folder, run = tmp_path_factory.mktemp("tables"), {"start": START, "until": START + 5}
    write(folder / "other.csv", 0.003 + 0.002 * BELL)
    hazard, people = 3e-4 + 3e-5 * np.exp(0.098 * AGE), 1e4 * np.exp(-((AGE / 85) ** 6))
    pupils = {"pupils": {"ages": [6, 17]}}
    files = popstep.Scenario(
        run=run,
        population=write(folder / "population.csv", people),
        mortality=write(folder / "mortality.csv", hazard) | {"measure": "mx"},
        fertility=0.12 * BELL,
        immigration=write(folder / "in.csv", 90 * BELL)
        | {"streams": {"refugees": write(folder / "r.csv", 9 * BELL)}},
        emigration=write(folder / "out.csv", 20 * BELL)
        | {"streams": {"returning": write(folder / "b.csv", 9 * BELL)}},
        net_migration=write(folder / "net.csv", 30 * BELL)
        | {"streams": {"students": write(folder / "s.csv", 9 * BELL)}},
        profiles={"pupils": write(folder / "pupils.csv", BELL)},
    )
    regions = popstep.Scenario(
        run=run,
        population={"data": by_region([5, 2, 3]) * people, "foreign_born": 0.1, "descendants": "estimate"},
        mortality={"data": hazard, "measure": "mx", "e0": 80},
        fertility={"data": 0.12 * BELL, "tfr": 1.5, "mean_age": 30},
        immigration={"total": 3e4, "factor": 1.1, "streams": {"refugees": {"total": 2000}}},
        emigration={"data": STAY, "measure": "rate", "scale": 1.1},
        net_migration={"data": by_region([1, 2, 1]) * 50 * BELL, "total": 2000},
        moves={"data": MOVES, "scale": 1.1},
        groups={
            "parents": "either",
            "endogamy": 0.5,
            "immigrant": {"moves_to": {"native": 0.02}, "fertility_factor": 1.2},
        },
        profiles=pupils,
        random={"draws": 3, "fertility.tfr": {"lower": 1.2, "upper": 1.9}},
    )
    figures = popstep.Scenario(
        run=run,
        population={"total": 1e6, "foreign_born": 0.1},
        mortality={"e0": 80},
        fertility={"tfr": 1.5, "mean_age": 30},
        immigration={"total": 3000},
        groups={"immigrant": {"mortality_factor": 0.95, "births_to": {"native": 0.1}}},
        profiles={"pupils": {"ages": "young", "scale": 2}},
        random={"draws": 3, "fertility.tfr": {"sd": 0.1}, "immigration.total": {"sd": 100}},
    )
    fitted = files.replace(
        {"mortality": {"fit": random_features.fit(), "k_shift": 0.1}, "fertility.nrr": 0.8}
    )
    return folder, [files, regions, figures, fitted, popstep.load(popstep.project(fitted))]


def outcome(make):
    """The result and the warnings, or the refusal."""
    with warnings.catch_warnings(record=True) as said:
        warnings.simplefilter("always", popstep.PopstepWarning)
        try:
            scenario = make()
        except popstep.InputError as error:
            return None, str(error)
        return popstep.project(scenario), [scenario.notes, *[str(one.message) for one in said]]


def is_as_afresh(base, changes):
    """Afresh, every file is read again and nothing is remembered. It returns whether there is a scenario."""
    result, said = outcome(lambda: base.replace(changes))
    expected, words = outcome(lambda: _made(changed(base._keys, changes), "", {}, Memo()))
    assert said == words, changes
    if expected is not None:
        assert list(result.variables) == list(expected.variables)
        xr.testing.assert_identical(result, expected)
    return expected is not None


@pytest.mark.filterwarnings("ignore::popstep.PopstepWarning")
@pytest.mark.parametrize("key", list(keys_of(schema.Settings)))
def test_for_every_key_a_replaced_scenario_equals_one_loaded_afresh(bases, key, monkeypatch):
    """Each change meets what the one before it left, and so does the scenario as it was."""
    folder, scenarios = bases
    monkeypatch.chdir(folder)
    values = VALUES[key if key in VALUES else key.rpartition(".")[2]]
    for base in scenarios:
        popstep.project(base.replace({}))
        accepted = [is_as_afresh(base, {key: value}) for value in values]
        if any(accepted):
            assert is_as_afresh(base, {})


@pytest.mark.filterwarnings("ignore::popstep.PopstepWarning")
@pytest.mark.parametrize("seed", range(10))
def test_every_level_of_a_random_scenario_can_be_changed_in_turn(seed):
    keys = random_features.featured(seed)
    scenario = random_features.scenario_of(keys)
    for key in [key for key, value in keys.items() if type(value) in (int, float) and "random" not in key]:
        if key.rpartition(".")[2] in (*schema.LEVELS, "native"):
            assert is_as_afresh(scenario, {key: 0.97 * keys[key]})
            scenario = scenario.replace({key: 0.98 * keys[key]})


def test_a_new_level_regrids_no_table_and_solves_no_life_table(monkeypatch):
    scenario = popstep.load("origins", {"run.until": 2030})
    monkeypatch.setattr(sweeps, "on_grid", lambda *_: pytest.fail("it regridded"))
    monkeypatch.setattr(assemble, "mortality_of", lambda *_: pytest.fail("it solved"))
    low, high = (popstep.project(scenario.replace({"fertility.tfr": tfr})) for tfr in (1.0, 2.0))
    assert float(high["births"][0].sum() / low["births"][0].sum()) == pytest.approx(2)


@pytest.mark.parametrize("key", ["fertility.file", "fertility.tfr"])
def test_a_file_that_is_named_again_is_read_again(tmp_path, key):
    base, path, births = popstep.load("germany-2000", {"run.until": 2001}), Path(tmp_path, "new.csv"), []
    for factor in (1, 2):
        if key == "fertility.file":
            path.write_text("\n".join(["age,asfr", *[f"{age},{0.05 * factor}" for age in range(15, 45)]]))
        else:
            path.write_text(f"year,tfr\n2000,{factor}\n")
        value = path if key == "fertility.file" else {"file": path}
        births.append(float(popstep.project(base.replace({key: value}))["births"][0].sum()))
    assert births[1] == pytest.approx(2 * births[0])


def test_only_the_same_bits_are_the_same():
    array = xr.DataArray([1.0])
    assert same({"a": [1, 0.5, np.arange(3), array]}, {"a": [1, 0.5, np.arange(3), array]})
    others = [(1, 1.0), (1, True), (0.0, -0.0), ([1], (1,)), ([1], [1, 1]), (array, array.copy())]
    others += [
        (np.zeros(2), np.zeros((2, 1))),
        (np.zeros(2), np.zeros(2, int)),
        ({"a": 1, "b": 1}, {"b": 1, "a": 1}),
    ]
    assert not any(same(*pair) for pair in others)
